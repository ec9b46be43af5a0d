"""The header: the codec's version, the frames and the index of their tiles.

docs/container.md gives it byte by byte.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lic_formats.container.frame import (
    DTYPES,
    MAX_TILE_PIXELS,
    MODES,
    PALETTE_MODES,
    Frame,
    Grid,
    Palette,
)
from lic_formats.container.metadata import StringTable, StringWriter, read_value, write_value
from lic_formats.errors import DamagedFileError, UnsupportedFileError
from lic_formats.samples.guard import Native
from lic_formats.toolkit.fields import FieldReader, number, sized

MAX_STACK_AXES = 28

# A chunk with a capital letter is needed for the right pixels; one with a small letter is not.
_STRINGS, _PALETTE, _METADATA, _TAGS = b"SPmt"
_BIG_ENDIAN = 0x80
_CHECKSUMS = struct.Struct("<II")
_LONGEST_AXIS = 2**40


class TileEntry(NamedTuple):
    length: int
    is_raw: bool
    payload_crc: int
    pixel_crc: int


class IndexedFrame(NamedTuple):
    """A frame, and the entries of its tiles: slice by slice, and in the grid's order in each."""

    frame: Frame
    grid: Grid
    entries: Sequence[TileEntry]


@dataclass(frozen=True)
class Header:
    codec_version: int
    native: Native
    frames: Sequence[IndexedFrame]


def write_header(header: Header) -> bytes:
    strings = StringWriter()
    frames = b"".join(_write_frame(frame, strings) for frame in header.frames)
    native = sum(1 << count - 1 for count in header.native.channels)
    native += sum(bits << 1 for bits in header.native.bits)
    chunks = _write_chunks({_STRINGS: strings.to_bytes()} if strings else {})
    start = number(header.codec_version) + bytes([native]) + chunks
    return start + number(len(header.frames)) + frames


def read_header(data: bytes) -> Header:
    fields = FieldReader(data, "header", DamagedFileError)
    codec_version, flags = fields.number(), fields.byte()
    native = Native(
        channels=tuple(count for count in (1, 2, 3, 4) if flags & 1 << count - 1),
        bits=tuple(bits for bits in (8, 16) if flags & bits << 1),
    )
    _require(all(native), "it says that the codec takes nothing")
    strings = StringTable(_read_chunks(fields, known={_STRINGS}).get(_STRINGS))
    count = fields.number(fields.remaining, "the number of frames")
    frames = [_read_frame(fields, strings) for _ in range(count)]
    _require(bool(frames) and not fields.remaining, "its frames do not fill it")
    return Header(codec_version, native, frames)


def _write_frame(indexed: IndexedFrame, strings: StringWriter) -> bytes:
    frame, grid, entries = indexed
    dtype = DTYPES.index(frame.dtype.str[1:]) | _BIG_ENDIAN * (frame.dtype.str[0] == ">")
    mode = list(MODES).index(frame.mode) + 1 if frame.mode else 0
    sizes = [len(frame.stack), *frame.stack, frame.height, frame.width, frame.channels or 0]
    chunks = {}
    if frame.palette:
        kind = PALETTE_MODES.index(frame.palette.mode)
        chunks[_PALETTE] = bytes([kind]) + strings.refer(frame.palette.colours)
    if frame.metadata:
        chunks[_METADATA] = write_value(frame.metadata, strings)
    if frame.tags:
        chunks[_TAGS] = strings.refer(frame.tags)
    index = (
        number(it.length << 1 | it.is_raw) + _CHECKSUMS.pack(it.payload_crc, it.pixel_crc)
        for it in entries
    )
    numbers = map(number, [*sizes, grid.tile_height, grid.tile_width])
    return b"".join([bytes([dtype, mode]), *numbers, _write_chunks(chunks), *index])


def _read_frame(fields: FieldReader, strings: StringTable) -> IndexedFrame:
    dtype, mode = _read_sample_type(fields)
    axes = fields.number(MAX_STACK_AXES, "the number of stack axes")
    *stack, height, width, channels, tile_height, tile_width = (
        fields.number(_LONGEST_AXIS, "a size") for _ in range(axes + 5)
    )
    _require(all([*stack, height, width]), "a frame is empty")
    _require(
        0 < tile_height <= height
        and 0 < tile_width <= width
        and tile_height * tile_width <= MAX_TILE_PIXELS,
        f"tiles of {tile_width}x{tile_height} cannot cover a frame of {width}x{height}",
    )
    frame = Frame(height, width, channels or None, dtype, tuple(stack), mode)
    if mode:
        mode_dtype, mode_channels = MODES[mode]
        fits = (mode_dtype[1:], mode_channels) == (dtype.str[1:], frame.channels)
        _require(fits, f"mode {mode} does not hold its frame's samples")
    frame = _with_chunks(frame, _read_chunks(fields, known={_PALETTE, _METADATA, _TAGS}), strings)

    grid = Grid(frame.box, tile_height, tile_width)
    tiles = frame.slices * grid.tiles
    _require(
        tiles * (1 + _CHECKSUMS.size) <= fields.remaining,
        f"it claims {tiles:,} tiles, more than the file has room for",
    )
    return IndexedFrame(frame, grid, [_read_entry(fields) for _ in range(tiles)])


def _read_sample_type(fields: FieldReader) -> tuple[np.dtype[Any], str | None]:
    dtype, mode = fields.take(2)
    if dtype & ~_BIG_ENDIAN >= len(DTYPES) or mode > len(MODES):
        raise _too_new("a sample type or mode")
    order = ">" if dtype & _BIG_ENDIAN else "<"
    return np.dtype(order + DTYPES[dtype & ~_BIG_ENDIAN]), [None, *MODES][mode]


def _read_entry(fields: FieldReader) -> TileEntry:
    length, is_raw = divmod(fields.number(), 2)
    return TileEntry(length, bool(is_raw), *_CHECKSUMS.unpack(fields.take(_CHECKSUMS.size)))


def _with_chunks(frame: Frame, chunks: dict[int, bytes], strings: StringTable) -> Frame:
    for kind, content in chunks.items():
        fields = FieldReader(content, "header", DamagedFileError)
        if kind == _PALETTE:
            mode = PALETTE_MODES[fields.number(len(PALETTE_MODES) - 1, "the palette's kind")]
            colours = strings.string(fields)
            count, rest = divmod(len(colours), len(mode))
            _require(frame.mode in ("P", "PA") and count <= 256 and not rest, "a palette is wrong")
            frame = replace(frame, palette=Palette(mode, colours))
        elif kind == _METADATA:
            frame = replace(frame, metadata=read_value(fields, strings))
            _require(isinstance(frame.metadata, dict), "the metadata is not a mapping")
        else:
            frame = replace(frame, tags=strings.string(fields))
    return frame


def _write_chunks(chunks: dict[int, bytes]) -> bytes:
    return b"".join(bytes([kind]) + sized(content) for kind, content in chunks.items()) + b"\0"


def _read_chunks(fields: FieldReader, known: set[int]) -> dict[int, bytes]:
    chunks = {}
    while kind := fields.byte():
        content = fields.sized()
        if kind in known:
            chunks[kind] = content
        elif not ord("a") <= kind <= ord("z"):
            raise _too_new(f"a required chunk {chr(kind)!r}")
    return chunks


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise DamagedFileError(f"the header is damaged: {fault}")


def _too_new(what: str) -> UnsupportedFileError:
    return UnsupportedFileError(
        f"the file has {what} that this release does not know; a newer release wrote it, so "
        "upgrade lic-formats"
    )
