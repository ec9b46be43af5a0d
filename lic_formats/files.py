"""Paths and streams: reading from any of them, and writing a file whole or not at all."""

import contextlib
import errno
import io
import os
import re
import stat
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any, Self, TypeAlias

from lic_formats import filesystem
from lic_formats.errors import UsageError

PathLike: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = PathLike | bytes | bytearray | memoryview | IO[bytes]

# So much of a name leaves room for a recording's suffix in 255 bytes.
_STEM_BYTES = 236
_RECORDING_SUFFIX = r"\.[0-9a-f]{8}\.recording"
_FOLDER_IS_CLOSED = (errno.EACCES, errno.EPERM, errno.EROFS)
#: The file is mounted by itself, as in a container, or its folder is sticky.
_NAME_IS_FIXED = (errno.EBUSY, errno.EXDEV, errno.EPERM)
_HELD_ON_WINDOWS = (5, 32)
_CLOSE_IT = (
    "Windows replaces no file that is open, so close each open_array, Pillow image and other "
    "program that holds it, and try again"
)
_LONGEST_READ = 1 << 30


@contextlib.contextmanager
def opened(source: Source) -> Iterator[IO[bytes]]:
    """Give a seekable stream on a path, on a file's bytes, or on what is left of a stream."""
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as stream:
            yield seekable(stream)
    elif hasattr(source, "read") and not isinstance(source, io.TextIOBase):
        yield seekable(source)  # type: ignore[arg-type]
    elif isinstance(source, bytes):
        yield io.BytesIO(source)
    else:
        try:
            stream_on_bytes = io.BytesIO(memoryview(source))
        except (TypeError, BufferError):
            raise UsageError(
                f"expected a path, bytes or a binary stream, not {type(source).__name__}"
            ) from None
        yield stream_on_bytes


def seekable(stream: IO[bytes]) -> IO[bytes]:
    """The stream itself if it can seek, else a copy of what is left of it."""
    try:
        if not hasattr(stream, "seekable") or stream.seekable():
            stream.seek(stream.tell())
            return stream
    except (AttributeError, OSError, NotImplementedError):
        pass
    return io.BytesIO(b"".join(iter(lambda: stream.read(1 << 20), b"")))


def peek(stream: IO[bytes], count: int) -> bytes:
    """Read from a seekable stream, and go back."""
    position = stream.tell()
    found = read_up_to(stream, count)
    stream.seek(position)
    return found


def read_up_to(stream: IO[bytes], count: int) -> bytes:
    """Read `count` bytes, or fewer at the end. An unbuffered stream hands them over in pieces."""
    pieces = []
    while count > 0 and (piece := stream.read(count)):
        pieces.append(piece)
        count -= len(piece)
    return b"".join(pieces)


class ByteSource:
    """Random access, from any thread, to what follows a seekable stream's position.

    `length` and `read` are all that parsing and decoding ask of a file. It pickles if the stream
    does.
    """

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._start = stream.tell()
        stream.seek(0, os.SEEK_END)
        self.length = stream.tell() - self._start
        self._lock, self._process = threading.Lock(), os.getpid()

    def read(self, offset: int, count: int) -> bytes:
        """As many of these bytes as the file has."""
        start, count = self._start + min(offset, self.length), min(count, self.length - offset)
        if self._process != os.getpid():
            self._adopt_after_fork()
        if type(self._stream) is io.FileIO and hasattr(os, "pread") and count > 0:
            # A forked child shares the file's position, which no lock of ours can guard.
            data = os.pread(self._stream.fileno(), min(count, _LONGEST_READ), start)
            is_short = 0 < len(data) < count
            return data + self.read(offset + len(data), count - len(data)) if is_short else data
        with self._lock:
            self._stream.seek(start)
            return read_up_to(self._stream, count)

    def detach(self, length: int) -> None:
        """Take the first `length` bytes into memory. The stream is not used again."""
        data = self.read(0, length)
        self._stream, self._start, self.length = io.BytesIO(data), 0, len(data)

    def _adopt_after_fork(self) -> None:
        """A thread that the child lacks may have held our lock, or that of the stream's buffer."""
        process, stream = os.getpid(), self._stream
        self._lock = vars(self).setdefault("_locks", {}).setdefault(process, threading.Lock())
        if type(stream) in (io.BufferedReader, io.BufferedRandom):
            self._buffered, self._stream = stream, stream.raw  # type: ignore[attr-defined]
        self._process = process

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None, "_locks": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock(), _process=os.getpid())


