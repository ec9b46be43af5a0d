"""Keeps files in less room, and gives the same bytes back.

`run` archives a tree: `planning` finds the work, `storing` does one file, and `manifest` lists the
results. A file takes one of three `forms`. For a `.lic`, `locating` finds where the source's
samples lie, and `recipes` says how to rebuild it from them, with `streams` for what was compressed.
`restoring` goes the way back, over what `surveying` finds. Jobs run in the pools of `conversion`.
"""

import contextlib
import os
from typing import Any

from lic_formats.archiving.restoring import Restoring
from lic_formats.archiving.run import Archiving
from lic_formats.conversion.outcome import Outcome
from lic_formats.errors import UsageError
from lic_formats.files import PathLike

__all__ = ["archive", "restore"]


def archive(
    source: PathLike,
    destination: PathLike,
    *,
    overwrite: bool = False,
    dry_run: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> list[Outcome]:
    """Archive a file or a folder tree as `lic archive` does, and return what that prints.

    There is an outcome for each file, in the order of their names. One that is "archived",
    "copied" or "skipped" restores to the same bytes. One that is "failed" or "ignored" is not in
    the archive, and raises nothing. A mistake in the call raises UsageError. `options` are those of
    `.lic`.
    """
    run = Archiving(*_paths("archive", source, destination), options, threads, overwrite, dry_run)
    return _collected(run, scheduler)


def restore(
    source: PathLike,
    destination: PathLike,
    *,
    overwrite: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
) -> list[Outcome]:
    """Restore an archive, a folder in one or a file as `lic restore` does.

    There is an outcome for each file, in the order of their names. A file that is missing or
    damaged raises nothing, and has the status "failed". One that had to take another name has that
    among its `losses`.
    """
    run = Restoring(*_paths("restore", source, destination), threads, overwrite)
    return _collected(run, scheduler)


def _paths(caller: str, source: PathLike, destination: PathLike) -> tuple[str, str]:
    try:
        return os.fsdecode(source), os.fsdecode(destination)
    except TypeError as error:
        raise UsageError(f"{caller} takes two paths: {error}") from None


def _collected(run: Archiving | Restoring, scheduler: str | None) -> list[Outcome]:
    with contextlib.closing(run.outcomes(scheduler)) as outcomes:
        return sorted(outcomes, key=lambda it: it.source)
