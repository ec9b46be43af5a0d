"""Converts one file. The same function runs on a local thread and on a cluster's worker."""

import errno
import filecmp
import os
import stat
from dataclasses import dataclass, field
from typing import IO, Any, Literal

from lic_formats import registry
from lic_formats.conversion.comparing import HIDDEN, differences, identical
from lic_formats.conversion.drafts import Desk
from lic_formats.conversion.families import native, npy
from lic_formats.conversion.families.interface import Pages, Reading, Target, Write
from lic_formats.conversion.families.table import family_of, format_of
from lic_formats.conversion.pages import slices
from lic_formats.conversion.reading import Source, is_from_system
from lic_formats.conversion.remarks import Remarks, listening
from lic_formats.conversion.writing import forms
from lic_formats.errors import FileError, LimitError, PluginError, UsageError
from lic_formats.failures import explain

Status = Literal["converted", "skipped", "failed", "ignored"]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_UNREADABLE = "the result cannot be compared"
_JPEG_FORMATS = {"JPEG", "MPO"}


@dataclass(frozen=True)
class Settings:
    """What the user chose. `extension` has its dot, and says which format is written."""

    extension: str
    options: dict[str, Any] = field(default_factory=dict)
    overwrite: bool = False
    allow_loss: bool = False
    salvage: bool = False
    threads: int | None = None


@dataclass(frozen=True)
class Outcome:
    """What became of a file. `reason` is given if it failed or was ignored.

    `losses` change samples or what they mean. `notes` name all else that the result lacks.
    """

    source: str
    destination: str | None
    status: Status
    reason: str | None = None
    losses: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    source_bytes: int = 0
    destination_bytes: int = 0
    disk_full: bool = False


def convert_file(
    source: str, destination: str, settings: Settings, desk: Desk | None = None
) -> Outcome:
    """Whatever goes wrong with the file is in the outcome, and is not raised."""
    try:
        with listening():
            return _Job(source, destination, settings, desk or Desk()).run()
    except Exception as error:
        disk_full = isinstance(error, OSError) and error.errno in _NO_ROOM
        return Outcome(source, destination, "failed", explain(error, source), disk_full=disk_full)