def write_all(stream: IO[bytes], parts: Iterable[bytes]) -> None:
    for part in parts:
        written = stream.write(part)
        while written != len(part) and isinstance(stream, io.RawIOBase):
            if not written:
                raise BlockingIOError(errno.EAGAIN, "the stream takes no more bytes")
            part = part[written:]
            written = stream.write(part)


def partial_name(path: str, tag: str = "") -> str:
    """A new hidden name beside `path`. A `tag` of a few hexadecimal digits tells whose it is."""
    return os.path.join(os.path.dirname(path), f".lic-{(tag + os.urandom(8).hex())[:16]}.partial")


def recording_name(path: str) -> str:
    """A new visible name beside `path`."""
    folder, stem = os.path.split(path)
    while len(os.fsencode(stem)) > _STEM_BYTES:
        stem = stem[:-1]
    return os.path.join(folder, f"{stem}.{os.urandom(4).hex()}.recording")


class PartialFile:
    """Atomic replacement: a new file `name`, which becomes `path` once it is whole and on the disk.

    Without a `name`, `path` is written directly. Errors of the system name `path`.
    """

    def __init__(self, path: str, name: str | None, buffering: int = 0) -> None:
        self._path = self._target = self._beside = path
        self.name = name
        #: Whether `commit` may, or must, write into the old file in place of replacing it.
        self._may_overwrite = self._must_overwrite = False
        self._is_only_copy = False
        #: Whether a power cut could cost what cannot be had again. That makes macOS much slower.
        self._is_precious = True
        with reported_as(path):
            self.stream: IO[bytes] = open(name or path, "x+b" if name else "wb", buffering)  # noqa: SIM115
        if name and is_recording(name):
            filesystem.claim(self.stream)

    @classmethod
    def beside(cls, path: PathLike, name_for: Callable[[str], str] = partial_name) -> Self:
        """For a caller's path, which comes out as if it had been opened and written.

        A symbolic link is followed, and a pipe or a device is written directly. An old file that
        cannot be replaced without anyone noticing is overwritten, once the new one is whole.
        """
        path = os.fspath(path)
        try:
            old = os.stat(path)
        except FileNotFoundError:
            old = None
        if old and not stat.S_ISREG(old.st_mode):
            return cls(path, None)
        if old and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
        is_descriptor = old and os.path.abspath(path).startswith(("/dev/fd/", "/proc/"))
        target = beside = os.path.abspath(path) if is_descriptor else os.path.realpath(path)
        try:
            file = cls(path, name_for(beside))
        except OSError as error:
            if not old or not (is_descriptor or error.errno in _FOLDER_IS_CLOSED):
                raise
            import tempfile

            beside = os.path.join(tempfile.gettempdir(), os.path.basename(target))
            file = cls(path, name_for(beside))
        file._target, file._beside, file._may_overwrite = target, beside, True
        file._is_precious = bool(old) or name_for is recording_name
        try:
            is_alike = not old or filesystem.copy_attributes(target, old, file.stream)
        except BaseException:
            file.discard()
            raise
        file._must_overwrite = beside != target or not is_alike
        return file

    def keep_as_recording(self) -> None:
        """Go on under a name that nobody deletes."""
        if self.name and not is_recording(self.name):
            name, was_open = recording_name(self._beside), not self.stream.closed
            self._is_precious = True
            with reported_as(self._path):
                self.stream.close()  # Not every system renames an open file.
                filesystem.replace(self.name, name)
                self.name = name
                if was_open:
                    self.stream = open(name, "r+b", buffering=0)  # noqa: SIM115
                    self.stream.seek(0, os.SEEK_END)
                    filesystem.claim(self.stream)

    def write(self, parts: Iterable[bytes]) -> None:
        """Unless they are buffered, the bytes go to the system, and outlive the process."""
        with reported_as(self._path):
            write_all(self.stream, parts)

    def close(self) -> None:
        """Flush the file to the disk, still under its own name."""
        if not self.stream.closed:
            with reported_as(self._path), self.stream:
                if self.name:
                    self.stream.flush()
                    filesystem.sync(self.stream.fileno(), self._is_precious)

    def commit(self) -> None:
        """Give the file its name, on the disk too. If that fails it may be tried again."""
        self.close()
        if not self.name:
            return
        with reported_as(self._path):
            if self._must_overwrite or (self._may_overwrite and _is_shared(self._target)):
                return self._overwrite()
            try:
                filesystem.replace(self.name, self._target)
            except OSError as error:
                if self._may_overwrite and error.errno in _NAME_IS_FIXED:
                    return self._overwrite()
                if getattr(error, "winerror", None) in _HELD_ON_WINDOWS:
                    error.strerror = f"{error.strerror}; {_CLOSE_IT}"
                raise
        self.name = None
        filesystem.sync_folder(self._target, self._is_precious)

    def discard(self) -> None:
        """Delete the file, unless it was committed or the old one is no more."""
        with contextlib.suppress(OSError):
            self.stream.close()
        if self.name and not self._is_only_copy:
            with contextlib.suppress(OSError):
                os.unlink(self.name)
            self.name = None

    def _overwrite(self) -> None:
        """This cannot be atomic. So the new file is kept, as a recording is, until it is done."""
        assert self.name
        flags = os.O_WRONLY | getattr(os, "O_BINARY", 0)
        with open(os.open(self._target, flags), "wb", buffering=0) as old:
            filesystem.reserve(old.fileno(), os.path.getsize(self.name))
            self.keep_as_recording()
            filesystem.sync_folder(self.name, drive_too=True)
            try:
                self._is_only_copy = True
                _copy(self.name, old)
            except OSError as error:
                error.strerror = f"{error.strerror} (the new file is kept in {self.name})"
                raise
            except BaseException:  # An interruption waits for the copy.
                _copy(self.name, old)
                self._is_only_copy = False
                self.discard()
                raise
        self._is_only_copy = False
        self.discard()


