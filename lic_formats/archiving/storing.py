"""Archives one file. The same function runs on a local thread and on a cluster's worker."""

import contextlib
import hashlib
import os
import stat
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, NamedTuple

from lic_formats.archiving import forms
from lic_formats.archiving.forms import Coding, Stored
from lic_formats.archiving.locating.table import JPEG, identify
from lic_formats.archiving.manifest import COPY, JXL, LIC, Entry
from lic_formats.archiving.recipes.spans import pieces_of
from lic_formats.archiving.recipes.steps import Original
from lic_formats.conversion.context import CancelledError, JobContext
from lic_formats.conversion.outcome import Outcome, Status
from lic_formats.conversion.reading import as_file_error
from lic_formats.conversion.walking import is_same_file
from lic_formats.errors import FileError, LicError, UsageError
from lic_formats.extras import MissingExtraError
from lic_formats.failures import explain

_CHANGED = "it changed while it was being read"
#: A scratch file stays in memory up to this size.
_SCRATCH_BYTES = 2 << 20


class Settings(NamedTuple):
    """What the user chose."""

    options: Mapping[str, Any]
    threads: int
    overwrite: bool


class Plan(NamedTuple):
    """What the manifest will say of a file so far, and what it said before.

    An earlier version with other bytes is moved to the absolute path `aside`, if that is given.
    `named_suffix` is that of the one file which the user has named as the destination.
    """

    entry: Entry
    previous: Entry | None = None
    aside: str | None = None
    notes: tuple[str, ...] = ()
    named_suffix: str | None = None


@dataclass(frozen=True)
class Filed(Outcome):
    """An outcome with its entry for the manifest."""

    entry: Entry | None = None


def store_file(
    settings: Settings, plan: Plan, source: str, stem: str, context: JobContext
) -> Filed:
    with open_regular(source, follows_links=False) as stream:
        return _Storer(settings, plan, stream, stem, context).run()


@contextlib.contextmanager
def open_regular(path: str, follows_links: bool = True) -> Iterator[IO[bytes]]:
    """A pipe that has taken a file's place is not waited for."""
    flags = getattr(os, "O_NONBLOCK", 0) | (0 if follows_links else getattr(os, "O_NOFOLLOW", 0))
    with open(path, "rb", opener=lambda it, usual: os.open(it, usual | flags)) as stream:
        if not stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
            raise FileError("it is not a regular file")
        yield stream


def stamp_of(source: os.stat_result, stored: os.stat_result) -> tuple[int, ...]:
    return source.st_ctime_ns, stored.st_size, stored.st_mtime_ns


def coding_in(
    folder: str | None,
    settings: Settings,
    on_progress: Callable[[float], None],
    stack: contextlib.ExitStack,
) -> Coding:
    """Scratch files lie beside the result, as the system's temporary folder may be in memory."""

    def scratch() -> IO[bytes]:
        file = tempfile.SpooledTemporaryFile(_SCRATCH_BYTES, prefix=".lic-", dir=folder)  # noqa: SIM115
        return stack.enter_context(file)

    return Coding(settings.options, settings.threads, scratch, on_progress)


def packer(stream: IO[bytes]) -> tuple[str, str, Callable[..., None] | None]:
    """A file's kind, the suffix of its packed form, and what writes that."""
    kind, dissect = identify(stream)
    if kind == JPEG:
        return kind, JXL, forms.write_jxl
    return kind, LIC if dissect else COPY, dissect and partial(forms.write_lic, dissect)


def obstacle(error: Exception) -> Exception:
    """An error for which a file is copied. One of the disk or the run is raised."""
    error = as_file_error(error)
    if isinstance(error, CancelledError) or not isinstance(error, LicError | MemoryError):
        raise error
    return error


