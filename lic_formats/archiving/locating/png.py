"""PNG. The envelope is the framing of the chunks that hold image data."""

import array
import bisect
import io
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO, Any, NamedTuple, cast

from lic_formats.archiving.locating import interface
from lic_formats.archiving.locating.interface import Dissection, Located
from lic_formats.archiving.recipes.packing import Filter, Packing, Region
from lic_formats.archiving.recipes.spans import Span, pieces_of
from lic_formats.archiving.recipes.writing import RecipeWriter
from lic_formats.archiving.streams import Method
from lic_formats.conversion.families.interface import ReadState
from lic_formats.conversion.families.png import chunks, reading
from lic_formats.conversion.families.png.chunks import Header
from lic_formats.errors import FileError

#: The first row and column of each pass, and its steps.
_ADAM7 = (
    *((0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4)),
    *((2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1)),
)
#: The chunks of image data, and how many bytes of each are its type and its number.
_DATA_STARTS = {b"IDAT": 4, b"fdAT": 8}
_ZLIB_HEADER_BYTES = 2


class _Chunk(NamedTuple):
    """`offset` is that of its type. `length` counts that, and not the checksum."""

    kind: bytes
    offset: int
    length: int


def _chunks(stream: IO[bytes]) -> Iterator[_Chunk]:
    size, offset, kind = stream.seek(0, io.SEEK_END), len(chunks.SIGNATURE) + 4, b""
    while offset + 8 <= size and kind != b"IEND":
        stream.seek(offset - 4)
        length, kind = struct.unpack(">I4s", stream.read(8))
        if offset + length + 8 > size or length + 4 < _DATA_STARTS.get(kind, 0):
            raise FileError("the file is truncated, or a chunk's length is damaged")
        yield _Chunk(kind, offset, length + 4)
        offset += length + 12


class _Unframed(io.RawIOBase):
    """The file with the bare data of those chunks, so that each frame's lies in one piece."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._position = stream, 0
        # Where each piece starts here, and in the file.
        self._starts, self._offsets = array.array("Q", [0]), array.array("Q", [0])
        #: Each frame's data, and its left, top, width and height if it states them.
        self.frames: list[tuple[range, tuple[int, ...] | None]] = []
        box, is_begun = None, False
        for kind, offset, length in _chunks(stream):
            if kind == b"fcTL":
                width, height, left, top = struct.unpack(">4x4I", stream.read(20))
                box, is_begun = (left, top, width, height), False
            if skipped := _DATA_STARTS.get(kind):
                start = self._starts[-1] + offset - 4 - self._offsets[-1]
                self._starts.extend([start, end := start + length - skipped])
                self._offsets.extend([offset + skipped, offset + length + 4])
                first = self.frames.pop()[0].start if is_begun else start
                self.frames.append((range(first, end), box))
                is_begun = True
        self._starts.append(self._starts[-1] + stream.seek(0, io.SEEK_END) - self._offsets[-1])

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._starts[-1])[whence]
        return self._position

    def read(self, count: Any = -1) -> bytes:
        pieces, end = [], min(self._position + count, self._starts[-1])
        while self._position < end:
            place = bisect.bisect_right(self._starts, self._position) - 1
            stop = min(end, self._starts[place + 1])
            self._stream.seek(self._offsets[place] + self._position - self._starts[place])
            pieces.append(self._stream.read(stop - self._position))
            self._position = stop
        return b"".join(pieces)


def dissect(stream: IO[bytes], state: ReadState) -> Dissection:
    content = _Unframed(stream)
    frames = _frames(stream, content, state)
    return Dissection(cast("IO[bytes]", content), frames, partial(_wrap, stream))


def _wrap(stream: IO[bytes], recipe: RecipeWriter) -> None:
    position = 0
    for kind, offset, length in _chunks(stream):
        if skipped := _DATA_STARTS.get(kind):
            crc = 0
            for piece in pieces_of(stream, offset, length):
                crc = zlib.crc32(piece, crc)
            if stream.read(4) != crc.to_bytes(4, "big"):
                raise FileError(f"its chunk {kind.decode()} fails its checksum")
            stream.seek(offset)
            recipe.copy(offset - 4 - position)
            recipe.png_chunk(stream.read(skipped), length - skipped)
            position = offset + length + 4
    recipe.copy(stream.seek(0, io.SEEK_END) - position)


def _frames(stream: IO[bytes], content: _Unframed, state: ReadState) -> Iterator[Located]:
    stream.seek(len(chunks.SIGNATURE) + 8)
    header = Header(*struct.unpack(">2I5B", stream.read(13)))
    if header.colour_type not in chunks.CHANNELS or not content.frames:
        raise FileError("its header is damaged, or it has no image data")
    size = (
        header.width * header.height * chunks.CHANNELS[header.colour_type] * -(-header.depth // 8)
    )
    if size > interface.MOST_PAGE_BYTES and len(content.frames) == 1:
        (page,) = reading.read(_stand_in(stream, header), state)
        state.expect(1, size)
        frame = interface.enlarged(page, header.height, header.width).frame
        spans = [_span(header, *content.frames[0])]
        yield interface.from_spans(cast("IO[bytes]", content), frame, spans)
        return
    interface.check_fits_in_memory(max(size, state.file_bytes), "an animation")
    stream.seek(0)
    pages = interface.sealed(reading.read(stream, state), state)
    for page, (data, box) in zip(pages, content.frames, strict=False):
        yield interface.from_page(page, [_span(header, data, box)])


def _stand_in(stream: IO[bytes], header: Header) -> IO[bytes]:
    """The file with one pixel."""
    small = header._replace(width=1, height=1, interlace=0)
    pixel = zlib.compress(bytes(1 + -(-chunks.CHANNELS[header.colour_type] * header.depth // 8)))
    kept, size = [small.chunk], 0
    for kind, offset, length in _chunks(stream):
        if kind == b"IDAT":
            kept, pixel = kept + [(kind, pixel)] * bool(pixel), b""
        elif kind not in (b"IHDR", b"acTL", b"fcTL"):
            interface.check_fits_in_memory(size := size + length, "its metadata")
            stream.seek(offset + 4)
            kept.append((kind, stream.read(length - 4)))
    return io.BytesIO(chunks.SIGNATURE + chunks.joined(kept))


def _span(header: Header, data: range, box: tuple[int, ...] | None) -> Span:
    left, top, width, height = box or (0, 0, header.width, header.height)
    rows, columns = range(top, top + height), range(left, left + width)
    channels = range(chunks.CHANNELS[header.colour_type])
    passes = [
        Region(range(1), rows[row::down], columns[column::across], channels)
        for row, column, down, across in (_ADAM7 if header.interlace else [(0, 0, 1, 1)])
    ]
    first, *more = (it for it in passes if it.rows and it.columns)
    is_stretched = header.colour_type == chunks.GREY and 1 < header.depth < 8
    maxval = (1 << header.depth) - 1 if is_stretched else 0
    packing = Packing(header.depth, is_big_endian=True, maxval=maxval, filter=Filter.PNG)
    data = data[_ZLIB_HEADER_BYTES:]
    return Span(data.start, len(data), first, packing, Method.DEFLATE, later_passes=tuple(more))
