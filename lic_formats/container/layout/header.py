"""The header of container version 1: the codec's version, the frames and the index of their tiles.

docs/container.md gives it byte by byte.
"""

from collections.abc import Sequence
from typing import NamedTuple

from lic_formats.container.layout import descriptions
from lic_formats.container.layout.descriptions import damaged, require
from lic_formats.container.layout.envelope import Envelope
from lic_formats.container.layout.frame import Frame, Grid
from lic_formats.container.layout.group import CHECKSUMS, Contents, Group, Stored, TileEntry
from lic_formats.container.layout.metadata import StringTable, StringWriter
from lic_formats.errors import DamagedFileError
from lic_formats.samples.guard import Native
from lic_formats.toolkit.fields import FieldReader, number


class IndexedFrame(NamedTuple):
    """A frame, and the entries of its tiles: slice by slice, and in the grid's order in each."""

    frame: Frame
    grid: Grid
    entries: list[TileEntry]


class Header(NamedTuple):
    codec_version: int
    native: Native
    frames: Sequence[IndexedFrame]


def write_header(header: Header) -> bytes:
    strings = StringWriter()
    parts = [number(len(header.frames))]
    for frame, grid, entries in header.frames:
        parts += descriptions.write_samples(frame), descriptions.write_grid(grid)
        parts.append(descriptions.write_frame_chunks(frame, strings))
        for length, is_raw, *checksums in entries:
            parts += number(length << 1 | is_raw), CHECKSUMS.pack(*checksums)
    codec = descriptions.write_codec(header.codec_version, header.native)
    return codec + descriptions.write_file_chunks(strings) + b"".join(parts)


def read_header(data: bytes) -> Header:
    fields = FieldReader(data, "header", DamagedFileError)
    codec_version, native = descriptions.read_codec(fields, may_be_deep=False)
    strings = descriptions.read_file_chunks(fields)
    count = fields.number(fields.remaining, "the number of frames")
    frames = [_read_frame(fields, strings) for _ in range(count)]
    require(bool(frames) and not fields.remaining, "its frames do not fill it")
    return Header(codec_version, native, frames)


def contents_of(envelope: Envelope) -> Contents:
    """A version 1 file, in which each slice is a group."""
    codec_version, native, indexed = read_header(envelope.header)
    groups: list[Group] = []
    tiles: list[list[Stored | None]] = []
    offset = envelope.length
    for frame, grid, entries in indexed:
        per_slice = grid.tiles
        for place, entry in enumerate(entries):
            if place % per_slice == 0:
                groups.append(Group(len(groups), 1, frame, grid))
                tiles.append([])
            tiles[-1].append(Stored(offset, entry))
            offset += entry.length
    frames = [it.frame for it in indexed]
    return Contents(envelope.format, codec_version, native, frames, groups, tiles, offset)


def _read_frame(fields: FieldReader, strings: StringTable) -> IndexedFrame:
    frame = descriptions.read_samples(fields)
    grid = descriptions.read_grid(fields, frame)
    frame = descriptions.read_frame_chunks(fields, frame, strings)
    tiles = frame.slices * grid.tiles
    if tiles * (1 + CHECKSUMS.size) > fields.remaining:
        raise damaged(f"it claims {tiles:,} tiles, more than the file has room for")
    return IndexedFrame(frame, grid, [read_entry(fields.number(), fields) for _ in range(tiles)])


def read_entry(length_and_raw: int, fields: FieldReader) -> TileEntry:
    checksums = CHECKSUMS.unpack(fields.take(CHECKSUMS.size))
    return TileEntry(length_and_raw >> 1, bool(length_and_raw & 1), *checksums)
