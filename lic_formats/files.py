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


def write_atomically(path: PathLike, parts: Iterable[bytes]) -> None:
    """Write beside `path`, flush to the disk, and only then take its name.

    A symbolic link is followed, and an existing file's permissions are kept.
    """
    try:
        existing = os.stat(path)
    except FileNotFoundError:
        existing = None
    if existing and not stat.S_ISREG(existing.st_mode):  # a pipe or a device cannot be replaced
        with open(path, "wb") as stream:
            write_all(stream, parts)
        return
    if existing and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))

    target = os.path.realpath(path)
    partial = os.path.join(os.path.dirname(target), f".lic-{os.urandom(8).hex()}.partial")
    try:
        with open(partial, "xb") as stream:
            if existing:
                with contextlib.suppress(OSError):  # not every file system has permissions
                    os.chmod(partial, stat.S_IMODE(existing.st_mode))
            write_all(stream, parts)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, target)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(partial)
        if isinstance(error, OSError) and error.errno:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise


def is_partial(name: str) -> bool:
    """Whether `write_atomically` gives a file this name while it writes. A kill leaves it there."""
    return bool(re.fullmatch(r"\.lic-[0-9a-f]{16}\.partial", name))
