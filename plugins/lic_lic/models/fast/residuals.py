"""Samples to prediction residuals and back, many lanes at a time.

The tile is one long line of interleaved samples behind a margin of zeros. The pixel to the west of
a row's first is therefore the last of the row above, and no edge needs code of its own.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import Lanes, load, maximum, minimum, select, store

#: Samples are handled in blocks of whole pixels and whole vectors, whatever the channel count.
BLOCK = 96
_LANES = 32
_PIXEL_LANES = 4


class Line(NamedTuple):
    """Where a tile's samples lie in an array, and how far apart neighbours are."""

    start: int
    stop: int
    end: int  # of the last block
    pixel: int
    row: int
    #: The distance to the nearest row above that is wholly known before a block is decoded.
    known_row: int

    @classmethod
    def of(cls, shape: tuple[int, ...]) -> "Line":
        height, width, channels = shape
        row = width * channels
        known_row = -(-(BLOCK + 2 * channels) // row) * row
        start = known_row + row + 2 * channels
        blocks = -(-height * row // BLOCK)
        return cls(start, start + height * row, start + blocks * BLOCK, channels, row, known_row)

    def blank(self, dtype: np.dtype[np.generic]) -> Array:
        """An array for the line, with zeros in its margins."""
        samples = np.empty(self.end + _LANES, dtype)
        samples[: self.start] = samples[self.stop :] = 0
        return samples


def to_residuals(tile: Array, line: Line) -> Array:
    samples = line.blank(tile.dtype)
    samples[line.start : line.stop] = tile.ravel()
    if line.pixel >= 3:
        _mix_green(samples, line, _red_and_blue(line, tile.dtype), -1)
    _subtract_predictions(samples, line)
    samples[line.stop :] = 0
    return samples


def from_residuals(residuals: Array, line: Line) -> Array:
    samples = line.blank(residuals.dtype)
    _add_predictions(residuals, samples, line)
    if line.pixel >= 3:
        _mix_green(samples, line, _red_and_blue(line, samples.dtype), 1)
    return samples[line.start : line.stop]


def _red_and_blue(line: Line, dtype: np.dtype[np.generic]) -> Array:
    """Masks of a block's red samples, then of its blue ones."""
    channel = np.arange(BLOCK) % line.pixel
    return np.negative(np.concatenate([channel == 0, channel == 2]).astype(dtype))


@kernel
def _mix_green(samples: Array, line: Line, masks: Array, sign: int) -> None:
    """Add green to red and blue, or subtract it. Half the range keeps greys from wrapping."""
    half = 1 << (8 * samples.itemsize - 1)
    for block in range(line.start, line.end, BLOCK):
        # All loads come first: one that overlaps a fresh store has to wait for it.
        first = _green_part(samples, block, masks, 0, half)
        second = _green_part(samples, block, masks, _LANES, half)
        third = _green_part(samples, block, masks, 2 * _LANES, half)
        for part, green in enumerate((first, second, third)):
            at = block + part * _LANES
            store(samples, at, load(samples, at, _LANES) + (green if sign > 0 else 0 - green))


@helper
def _green_part(samples: Array, block: Int, masks: Array, offset: Int, half: Int) -> Lanes:
    for_red = (load(samples, block + offset + 1, _LANES) ^ half) & load(masks, offset, _LANES)
    blue = load(masks, BLOCK + offset, _LANES)
    return for_red | (load(samples, block + offset - 1, _LANES) ^ half) & blue


@helper
def _median_edge(west: Lanes, north: Lanes, north_west: Lanes) -> Lanes:
    """The predictor of JPEG-LS, in a form that is exact in lanes that wrap."""
    return west + north - minimum(maximum(north_west, minimum(west, north)), maximum(west, north))


@kernel
def _subtract_predictions(samples: Array, line: Line) -> None:
    """Replace samples by their errors, folded as 0, -1, 1, -2 to 0, 1, 2, 3. Works backwards."""
    half = 1 << (8 * samples.itemsize - 1)
    for at in range(line.end - _LANES, line.start - 1, -_LANES):
        error = load(samples, at, _LANES) - _median_edge(
            load(samples, at - line.pixel, _LANES),
            load(samples, at - line.row, _LANES),
            load(samples, at - line.row - line.pixel, _LANES),
        )
        store(samples, at, select(error < half, error + error, (error + error) ^ -1))


@kernel
def _add_predictions(residuals: Array, samples: Array, line: Line) -> None:
    """Restore a pixel at a time. Lanes beyond its channels hold rubbish, soon overwritten."""
    for at in range(line.start, line.end, _LANES):
        folded = load(residuals, at, _LANES)
        store(residuals, at, (folded >> 1) ^ (0 - (folded & 1)))
    west = north_west = load(samples, 0, _PIXEL_LANES)
    for at in range(line.start, line.stop, line.pixel):
        north = load(samples, at - line.row, _PIXEL_LANES)
        west = load(residuals, at, _PIXEL_LANES) + _median_edge(west, north, north_west)
        store(samples, at, west)
        north_west = north
