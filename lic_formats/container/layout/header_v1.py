"""The header of container version 1: the codec's version, the frames and the index of their tiles.

docs/container.md gives it byte by byte.
"""

import functools
from collections.abc import Sequence
from typing import Any

from lic_formats.container.layout import common_fields
from lic_formats.container.layout.common_fields import damaged, require
from lic_formats.container.layout.contents import (
    CHECKSUMS,
    Contents,
    EncodedTile,
    Group,
    StoredTile,
    TileEntry,
)
from lic_formats.container.layout.envelope import Envelope
from lic_formats.container.layout.frame import Frame, Grid
from lic_formats.container.layout.metadata import StringWriter
from lic_formats.errors import DamagedFileError, FileError
from lic_formats.toolkit.fields import FieldReader, number

#: Headers of up to so many bytes are looked up, and not parsed anew.
_LONGEST_SHARED = 1 << 10
_CONTINUING = bytes(range(128, 256))
_NO_ENTRY = TileEntry(0, False, 0, 0)


def write_header(
    codec: bytes, tiles: Sequence[EncodedTile], options: bytes, attachments: bytes = b""
) -> bytes:
    """For all tiles of a file in which each slice is a group."""
    frame = tiles[0].frames[0]
    if len(tiles) == 1 and not (frame.metadata or frame.palette or frame.tags or attachments):
        # Small pictures come by the thousand, and their headers differ only in the entry.
        start = _start_for_one_tile(codec, options, frame.layout, frame.stack, frame.mode)
        return start + _write_entry(tiles[0].entry)
    return _write_header(codec, tiles, options, attachments)


@functools.lru_cache(256)
def _start_for_one_tile(
    codec: bytes, options: bytes, layout: tuple[Any, ...], stack: tuple[int, ...], mode: str | None
) -> bytes:
    height, width, channels, dtype = layout
    frame, entry = Frame(height, width, channels, dtype, stack, mode), _NO_ENTRY
    tile = EncodedTile(Group(0, 1, frame, Grid(frame.box, height, width)), 0, (frame,), entry, b"")
    return _write_header(codec, [tile], options, b"").removesuffix(_write_entry(entry))


def _write_entry(entry: TileEntry) -> bytes:
    length, is_raw, payload_crc, pixel_crc = entry
    return number(length << 1 | is_raw) + CHECKSUMS.pack(payload_crc, pixel_crc)


def _write_header(
    codec: bytes, tiles: Sequence[EncodedTile], options: bytes, attachments: bytes
) -> bytes:
    strings, parts, count = StringWriter(), [], 0
    for group, _, frames, entry, _ in tiles:
        for frame in frames:
            parts += [common_fields.write_samples(frame), common_fields.write_grid(group.grid)]
            parts.append(common_fields.write_frame_chunks(frame, strings))
            count += 1
        parts.append(_write_entry(entry))
    chunks = common_fields.write_file_chunks(strings, options, attachments)
    return b"".join([codec, chunks, number(count), *parts])


def read_header(envelope: Envelope) -> Contents:
    header = envelope.header
    if len(header) > _LONGEST_SHARED:
        return _read_header(envelope)
    # As in writing, all but the entry is shared. Only a number's last byte has no high bit.
    start = header[: -CHECKSUMS.size - 1].rstrip(_CONTINUING)
    if (like := _plain_picture(envelope.format, start)) is None:
        return _read_header(envelope)
    fields = FieldReader(header[len(start) :], "header", DamagedFileError)
    stored = StoredTile(envelope.length, common_fields.read_entry(fields.number(), fields))
    (group,), (frame,) = like.groups, like.frames
    frame = Frame(*frame.layout, (), frame.mode, frame.palette)  # Its metadata must be its own.
    end, groups = stored.offset + stored.entry.length, [Group(0, 1, frame, group.grid)]
    return Contents(*like[:3], [frame], groups, [[stored]], end, like.options)


@functools.lru_cache(256)
def _plain_picture(format_name: str, start: bytes) -> Contents | None:
    """What a header holds, if it is `start` and the entry of one tile, and has no metadata."""
    try:
        contents = _read_header(Envelope(format_name, start + _write_entry(_NO_ENTRY), 0, False, 1))
    except FileError:
        return None
    frame = contents.frames[0]
    has_more = frame.stack or frame.metadata or frame.tags or contents.attachments
    return None if has_more or contents.tiles != [[(0, _NO_ENTRY)]] else contents


def _read_header(envelope: Envelope) -> Contents:
    fields = FieldReader(envelope.header, "header", DamagedFileError)
    codec_version, native = common_fields.read_codec(fields, may_be_deep=False)
    strings, options, attachments = common_fields.read_file_chunks(fields)
    frames, offset = [], envelope.length
    groups: list[Group] = []
    tiles: list[list[StoredTile | None]] = []
    for _ in range(fields.number(fields.remaining, "the number of frames")):
        frame = common_fields.read_samples(fields)
        grid = common_fields.read_grid(fields, frame)
        frames.append(frame := common_fields.read_frame_chunks(fields, frame, strings))
        per_slice = grid.tiles
        if (count := frame.slices * per_slice) * (1 + CHECKSUMS.size) > fields.remaining:
            raise damaged(f"it claims {count:,} tiles, more than the file has room for")
        for tile in range(count):
            if tile % per_slice == 0:
                groups.append(Group(len(groups), 1, frame, grid))
                tiles.append([])
            entry = common_fields.read_entry(fields.number(), fields)
            tiles[-1].append(StoredTile(offset, entry))
            offset += entry.length
    require(bool(frames) and not fields.remaining, "its frames do not fill it")
    codec = envelope.format, codec_version, native
    contents = Contents(*codec, frames, groups, tiles, offset, options)
    return common_fields.with_attachments(contents, attachments, has_offsets=False)
