"""A file's samples in whatever order a recipe asks for them, in bounded memory and time."""

import bisect
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.archiving.recipes.packing import as_slice
from lic_formats.container.layout.frame import Frame
from lic_formats.container.reading.reader import Reader
from lic_formats.errors import DamagedFileError, LimitError

#: Slices of no more bytes are decoded whole, and larger ones a row of tiles at a time.
MOST_WHOLE_BYTES = 128 << 20

_LEAST_KEPT_BYTES = 32 << 20
_BYTES_PER_THREAD = 4 << 20
#: A recipe may decode a sample so often, and once more for each channel and slice of its tile.
_MOST_PASSES = 16
_FREE_BYTES = 1 << 28


class _Window(NamedTuple):
    """Whole rows that have been decoded."""

    slices: range
    rows: range
    pixels: NDArray[Any]


class Picture:
    def __init__(self, reader: Reader, threads: int) -> None:
        self._reader, self._threads, self.slices = reader, threads, reader.starts[-1]
        self._windows: list[_Window] = []
        self._allowance = _FREE_BYTES + sum(
            (_MOST_PASSES + (it.like.channels or 1) + it.depth) * it.slices * _slice_bytes(it.like)
            for it in reader.contents.groups
        )
        # The first slice and the first row of each row of tiles that has been decoded.
        self._seen: set[tuple[int, int]] = set()

    @property
    def is_all_decoded(self) -> bool:
        grids = (it.grid for it in self._reader.contents.groups)
        return len(self._seen) == sum(it.tiles // it.columns for it in grids)

    def frame_like(self, slices: range) -> Frame:
        """A frame with the size and the type of the first of these slices."""
        if not all(0 <= it < self.slices for it in (slices[0], slices[-1])):
            raise DamagedFileError("the recipe asks for slices that the file does not have")
        return self._reader.group_of(slices[0]).like

    def fetch(self, slices: range, rows: range, columns: range) -> NDArray[Any]:
        like, shape = self.frame_like(slices), (len(slices), len(rows), len(columns))
        pixels, first = None, 0
        while first < len(slices):
            if self._reader.group_of(slices[first]).like.layout != like.layout:
                raise DamagedFileError("a step of the recipe spans slices of different kinds")
            last, top = len(slices), 0
            while top < len(rows):
                window = self._window(slices[first:], rows[top])
                last = min(last, bisect.bisect_left(slices, window.slices.stop))
                bottom = bisect.bisect_left(rows, window.rows.stop)
                piece = window.pixels[
                    as_slice(slices[first:last], window.slices.start),
                    as_slice(rows[top:bottom], window.rows.start),
                    as_slice(columns),
                ]
                if piece.shape[:3] == shape:
                    return piece
                if pixels is None:
                    pixels = np.empty((*shape, piece.shape[3]), like.dtype)
                pixels[first:last, top:bottom], top = piece, bottom
                del window, piece  # They would outlast their place among the windows.
            first = last
        assert pixels is not None
        return pixels

    def _window(self, wanted: range, row: int) -> _Window:
        kept = (it for it in self._windows if wanted[0] in it.slices and row in it.rows)
        return next(kept, None) or self._decode(wanted, row)

    def _decode(self, wanted: range, row: int) -> _Window:
        like, (slices, rows) = self.frame_like(wanted), self._around(wanted, row)
        size = len(slices) * len(rows) * like.width * like.pixel_bytes
        self._allowance -= size
        if self._allowance < 0:
            raise LimitError("its recipe decodes the same samples over and over")
        room = min(max(_LEAST_KEPT_BYTES, 2 * size), MOST_WHOLE_BYTES) - size
        while self._windows and sum(it.pixels.nbytes for it in self._windows) > room:
            del self._windows[0]
        pixels = self._reader.gather(slices, rows, range(like.width), threads=self._threads)
        self._mark_seen(slices, rows)
        self._windows.append(_Window(slices, rows, pixels))
        return self._windows[-1]

    def _around(self, wanted: range, row: int) -> tuple[range, range]:
        """Whole groups that give each thread work and cover the `wanted`, or one row of tiles."""
        group = self._reader.group_of(wanted[0])
        like, first, end = group.like, group.first, group.end
        if group.slices * (size := _slice_bytes(like)) > MOST_WHOLE_BYTES:
            top, height = row - row % group.grid.tile_height, group.grid.tile_height
            return range(wanted[0], wanted[0] + 1), range(top, min(top + height, like.height))
        enough = min(self._threads * _BYTES_PER_THREAD, _LEAST_KEPT_BYTES)
        while end < self.slices and (end <= wanted[-1] or (end - first) * size < enough):
            group = self._reader.group_of(end)
            if group.like.layout != like.layout or (group.end - first) * size > MOST_WHOLE_BYTES:
                break
            end = group.end
        return range(first, end), range(like.height)

    def _mark_seen(self, slices: range, rows: range) -> None:
        number = slices.start
        while number < slices.stop:
            group = self._reader.group_of(number)
            self._seen |= {(group.first, top) for top in rows[:: group.grid.tile_height]}
            number = group.end


def _slice_bytes(frame: Frame) -> int:
    return frame.height * frame.width * frame.pixel_bytes
