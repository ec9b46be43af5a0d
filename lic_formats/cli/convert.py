"""`lic convert`: the arguments. The work is in `conversion`."""

import os
from collections.abc import Generator

import click

from lic_formats.cli import arguments, piping
from lic_formats.cli.outcomes import report
from lic_formats.cli.terminal import complain, say
from lic_formats.conversion.context import OnProgress
from lic_formats.conversion.families.table import readable_extensions
from lic_formats.conversion.outcome import Outcome
from lic_formats.conversion.run import Conversion
from lic_formats.errors import UsageError
from lic_formats.settings import DEFAULT_FORMAT


@click.command(short_help="Convert a file or a folder tree, and check each result.")
@click.argument("source", type=click.Path(exists=True, allow_dash=True))
@click.argument("dest", type=click.Path(allow_dash=True))
@click.option("--to", metavar="FORMAT", help=f"Default: DEST's extension, else {DEFAULT_FORMAT}.")
@click.option(
    "--option", "-o", "options", multiple=True, metavar="NAME=VALUE", help="See `lic formats`."
)
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
@click.option("--allow-loss", is_flag=True, help="Write even if samples or their meaning are lost.")
@click.option("--salvage", is_flag=True, help="Recover a damaged or unfinished file.")
@click.option("--stack", is_flag=True, help="Make one stack of a folder's pictures.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@arguments.threads_option
def convert(
    source: str,
    dest: str,
    to: str | None,
    options: tuple[str, ...],
    scheduler: str | None,
    threads: int | None,
    stack: bool,
    **flags: bool,
) -> int:
    """Convert the file or folder SOURCE to DEST. Either may be -, a standard stream.

    Each result is decoded and compared before it is written. Sources are never changed. Run the
    same command again to go on after an interruption.
    """
    is_tree = source != piping.STANDARD and os.path.isdir(source) and not stack
    if is_tree and dest == piping.STANDARD:
        raise UsageError(f"standard output takes one file, and {source} is a folder; see --stack")
    if stack and source == piping.STANDARD:
        raise UsageError("--stack takes a folder, not standard input")
    if scheduler and piping.STANDARD in (source, dest):
        raise UsageError("a cluster cannot reach standard input or output; leave out --scheduler")
    with piping.ends(source, dest, to) as ends:
        run = Conversion(ends.source, ends.destination, to, stack)
        settings = run.settings(arguments.options_for(run.installed, options), threads, **flags)
        if is_tree and os.path.splitext(dest)[1].lower() in readable_extensions():
            complain(f"{dest} will be a folder of files; --stack makes one stack")
        ends.receive()

        def start(on_progress: OnProgress) -> Generator[Outcome, None, None]:
            return ends.delivered(run.outcomes(settings, scheduler, complain, on_progress))

        tell = complain if ends.writes_output else say
        return report(start, run.total, "converted", names_larger=is_tree, tell=tell)
