"""`lic convert`: the arguments. The work is in `conversion`."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import click

from lic_formats.cli import arguments
from lic_formats.cli.outcomes import report
from lic_formats.cli.terminal import complain
from lic_formats.conversion.run import Conversion
from lic_formats.settings import DEFAULT_FORMAT


@click.command(short_help="Convert a file or a folder tree, and check each result.")
@click.argument("source", type=click.Path(exists=True))
@click.argument("dest", type=click.Path())
@click.option("--to", metavar="FORMAT", help=f"Default: DEST's extension, else {DEFAULT_FORMAT}.")
@click.option(
    "--option", "-o", "options", multiple=True, metavar="NAME=VALUE", help="See `lic formats`."
)
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
@click.option("--allow-loss", is_flag=True, help="Write even if samples or their meaning are lost.")
@click.option("--salvage", is_flag=True, help="Recover a damaged or unfinished file.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@arguments.threads_option
def convert(
    source: str,
    dest: str,
    to: str | None,
    options: tuple[str, ...],
    scheduler: str | None,
    threads: int | None,
    **flags: bool,
) -> int:
    """Convert the file or folder SOURCE to DEST.

    Each result is decoded and compared before it is written. Sources are never changed. Run the
    same command again to go on after an interruption.
    """
    run = Conversion(source, dest, to)
    settings = run.settings(_options(run, options), threads, **flags)
    start = partial(run.outcomes, settings, scheduler, complain)
    return report(start, run.total, "converted")


def _options(run: Conversion, texts: Iterable[str]) -> dict[str, Any]:
    """Those that the format does not know stay text, for the run to refuse."""
    known = {it.name: it for it in run.installed.format.options} if run.installed else {}
    chosen: dict[str, Any] = {}
    for name, text in arguments.assignments(texts).items():
        untyped = int(text) if text.isdecimal() else text
        chosen[name] = arguments.typed(known[name], text) if name in known else untyped
    return chosen
