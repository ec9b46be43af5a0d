"""Converts one file. The same function runs on a local thread and on a cluster's worker."""

import filecmp
import os
import stat
from dataclasses import dataclass, field
from typing import IO, Any

from lic_formats import registry
from lic_formats.conversion.candidates import candidates
from lic_formats.conversion.comparing import differences, identical
from lic_formats.conversion.context import JobContext
from lic_formats.conversion.diagnostics import Diagnostics, Severity
from lic_formats.conversion.families import native
from lic_formats.conversion.families.interface import Pages, ReadState, Target, Write
from lic_formats.conversion.families.table import family_of, format_of, is_same_format
from lic_formats.conversion.families.tiff.series import name_in_set
from lic_formats.conversion.outcome import Outcome, Status
from lic_formats.conversion.pages import slices
from lic_formats.conversion.reading import FilePages, is_from_system
from lic_formats.conversion.stacking import StackPages, listed
from lic_formats.errors import FileError, LimitError, PluginError, UsageError

_OTHERS = stat.S_IRWXG | stat.S_IRWXO


@dataclass(frozen=True)
class Settings:
    """What the user chose. `extension` has its dot, and says which format is written."""

    extension: str
    options: dict[str, Any] = field(default_factory=dict)
    overwrite: bool = False
    allow_loss: bool = False
    salvage: bool = False
    threads: int | None = None
    #: Whether the source is a folder whose pictures are to be one stack.
    stack: bool = False


def convert_file(settings: Settings, source: str, destination: str, context: JobContext) -> Outcome:
    return _Converter(settings, source, destination, context).run()