class _Storer:
    def __init__(
        self, settings: Settings, plan: Plan, stream: IO[bytes], stem: str, context: JobContext
    ) -> None:
        self._settings, self._plan, self._context = settings, plan, context
        self._stream, self._source, self._stem = stream, stream.name, stem
        self._before = before = os.lstat(self._source)
        digest = hashlib.sha256()
        for piece in self._with_progress("reading", pieces_of(stream, 0, before.st_size)):
            digest.update(piece)
        mode = stat.S_IMODE(before.st_mode)
        self._original = Original(before.st_size, digest.digest(), mode, before.st_mtime_ns)
        self._kind, self._suffix, self._pack = packer(stream)
        self._notes = plan.notes

    def run(self) -> Filed:
        previous = self._plan.previous
        was_copied = previous and previous.suffix == COPY and not previous.needs
        finished = [self._suffix] * bool(self._pack) + [COPY] * bool(was_copied)
        for suffix in () if self._settings.overwrite else finished:
            if self._holds_original(suffix):
                return self._filed("skipped", suffix)
        reason, needs = "it is of no kind that is packed", None
        if self._pack:
            with self._context.temporary_file(self._stem + self._suffix) as temporary:
                try:
                    self._write_packed(self._pack, temporary)
                except Exception as error:  # Each reader has its own way to refuse a file.
                    reason = explain(cause := obstacle(error))
                    needs = cause.package if isinstance(cause, MissingExtraError) else None
                else:
                    self._commit(temporary, self._suffix)
                    return self._filed("archived", self._suffix)
        self._check_unchanged()
        if self._settings.overwrite or not self._holds_original(COPY):
            self._write_copy()
        return self._filed("copied", COPY, reason, needs)

    def _write_packed(self, pack: Callable[..., None], temporary: IO[bytes]) -> None:
        on_progress = partial(self._context.report_progress, self._source, "packing")
        with contextlib.ExitStack() as stack:
            coding = coding_in(os.path.dirname(temporary.name), self._settings, on_progress, stack)
            pack(self._stream, self._original, temporary, coding)
        if temporary.tell() >= self._original.size:
            raise FileError("it would not shrink")
        try:
            self._prove(temporary, self._suffix)
        except FileError as error:
            raise FileError(f"its packed form does not give it back ({error})") from error

    def _write_copy(self) -> None:
        with self._context.temporary_file(self._stem) as temporary:
            pieces = pieces_of(self._stream, 0, self._original.size)
            temporary.writelines(self._with_progress("copying", pieces))
            self._check_unchanged()
            try:
                self._prove(temporary, COPY)
            except FileError:
                raise FileError(f"{_CHANGED}, or the disk does not keep what it is given") from None
            self._commit(temporary, COPY)

    def _prove(self, temporary: IO[bytes], suffix: str) -> None:
        """Restore the file from what the disk has, without keeping the bytes."""
        temporary.flush()
        os.fsync(temporary.fileno())
        if hasattr(os, "posix_fadvise"):
            with contextlib.suppress(OSError):
                os.posix_fadvise(temporary.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        self._rebuild(temporary.name, suffix)

    def _rebuild(self, path: str, suffix: str) -> None:
        with open_regular(path, follows_links=False) as stream:
            stored = Stored(stream, suffix, self._settings.threads, is_thorough=True)
            if suffix != COPY and stored.original != self._original:
                raise FileError("it is that of another file")
            for _ in self._with_progress("checking", stored.pieces(*self._original[:2])):
                pass

    def _holds_original(self, suffix: str) -> bool:
        """Whether an earlier run has done the work, be it one that was killed before it said so."""
        path = self._stem + suffix
        if not os.path.isfile(path) or os.path.islink(path) or os.path.samefile(path, self._source):
            return False
        previous, found = self._plan.previous, os.stat(path)
        if (
            previous
            and previous.suffix == suffix
            and previous.stamp[1:] == stamp_of(found, found)[1:]
        ):
            return (previous.size, previous.sha256, previous.mode, previous.mtime) == self._original
        try:
            self._rebuild(path, suffix)
        except FileError:
            return False
        return True

    def _commit(self, temporary: IO[bytes], suffix: str) -> None:
        self._check_unchanged()
        previous, aside, path = self._plan.previous, self._plan.aside, self._stem + suffix
        replaces = self._settings.overwrite or bool(previous and previous.suffix == suffix)
        is_unasked = self._plan.named_suffix not in (None, suffix)
        if is_same_file(self._source, path):
            raise UsageError(f"it would be stored as {path}, which is the source itself")
        if os.path.lexists(path) and (is_unasked or not replaces):
            if self._holds_original(suffix):  # Another run was faster.
                return
            advice = "" if is_unasked else "; --overwrite replaces it"
            raise UsageError(f"it would be stored as {path}, which holds something else{advice}")
        if previous and aside and previous.sha256 != self._original.sha256:
            self._notes += set_aside(self._stem + previous.suffix, aside + previous.suffix)
        elif replaces and os.path.isfile(path) and not os.path.islink(path):
            with contextlib.suppress(OSError):  # It has the permissions that its source had.
                os.chmod(path, os.stat(path).st_mode | stat.S_IWUSR)
        self._context.commit(temporary, path, self._before, replaces)

    def _check_unchanged(self) -> None:
        def identity(it: os.stat_result) -> tuple[int, ...]:
            return it.st_ino, it.st_size, it.st_mtime_ns, it.st_ctime_ns

        self._stream.seek(self._before.st_size)
        if identity(os.lstat(self._source)) != identity(self._before) or self._stream.read(1):
            raise FileError(_CHANGED)

    def _filed(
        self, status: Status, suffix: str, reason: str | None = None, needs: str | None = None
    ) -> Filed:
        self._check_unchanged()
        (size, sha256, mode, mtime), path = self._original, self._stem + suffix
        previous, aside, stored = self._plan.previous, self._plan.aside, os.stat(path)
        if previous and aside and previous.suffix != suffix and previous.sha256 != sha256:
            self._notes += set_aside(self._stem + previous.suffix, aside + previous.suffix)
        if self._plan.named_suffix not in (None, suffix):
            self._notes += (f"it is stored as {path}, not under the name that was given",)
        entry = self._plan.entry._replace(suffix=suffix, mode=mode, mtime=mtime, size=size)
        stamp = stamp_of(self._before, stored)
        return Filed(
            *(self._source, path, status, reason),
            notes=self._notes,
            source_bytes=size,
            destination_bytes=stored.st_size,
            kind=self._kind,
            missing_package=needs,
            entry=entry._replace(sha256=sha256, kind=self._kind, stamp=stamp, needs=needs),
        )

    def _with_progress(self, phase: str, pieces: Iterator[bytes]) -> Iterator[bytes]:
        done = 0
        for piece in pieces:
            self._context.report_progress(self._source, phase, done / max(self._before.st_size, 1))
            done += len(piece)
            yield piece


def set_aside(path: str, aside: str) -> tuple[str, ...]:
    """Keep an earlier version, whose source may be gone. Returns the note that says so."""
    if not os.path.lexists(path):
        return ()
    os.makedirs(os.path.dirname(aside), exist_ok=True)
    os.rename(path, aside)
    return (f"it has changed; what was archived under its name is kept as {aside}",)
