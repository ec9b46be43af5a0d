"""The records of a streamed file, each of which can be found and checked without the others.

    mark, kind, length, CRC of these and of the record's offset, body, CRC of the body

The offset is in the checksum, so that a file of ours among raw pixels is not taken for records.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from lic_formats.container.layout import common_fields
from lic_formats.container.layout.catalogue import (
    MAX_FILE_SLICES,
    read_catalogue,
    read_group,
    unpacked,
)
from lic_formats.container.layout.contents import Contents, Group, TileEntry
from lic_formats.container.layout.envelope import checked_name
from lic_formats.errors import DamagedFileError
from lic_formats.files import ByteSource
from lic_formats.samples.guard import Native
from lic_formats.toolkit.fields import FieldReader

#: As with chunks, a reader skips an unknown kind that is a small letter.
FRAMES, TILE, INDEX, PADDING, ATTACHMENT = b"FTIpa"

_MARK = b"\x8bREC"
_HEAD = struct.Struct("<4sBII")
_CHECKED_HEAD = struct.Struct("<QBI")
_CRC_BYTES = 4
_TRAILER = struct.Struct("<Q4s")
_END_MARK = b"\x8bEND"
_SHORTEST_SEARCH, _LONGEST_SEARCH = 1 << 8, 1 << 20

#: How many bytes a record has before its body, and beside it.
HEAD_BYTES, FRAMING = _HEAD.size, _HEAD.size + _CRC_BYTES


class Record(NamedTuple):
    start: int
    kind: int
    #: None if it fails its checksum. That of an attachment is empty unless it was asked for.
    body: bytes | None
    end: int


class TileRecord(NamedTuple):
    """All that is needed to decode a tile and put it in its place."""

    codec: tuple[str, int, Native]
    group: Group
    tile: int
    #: The entry of the payload that follows, or the offset of an earlier one.
    payload: TileEntry | int

    @property
    def payload_length(self) -> int:
        return 0 if isinstance(self.payload, int) else self.payload.length


def write_record(start: int, kind: int, body: bytes) -> bytes:
    checksum = zlib.crc32(_CHECKED_HEAD.pack(start, kind, len(body)))
    head = _HEAD.pack(_MARK, kind, len(body), checksum)
    return head + body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little")


def trailer(index_start: int) -> bytes:
    return _TRAILER.pack(index_start, _END_MARK)


def record_at(source: ByteSource, start: int, with_attachments: bool = False) -> Record | None:
    head = source.read(start, _HEAD.size)
    if not _is_head(head, start):
        return None
    _, kind, length, _ = _HEAD.unpack(head)
    end = start + FRAMING + length
    if kind == ATTACHMENT and not with_attachments and end <= source.length:
        return Record(start, kind, b"", end)
    data = source.read(start + _HEAD.size, length + _CRC_BYTES) if end <= source.length else b""
    body, checksum = data[:-_CRC_BYTES], int.from_bytes(data[-_CRC_BYTES:], "little")
    return Record(start, kind, body if data and zlib.crc32(body) == checksum else None, end)


def next_record(source: ByteSource, start: int) -> Record | None:
    """The first record from `start` on, whatever lies between."""
    count = _SHORTEST_SEARCH
    while start < source.length:
        data = source.read(start, count + _HEAD.size)
        at = -1
        while (at := data.find(_MARK, at + 1)) >= 0:
            if _is_head(data[at : at + _HEAD.size], start + at):
                return record_at(source, start + at)
        start, count = start + count, min(2 * count, _LONGEST_SEARCH)
    return None


def _is_head(head: bytes, start: int) -> bool:
    if len(head) < _HEAD.size:
        return False
    mark, kind, length, checksum = _HEAD.unpack(head)
    return bool(mark == _MARK and zlib.crc32(_CHECKED_HEAD.pack(start, kind, length)) == checksum)


def fields_of(body: bytes) -> FieldReader:
    return FieldReader(body, "header", DamagedFileError)


def read_tile(body: bytes) -> TileRecord:
    fields = fields_of(body)
    name = checked_name(fields.sized())
    codec = name, *common_fields.read_codec(fields, may_be_deep=True)
    tile = fields.number()
    value, is_shared = divmod(fields.number(), 2)
    payload = value if is_shared else common_fields.read_entry(value, fields)
    first = fields.number(MAX_FILE_SLICES, "a slice's number")
    like = common_fields.read_samples(fields)
    group = read_group(unpacked(fields, free_bytes=0), first, like)
    common_fields.require(tile < group.grid.tiles, "a tile lies outside its group")
    return TileRecord(codec, group, tile, payload)


def walk(source: ByteSource, start: int, with_attachments: bool = False) -> Iterator[Record]:
    """The records from `start` to the index, none of which may be missing or damaged."""
    while True:
        record = record_at(source, start, with_attachments)
        if record is None or record.body is None:
            if (record.end if record else start + _HEAD.size) <= source.length:
                raise DamagedFileError(f"the file is damaged: it has no record at byte {start:,}")
            raise DamagedFileError(
                "the file is truncated, or its writer did not finish: it has no index"
            )
        if record.kind not in (FRAMES, TILE, INDEX) and not ord("a") <= record.kind <= ord("z"):
            raise common_fields.too_new(f"a required record {chr(record.kind)!r}")
        yield record
        if record.kind == INDEX:
            return
        start = record.end + (read_tile(record.body).payload_length if record.kind == TILE else 0)


def last_index(source: ByteSource) -> Record | None:
    """The index that the file's last bytes point at, if it is sound."""
    if source.length < _TRAILER.size:
        return None
    data = source.read(source.length - _TRAILER.size, _TRAILER.size).ljust(_TRAILER.size)
    start, mark = _TRAILER.unpack(data)
    record = record_at(source, start) if mark == _END_MARK else None
    return record if record and record.kind == INDEX and record.body is not None else None


def read_index(source: ByteSource, index: Record) -> Contents:
    fields = fields_of(index.body or b"")
    name, first_record = checked_name(fields.sized()), fields.number(index.start, "an offset")
    contents = read_catalogue(fields, name, first_record, has_gaps=True)
    common_fields.require(contents.length <= index.start, "its tiles reach beyond its index")
    is_ended = source.read(index.end, _TRAILER.size) == trailer(index.start)
    return contents._replace(
        length=index.end + _TRAILER.size,
        records=(first_record, index.start),
        fault=None if is_ended else "the file is truncated or damaged in its last bytes",
    )


def check_records(source: ByteSource, start: int, index_start: int, with_attachments: bool) -> None:
    """Check the bytes that the index makes needless. Only a later salvage would miss them."""
    for record in walk(source, start, with_attachments):
        if record.kind == INDEX and record.start != index_start:
            raise DamagedFileError("the file is damaged: it has two indexes")
