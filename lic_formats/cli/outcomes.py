"""The progress, the messages and the summary of a run of jobs."""

import signal
from collections import Counter
from collections.abc import Callable, Generator
from contextlib import closing

from rich.filesize import decimal

from lic_formats.cli.terminal import complain, file_progress, say
from lic_formats.conversion.context import OnProgress
from lic_formats.conversion.outcome import Outcome, Status


def report(
    start: Callable[[OnProgress], Generator[Outcome, None, None]],
    total: int,
    verb: Status,
    names_larger: bool = False,
    tell: Callable[[str], None] = say,
) -> int:
    """Run `total` jobs, and return the exit status. `verb` is the status of one that succeeds.

    `names_larger` is for results that are larger than their sources. `tell` prints the summary.
    """
    counts = Counter[str]()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with file_progress(total) as (on_end, on_progress), closing(start(on_progress)) as outcomes:
            for outcome in outcomes:
                _tell(outcome, counts, names_larger)
                on_end(outcome.source)
    except KeyboardInterrupt:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        raise
    finally:
        signal.signal(signal.SIGTERM, before)
        if counts:
            _summarise(counts, verb, tell)
    if counts["inexact"] and verb == "converted":
        complain("keep each source that has a loss, or let `lic archive` keep it whole")
    if counts["disk_full"]:
        complain("stopped, as the disk is full; make room and run the command again")
    return 1 if counts["failed"] else 0


def _tell(outcome: Outcome, counts: Counter[str], names_larger: bool) -> None:
    counts.update(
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
    if names_larger and outcome.destination_bytes > outcome.source_bytes:
        counts["larger"] += 1
        sizes = f"{outcome.source_bytes:,} bytes become {outcome.destination_bytes:,}"
        complain(f"{outcome.source}: larger: {sizes}")


def _summarise(counts: Counter[str], verb: Status, tell: Callable[[str], None]) -> None:
    names = {"skipped": "skipped as finished", "inexact": "with losses", "failed": "failed"}
    names |= {"copied": "copied as they are", "ignored": "ignored"}
    others = [f"{counts[key]:,} {name}" for key, name in names.items() if counts[key]]
    tell(", ".join([f"{counts[verb]:,} {verb}", *others]))
    before, after = counts["before"], counts["after"]
    if before and verb == "converted":
        change = f"{decimal(abs(before - after))} {'saved' if before >= after else 'more'}"
        share = abs(before - after) / before
        tell(f"{decimal(before)} to {decimal(after)}: {change} ({share:.1%})")
    if counts["larger"]:
        tell(f"{counts['larger']:,} larger than the source")
