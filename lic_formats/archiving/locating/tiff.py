"""TIFF: strips and tiles that are plain, or packed by Deflate, LZW or PackBits."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL.ExifTags import Base as Tag

from lic_formats.archiving.locating import interface
from lic_formats.archiving.locating.interface import Dissection, Located
from lic_formats.archiving.recipes.packing import (
    CHANNEL,
    COLUMN,
    ROW,
    SLICE,
    Filter,
    Packing,
    Region,
)
from lic_formats.archiving.recipes.spans import Span
from lic_formats.archiving.streams import Method
from lic_formats.container.layout.frame import Frame
from lic_formats.conversion import exif
from lic_formats.conversion.families.interface import ReadState
from lic_formats.conversion.families.provenance import provenance_of
from lic_formats.conversion.families.tiff import reading
from lic_formats.conversion.families.tiff.interpretation import Channels
from lic_formats.conversion.ifd import IMAGE_DEPTH, Parser, find
from lic_formats.conversion.pages import PALETTE, PROVENANCE, WHITE_IS_ZERO, YCBCR, Page
from lic_formats.errors import FileError
from lic_formats.images.exif import TURNS

_METHODS = {
    1: None,
    5: Method.LZW,
    8: Method.DEFLATE,
    32946: Method.DEFLATE,
    32773: Method.PACKBITS,
}
_FILTERS = {1: Filter.NONE, 2: Filter.HORIZONTAL, 3: Filter.FLOATING_POINT}
_KINDS = {1: "u", 2: "i", 3: "f", 4: "u", 6: "c"}
_COMPRESSIONS = {2: "CCITT", 3: "CCITT", 4: "CCITT", 6: "JPEG", 7: "JPEG", 34712: "JPEG 2000"}
_COMPRESSIONS |= {34887: "LERC", 34925: "LZMA", 50000: "Zstandard", 50001: "WebP"}
_TILE_DEPTH, _GDAL_NODATA = 32998, 42113
_FIRST_PRIVATE_TAG, _BULKY_BYTES = 32768, 4096
_ZLIB_HEADER_BYTES = 2


def dissect(stream: IO[bytes], state: ReadState) -> Dissection:
    return Dissection(stream, _Frames(stream, state).located())


class _Frames:
    """Follows the family's reader from directory to directory."""

    def __init__(self, stream: IO[bytes], state: ReadState) -> None:
        self._stream, self._state, self._parser = stream, state, Parser(stream)
        self._image: _Image
        self._plane = self._opaque_bytes = 0
        state.stand_in = self._meet

    def _meet(self, offset: int, plane: int) -> NDArray[Any] | None:
        if not plane:
            self._image = _Image(self._parser, offset)
        image, self._plane = self._image, plane
        if image.obstacle:
            # Such a page is stored twice, which pays only beside others.
            self._opaque_bytes += sum(image.lengths)
            if 2 * self._opaque_bytes > self._parser.size:
                raise interface.unpackable(image.obstacle)
        if not image.is_large:
            interface.check_fits_in_memory(image.size, "a page of it")
            return None
        return np.zeros((1, 1, image.channels), image.dtype)

    def _pages(self) -> Iterator[Page]:
        self._stream.seek(0)
        for number, page in enumerate(reading.read(self._stream, self._state)):
            # A maker's own bytes are in the recipe, and need not be in the file twice.
            kept = {key: it for key, it in provenance_of(page).items() if key != "anchors"}
            page = page.with_metadata({PROVENANCE: kept})
            page = _without_bulk(page) if number else page
            depth, height, width = self._image.sides
            stack = (depth,) * (depth > 1)
            yield interface.enlarged(page, height, width, stack) if self._image.is_large else page

    def located(self) -> Iterator[Located]:
        for page in interface.sealed(self._pages(), self._state):
            image = self._image
            spans = [] if image.obstacle else list(image.spans(page.frame, self._plane))
            if image.is_large:
                yield interface.from_spans(self._stream, page.frame, spans, image.nodata())
            else:
                yield interface.from_page(page, spans)


def _without_bulk(page: Page) -> Page:
    """Micro-Manager repeats all settings on each page, and the tags of all frames are in memory."""
    if len(page.frame.tags) <= _BULKY_BYTES:
        return page
    entries, order = exif.from_block(page.frame.tags)
    kept = [it for it in entries if it.code < _FIRST_PRIVATE_TAG or len(it.data) <= _BULKY_BYTES]
    return Page(replace(page.frame, tags=exif.block(kept, order)), page.pixels)


