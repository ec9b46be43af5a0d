"""`lic archive` and `lic restore`: the arguments and the summary. The work is in `archiving`."""

from collections import Counter, defaultdict
from collections.abc import Generator
from contextlib import closing

import click
from rich.filesize import decimal

from lic_formats import registry
from lic_formats.archiving.restoring import Restoring
from lic_formats.archiving.run import Archiving
from lic_formats.cli import arguments
from lic_formats.cli.outcomes import report
from lic_formats.cli.terminal import complain, say, say_table
from lic_formats.conversion.context import OnProgress
from lic_formats.conversion.outcome import Outcome, Status
from lic_formats.settings import DEFAULT_FORMAT

_scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")


@click.command(short_help="Keep files in less room, so that the same bytes come back.")
@click.argument("source", type=click.Path(exists=True))
@click.argument("dest", type=click.Path())
@click.option(
    "--option", "-o", "options", multiple=True, metavar="NAME=VALUE", help="See `lic formats`."
)
@click.option(
    "--overwrite", is_flag=True, help="Take every file anew, and keep no earlier version."
)
@click.option("--dry-run", is_flag=True, help="Write nothing; estimate the sizes from a sample.")
@_scheduler_option
@arguments.threads_option
def archive(
    source: str,
    dest: str,
    options: tuple[str, ...],
    scheduler: str | None,
    threads: int | None,
    overwrite: bool,
    dry_run: bool,
) -> int:
    """Archive the file or folder SOURCE in the folder DEST.

    Each file is rebuilt from what was written, and kept only if its SHA-256 is the same. Sources
    are never changed. Run the same command again to add what is new, or to go on after an
    interruption.
    """
    chosen = arguments.options_for(registry.by_name(DEFAULT_FORMAT), options)
    run = Archiving(source, dest, chosen, threads, overwrite, dry_run)
    tally = _Tally(run, scheduler)
    status = tally.report("estimated" if dry_run else "archived")
    tally.say_table("Estimate" if dry_run else "Archive")
    return status


@click.command(short_help="Give back the files of an archive, with the same bytes.")
@click.argument("source", type=click.Path(exists=True))
@click.argument("dest", type=click.Path())
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
@_scheduler_option
@arguments.threads_option
def restore(
    source: str, dest: str, scheduler: str | None, threads: int | None, overwrite: bool
) -> int:
    """Restore the archive SOURCE, or a folder or file in one, to DEST.

    The exit status is 1 if a file is missing or damaged, or had to take another name.
    """
    tally = _Tally(Restoring(source, dest, threads, overwrite), scheduler)
    status = tally.report("restored")
    if total := tally.total():
        say(f"{decimal(total['before'])} to {decimal(total['after'])}")
    return status or int(total["losses"] > 0)


class _Tally:
    """Counts the files and bytes of each kind as they pass."""

    def __init__(self, run: Archiving | Restoring, scheduler: str | None) -> None:
        self._run, self._scheduler = run, scheduler
        self._kinds: dict[str, Counter[str]] = defaultdict(Counter)

    def report(self, verb: Status) -> int:
        return report(self._outcomes, self._run.total, verb)

    def _outcomes(self, on_progress: OnProgress) -> Generator[Outcome, None, None]:
        with closing(self._run.outcomes(self._scheduler, complain, on_progress)) as outcomes:
            for it in outcomes:
                if it.status not in ("failed", "ignored"):
                    sizes = {"before": it.source_bytes, "after": it.destination_bytes}
                    self._kinds[it.kind or "other"].update(sizes, files=1, losses=len(it.losses))
                yield it

    def total(self) -> Counter[str]:
        return sum(self._kinds.values(), Counter())

    def say_table(self, heading: str) -> None:
        kinds = sorted(self._kinds.items(), key=lambda it: (-it[1]["before"], it[0]))
        rows = [
            [
                *(kind, f"{it['files']:,}", decimal(it["before"]), decimal(it["after"])),
                f"{it['after'] / it['before']:.3f}" if it["before"] else "",
            ]
            for kind, it in [*kinds, ("all", self.total())]
        ]
        if kinds:
            say_table(["Kind", "Files", "Source", heading, "Ratio"], rows)
