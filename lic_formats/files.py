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

from lic_formats.errors import UsageError

PathLike: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = PathLike | bytes | bytearray | memoryview | IO[bytes]

# So many letters of a name, of up to four bytes each, leave room for a suffix in 255 bytes.
_STEM = 56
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
        self._lock = threading.Lock()

    def read(self, offset: int, count: int) -> bytes:
        """As many of these bytes as the file has."""
        start, count = self._start + min(offset, self.length), min(count, self.length - offset)
        if type(self._stream) is io.FileIO and hasattr(os, "pread") and 0 < count < _LONGEST_READ:
            # A forked child shares the file's position, which no lock of ours can guard.
            data = os.pread(self._stream.fileno(), count, start)
            is_short = 0 < len(data) < count
            return data + self.read(offset + len(data), count - len(data)) if is_short else data
        with self._lock:
            self._stream.seek(start)
            return read_up_to(self._stream, count)

    def detach(self, length: int) -> None:
        """Take the first `length` bytes into memory. The stream is not used again."""
        data = self.read(0, length)
        self._stream, self._start, self.length = io.BytesIO(data), 0, len(data)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())


def write_all(stream: IO[bytes], parts: Iterable[bytes]) -> None:
    for part in parts:
        written = stream.write(part)
        while isinstance(stream, io.RawIOBase) and written != len(part):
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
    return os.path.join(folder, f"{stem[:_STEM]}.{os.urandom(4).hex()}.recording")


class PartialFile:
    """Atomic replacement: a new file `name`, which becomes `path` once it is whole and on the disk.

    Without a `name`, `path` is written directly. Errors of the system name `path`.
    """

    def __init__(self, path: str, name: str | None, buffering: int = 0) -> None:
        self._path = self._target = path
        self.name = name
        with reported_as(path):
            self.stream: IO[bytes] = open(name or path, "x+b" if name else "wb", buffering)  # noqa: SIM115

    @classmethod
    def beside(cls, path: PathLike, name_for: Callable[[str], str] = partial_name) -> Self:
        """For a caller's path. A symbolic link is followed; a pipe or a device is not replaced."""
        path = os.fspath(path)
        with contextlib.suppress(FileNotFoundError):
            if not stat.S_ISREG(os.stat(path).st_mode):
                return cls(path, None)
        target = os.path.realpath(path)
        file = cls(path, name_for(target))
        file._target = target
        try:
            file.inherit_permissions()
        except BaseException:
            file.discard()
            raise
        return file

    def inherit_permissions(self) -> None:
        """Take those of the file that is to be replaced, if there is one. It must be writable."""
        if self.name and os.path.lexists(self._target):
            if not os.access(self._target, os.W_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), self._path)
            with contextlib.suppress(OSError):  # Not every file system has permissions.
                os.chmod(self.name, stat.S_IMODE(os.stat(self._target).st_mode))

    def rename(self, name_for: Callable[[str], str]) -> None:
        """Go on writing under another temporary name."""
        if self.name:
            name = name_for(self._target)
            with reported_as(self._path):
                self.stream.close()  # Not every system renames an open file.
                os.rename(self.name, name)
                self.name = name
                self.stream = open(name, "ab", buffering=0)  # noqa: SIM115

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
                    os.fsync(self.stream.fileno())

    def commit(self) -> None:
        self.close()
        if self.name:
            with reported_as(self._path):
                os.replace(self.name, self._target)
            self.name = None

    def discard(self) -> None:
        """Delete the file, unless it was committed."""
        with contextlib.suppress(OSError):
            self.stream.close()
        if self.name:
            with contextlib.suppress(OSError):
                os.unlink(self.name)
            self.name = None


class Output:
    """Where bytes go: to a path by way of `file`, to a stream, or else into `parts`."""

    def __init__(self, destination: PathLike | IO[bytes] | None) -> None:
        self.path: str | None = None
        self._stream: IO[bytes] | None = None
        if isinstance(destination, str | os.PathLike):
            self.path = os.fspath(destination)
        else:
            self._stream = destination
        #: Made by the first write.
        self.file: PartialFile | None = None
        self.parts: list[bytes] = []
        self._name_for: Callable[[str], str] = partial_name
        self._flushes = False

    def survive_a_kill(self) -> None:
        """Flush a stream at each write from now on. Give a file a name that nobody deletes."""
        self._name_for, self._flushes = recording_name, hasattr(self._stream, "flush")
        if self.file:
            self.file.rename(recording_name)

    def write(self, parts: Iterable[bytes]) -> None:
        if self.path is not None:
            self.file = self.file or PartialFile.beside(self.path, self._name_for)
            self.file.write(parts)
        elif self._stream is None:
            self.parts += parts
        else:
            write_all(self._stream, parts)
            if self._flushes:
                self._stream.flush()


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


def is_partial(name: str, tag: str = "") -> bool:
    """Whether this is the name of a half-written copy, which a kill left and may be deleted."""
    return bool(re.fullmatch(r"\.lic-[0-9a-f]{16}\.partial", name)) and name[5:].startswith(tag)


def is_recording(name: str) -> bool:
    """Whether this is the name of a recording, under way or cut short. It must never be deleted.

    >>> is_recording("run.lic.09af3c1e.recording"), is_partial("run.lic.09af3c1e.recording")
    (True, False)
    """
    return bool(re.fullmatch(r"(?s).*\.[0-9a-f]{8}\.recording", name))