class _Job:
    def __init__(self, source: str, destination: str, settings: Settings, desk: Desk) -> None:
        self._source, self._destination = source, destination
        self._settings, self._desk = settings, desk
        self._installed = registry.by_extension(settings.extension)
        self._format = format_of(settings.extension)
        self._reading, self._step = Reading(settings.threads, settings.salvage), "converting"
        self._pages = Source(source, self._reading, lambda it: desk.advance(source, self._step, it))

    def run(self) -> Outcome:
        before = os.stat(self._source)
        if not stat.S_ISREG(before.st_mode):
            raise UsageError("it is not a regular file")
        exists = _check_destination(self._source, self._destination, self._settings)
        status: Status = "skipped" if exists and not self._settings.overwrite else "converted"
        remarks = self._check_finished() if status == "skipped" else self._convert(before)
        losses, notes = (*self._reading.damage, *remarks.losses), tuple(remarks.notes)
        sizes = before.st_size, os.path.getsize(self._destination)
        return Outcome(self._source, self._destination, status, None, losses, notes, *sizes)

    def _convert(self, before: os.stat_result) -> Remarks:
        with self._desk.draft(self._destination) as draft:
            remarks = self._consented(self._fill(draft))
            after = os.stat(self._source)
            if (after.st_size, after.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
                raise FileError("it changed while it was being read")
            self._desk.publish(draft, self._destination, before, self._settings.overwrite)
        return remarks

    def _consented(self, found: Remarks) -> Remarks:
        """All that there is to say of the source and its result. Raises for a loss not allowed."""
        remarks = self._reading.remarks + found
        if remarks.losses and not self._settings.allow_loss:
            losses, extension = "; ".join(remarks.losses), self._settings.extension
            raise UsageError(f"not exact as {extension}: {losses}; --allow-loss accepts that")
        return remarks

    def _check_finished(self) -> Remarks:
        """Raise unless the destination holds all that a conversion would put there."""
        existing = self._read_back(self._destination)
        try:
            is_same = self._installed and identical(self._pages, existing)
            found = Remarks() if is_same else self._differences(existing)
            kinds = {existing.reading.format, self._format}
            if len(kinds) > 1 and kinds != _JPEG_FORMATS:
                found.lose(f"it is {existing.reading.format}")
        except FileError as error:
            if error is self._pages.failure:
                raise
            found = Remarks([str(error)])
        best, is_finished = Remarks(), found == Remarks()
        if not is_finished and not self._installed:  # The format may be unable to do better.
            with self._desk.draft(self._destination, is_trial=True) as draft:
                best = self._fill(draft)
                is_finished = filecmp.cmp(draft.name, self._destination, shallow=False) or (
                    not found.losses and set(found.notes) <= set(best.notes)
                )
        if not is_finished:
            how = "; ".join(found.losses + found.notes)
            raise UsageError(
                f"{self._destination} exists and differs ({how}); --overwrite replaces it"
            )
        return self._consented(best)

    def _fill(self, draft: IO[bytes]) -> Remarks:
        """Write the result, read it back, and return what it lacks."""
        if self._installed is None:
            return self._fill_foreign(draft)
        native.write(self._pages, self._reading, draft, self._installed, self._settings.options)
        draft.flush()
        self._consented(Remarks())
        result = self._read_back(draft.name)
        try:
            is_exact = identical(self._pages, result)
        except FileError as error:
            if error is self._pages.failure or isinstance(error, LimitError):
                raise
            raise PluginError(
                f"the result cannot be decoded, so it is not written: {error}"
            ) from error
        if not is_exact:
            raise PluginError("the result differs from the source, so it is not written")
        return Remarks()

    def _fill_foreign(self, draft: IO[bytes]) -> Remarks:
        """The first attempt that loses nothing, or else the nearest."""
        nearest: tuple[Write, Pages, Remarks] | None = None
        refusal: Exception | None = None
        for form in forms(self._pages):
            for writer in family_of(self._format).writers:
                try:
                    remarks = self._attempt(writer, form, draft)
                except Exception as error:  # Each writer has its own way to refuse a mode.
                    if is_from_system(error) or error is self._pages.failure:
                        raise
                    refusal = error
                    continue
                if not remarks.losses:
                    return remarks
                if nearest is None or _distance(remarks) < _distance(nearest[2]):
                    nearest = writer, form, remarks
        if nearest is None:
            kind = next(slices(self._pages)).kind
            raise UsageError(f"{self._format} cannot hold {kind}: {refusal}")
        self._consented(nearest[2])
        return self._attempt(*nearest[:2], draft)

    def _attempt(self, writer: Write, form: Pages, draft: IO[bytes]) -> Remarks:
        self._step = "converting"
        draft.seek(0)
        draft.truncate()
        writer(form, Target(draft, self._format, self._settings.extension))
        draft.flush()
        result = self._read_back(draft.name)
        try:
            return self._differences(result)
        except FileError as error:
            if error is self._pages.failure:
                raise
            return Remarks([f"{_UNREADABLE} ({error})"])

    def _differences(self, result: Source) -> Remarks:
        return differences(self._pages, result, is_array=self._format == npy.NAME)

    def _read_back(self, path: str) -> Source:
        """A result has as many bytes of pixels as its source, however well it packs them."""
        self._step, reading = "checking", Reading(self._settings.threads, like=self._reading)
        if self._format == npy.NAME:
            first = next(slices(self._pages))
            reading.multichannel = bool(first.frame.channels or first.frame.palette)
        return Source(path, reading)


def _distance(remarks: Remarks) -> tuple[bool, bool]:
    is_visible = not all(loss.endswith(HIDDEN) for loss in remarks.losses)
    return any(loss.startswith(_UNREADABLE) for loss in remarks.losses), is_visible


def _check_destination(source: str, destination: str, settings: Settings) -> bool:
    """Returns whether it exists."""
    if not os.path.lexists(destination):
        return False
    if not os.path.isfile(destination):
        raise UsageError(f"{destination} exists, and is not a regular file")
    if os.path.samefile(source, destination):
        raise UsageError(f"{destination} is the source itself, which is never replaced")
    if settings.overwrite and os.path.islink(destination):
        raise UsageError(f"{destination} is a symbolic link; what it points to is not replaced")
    return True
