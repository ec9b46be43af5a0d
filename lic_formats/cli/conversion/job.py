"""Converts one file. The same function runs on a local thread and on a cluster's worker."""

import contextlib
import errno
import os
import stat
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from lic_formats import registry
from lic_formats.cli.conversion import writing
from lic_formats.cli.conversion.comparing import HIDDEN, differences, identical
from lic_formats.cli.conversion.pages import Page, slices
from lic_formats.cli.conversion.reading import NPY, Source
from lic_formats.cli.conversion.remarks import Remarks, listening
from lic_formats.cli.failures import explain
from lic_formats.container.writer import Writer
from lic_formats.errors import DamagedFileError, FileError, PluginError, UsageError
from lic_formats.files import write_atomically

Status = Literal["converted", "skipped", "failed", "ignored"]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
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
    """What became of a file. `reason` is given if it failed or was ignored."""

    source: str
    destination: str | None
    status: Status
    reason: str | None = None
    losses: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    source_bytes: int = 0
    destination_bytes: int = 0
    disk_full: bool = False


class _Gate:
    """Lets an interrupted run wait for the writes that have begun, and begin no more."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._writes, self._is_open = 0, True

    @contextlib.contextmanager
    def passed(self) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: self._is_open)
            self._writes += 1
        try:
            yield
        finally:
            with self._changed:
                self._writes -= 1
                self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._is_open = False
            self._changed.wait_for(lambda: not self._writes)


GATE = _Gate()


def convert_file(source: str, destination: str, settings: Settings) -> Outcome:
    """Whatever goes wrong with the file is in the outcome, and is not raised."""
    try:
        with listening():
            return _convert(source, destination, settings)
    except Exception as error:
        disk_full = isinstance(error, OSError) and error.errno in _NO_ROOM
        return Outcome(source, destination, "failed", explain(error, source), disk_full=disk_full)


def _convert(source: str, destination: str, settings: Settings) -> Outcome:
    before = os.stat(source)
    if not stat.S_ISREG(before.st_mode):
        raise UsageError("it is not a regular file")
    exists = _check_destination(source, destination, settings)
    pages = Source(source, threads=settings.threads, salvage=settings.salvage)
    status: Status
    if exists and not settings.overwrite:
        status, remarks = "skipped", _check_finished(pages, destination, settings)
    else:
        status, (data, remarks) = "converted", _converted(pages, settings)
        _check_consent(remarks, settings)
        after = os.stat(source)
        if (after.st_size, after.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
            raise FileError("it changed while it was being read")
        _write(destination, data, before, settings)
    losses, notes = (*pages.damage, *remarks.losses), tuple(remarks.notes)
    sizes = before.st_size, os.path.getsize(destination)
    return Outcome(source, destination, status, None, losses, notes, *sizes)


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


def _check_consent(remarks: Remarks, settings: Settings) -> None:
    if remarks.losses and not settings.allow_loss:
        losses = "; ".join(remarks.losses)
        raise UsageError(f"not exact as {settings.extension}: {losses}; --allow-loss accepts that")


def _write(destination: str, data: bytes, source: os.stat_result, settings: Settings) -> None:
    with GATE.passed():
        if not settings.overwrite and os.path.lexists(destination):
            raise UsageError(f"{destination} appeared during the conversion, and is left as it is")
        os.makedirs(os.path.dirname(destination) or ".", exist_ok=True)
        write_atomically(destination, [data])
        with contextlib.suppress(OSError):  # Not every file system keeps times.
            os.utime(destination, ns=(source.st_atime_ns, source.st_mtime_ns))


def _check_finished(pages: Source, destination: str, settings: Settings) -> Remarks:
    """Raise unless the destination holds all that a conversion would put there."""
    is_ours = registry.by_extension(settings.extension) is not None
    wanted = writing.format_of(settings.extension)
    first = _first_page(pages)
    existing = _read_back(destination, first, settings)
    try:
        if is_ours and identical(pages, existing) and existing.format == wanted:
            found = Remarks()
        else:
            found = differences(pages, existing)
            if existing.format != wanted and {existing.format, wanted} != _JPEG_FORMATS:
                found.lose(f"it is {existing.format}")
    except FileError as error:
        for _ in pages:  # If the fault is the source's, it is raised here.
            pass
        found = Remarks([str(error)])

    remarks, is_finished = pages.remarks + found, found == Remarks()
    if not is_finished and not is_ours:  # The format may be unable to do better.
        data, remarks = _converted(pages, settings)
        with open(destination, "rb") as stream:
            is_finished = stream.read(len(data) + 1) == data or (
                not found.losses and set(found.notes) <= set(remarks.notes)
            )
    if not is_finished:
        raise UsageError(
            f"{destination} exists and differs ({'; '.join(found.losses + found.notes)}); "
            "--overwrite replaces it"
        )
    _check_consent(remarks, settings)
    return remarks


def _first_page(pages: Source) -> Page:
    """A file of one page is read to its end, so that the page is kept."""
    with _salvage_hint():
        remaining = iter(pages)
        first = next(remaining)
        next(remaining, None)
    return first


@contextlib.contextmanager
def _salvage_hint() -> Iterator[None]:
    try:
        yield
    except DamagedFileError as error:
        if "tile" in str(error) or "truncated:" in str(error):
            error.args = (f"{error}; --salvage recovers the rest",)
        raise


def _read_back(file: str | bytes, like: Page, settings: Settings) -> Source:
    has_channels = like.frame.channels is not None or like.frame.palette is not None
    return Source(file, threads=settings.threads, multichannel=has_channels or None)


def _converted(pages: Source, settings: Settings) -> tuple[bytes, Remarks]:
    """The new file, read back and compared, and all that it lacks."""
    installed = registry.by_extension(settings.extension)
    if installed is None:
        with _salvage_hint():
            whole = list(pages)
        data, remarks = _foreign_file(whole, settings)
        return data, pages.remarks + remarks
    writer, options = Writer(installed), dict(settings.options)
    tile_size = options.pop("tile_size", None)
    with _salvage_hint():
        pictures = (page.picture() for page in pages)
        writer.add(pictures, options, threads=settings.threads, tile_size=tile_size)
    data = writer.finish()
    try:
        is_exact = identical(pages, Source(data, threads=settings.threads))
    except FileError as error:
        raise PluginError(f"the result cannot be decoded, so it is not written: {error}") from error
    if not is_exact:
        raise PluginError("the result differs from the source, so it is not written")
    return data, pages.remarks


def _foreign_file(pages: list[Page], settings: Settings) -> tuple[bytes, Remarks]:
    name, first = writing.format_of(settings.extension), pages[0]
    shape = Remarks()
    if name == NPY and len(pages) == 1 and not first.frame.palette:
        candidates = iter([writing.npy_file(first.array)])
    else:
        candidates = writing.attempts(list(slices(pages)), name, settings.extension)
        if any(page.frame.stack for page in pages):
            shape.note("the slices of a stack become frames")
    nearest = None
    try:
        for data in candidates:
            try:
                remarks = differences(pages, _read_back(data, first, settings)) + shape
            except FileError as error:
                remarks = Remarks([f"the result cannot be compared ({error})"])
            if not remarks.losses:
                return data, remarks
            if nearest is None or (_looks_alike(remarks) and not _looks_alike(nearest[1])):
                nearest = data, remarks
    except UsageError:
        if nearest is None:
            raise
    assert nearest
    return nearest


def _looks_alike(remarks: Remarks) -> bool:
    return all(loss.endswith(HIDDEN) for loss in remarks.losses)
