"""`lic convert`: the arguments and the report. The work is in `conversion`."""

import os
import signal
from collections import Counter
from collections.abc import Iterable
from typing import Any

import click
from rich.filesize import decimal

from lic_formats import registry
from lic_formats.cli import arguments
from lic_formats.cli.conversion import pools, writing
from lic_formats.cli.conversion.job import GATE, Outcome, Settings
from lic_formats.cli.conversion.plan import Pair, Tree
from lic_formats.cli.terminal import complain, progress, say
from lic_formats.errors import UsageError
from lic_formats.settings import DEFAULT_FORMAT, positive, thread_count


@click.command(short_help="Convert a file or a folder tree, and check each result.")
@click.argument("source", type=click.Path(exists=True))
@click.argument("dest", type=click.Path())
@click.option("--to", metavar="FORMAT", help=f"Default: DEST's extension, else {DEFAULT_FORMAT}.")
@click.option(
    "--option", "-o", "options", multiple=True, metavar="NAME=VALUE", help="See `lic formats`."
)
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
@click.option("--allow-loss", is_flag=True, help="Write even if pixels, bits or frames are lost.")
@click.option("--salvage", is_flag=True, help="Recover the sound tiles of a damaged file.")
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
    work, extension = _plan(source, dest, to)
    chosen, cores = _options(extension, options), thread_count(threads)
    total = sum(1 for _ in work)
    # Few files share out their tiles; many files are shared out themselves.
    settings = Settings(extension, chosen, **flags, threads=max(1, cores // max(total, 1)))
    pool = pools.cluster_pool(scheduler, complain) if scheduler else pools.local_pool(cores)
    tally = Counter[str]()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with pool as workers, progress(total) as show:
            for done, outcome in enumerate(pools.run(work, settings, workers), 1):
                _report(outcome, tally)
                show(done, outcome.source)
    except KeyboardInterrupt:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        GATE.close()
        raise
    finally:
        signal.signal(signal.SIGTERM, before)
        if tally:
            _summarise(tally)
    if tally["disk_full"]:
        complain("stopped, as the disk is full; make room and run the command again")
    if not (tally["converted"] or tally["skipped"] or tally["failed"]):
        raise UsageError(f"there is no image to convert in {source}")
    return 1 if tally["failed"] else 0


def _plan(source: str, dest: str, to: str | None) -> tuple[Iterable[Pair | Outcome], str]:
    """The work, which can be gone through twice, and the extension of its results."""
    asked = "." + (to or DEFAULT_FORMAT).strip().lower().removeprefix(".")
    given = os.path.splitext(dest)[1].lower()
    if not dest:
        raise UsageError("the destination is empty")
    if os.path.isdir(source):
        if os.path.lexists(dest) and not os.path.isdir(dest):
            raise UsageError(f"{source} is a folder, but {dest} is not")
        return Tree(source, dest, asked), asked
    if os.path.isdir(dest) or not os.path.basename(dest):
        stem = os.path.splitext(os.path.basename(source))[0]
        return [Pair(source, os.path.join(dest, stem + asked))], asked
    if not given and not to:
        raise UsageError(f"{dest} has no extension; add one, give --to, or end a folder with /")
    if to and given and writing.format_of(given) != writing.format_of(asked):
        raise UsageError(f"--to {to} contradicts the extension of {dest}")
    return [Pair(source, dest)], given or asked


def _options(extension: str, texts: Iterable[str]) -> dict[str, Any]:
    given, installed = arguments.assignments(texts), registry.by_extension(extension)
    if installed is None:
        name = writing.format_of(extension)
        if given:
            raise UsageError(f"{name} takes no options here; those of `lic formats` do")
        return {}
    chosen: dict[str, Any] = {}
    if (size := given.pop("tile_size", None)) is not None:
        chosen["tile_size"] = positive("tile_size", int(size) if size.isdecimal() else size)
    known = {option.name: option for option in installed.format.options}
    installed.format.settings({name: text for name, text in given.items() if name not in known})
    return chosen | {name: arguments.typed(known[name], text) for name, text in given.items()}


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
