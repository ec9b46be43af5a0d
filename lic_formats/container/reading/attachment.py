"""Reads one attachment of a file, by ranges."""

import zlib
from collections.abc import Iterator
from typing import IO, Any, NamedTuple, cast

from lic_formats.container.layout import records
from lic_formats.container.layout.attachments import PIECE_BYTES, AttachmentEntry
from lic_formats.errors import DamagedFileError
from lic_formats.files import ByteSource
from lic_formats.ranges import RangeStream


class Attachment(NamedTuple):
    """Usable, from any thread, while its file's stream is open."""

    source: ByteSource
    entry: AttachmentEntry
    is_in_records: bool

    @property
    def length(self) -> int:
        return self.entry.length

    def open(self) -> IO[bytes]:
        """A seekable stream that fetches only what is read. It does not test the checksum."""
        return cast(IO[bytes], _Stream(self))

    def chunks(self) -> Iterator[bytes]:
        """All of it in bounded pieces. If they fail the checksum, that is raised after the last."""
        crc = 0
        for start in range(0, self.length, PIECE_BYTES):
            piece = self.read(start, PIECE_BYTES)
            crc = zlib.crc32(piece, crc)
            yield piece
        if crc != self.entry.crc:
            raise DamagedFileError(f"the attachment {self.entry.name!r} fails its checksum")

    def check(self) -> None:
        """Raise DamagedFileError unless it is whole."""
        for _ in self.chunks():
            pass

    def read(self, start: int, count: int) -> bytes:
        """As many of these bytes as it has, in one read of the file."""
        end = min(start + count, self.length)
        if start >= end:
            return b""
        first, last = self._place(start), self._place(end - 1)
        if last >= self.source.length:
            raise DamagedFileError(f"the file is truncated in its attachment {self.entry.name!r}")
        data = self.source.read(first, last + 1 - first)
        if len(data) == end - start:
            return data
        edges = range(start - start % PIECE_BYTES, end, PIECE_BYTES)
        return b"".join(
            data[self._place(max(it, start)) - first : self._place(it) + PIECE_BYTES - first]
            for it in edges
        )

    def _place(self, position: int) -> int:
        """Where a byte of it is in the file."""
        framing = records.HEAD_BYTES + position // PIECE_BYTES * records.FRAMING
        return self.entry.offset + position + framing * self.is_in_records


class _Stream(RangeStream):
    def __init__(self, attachment: Attachment, position: int = 0) -> None:
        self._attachment, self.length, self.position = attachment, attachment.length, position

    def __reduce__(self) -> tuple[Any, ...]:
        return _Stream, (self._attachment, self.position)

    def read_at(self, offset: int, count: int) -> bytes:
        return self._attachment.read(offset, count)
