"""The header of container version 1: the codec's version, the frames and the index of their tiles.

docs/container.md gives it byte by byte.
"""

from collections.abc import Sequence

from lic_formats.container.layout import common_fields
from lic_formats.container.layout.common_fields import damaged, require
from lic_formats.container.layout.contents import (
    CHECKSUMS,
    Contents,
    EncodedTile,
    Group,
    StoredTile,
)
from lic_formats.container.layout.envelope import Envelope
from lic_formats.container.layout.metadata import StringWriter
from lic_formats.errors import DamagedFileError
from lic_formats.toolkit.fields import FieldReader, number


def write_header(
    codec: bytes, tiles: Sequence[EncodedTile], options: bytes, attachments: bytes = b""
) -> bytes:
    """For all tiles of a file in which each slice is a group."""
    strings, parts, count = StringWriter(), [], 0
    for group, _, frames, (length, is_raw, *checksums), _ in tiles:
        for frame in frames:
            parts += [common_fields.write_samples(frame), common_fields.write_grid(group.grid)]
            parts.append(common_fields.write_frame_chunks(frame, strings))
            count += 1
        parts += number(length << 1 | is_raw), CHECKSUMS.pack(*checksums)
    chunks = common_fields.write_file_chunks(strings, options, attachments)
    return b"".join([codec, chunks, number(count), *parts])


def read_header(envelope: Envelope) -> Contents:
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
