"""Builds a project's sdist and its wheels for all platforms, on one machine and with no linker."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import click
from hatchling.builders.wheel import WheelBuilder

from lic_formats.precompiling import hook, platforms


@click.command()
@click.argument("project", default=".", type=click.Path(exists=True, file_okay=False))
@click.option("--output", help="The folder for the files.  [default: PROJECT/dist]")
@click.option(
    "--platform",
    "names",
    multiple=True,
    type=click.Choice(list(platforms.RELEASED)),
    help="Build this wheel only. It may be repeated.",
)
def main(project: str, output: str | None, names: tuple[str, ...]) -> None:
    """Build the sdist and the precompiled wheels of PROJECT: lic-formats, or a plugin."""
    project = os.path.abspath(project)
    if not os.path.isfile(os.path.join(project, "pyproject.toml")):
        raise click.UsageError(f"{project} has no pyproject.toml")
    folder = Path(output or os.path.join(project, "dist")).absolute()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            chosen = names or tuple(platforms.RELEASED)
            codes = hook.precompile(WheelBuilder(project), Path(scratch), chosen)
        except subprocess.CalledProcessError:
            raise click.ClickException("the kernels could not be compiled") from None
        built = Path(scratch, "built")
        _build("sdist", project, built)
        for code in codes:
            _build("wheel", project, built, **{hook.READY_CODE: str(code)})
            if not any(built.glob(f"*-{code.name}.whl")):
                raise click.ClickException(f"the build of {project} does not run PrecompileHook")
        folder.mkdir(parents=True, exist_ok=True)
        for path in sorted(built.iterdir()):
            (folder / path.name).write_bytes(path.read_bytes())
            click.echo(folder / path.name)


def _build(target: str, project: str, folder: Path, **settings: str) -> None:
    command = [sys.executable, "-m", "hatchling", "build", "-t", target, "-d", str(folder)]
    done = subprocess.run(command, cwd=project, env=os.environ | settings, capture_output=True)
    if done.returncode:
        raise click.ClickException(f"hatchling failed:\n{done.stderr.decode(errors='replace')}")


if __name__ == "__main__":
    main()
