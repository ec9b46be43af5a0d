"""Attachments: named byte strings beside a file's frames, which no picture needs.

The file's chunk `a` lists them. Their bytes follow the last payload or, in a streamed file, stand
in consecutive records.
"""

from collections.abc import Iterable
from typing import NamedTuple

from lic_formats.errors import DamagedFileError
from lic_formats.toolkit.fields import FieldReader, number, sized

#: Each record of an attachment but its last holds so many bytes.
PIECE_BYTES = 1 << 20


class AttachmentEntry(NamedTuple):
    name: str
    length: int
    crc: int
    #: Of its first byte or, in a streamed file, of its first record.
    offset: int = 0


def write_attachments(entries: Iterable[AttachmentEntry], has_offsets: bool) -> bytes:
    parts: list[bytes] = []
    for name, length, crc, offset in entries:
        parts += sized(name.encode()), number(length), crc.to_bytes(4, "little")
        parts.append(number(offset) if has_offsets else b"")
    return b"".join(parts)


def read_attachments(chunk: bytes, start: int | None) -> tuple[AttachmentEntry, ...]:
    """They lie one after the other from `start` or, if that is None, where each says."""
    fields = FieldReader(chunk, "list of attachments", DamagedFileError)
    entries = []
    while fields.remaining:
        name, length = fields.sized().decode(errors="replace"), fields.number()
        crc = int.from_bytes(fields.take(4), "little")
        entries.append(
            AttachmentEntry(name, length, crc, fields.number() if start is None else start)
        )
        start = None if start is None else start + length
    return tuple(entries)
