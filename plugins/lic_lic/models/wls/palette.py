"""The clue from the colours seen so far: does a value lead to one of them?

A colour's later samples are not known when its earlier ones are coded, but their *hues*, which are
the samples less the first, can be predicted well. So the clue adds up the colours seen over the
likely hues. Each colour is marked in three hashed rows, one for each channel, in which that
channel's values lie side by side.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import (
    broadcast,
    convert,
    load,
    prefetch,
    store,
    total,
)
from lic_lic.models.wls.distribution import MOST_BINS, PALETTE_CLUE
from lic_lic.models.wls.floats import COUNTING, LANES, flushed, log2
from lic_lic.primitives.records import Record, aligned_zeros, floats, record

#: How many channels make a colour. Alpha has no part in it.
COLOUR_CHANNELS = 3

_MOST_ROWS = 32
_FIRST_ROWS = 21
_SECOND_ROWS = 7
_HUE_SPREAD = 2.4
_LEAST_HUE_SPREAD = 0.6
_RARE_COLOUR = 0.005

_DISC = sorted((a * a + b * b, a, b) for a in range(-3, 4) for b in range(-3, 4))[:_MOST_ROWS]
_LINE = sorted(range(-_MOST_ROWS // 2, _MOST_ROWS // 2), key=abs)
#: For each channel, the steps from the predicted hues of the second and third, shortest first.
_STEPS = np.zeros((COLOUR_CHANNELS, 2, _MOST_ROWS), np.int32)
_STEPS[0], _STEPS[1, 1] = np.transpose(_DISC)[1:], _LINE

_SEARCH = record(
    rows=(np.int32, _MOST_ROWS),
    weights=floats(_MOST_ROWS),
    count=np.int64,
    mask=np.int64,
)


class Palette(NamedTuple):
    searches: Array
    marks: Array


def new_palette(pixels: int, highest: int) -> Palette:
    """An empty palette for a tile of so many pixels, with no sample above `highest`."""
    size = 1 << min(pixels.bit_length() + 5, 24)
    searches = aligned_zeros(1, _SEARCH)
    searches["mask"] = size - 1
    return Palette(searches, np.zeros(size + highest + MOST_BINS, np.uint8))


@helper
def _row(channel: Int, first: Int, second: Int) -> Int:
    """Hash the other two channels: as samples if they are earlier, and else as hues."""
    return first * 0x1E3779B1 + second * 0x05EBCA77 + channel * 0x3779B1


@routine
def choose_rows(
    palette: Palette, pixel: Array, channel: Int, hues: Array, scales: Array, prediction: Int
) -> None:
    """Find the rows of the likely hues and weigh them. They arrive while the network works."""
    search = palette.searches[0]
    search.count = _FIRST_ROWS if channel == 0 else _SECOND_ROWS if channel == 1 else 1
    weights = convert(load(COUNTING, 0, _MOST_ROWS) < search.count, np.float32)
    first = second = broadcast(np.int32(0), _MOST_ROWS)
    for other in range(2):
        first = second
        if other < channel:
            second = broadcast(np.int32(pixel[other]), _MOST_ROWS)
        else:
            hue, spread = hues[other + 1], scales[other + 1] * _HUE_SPREAD + _LEAST_HUE_SPREAD
            second = load(_STEPS[channel, other], 0, _MOST_ROWS) + np.int32(np.floor(hue + 0.5))
            distances = flushed((convert(second, np.float32) - hue) * (1 / spread))
            nearness = 1 / (1 + distances * distances)
            weights *= nearness * nearness * nearness
    store(search.weights, 0, weights * (1 / total(weights)))
    store(search.rows, 0, _row(channel, first, second) & search.mask)
    for index in range(search.count):
        prefetch(palette.marks, search.rows[index] + prediction)


@routine
def add_palette_clue(palette: Palette, window: Record) -> None:
    """Give the window the logarithm of the chosen rows' weighted sum."""
    search = palette.searches[0]
    for start in range(0, window.bins, LANES):
        density = broadcast(np.float32(_RARE_COLOUR), LANES)
        for index in range(search.count):
            marks = load(palette.marks, search.rows[index] + window.first + start, LANES)
            density += convert(marks, np.float32) * search.weights[index]
        store(window.clues[PALETTE_CLUE], start, log2(density))


@helper
def mark_colour(palette: Palette, pixel: Array) -> None:
    green, red, blue = np.int64(pixel[0]), np.int64(pixel[1]), np.int64(pixel[2])
    rows = (red - green, blue - green, green), (green, blue - green, red), (green, red, blue)
    for channel in range(COLOUR_CHANNELS):
        first, second, value = rows[channel]
        palette.marks[(_row(channel, first, second) & palette.searches[0].mask) + value] = 1
