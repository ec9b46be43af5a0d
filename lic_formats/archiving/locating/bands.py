"""The samples of a frame that is too large for memory, a band of rows at a time."""

import bisect
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.archiving.recipes.packing import ROW, SLICE, Region, as_slice
from lic_formats.archiving.recipes.spans import Span, Unpacker, blocks_of
from lic_formats.archiving.recipes.writing import lines_per_block
from lic_formats.container.layout.frame import Frame
from lic_formats.errors import FileError, LimitError

_Piece = tuple[Region, NDArray[Any]]

#: About what a span holds while it is half unpacked. A band may end in hundreds of smaller tiles.
_UNPACKER_BYTES = 8 << 20


class Bands:
    """Bands are asked for from the top down, so a compressed span is unpacked once a pass."""

    def __init__(self, content: IO[bytes], frame: Frame, spans: list[Span], fill: Any) -> None:
        self._content, self._frame, self._fill = content, frame, fill
        self._passes = [(span, it) for span in spans for it in range(len(span.regions))]
        for span in spans:
            region = span.region
            is_upright = region.order[:2] == (SLICE, ROW) and (
                span.method is None or (region.rows.step > 0 and len(region.slices) == 1)
            )
            if not is_upright or not lines_per_block(span, frame):
                raise LimitError("it is too large for the order or the length of its rows")
        regions = (span.regions[it] for span, it in self._passes)
        ends = [(it.slices[0], it.slices[-1], *sorted([it.rows[0], it.rows[-1]])) for it in regions]
        self._extents = np.array(ends).reshape(-1, 4).T
        # For each compressed pass that a band has ended in: its last piece, and those to come.
        self._begun: dict[int, tuple[_Piece, Iterator[_Piece]]] = {}

    def read(self, number: int, rows: range) -> NDArray[Any]:
        shape = len(rows), self._frame.width, self._frame.channels or 1
        band = np.full(shape, self._fill, self._frame.dtype)
        first, last, top, bottom = self._extents
        is_hit = (first <= number) & (number <= last) & (top < rows.stop) & (rows.start <= bottom)
        for place in np.flatnonzero(is_hit).tolist():
            for region, samples in self._pieces(place, number, rows):
                own, top_row = region.rows, rows.start
                moved = range(own.start - top_row, own.stop - top_row, own.step)
                inside = region._replace(slices=range(1), rows=moved).inside((1, *band.shape))
                index, (_, down, across), channels = inside
                if down and across:
                    band[as_slice(down), as_slice(across)][..., channels] = samples[index][0]
        return band

    def _pieces(self, place: int, number: int, rows: range) -> Iterator[_Piece]:
        span, pass_number = self._passes[place]
        if span.method is None:
            yield from self._unpacked(self._narrowed(span, number, rows), 0)
            return
        piece, following = self._begun.pop(place, (None, self._unpacked(span, pass_number)))
        if not piece and span.plain_bytes(self._frame.dtype) <= _UNPACKER_BYTES:
            following = iter(list(following))
        piece = piece or next(following, None)
        while piece:
            yield piece
            if piece[0].rows[-1] >= rows.stop:
                self._begun[place] = piece, following
                return
            piece = next(following, None)

    def _narrowed(self, span: Span, number: int, rows: range) -> Span:
        """The lines of an uncompressed span that are these rows."""
        region, sign = span.region, 1 if span.region.rows.step > 0 else -1
        edges = (rows.start, rows.stop) if sign > 0 else (1 - rows.stop, 1 - rows.start)
        start, stop = (bisect.bisect_left(region.rows, it, key=sign.__mul__) for it in edges)
        sheet, line = (
            region.slices.index(number),
            span.packing.line_bytes(region, self._frame.dtype),
        )
        skipped = (sheet * len(region.rows) + start) * line
        part = region.part(0, sheet, sheet + 1).part(1, start, stop)
        return span._replace(
            offset=span.offset + skipped, length=span.length - skipped, region=part
        )

    def _unpacked(self, span: Span, pass_number: int) -> Iterator[_Piece]:
        dtype, lines = self._frame.dtype, 0
        unpack = Unpacker(span, dtype)
        for block in blocks_of(self._content, span, dtype, lines_per_block(span, self._frame)):
            if block.pass_number > pass_number:
                break
            if block.region and block.pass_number == pass_number:
                lines += block.region.lines
                yield block.region, unpack(block.region, block)
        if lines < span.regions[pass_number].lines:
            raise FileError("the file is truncated")
