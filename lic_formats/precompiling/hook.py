"""The hatchling build hook that puts the code of a project's kernels into its wheel.

Where that fails, or LIC_FORMATS_PRECOMPILE is 0, the wheel is pure and compiles at first use.
Our own build loads this file by its path, so it imports nothing of ours.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

__all__ = ["PrecompileHook"]

#: The variable by which `wheels` hands the hook a folder that `precompile` has filled.
READY_CODE = "_LIC_FORMATS_READY_CODE"


class PrecompileHook(BuildHookInterface):  # type: ignore[type-arg]
    """Compiles the kernels of the formats that the project's entry points name."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if ready := os.environ.get(READY_CODE):
            code = Path(ready)
        elif version == "editable" or os.environ.get("LIC_FORMATS_PRECOMPILE") == "0":
            return
        else:
            try:
                (code,) = precompile(self.build_config.builder, Path(self._scratch.name))
            except subprocess.CalledProcessError:
                self.app.display_warning("No kernel was precompiled, so each compiles at first use")
                return
        for folder in code.rglob("*_precompiled"):
            build_data["force_include"][str(folder)] = str(folder.relative_to(code))
        # The code is for one system and architecture, and for any Python.
        build_data["pure_python"] = False
        build_data["tag"] = f"py3-none-{code.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


def precompile(builder: Any, scratch: Path, platforms: Sequence[str] = ()) -> list[Path]:
    """Compile a project for the named platforms, or else for this machine.

    Gives a folder for each, named after its wheel's platform tag and laid out like the wheel.
    """
    places = {
        os.path.abspath(it.path): os.path.normpath(it.distribution_path)
        for it in builder.recurse_included_files()
        if it.path.endswith(".py")
    }
    import_paths = {
        path: os.path.abspath(path.removesuffix(place))
        for path, place in places.items()
        if path.endswith(place)
    }
    name, output = builder.metadata.core.name, scratch / "code"
    _feign_install(scratch, name, builder.metadata.core.entry_points.get("lic_formats", {}))
    job = {"project": name, "files": import_paths, "output": str(output), "platforms": platforms}
    subprocess.run(
        [sys.executable, "-m", "lic_formats.precompiling.building"],
        input=json.dumps(job).encode(),
        env=_environment([str(scratch), *sorted({*import_paths.values()})]),
        cwd=scratch,
        check=True,
    )
    return sorted(output.iterdir())


def _feign_install(folder: Path, name: str, entry_points: dict[str, str]) -> None:
    """Make the source tree look installed, so that its plugins are found as they will be."""
    record = folder / f"{name.replace('-', '_')}-0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Name: {name}\nVersion: 0\n", "utf-8")
    lines = ["[lic_formats]", *(f"{point} = {module}" for point, module in entry_points.items())]
    (record / "entry_points.txt").write_text("\n".join(lines), "utf-8")


def _environment(import_paths: list[str]) -> dict[str, str]:
    inherited = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    kept = {
        name: value
        for name, value in os.environ.items()
        if name == "NUMBA_CACHE_DIR" or not name.startswith(("NUMBA_", "LIC_FORMATS_MAX_"))
    }
    return kept | {"PYTHONPATH": os.pathsep.join([*import_paths, *map(os.path.abspath, inherited)])}
