"""What a source reader describes, gzipped or not, and NumPy's `.npy`."""

import io
import itertools
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from lic_formats.archiving.locating import interface
from lic_formats.archiving.locating.interface import Dissection, Located
from lic_formats.archiving.recipes.packing import (
    CHANNEL,
    COLUMN,
    ROW,
    SLICE,
    Packing,
    Region,
    as_slice,
    word_bytes,
)
from lic_formats.archiving.recipes.spans import Span, pieces_of
from lic_formats.archiving.recipes.writing import RecipeWriter
from lic_formats.archiving.streams import Method
from lic_formats.container.layout.frame import Frame
from lic_formats.conversion.families import gzipped, sources
from lic_formats.conversion.families.interface import ReadState
from lic_formats.conversion.pages import Page
from lic_formats.errors import FileError
from lic_formats.images.arrays import array_picture
from lic_formats.plugin import SourceImage

# The flags of a gzip header that announce further fields.
_HAS_CRC, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 2, 4, 8, 16
_GZIP_TRAILER_BYTES = 8
_MOST_GZIP_HEADER_BYTES = 1 << 17


def dissect_described(stream: IO[bytes], state: ReadState) -> Dissection:
    content, images = sources.described(stream, state)
    # An image without spans is stored twice, which pays only beside larger ones.
    opaque = [it for it in images if it.offset is None and not it.packbits]
    if 2 * sum(map(sources.bytes_of, opaque)) >= state.decoded_bytes:
        raise interface.unpackable("compressed, or packed in a rare way")
    frames = (_located(content, it, sources.frame_of(it)) for it in images)
    return Dissection(content, frames, None if content is stream else partial(_wrap_gzip, stream))


def _located(content: IO[bytes], image: SourceImage, frame: Frame) -> Located:
    read = partial(sources.read_rows, content, image)
    if image.offset is not None:
        return Located(frame, read, _spans(image, frame))
    interface.check_fits_in_memory(frame.height * frame.width * frame.pixel_bytes, "a slice")
    decoded = lru_cache(1)(partial(read, rows=frame.box.rows))
    return Located(
        frame,
        lambda number, rows: decoded(number)[as_slice(rows)],
        _byte_planes(image, frame),
        lambda slices, *box: decoded(slices[0])[np.newaxis, *map(as_slice, box)],
    )


def _planes(frame: Frame) -> Iterator[Region]:
    region = interface.whole(frame)
    for number, channel in itertools.product(region.slices, region.channels):
        yield region._replace(slices=range(number, number + 1), channels=[channel])


def _byte_planes(image: SourceImage, frame: Frame) -> Iterator[Span]:
    shifts = range(0, 8 * frame.dtype.itemsize, 8)[::-1]
    planes = ((plane, Packing(8, shift=it)) for plane in _planes(frame) for it in shifts)
    for extent, plane in zip(image.packbits, planes, strict=False):
        yield Span(*extent, *plane, Method.PACKBITS)


def _spans(image: SourceImage, frame: Frame) -> Iterator[Span]:
    assert image.offset is not None
    packing = _packing(np.dtype(image.dtype))._replace(xor=image.xor)
    for place, part in enumerate(_planes(frame) if image.planar else [interface.whole(frame)]):
        size = part.lines * packing.line_bytes(part, frame.dtype)
        yield Span(image.offset + place * size, size, part, packing, significant_bits=image.bits)


def _packing(dtype: np.dtype[np.generic]) -> Packing:
    return Packing(8 * word_bytes(dtype), is_big_endian=dtype.str[0] == ">")


def _wrap_gzip(stream: IO[bytes], recipe: RecipeWriter) -> None:
    offset, size = 0, stream.seek(0, io.SEEK_END)
    stream.seek(0)
    while (start := stream.read(_MOST_GZIP_HEADER_BYTES)).startswith(gzipped.SIGNATURE):
        length = _gzip_header_length(start)
        recipe.literal(start[:length])
        end = stream.seek(recipe.deflate(stream, offset + length))
        recipe.literal(stream.read(_GZIP_TRAILER_BYTES))
        offset = end + _GZIP_TRAILER_BYTES
    for piece in pieces_of(stream, offset, size - offset):
        recipe.literal(piece)


def _gzip_header_length(start: bytes) -> int:
    flags, length = start[3], 10
    if flags & _HAS_EXTRA:
        length += 2 + int.from_bytes(start[10:12], "little")
    for text in _HAS_NAME, _HAS_COMMENT:
        length = start.index(0, length) + 1 if flags & text else length
    return length + 2 * bool(flags & _HAS_CRC)


def dissect_npy(stream: IO[bytes], state: ReadState) -> Dissection:
    is_first_version = npy_format.read_magic(stream) == (1, 0)
    read = (
        npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
    )
    shape, is_fortran, dtype = read(stream)
    blank, offset = np.broadcast_to(np.zeros((), dtype), shape), stream.tell()
    frame = array_picture(blank, None).frame
    if offset + blank.nbytes > state.file_bytes:
        raise FileError("the file is truncated")
    state.expect(1, blank.nbytes)
    if not is_fortran:
        sides = *frame.stack, frame.height, frame.width
        located = _located(stream, SourceImage(sides, dtype, offset, frame.channels), frame)
        return Dissection(stream, iter([located]))
    if len(frame.stack) > 1:
        raise interface.unpackable("in Fortran's order along several axes of a stack")
    interface.check_fits_in_memory(blank.nbytes, "an array in Fortran's order")
    pixels = np.frombuffer(stream.read(blank.nbytes), dtype).reshape(shape, order="F")
    region = interface.whole(frame)._replace(order=(CHANNEL, COLUMN, ROW, SLICE))
    page = Page(frame, pixels if frame.channels else pixels[..., np.newaxis])
    span = Span(offset, blank.nbytes, region, _packing(dtype))
    return Dissection(stream, iter([interface.from_page(page, [span])]))
