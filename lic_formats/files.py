"""Paths and streams: reading from any of them, and writing a file whole or not at all."""

import contextlib
import errno
import io
import os
import re
import stat
from collections.abc import Iterable, Iterator
from typing import IO, TypeAlias

from lic_formats.errors import UsageError

PathLike: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = PathLike | bytes | bytearray | memoryview | IO[bytes]

# So many letters of a name, of up to four bytes each, leave room for a suffix in 255 bytes.
_STEM = 56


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


def write_all(stream: IO[bytes], parts: Iterable[bytes]) -> None:
    for part in parts:
        written = stream.write(part)
        while isinstance(stream, io.RawIOBase) and written != len(part):
            if not written:
                raise BlockingIOError(errno.EAGAIN, "the stream takes no more bytes")
            part = part[written:]
            written = stream.write(part)


class PartialFile:
    """Is written beside `path`, and takes that name only once it is whole and on the disk.

    A symbolic link is followed, and an existing file's permissions are kept. A pipe or a device
    cannot be replaced, so it is written directly, and `name` is None. The partial file of a
    `recording` has a visible name (see `is_recording`), and any other a hidden one (`is_partial`).
    """

    def __init__(self, path: PathLike, recording: bool = False) -> None:
        self._path = os.fspath(path)
        self.name: str | None = None
        try:
            existing = os.stat(path)
        except FileNotFoundError:
            existing = None
        if existing and not stat.S_ISREG(existing.st_mode):
            self._stream = open(path, "wb", buffering=0)  # noqa: SIM115
            return
        if existing and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), self._path)
        self._target = os.path.realpath(path)
        self.name = self._new_name(recording)
        with blaming(self._path):
            self._stream = open(self.name, "xb", buffering=0)  # noqa: SIM115
        if existing:
            with contextlib.suppress(OSError):  # not every file system has permissions
                os.chmod(self.name, stat.S_IMODE(existing.st_mode))

    def _new_name(self, recording: bool) -> str:
        folder, stem = os.path.split(self._target)
        if recording:
            return os.path.join(folder, f"{stem[:_STEM]}.{os.urandom(4).hex()}.recording")
        return os.path.join(folder, f".lic-{os.urandom(8).hex()}.partial")

    def keep_as_recording(self) -> None:
        if self.name:
            name = self._new_name(recording=True)
            with blaming(self._path):
                self._stream.close()  # Not every system renames an open file.
                os.rename(self.name, name)
                self.name = name
                self._stream = open(name, "ab", buffering=0)  # noqa: SIM115

    def write(self, parts: Iterable[bytes]) -> None:
        """Hand bytes to the system, where they outlive the process."""
        with blaming(self._path):
            write_all(self._stream, parts)

    def close(self) -> None:
        """Flush the file to the disk, still under its own name."""
        if not self._stream.closed:
            with blaming(self._path), self._stream:
                if self.name:
                    os.fsync(self._stream.fileno())

    def commit(self) -> None:
        self.close()
        if self.name:
            with blaming(self._path):
                os.replace(self.name, self._target)
            self.name = None

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self._stream.close()
        if self.name:
            with contextlib.suppress(OSError):
                os.unlink(self.name)
            self.name = None


@contextlib.contextmanager
def blaming(path: str) -> Iterator[None]:
    """Let an error of the system name the path that the caller knows."""
    try:
        yield
    except OSError as error:
        if not error.errno:
            raise
        raise OSError(error.errno, error.strerror, path) from None


def write_atomically(path: PathLike, parts: Iterable[bytes]) -> None:
    """Write beside `path`, flush to the disk, and only then take its name."""
    file = PartialFile(path)
    try:
        file.write(parts)
        file.commit()
    except BaseException:
        file.discard()
        raise


def is_partial(name: str) -> bool:
    """Whether this is the name of a half-written copy, which a kill left and may be deleted."""
    return bool(re.fullmatch(r"\.lic-[0-9a-f]{16}\.partial", name))


def is_recording(name: str) -> bool:
    """Whether this is the name of a recording, under way or cut short. It must never be deleted.

    >>> is_recording("run.lic.09af3c1e.recording"), is_partial("run.lic.09af3c1e.recording")
    (True, False)
    """
    return bool(re.fullmatch(r"(?s).*\.[0-9a-f]{8}\.recording", name))