def _is_shared(path: str) -> bool:
    """Whether someone expects the new content in the old file itself, and not under its name.

    An empty file is a placeholder, which another process may hold, and has nothing to lose.
    """
    try:
        old = os.stat(path)
    except FileNotFoundError:
        return False
    return old.st_nlink > 1 or not old.st_size or filesystem.is_open_for_writing(old)


def _copy(name: str, target: IO[bytes]) -> None:
    target.seek(0)
    with open(name, "rb", buffering=0) as source:
        write_all(target, iter(lambda: source.read(1 << 20), b""))
    target.truncate()
    filesystem.sync(target.fileno(), drive_too=True)


@contextlib.contextmanager
def reported_as(path: str) -> Iterator[None]:
    """Let an error of the system name the path that the caller knows."""
    try:
        yield
    except OSError as error:
        if not error.errno:
            raise
        raise OSError(error.errno, error.strerror, path) from None


def write_atomically(path: PathLike, parts: Iterable[bytes]) -> None:
    """Write beside `path`, flush to the disk, and only then take its name."""
    file = PartialFile.beside(path)
    try:
        file.write(parts)
        file.commit()
    finally:
        file.discard()


def recordings_beside(path: str) -> list[str]:
    """Those that were to become this path."""
    folder, name = os.path.split(os.path.realpath(path))
    is_its = re.compile(re.escape(name) + _RECORDING_SUFFIX).fullmatch
    try:
        return [os.path.join(folder, it) for it in sorted(filter(is_its, os.listdir(folder)))]
    except OSError:
        return []


def check_no_writer(path: str, verb: str) -> None:
    """Raise if a recording is under way that will replace this path, or that has this name."""
    for name in recordings_beside(path) + [path] * is_recording(path):
        with contextlib.suppress(FileNotFoundError):
            if filesystem.is_claimed(name):
                raise UsageError(f"cannot {verb} {path}: another writer has {name} open")


def is_partial(name: str, tag: str = "") -> bool:
    """Whether this is the name of a half-written copy, which a kill left and may be deleted."""
    return bool(re.fullmatch(r"\.lic-[0-9a-f]{16}\.partial", name)) and name[5:].startswith(tag)


def is_recording(name: str) -> bool:
    """Whether this is the name of a recording, under way or cut short. It must never be deleted.

    >>> is_recording("run.lic.09af3c1e.recording"), is_partial("run.lic.09af3c1e.recording")
    (True, False)
    """
    return bool(re.fullmatch("(?s).*" + _RECORDING_SUFFIX, name))
