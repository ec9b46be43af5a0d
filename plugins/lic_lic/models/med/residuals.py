"""Samples to prediction residuals and back, many lanes at a time.

A tile's even rows are joined into an *upper line* of interleaved samples, and its odd rows into a
*lower line*, each behind a margin of zeros. One index thus gives a *pair*: a sample and the one
below it. West of a row's first pixel lies the last of its line's previous row, so no edge needs
code of its own.
"""

import functools
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import Lanes, load, select, store
from lic_lic.models.med import colour_transform, strips
from lic_lic.models.med.colour_transform import BLOCK, ColourTransform, masks_for
from lic_lic.models.med.strips import STRIPS
from lic_lic.primitives.prediction import median_edge

_LANES = 32
_PIXEL_LANES = STRIPS


class PairLayout(NamedTuple):
    """Where a tile's upper line lies in an array, and how far apart neighbours are."""

    start: int
    stop: int
    end: int  # of the last block
    pixel: int
    row: int
    #: The distance from the upper line to the lower.
    lower: int
    #: The distance to the nearest pairs above that are decoded before a block begins.
    context_distance: int
    height: int

    @classmethod
    @functools.lru_cache(maxsize=64)
    def of(cls, shape: tuple[int, ...]) -> "PairLayout":
        height, width, channels = shape
        row = width * channels
        context_distance = -(-(BLOCK + 2 * channels) // row) * row
        start = _whole_blocks(context_distance + 2 * channels + _LANES)
        pairs = (height + 1) // 2 * row
        end = start + _whole_blocks(pairs)
        return cls(start, start + pairs, end, channels, row, end + BLOCK, context_distance, height)

    @property
    def channels(self) -> int:
        """Those of the tile itself: all strips share their contexts."""
        return 1 if self.pixel == STRIPS else self.pixel

    def allocate(self, dtype: np.dtype[np.generic]) -> Array:
        """An array for the upper and the lower line. It has yet to get `clear_margins`."""
        return np.empty(2 * self.lower, dtype)


def to_residuals(tile: Array, layout: PairLayout, transform: ColourTransform) -> Array:
    samples, rows = layout.allocate(tile.dtype), np.ascontiguousarray(tile).reshape(len(tile), -1)
    rows.setflags(write=False)
    _to_residuals(rows, layout, masks_for(layout.pixel, transform, tile.dtype), samples)
    return samples


def from_residuals(
    residuals: Array, layout: PairLayout, transform: ColourTransform, shape: tuple[int, ...]
) -> Array:
    """Rebuild the tile. Uses up `residuals`."""
    strip_count = layout.pixel // layout.channels
    rows = np.empty((layout.height * strip_count, layout.row // strip_count), residuals.dtype)
    _from_residuals(residuals, layout, masks_for(layout.pixel, transform, rows.dtype), rows)
    return rows[: shape[0]].reshape(shape)


@kernel
def _to_residuals(rows: Array, layout: PairLayout, masks: Array, samples: Array) -> None:
    clear_margins(samples, layout)
    for y in range(layout.height):
        if layout.pixel == STRIPS:
            strips.gather_row(rows, y, samples[_row_start(layout, y) :])
        else:
            _copy(rows[y], samples[_row_start(layout, y) :], layout.row)
    for line in range(0, samples.size, layout.lower):
        colour_transform.apply(samples, line + layout.start, line + layout.end, masks, False)
    _subtract_predictions(samples, layout)
    samples[layout.stop : layout.lower] = 0
    samples[layout.lower + layout.start + layout.height // 2 * layout.row :] = 0


@kernel
def _from_residuals(values: Array, layout: PairLayout, masks: Array, rows: Array) -> None:
    _add_predictions(values, layout)
    for line in range(-_LANES, values.size - _LANES, layout.lower):
        colour_transform.apply(values, line + layout.start, line + layout.end, masks, True)
    for y in range(layout.height):
        if layout.pixel == STRIPS:
            strips.scatter_row(values[_row_start(layout, y) - _LANES :], y, rows)
        else:
            _copy(values[_row_start(layout, y) - _LANES :], rows[y], layout.row)


@helper
def clear_margins(samples: Array, layout: PairLayout) -> None:
    for line in range(0, samples.size, layout.lower):
        samples[line : line + layout.start] = 0
        samples[line + layout.stop - layout.row : line + layout.lower] = 0


@helper
def _row_start(layout: PairLayout, y: Int) -> Int:
    return layout.start + (y & 1) * layout.lower + (y >> 1) * layout.row


@helper
def _copy(source: Array, target: Array, count: Int) -> None:
    for at in range(count):
        target[np.uint64(at)] = source[np.uint64(at)]


def _whole_blocks(count: int) -> int:
    return -(-count // BLOCK) * BLOCK


@helper
def _subtract_predictions(samples: Array, layout: PairLayout) -> None:
    """Replace samples by their residuals. Works backwards, so that neighbours are still there."""
    for at in range(layout.end - _LANES, layout.start - 1, -_LANES):
        lower = _residuals(samples, at + layout.lower, at, layout.pixel)
        upper = _residuals(samples, at, at + layout.lower - layout.row, layout.pixel)
        store(samples, at + layout.lower, lower)
        store(samples, at, upper)


@helper
def _residuals(samples: Array, at: Int, above: Int, pixel: Int) -> Lanes:
    """Prediction errors, folded (zigzag coded): 0, -1, 1, -2 become 0, 1, 2, 3."""
    error = load(samples, at, _LANES) - median_edge(
        load(samples, at - pixel, _LANES),
        load(samples, above, _LANES),
        load(samples, above - pixel, _LANES),
    )
    half = 1 << np.iinfo(samples.dtype).bits - 1
    return select(error < half, error + error, (error + error) ^ -1)


@helper
def _add_predictions(values: Array, layout: PairLayout) -> None:
    """Replace residuals by samples, a pair of pixels at a time.

    Lanes beyond a pixel's channels hold garbage. So that it overwrites no residual, the samples are
    left one vector earlier in the array.
    """
    for at in range(0, values.size, _LANES):
        folded = load(values, at, _LANES)
        store(values, at, (folded >> 1) ^ (0 - (folded & 1)))
    west = north_west = lower_west = load(values, 0, _PIXEL_LANES)
    for at in range(layout.start, layout.stop, layout.pixel):
        below = at + layout.lower
        north = load(values, below - layout.row - _LANES, _PIXEL_LANES)
        upper = load(values, at, _PIXEL_LANES) + median_edge(west, north, north_west)
        lower = load(values, below, _PIXEL_LANES) + median_edge(lower_west, upper, west)
        store(values, at - _LANES, upper)
        store(values, below - _LANES, lower)
        west, north_west, lower_west = upper, north, lower
