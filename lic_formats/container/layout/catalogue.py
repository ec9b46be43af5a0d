"""The catalogue of container version 2: the frames, the groups and where each tile's payload is.

It is the header of a compact file and the index of a streamed one. docs/container.md gives it byte
by byte.
"""

import hashlib
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from lic_formats.container.layout import common_fields
from lic_formats.container.layout.common_fields import damaged, require
from lic_formats.container.layout.contents import (
    CHECKSUMS,
    MAX_GROUP_SLICES,
    Contents,
    EncodedTile,
    Group,
    StoredTile,
    TileEntry,
    needs_version_2,
)
from lic_formats.container.layout.frame import Frame
from lic_formats.container.layout.metadata import RAW_DEFLATE, StringTable, StringWriter, inflated
from lic_formats.errors import DamagedFileError
from lic_formats.samples.guard import has_exceptions
from lic_formats.toolkit.fields import FieldReader, number

#: The first byte of the envelope's header.
COMPACT, STREAMED = b"\0", b"\1"

MAX_FILE_SLICES = 1 << 48

# Packed fields unpack to at most so many times their length, so a file's length bounds its counts.
_MOST_GROWTH = 16
_FREE_BYTES = 1 << 16
_SHORTEST_DEFLATED = 24


def packed(data: bytes, free_bytes: int = _FREE_BYTES) -> bytes:
    """Fields behind their unpacked size and deflated, or behind a 0 if that is no shorter."""
    if len(data) >= _SHORTEST_DEFLATED:
        deflated = zlib.compress(data, 6, RAW_DEFLATE)
        if len(data) > _MOST_GROWTH * len(deflated) + free_bytes:
            # Without matches a byte takes a bit at least.
            deflater = zlib.compressobj(6, wbits=RAW_DEFLATE, strategy=zlib.Z_HUFFMAN_ONLY)
            deflated = deflater.compress(data) + deflater.flush()
        if len(shorter := number(len(data)) + deflated) <= len(data):
            return shorter
    return b"\0" + data


def unpacked(fields: FieldReader, free_bytes: int = _FREE_BYTES) -> FieldReader:
    """Undo `packed` on all that remains."""
    size, data = fields.number(), fields.rest()
    if size > _MOST_GROWTH * len(data) + free_bytes:
        raise damaged(f"{len(data):,} bytes of it claim to unpack to {size:,}")
    return FieldReader(inflated(data, size, "header") if size else data, "header", DamagedFileError)


def describe(frame: Frame, strings: StringWriter) -> bytes:
    return common_fields.write_samples(frame) + common_fields.write_frame_chunks(frame, strings)


class FrameList:
    """Frames as their distinct descriptions, and the number of each frame's."""

    def __init__(self, described: Iterable[bytes] = ()) -> None:
        self._numbers: dict[bytes, int] = {}
        self._order = bytearray()
        self._count = 0
        self.extend(described)

    def extend(self, described: Iterable[bytes]) -> None:
        for it in described:
            self._order += number(self._numbers.setdefault(it, len(self._numbers)))
            self._count += 1

    def to_bytes(self) -> bytes:
        repeats = self._count - len(self._numbers)
        parts = number(len(self._numbers)), *self._numbers, number(repeats)
        return b"".join([*parts, self._order if repeats else b""])


def read_frames(fields: FieldReader, strings: StringTable, may_grow: bool = False) -> list[Frame]:
    distinct = [
        common_fields.read_frame_chunks(
            fields, common_fields.read_samples(fields, may_grow), strings
        )
        for _ in range(fields.number(fields.remaining, "the number of frames"))
    ]
    require(bool(distinct), "it has no frame")
    if not (repeats := fields.number(fields.remaining, "the number of frames")):
        return distinct
    return [
        distinct[fields.number(len(distinct) - 1, "a description's number")]
        for _ in range(len(distinct) + repeats)
    ]


def write_group(group: Group) -> bytes:
    """A slice is 0 if it is the next plane, else how many planes back its own is."""
    parts, seen = [number(group.slices), number(group.depth)], 0
    for plane in group.planes:
        parts.append(number(seen - plane))
        seen += plane == seen
    return b"".join(parts) + common_fields.write_grid(group.grid)


def read_group(fields: FieldReader, first: int, like: Frame) -> Group:
    slices = fields.number(MAX_GROUP_SLICES, "a group's number of slices")
    depth = fields.number(slices, "a group's depth")
    require(depth > 0, "a group is empty")
    planes, seen = [], 0
    if 1 < depth < slices:
        for _ in range(slices):
            back = fields.number(seen, "a repeated slice")
            planes.append(seen - back)
            seen += not back
        require(seen == depth, "a group's slices are not its planes")
    grid = common_fields.read_grid(fields, like, depth)
    return Group(first, slices, like, grid, depth, tuple(planes))