class _Converter:
    def __init__(
        self, settings: Settings, source: str, destination: str, context: JobContext
    ) -> None:
        self._source, self._destination = source, destination
        self._settings, self._context = settings, context
        self._installed = registry.by_extension(settings.extension)
        self._format = format_of(settings.extension)
        self._family = family_of(self._format)
        self._state, self._phase = ReadState(settings.threads, settings.salvage), "converting"
        self._files = listed(source, destination)[0] if settings.stack else [source]

        def on_progress(share: float) -> None:
            context.report_progress(source, self._phase, share)

        self._pages: FilePages | StackPages = FilePages(source, self._state, on_progress)
        if settings.stack:
            self._pages = StackPages(self._files, self._state, on_progress)

    def run(self) -> Outcome:
        before = [os.stat(it) for it in self._files]
        if not all(stat.S_ISREG(it.st_mode) for it in before):
            raise UsageError("it is not a regular file")
        exists = _check_destination(self._source, self._destination, self._settings)
        status: Status = "skipped" if exists and not self._settings.overwrite else "converted"
        diagnostics = self._check_existing() if status == "skipped" else self._convert(before)
        losses, notes = (*self._state.damage, *diagnostics.losses), tuple(diagnostics.notes)
        sizes = sum(it.st_size for it in before), os.path.getsize(self._destination)
        return Outcome(self._source, self._destination, status, None, losses, notes, *sizes)

    def _convert(self, before: list[os.stat_result]) -> Diagnostics:
        with self._context.temporary_file(self._destination) as temporary:
            diagnostics = self._accepted(self._write_checked(temporary))
            for old, new in zip(before, map(os.stat, self._files), strict=True):
                if (old.st_size, old.st_mtime_ns) != (new.st_size, new.st_mtime_ns):
                    raise FileError("it changed while it was being read")
            # A stack takes after the most private of its files, and the newest of those.
            like = min(before, key=lambda it: (it.st_mode & _OTHERS, -it.st_mtime_ns))
            self._context.commit(temporary, self._destination, like, self._settings.overwrite)
        return diagnostics

    def _accepted(self, found: Diagnostics) -> Diagnostics:
        """The diagnostics of the source and its result. Raises for a loss that is not allowed."""
        diagnostics = self._state.diagnostics + found
        if diagnostics.losses and not self._settings.allow_loss:
            losses, extension = "; ".join(diagnostics.losses), self._settings.extension
            advice = "--allow-loss accepts that"
            if not registry.by_extension(f".{self._state.format.lower()}"):
                advice += ", and `lic archive` keeps the whole file"
            raise UsageError(f"not exact as {extension}: {losses}; {advice}")
        return diagnostics

    def _check_existing(self) -> Diagnostics:
        """Raise unless the destination holds all that a conversion would put there."""
        existing = self._read_back(self._destination)
        try:
            is_same = self._installed and identical(self._pages, existing)
            found = Diagnostics() if is_same else self._differences(existing)
            if not is_same_format(existing.state.format, self._format):
                found.lose(f"it is {existing.state.format}")
        except FileError as error:
            if error is self._pages.failure:
                raise
            found = Diagnostics({str(error): Severity.UNREADABLE})
        best, is_finished = Diagnostics(), found == Diagnostics()
        if not is_finished and not self._installed:  # The format may be unable to do better.
            with self._context.temporary_file(self._destination, is_trial=True) as temporary:
                best = self._write_checked(temporary)
                is_finished = filecmp.cmp(temporary.name, self._destination, shallow=False) or (
                    not found.losses and set(found.notes) <= set(best.notes)
                )
        if not is_finished:
            how = "; ".join([*found.losses, *found.notes])
            raise UsageError(
                f"{self._destination} exists and differs ({how}); --overwrite replaces it"
            )
        return self._accepted(best)

    def _write_checked(self, temporary: IO[bytes]) -> Diagnostics:
        """Write the result, read it back, and return what it lacks."""
        if self._installed is None:
            return self._write_foreign(temporary)
        native.write(self._pages, self._state, temporary, self._installed, self._settings.options)
        temporary.flush()
        self._accepted(Diagnostics())
        result = self._read_back(temporary.name)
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
        return Diagnostics()

    def _write_foreign(self, temporary: IO[bytes]) -> Diagnostics:
        """The first attempt that loses nothing, or else the nearest."""
        self._check_name()
        nearest: tuple[Write, Pages, Diagnostics] | None = None
        refusal: Exception | None = None
        for candidate in candidates(self._pages):
            for writer in self._family.writers:
                try:
                    diagnostics = self._attempt(writer, candidate, temporary)
                except Exception as error:  # Each writer has its own way to refuse a mode.
                    if is_from_system(error) or error is self._pages.failure:
                        raise
                    refusal = error
                    continue
                if not diagnostics.losses:
                    return diagnostics
                if nearest is None or diagnostics.severity < nearest[2].severity:
                    nearest = writer, candidate, diagnostics
        if nearest is None:
            kind = next(slices(self._pages)).kind
            raise UsageError(f"{self._format} cannot hold {kind}: {refusal}")
        self._accepted(nearest[2])
        return self._attempt(*nearest[:2], temporary)

    def _check_name(self) -> None:
        needed = name_in_set(next(iter(self._pages)).frame) if self._format == "TIFF" else None
        if needed not in (None, os.path.basename(self._destination)):
            loss = f"the other files of its OME set will not find it unless it is named {needed}"
            self._state.diagnostics.lose(loss)

    def _attempt(self, writer: Write, candidate: Pages, temporary: IO[bytes]) -> Diagnostics:
        self._phase = "converting"
        temporary.seek(0)
        temporary.truncate()
        writer(candidate, Target(temporary, self._format, self._settings.extension))
        temporary.flush()
        result = self._read_back(temporary.name)
        try:
            return self._differences(result)
        except FileError as error:
            if error is self._pages.failure:
                raise
            return Diagnostics({f"the result cannot be compared ({error})": Severity.UNREADABLE})

    def _differences(self, result: FilePages) -> Diagnostics:
        return differences(self._pages, result, self._family.is_array)

    def _read_back(self, path: str) -> FilePages:
        """A result has as many bytes of pixels as its source, however well it packs them."""
        self._phase, state = "checking", ReadState(self._settings.threads, like=self._state)
        if self._family.is_array:
            first = next(slices(self._pages))
            state.multichannel = bool(first.frame.channels or first.frame.palette)
        return FilePages(path, state)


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
