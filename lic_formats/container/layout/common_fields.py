"""The fields that all container versions share: codec, frame, grid, chunks and tile entries."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from lic_formats.container.layout.contents import CHECKSUMS, Contents, TileEntry
from lic_formats.container.layout.frame import (
    DTYPES,
    MAX_STACK_AXES,
    MAX_TILE_PIXELS,
    MODES,
    PALETTE_MODES,
    Frame,
    Grid,
    Palette,
)
from lic_formats.container.layout.metadata import StringTable, StringWriter, read_value, write_value
from lic_formats.errors import DamagedFileError, UnsupportedFileError
from lic_formats.samples.guard import Native
from lic_formats.toolkit.fields import FieldReader, number, sized

# A chunk with a capital letter is needed for the right pixels; one with a small letter is not.
_STRINGS, _EXCEPTIONS, _PALETTE, _METADATA, _TAGS, _OPTIONS, _ATTACHMENTS = b"SXPmtoa"
_BIG_ENDIAN = 0x80
_DEEP = 0x40
_LONGEST_AXIS = 2**40
_MODE_CODES = (None, *MODES)


@functools.cache
def write_codec(version: int, native: Native) -> bytes:
    flags = _DEEP * native.deep + 2 * sum(native.bits)
    for count in native.channels:
        flags += 1 << count - 1
    return number(version) + bytes([flags])


def read_codec(fields: FieldReader, may_be_deep: bool) -> tuple[int, Native]:
    return fields.number(), _native(fields.byte(), may_be_deep)


@functools.cache
def _native(flags: int, may_be_deep: bool) -> Native:
    channels = tuple([count for count in (1, 2, 3, 4) if flags & 1 << count - 1])
    bits = tuple([bits for bits in (8, 16) if flags & bits << 1])
    require(bool(channels and bits), "it says that the codec takes nothing")
    return Native(channels, bits, may_be_deep and bool(flags & _DEEP))


def write_file_chunks(
    strings: StringWriter, options: bytes, attachments: bytes, has_exceptions: bool = False
) -> bytes:
    chunks = {_STRINGS: strings.to_bytes()} if strings else {}
    if has_exceptions:
        chunks[_EXCEPTIONS] = b""
    if options:
        chunks[_OPTIONS] = options
    if attachments:
        chunks[_ATTACHMENTS] = attachments
    return _write_chunks(chunks)


def read_file_chunks(fields: FieldReader) -> tuple[StringTable, bytes, bytes]:
    """The strings, and the chunks of options and of attachments, which are empty if missing."""
    chunks = _read_chunks(fields, known={_STRINGS, _EXCEPTIONS, _OPTIONS, _ATTACHMENTS})
    strings = StringTable(chunks.get(_STRINGS))
    return strings, chunks.get(_OPTIONS, b""), chunks.get(_ATTACHMENTS, b"")


def with_attachments(contents: Contents, chunk: bytes, has_offsets: bool) -> Contents:
    """Unless they have offsets, they follow the payloads and lengthen the file."""
    if not chunk:
        return contents
    from lic_formats.container.layout.attachments import read_attachments

    entries = read_attachments(chunk, None if has_offsets else contents.length)
    length = max(contents.length, *(it.offset + it.length for it in entries))
    return contents._replace(attachments=entries, length=length)


def write_samples(frame: Frame) -> bytes:
    """A frame's dtype, mode and shape."""
    sizes = len(frame.stack), *frame.stack, frame.height, frame.width, frame.channels or 0
    return _write_sample_type(frame.dtype, frame.mode) + b"".join(map(number, sizes))


def read_samples(fields: FieldReader, may_grow: bool = False) -> Frame:
    """If the frame `may_grow`, the first axis of its stack may be 0."""
    dtype, mode = _read_sample_type(*fields.take(2))
    axes = fields.number(MAX_STACK_AXES, "the number of stack axes")
    *stack, height, width, channels = [
        fields.number(_LONGEST_AXIS, "a size") for _ in range(axes + 3)
    ]
    require(all([*stack[may_grow:], height, width]), "a frame is empty")
    if mode and not _holds(mode, dtype, channels):
        raise damaged(f"mode {mode} does not hold its frame's samples")
    return Frame(height, width, channels or None, dtype, tuple(stack), mode)