class _Image:
    """How a directory says that its samples are stored."""

    def __init__(self, parser: Parser, offset: int) -> None:
        self._entries, self._is_big_endian = parser.directory(offset)[0], parser.layout.order == ">"
        parser.extents.clear()
        parser.values.clear()
        self.sides = [self._tag(it) for it in (IMAGE_DEPTH, Tag.ImageLength, Tag.ImageWidth)]
        self.channels, self._bits = self._tag(Tag.SamplesPerPixel), self._tag(Tag.BitsPerSample)
        self._is_tiled = bool(find(self._entries, Tag.TileWidth))
        self._offsets = find(self._entries, Tag.TileOffsets) or find(
            self._entries, Tag.StripOffsets
        )
        counts = find(self._entries, Tag.StripByteCounts, [parser.size] * len(self._offsets))
        self.lengths = find(self._entries, Tag.TileByteCounts) or counts
        self._turn = TURNS.get(self._tag(Tag.Orientation), (False, 1, 1))
        sample_bytes = 1 << (-(-self._bits // 8) - 1).bit_length()
        self.size = math.prod(self.sides) * self.channels * sample_bytes
        self._kind = _KINDS.get(self._tag(Tag.SampleFormat))
        self.dtype = "b1" if self._bits == 1 else f"{self._kind}{sample_bytes}"
        self.obstacle = self._obstacle()
        is_upright = self._turn[:2] == (False, 1)
        self.is_large = self.size > interface.MOST_PAGE_BYTES and is_upright and not self.obstacle

    def _tag(self, code: int, default: int = 1) -> int:
        return int(find(self._entries, code, [default])[0])

    def _obstacle(self) -> str | None:
        """Why it has no spans."""
        if (compression := self._tag(Tag.Compression)) not in _METHODS:
            return f"compressed by {_COMPRESSIONS.get(compression, f'method {compression}')}"
        is_subsampled = find(self._entries, Tag.YCbCrSubSampling, [2, 2]) != [1, 1]
        if self._tag(Tag.PhotometricInterpretation) == YCBCR and is_subsampled:
            return "subsampled"
        is_plain = (
            len(set(find(self._entries, Tag.BitsPerSample, [1]))) == 1
            and self._kind is not None
            and (self._kind in "ui" or self._bits in (16, 32, 64, 128))
            and self._tag(Tag.FillOrder) == 1
            and self._tag(Tag.Predictor) in _FILTERS
            and self.sides[0] % max(self._tag(_TILE_DEPTH), 1) == 0
        )
        return None if is_plain else "packed in a rare way"

    def nodata(self) -> Any:
        """The value of a tile that the file leaves out."""
        with contextlib.suppress(StopIteration, TypeError, ValueError, OverflowError):
            text = next(it.value for it in self._entries if it.code == _GDAL_NODATA)
            return np.dtype(self.dtype).type(float(text))
        return 0

    def spans(self, frame: Frame, plane: int) -> Iterator[Span]:
        """ImageJ lets further planes follow the first, with no directory of their own."""
        method, packing = _METHODS[self._tag(Tag.Compression)], self._packing(frame)
        skipped = _ZLIB_HEADER_BYTES if method == Method.DEFLATE else 0
        regions, span = self._regions(), None
        for offset, length, region in zip(self._offsets, self.lengths, regions, strict=False):
            if not (offset and length):
                continue
            start = offset + skipped + plane * self.size
            following = Span(start, length - skipped, region, packing, method)
            if method is None:
                following = following._replace(length=following.plain_bytes(frame.dtype))
            if span and (joined := _joined(span, following)):
                following = joined
            elif span:
                yield self._turned(span)
            span = following
        if span:
            yield self._turned(span)
        if len(self._offsets) < math.prod(map(len, self._grid())) and self.is_large:
            raise FileError("the file lacks some of its strips or tiles")

    def _packing(self, frame: Frame) -> Packing:
        """The family's reader stretches narrow samples, and turns min-is-white around."""
        photometric = Channels.stated(self._entries, self.channels).photometric
        is_inverted = photometric == WHITE_IS_ZERO and "photometric" not in frame.metadata
        is_stretched = frame.dtype == np.uint8 and self._bits < 8 and photometric != PALETTE
        return Packing(
            self._bits // 2 if frame.dtype.kind == "c" else self._bits,
            self._is_big_endian,
            xor=(1 << self._bits) - 1 if is_inverted and self.channels == 1 else 0,
            maxval=(1 << self._bits) - 1 if is_stretched else 0,
            filter=_FILTERS[self._tag(Tag.Predictor)],
        )

    def _grid(self) -> list[range]:
        """Where the segments start in the channels, the slices, the rows and the columns."""
        steps = [1, self._tag(Tag.RowsPerStrip, self.sides[1]), self.sides[2]]
        if self._is_tiled:
            steps = [self._tag(it) for it in (_TILE_DEPTH, Tag.TileLength, Tag.TileWidth)]
        steps.insert(0, 1 if self._tag(Tag.PlanarConfiguration) == 2 else self.channels)
        sides = self.channels, *self.sides
        return [range(0, side, step or side) for side, step in zip(sides, steps, strict=True)]

    def _regions(self) -> Iterator[Region]:
        grid = self._grid()
        for channel, first in itertools.product(*grid[:2]):
            slices = range(first, first + grid[1].step)
            for top in grid[2]:
                bottom = top + grid[2].step
                rows = range(top, bottom if self._is_tiled else min(bottom, self.sides[1]))
                for left in grid[3]:
                    columns = range(left, left + grid[3].step)
                    yield Region(slices, rows, columns, range(channel, channel + grid[0].step))

    def _turned(self, span: Span) -> Span:
        """The picture is upright, however the file's rows lie."""
        (is_transposed, down, across), region = self._turn, span.region
        stored = [(region.rows, self.sides[1]), (region.columns, self.sides[2])]
        (rows, height), (columns, width) = stored[::-1] if is_transposed else stored
        order = (SLICE, COLUMN, ROW, CHANNEL) if is_transposed else region.order
        rows, columns = _flipped(rows, height, down), _flipped(columns, width, across)
        return span._replace(region=region._replace(rows=rows, columns=columns, order=order))


def _flipped(indices: range, side: int, step: int) -> range:
    return indices if step > 0 else range(side - 1 - indices.start, side - 1 - indices.stop, -1)


def _joined(span: Span, following: Span) -> Span | None:
    """Plain strips that lie in a row are one span."""
    rows = range(span.region.rows.start, following.region.rows.stop)
    if (
        span.method is None
        and span.offset + span.length == following.offset
        and span.region.rows.stop == following.region.rows.start
        and (region := span.region._replace(rows=rows)) == following.region._replace(rows=rows)
    ):
        return span._replace(length=span.length + following.length, region=region)
    return None
