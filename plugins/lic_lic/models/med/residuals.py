"""Samples to prediction residuals and back, many lanes at a time.

A tile's even rows are joined into an upper line of interleaved samples, and its odd rows into a
lower line, each behind a margin of zeros. A place in the lines thus holds a pair: a sample and the
one below it. West of a row's first pixel lies the last of the line's previous row, so no edge needs
code of its own.
"""

import functools
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import Lanes, load, maximum, minimum, select, store
from lic_lic.models.med import colours
from lic_lic.models.med.colours import BLOCK, Mix

_LANES = 32
_PIXEL_LANES = 4


class Lines(NamedTuple):
    """Where a tile's upper line lies in an array, and how far apart neighbours are."""

    start: int
    stop: int
    end: int  # of the last block
    pixel: int
    row: int
    #: The distance from the upper line to the lower.
    lower: int
    #: The distance to the nearest pairs above that are wholly known before a block is decoded.
    known_row: int

    @classmethod
    @functools.lru_cache(maxsize=64)
    def of(cls, shape: tuple[int, ...]) -> "Lines":
        height, width, channels = shape
        row = width * channels
        known_row = -(-(BLOCK + 2 * channels) // row) * row
        start = _whole_blocks(known_row + 2 * channels + _LANES)
        pairs = (height + 1) // 2 * row
        end = start + _whole_blocks(pairs)
        return cls(start, start + pairs, end, channels, row, end + BLOCK, known_row)

    def room(self, dtype: np.dtype[np.generic]) -> Array:
        """An array for both lines. It has yet to get `clear_margins`."""
        return np.empty(2 * self.lower, dtype)


def to_residuals(tile: Array, lines: Lines, mix: Mix) -> Array:
    samples, rows = lines.room(tile.dtype), np.ascontiguousarray(tile).reshape(len(tile), -1)
    rows.setflags(write=False)
    _to_residuals(rows, lines, colours.masks_for(lines.pixel, mix, tile.dtype), samples)
    return samples


def from_residuals(residuals: Array, lines: Lines, mix: Mix, shape: tuple[int, ...]) -> Array:
    """Rebuild the tile. Uses up `residuals`."""
    rows = np.empty((shape[0], lines.row), residuals.dtype)
    _from_residuals(residuals, lines, colours.masks_for(lines.pixel, mix, rows.dtype), rows)
    return rows.reshape(shape)


@kernel
def _to_residuals(rows: Array, lines: Lines, masks: Array, samples: Array) -> None:
    clear_margins(samples, lines)
    for y in range(len(rows)):
        _copy(rows[y], samples[_row_start(lines, y) :], lines.row)
    for line in range(0, samples.size, lines.lower):
        colours.subtract(samples, line + lines.start, line + lines.end, masks, False)
    _subtract_predictions(samples, lines)
    samples[lines.stop : lines.lower] = 0
    samples[lines.lower + lines.start + len(rows) // 2 * lines.row :] = 0


@kernel
def _from_residuals(values: Array, lines: Lines, masks: Array, rows: Array) -> None:
    _add_predictions(values, lines)
    for line in range(-_LANES, values.size - _LANES, lines.lower):
        colours.subtract(values, line + lines.start, line + lines.end, masks, True)
    for y in range(len(rows)):
        _copy(values[_row_start(lines, y) - _LANES :], rows[y], lines.row)


@helper
def clear_margins(samples: Array, lines: Lines) -> None:
    for line in range(0, samples.size, lines.lower):
        samples[line : line + lines.start] = 0
        samples[line + lines.stop - lines.row : line + lines.lower] = 0


@helper
def _row_start(lines: Lines, y: Int) -> Int:
    return lines.start + (y & 1) * lines.lower + (y >> 1) * lines.row


@helper
def _copy(source: Array, target: Array, count: Int) -> None:
    for at in range(count):
        target[np.uint64(at)] = source[np.uint64(at)]


def _whole_blocks(count: int) -> int:
    return -(-count // BLOCK) * BLOCK


@helper
def _median_edge(west: Lanes, north: Lanes, north_west: Lanes) -> Lanes:
    """The predictor of JPEG-LS, in a form that is exact in lanes that wrap."""
    median = minimum(maximum(west, minimum(north, north_west)), maximum(north, north_west))
    return west + north - median


@helper
def _subtract_predictions(samples: Array, lines: Lines) -> None:
    """Replace samples by their residuals. Works backwards, so that neighbours are still there."""
    for at in range(lines.end - _LANES, lines.start - 1, -_LANES):
        lower = _residuals(samples, at + lines.lower, at, lines.pixel)
        upper = _residuals(samples, at, at + lines.lower - lines.row, lines.pixel)
        store(samples, at + lines.lower, lower)
        store(samples, at, upper)


@helper
def _residuals(samples: Array, at: Int, above: Int, pixel: Int) -> Lanes:
    """Errors of prediction, folded as 0, -1, 1, -2 to 0, 1, 2, 3."""
    error = load(samples, at, _LANES) - _median_edge(
        load(samples, at - pixel, _LANES),
        load(samples, above, _LANES),
        load(samples, above - pixel, _LANES),
    )
    half = 1 << np.iinfo(samples.dtype).bits - 1
    return select(error < half, error + error, (error + error) ^ -1)


@helper
def _add_predictions(values: Array, lines: Lines) -> None:
    """Replace residuals by samples, a pair of pixels at a time.

    Lanes beyond a pixel's channels hold rubbish. So that it spoils no residual, the samples are
    left one vector earlier in the array.
    """
    for at in range(0, values.size, _LANES):
        folded = load(values, at, _LANES)
        store(values, at, (folded >> 1) ^ (0 - (folded & 1)))
    west = north_west = lower_west = load(values, 0, _PIXEL_LANES)
    for at in range(lines.start, lines.stop, lines.pixel):
        below = at + lines.lower
        north = load(values, below - lines.row - _LANES, _PIXEL_LANES)
        upper = load(values, at, _PIXEL_LANES) + _median_edge(west, north, north_west)
        lower = load(values, below, _PIXEL_LANES) + _median_edge(lower_west, upper, west)
        store(values, at - _LANES, upper)
        store(values, below - _LANES, lower)
        west, north_west, lower_west = upper, north, lower