def write_grid(grid: Grid) -> bytes:
    return number(grid.tile_height) + number(grid.tile_width)


def read_grid(fields: FieldReader, frame: Frame, depth: int = 1) -> Grid:
    height, width = fields.number(_LONGEST_AXIS, "a size"), fields.number(_LONGEST_AXIS, "a size")
    fits = 0 < height <= frame.height and 0 < width <= frame.width
    if not fits or depth * height * width > MAX_TILE_PIXELS:
        size = f"{width}x{height}" + (f"x{depth}" if depth > 1 else "")
        raise damaged(f"tiles of {size} cannot cover a frame of {frame.width}x{frame.height}")
    return Grid(frame.box, height, width)


def write_frame_chunks(frame: Frame, strings: StringWriter) -> bytes:
    chunks = {}
    if frame.palette:
        kind = PALETTE_MODES.index(frame.palette.mode)
        chunks[_PALETTE] = bytes([kind]) + strings.refer(frame.palette.colours)
    if frame.metadata:
        chunks[_METADATA] = write_value(frame.metadata, strings)
    if frame.tags:
        chunks[_TAGS] = strings.refer(frame.tags)
    return _write_chunks(chunks)


@functools.lru_cache
def _holds(mode: str, dtype: np.dtype[Any], channels: int) -> bool:
    mode_dtype, mode_channels = MODES[mode]
    return (mode_dtype[1:], mode_channels or 0) == (dtype.str[1:], channels)


@functools.cache
def _write_sample_type(dtype: np.dtype[Any], mode: str | None) -> bytes:
    code = DTYPES.index(dtype.str[1:]) | _BIG_ENDIAN * (dtype.str[0] == ">")
    return bytes([code, _MODE_CODES.index(mode)])


@functools.cache
def _read_sample_type(dtype: int, mode: int) -> tuple[np.dtype[Any], str | None]:
    if dtype & ~_BIG_ENDIAN >= len(DTYPES) or mode > len(MODES):
        raise too_new("a sample type or mode")
    order = ">" if dtype & _BIG_ENDIAN else "<"
    return np.dtype(order + DTYPES[dtype & ~_BIG_ENDIAN]), _MODE_CODES[mode]


def read_frame_chunks(header: FieldReader, frame: Frame, strings: StringTable) -> Frame:
    """The frame with its palette, metadata and tags."""
    for kind, content in _read_chunks(header, known={_PALETTE, _METADATA, _TAGS}).items():
        fields = FieldReader(content, "header", DamagedFileError)
        if kind == _PALETTE:
            mode = PALETTE_MODES[fields.number(len(PALETTE_MODES) - 1, "the palette's kind")]
            colours = strings.string(fields)
            count, rest = divmod(len(colours), len(mode))
            require(frame.mode in ("P", "PA") and count <= 256 and not rest, "a palette is wrong")
            frame = replace(frame, palette=Palette(mode, colours))
        elif kind == _METADATA:
            frame = replace(frame, metadata=read_value(fields, strings))
            require(isinstance(frame.metadata, dict), "the metadata is not a mapping")
        else:
            frame = replace(frame, tags=strings.string(fields))
    return frame


def _write_chunks(chunks: dict[int, bytes]) -> bytes:
    return b"".join([bytes([kind]) + sized(content) for kind, content in chunks.items()]) + b"\0"


def _read_chunks(fields: FieldReader, known: set[int]) -> dict[int, bytes]:
    chunks = {}
    while kind := fields.byte():
        content = fields.sized()
        if kind in known:
            chunks[kind] = content
        elif not ord("a") <= kind <= ord("z"):
            raise too_new(f"a required chunk {chr(kind)!r}")
    return chunks


def read_entry(length_and_raw: int, fields: FieldReader) -> TileEntry:
    checksums = CHECKSUMS.unpack(fields.take(CHECKSUMS.size))
    return TileEntry(length_and_raw >> 1, bool(length_and_raw & 1), *checksums)


def require(holds: bool, fault: str) -> None:
    if not holds:
        raise damaged(fault)


def damaged(fault: str) -> DamagedFileError:
    return DamagedFileError(f"the header is damaged: {fault}")


def too_new(what: str) -> UnsupportedFileError:
    return UnsupportedFileError(
        f"the file has {what} that this release does not know; a newer release wrote it, so "
        "upgrade lic-formats"
    )
