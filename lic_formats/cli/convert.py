"""`lic convert`: the arguments and the report. The work is in `conversion`."""

import contextlib
import signal
from collections import Counter
from collections.abc import Iterable
from typing import Any

import click
from rich.filesize import decimal

from lic_formats.cli import arguments
from lic_formats.cli.terminal import complain, file_progress, say
from lic_formats.conversion import Outcome
from lic_formats.conversion.run import Run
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
    run, tally = Run(source, dest, to), Counter[str]()
    settings = run.settings(_options(run, options), threads, **flags)
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with file_progress(run.total) as (show_file, show_step):
            outcomes = run.outcomes(settings, scheduler, complain, show_step)
            with contextlib.closing(outcomes):
                for outcome in outcomes:
                    _report(outcome, tally)
                    show_file(outcome.source)
    except KeyboardInterrupt:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        raise
    finally:
        signal.signal(signal.SIGTERM, before)
        if tally:
            _summarise(tally)
    if tally["disk_full"]:
        complain("stopped, as the disk is full; make room and run the command again")
    return 1 if tally["failed"] else 0


def _options(run: Run, texts: Iterable[str]) -> dict[str, Any]:
    """Those that the format does not know stay text, for the run to refuse."""
    known = {it.name: it for it in run.installed.format.options} if run.installed else {}
    chosen: dict[str, Any] = {}
    for name, text in arguments.assignments(texts).items():
        untyped = int(text) if text.isdecimal() else text
        chosen[name] = arguments.typed(known[name], text) if name in known else untyped
    return chosen


def _report(outcome: Outcome, tally: Counter[str]) -> None:
    tally.update(
        {outcome.status: 1},
        inexact=bool(outcome.losses),
        before=outcome.source_bytes,
        after=outcome.destination_bytes,
        disk_full=outcome.disk_full,
    )
    if outcome.reason:
        complain(f"{outcome.source}: {outcome.status}: {outcome.reason}")
    for loss in outcome.losses:
        complain(f"{outcome.source}: loss: {loss}")
    for note in outcome.notes:
        complain(f"{outcome.source}: note: {note}")


def _summarise(tally: Counter[str]) -> None:
    names = {"skipped": "skipped as finished", "inexact": "with losses", "failed": "failed"}
    names["ignored"] = "ignored"
    counts = [f"{tally[key]:,} {name}" for key, name in names.items() if tally[key]]
    say(", ".join([f"{tally['converted']:,} converted", *counts]))
    if before := tally["before"]:
        saved = before - tally["after"]
        change = f"{decimal(abs(saved))} {'saved' if saved >= 0 else 'more'}"
        say(f"{decimal(before)} to {decimal(tally['after'])}: {change} ({abs(saved) / before:.1%})")