def write_entry(entry: TileEntry, shared: int | None) -> bytes:
    """An odd number refers to an earlier payload. An even one starts an entry as in version 1."""
    if shared is not None:
        return number(shared << 1 | 1)
    checksums = CHECKSUMS.pack(entry.payload_crc, entry.pixel_crc)
    return number(entry.length << 2 | entry.is_raw << 1) + checksums


class Run(NamedTuple):
    """Consecutive slices of one layout."""

    first: int
    end: int
    like: Frame


def runs(frames: Iterable[Frame]) -> Iterator[Run]:
    like, first, end = None, 0, 0
    for frame in frames:
        if like is not None and frame is not like and frame.layout != like.layout:
            yield Run(first, end, like)
            first = end
        like, end = frame, end + frame.slices
        require(end <= MAX_FILE_SLICES, "it claims more slices than a file can have")
    if like is not None:
        yield Run(first, end, like)


class Catalogue:
    """A catalogue that is being written. It also knows which payloads the file has already."""

    def __init__(self, codec: bytes) -> None:
        self.strings = StringWriter()
        self.frames = FrameList()
        self._codec = codec
        self._groups = bytearray()
        self._has_exceptions = False
        self._payloads: dict[tuple[Any, ...], int] = {}

    def add(self, encoded: EncodedTile) -> int | None:
        """List the next tile. Returns the number of an earlier payload that serves for it."""
        if encoded.tile == 0:
            self._groups += write_group(encoded.group)
        if not encoded.entry.is_raw and needs_version_2(encoded.group.depth, encoded.group.dtype):
            self._has_exceptions |= has_exceptions(encoded.payload)
        digest = hashlib.sha256(encoded.payload).digest()
        key = digest, encoded.entry, *encoded.group.tile_kind(encoded.tile)
        shared = self._payloads.get(key)
        self._payloads.setdefault(key, len(self._payloads))
        self._groups += write_entry(encoded.entry, shared)
        return shared

    @property
    def group_bytes(self) -> int:
        return len(self._groups)

    def add_gap(self, length: int) -> None:
        """In a streamed file, say how many bytes lie between the new payload and the one before."""
        self._groups += number(length)

    def to_bytes(self, options: bytes, attachments: bytes) -> bytes:
        outline = packed(self.frames.to_bytes() + self._groups)
        chunks = common_fields.write_file_chunks(
            self.strings, options, attachments, self._has_exceptions
        )
        return self._codec + chunks + outline


def read_catalogue(fields: FieldReader, format_name: str, offset: int, has_gaps: bool) -> Contents:
    """The first payload, or the gap before it, starts at `offset`."""
    codec_version, native = common_fields.read_codec(fields, may_be_deep=True)
    strings, options, attachments = common_fields.read_file_chunks(fields)
    fields = unpacked(fields)
    frames = read_frames(fields, strings)
    groups: list[Group] = []
    tiles: list[list[StoredTile | None]] = []
    payloads: list[tuple[StoredTile, Group, int]] = []
    for first, end, like in runs(frames):
        while first < end:
            group = read_group(fields, first, like)
            require(group.end <= end, "a group reaches beyond the slices of its layout")
            if group.grid.tiles > fields.remaining:
                raise damaged(f"it claims {group.grid.tiles:,} tiles, more than it has room for")
            row: list[StoredTile | None] = []
            for tile in range(group.grid.tiles):
                value, is_shared = divmod(fields.number(), 2)
                if is_shared:
                    require(value < len(payloads), "a tile shares a payload that comes after it")
                    stored, owner, its_tile = payloads[value]
                    is_alike = owner.tile_kind(its_tile) == group.tile_kind(tile)
                    require(is_alike, "tiles of different shapes share a payload")
                else:
                    entry = common_fields.read_entry(value, fields)
                    stored = StoredTile(offset + (fields.number() if has_gaps else 0), entry)
                    offset = stored.offset + entry.length
                    payloads.append((stored, group, tile))
                row.append(stored)
            groups.append(group)
            tiles.append(row)
            first = group.end
    require(not fields.remaining, "its frames do not fill it")
    contents = Contents(format_name, codec_version, native, frames, groups, tiles, offset, options)
    return common_fields.with_attachments(contents, attachments, has_offsets=has_gaps)
