"""Streams that are read by ranges, from many threads at once."""

import errno
import io
import os
from typing import IO, Any

from lic_formats.files import ByteSource


class RangeStream(io.RawIOBase):
    """A seekable stream over `read_at`. Others' streams have that name too, in other senses."""

    length: int
    position = 0

    def read_at(self, offset: int, count: int) -> bytes:
        """As many of these bytes as there are. Any thread may call it."""
        raise NotImplementedError

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self.position, self.length)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self.position = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        data = self.read_at(self.position, self.length if size is None or size < 0 else size)
        self.position += len(data)
        return data

    def readall(self) -> bytes:
        return self.read()

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        data = self.read(len(view))
        view[: len(data)] = data
        return len(data)


class _RangeSource(ByteSource):
    """It takes no lock, so that one thread's request need not wait for another's."""

    def read(self, offset: int, count: int) -> bytes:
        if isinstance(stream := self._stream, RangeStream):
            return stream.read_at(self._start + offset, count)
        return super().read(offset, count)  # It was detached.


def byte_source(stream: IO[bytes]) -> ByteSource:
    return _RangeSource(stream) if RangeStream in type(stream).__mro__ else ByteSource(stream)
