"""The feature from the colours seen so far: does a value lead to one of them?

A colour's later samples are not known when its earlier ones are coded, but their chromas (the
samples less the first) can be predicted well. So the feature marginalises the colours seen over the
likely chromas. Each colour is marked in three hashed rows, one for each channel, in which that
channel's values lie side by side.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import broadcast, convert, load, prefetch, store, total
from lic_lic.models.wls.distribution import IN_PALETTE, MAX_BINS
from lic_lic.models.wls.floats import IOTA, LANES, flushed, log2
from lic_lic.primitives.records import Record, aligned_zeros, floats, record

#: How many channels make a colour. Alpha has no part in it.
COLOUR_CHANNELS = 3

_MAX_ROWS = 32
_FIRST_ROWS = 21
_SECOND_ROWS = 7
_CHROMA_SPREAD = 2.4
_MIN_CHROMA_SPREAD = 0.6
_DENSITY_FLOOR = 0.005

_DISC = sorted((a * a + b * b, a, b) for a in range(-3, 4) for b in range(-3, 4))[:_MAX_ROWS]
_LINE = sorted(range(-_MAX_ROWS // 2, _MAX_ROWS // 2), key=abs)
#: For each channel, offsets from the predicted chromas of the second and third, shortest first.
_CHROMA_OFFSETS = np.zeros((COLOUR_CHANNELS, 2, _MAX_ROWS), np.int32)
_CHROMA_OFFSETS[0], _CHROMA_OFFSETS[1, 1] = np.transpose(_DISC)[1:], _LINE

_SEARCH = record(
    rows=(np.int32, _MAX_ROWS),
    weights=floats(_MAX_ROWS),
    count=np.int64,
    mask=np.int64,
)


class SeenColours(NamedTuple):
    searches: Array
    seen: Array


def new_palette(pixels: int, highest: int) -> SeenColours:
    """An empty palette for a tile of so many pixels, with no sample above `highest`."""
    size = 1 << min(pixels.bit_length() + 5, 24)
    searches = aligned_zeros(1, _SEARCH)
    searches["mask"] = size - 1
    return SeenColours(searches, np.zeros(size + highest + MAX_BINS, np.uint8))


@helper
def _row(channel: Int, first: Int, second: Int) -> Int:
    """Hash the other two channels: as samples if they are earlier, and else as chromas."""
    return first * 0x1E3779B1 + second * 0x05EBCA77 + channel * 0x3779B1


@routine
def choose_rows(
    palette: SeenColours, pixel: Array, channel: Int, chromas: Array, scales: Array, prediction: Int
) -> None:
    """Find the rows of the likely chromas, weigh them, and prefetch them."""
    search = palette.searches[0]
    search.count = _FIRST_ROWS if channel == 0 else _SECOND_ROWS if channel == 1 else 1
    weights = convert(load(IOTA, 0, _MAX_ROWS) < search.count, np.float32)
    first = second = broadcast(np.int32(0), _MAX_ROWS)
    for other in range(2):
        first = second
        if other < channel:
            second = broadcast(np.int32(pixel[other]), _MAX_ROWS)
        else:
            chroma = chromas[other + 1]
            spread = scales[other + 1] * _CHROMA_SPREAD + _MIN_CHROMA_SPREAD
            offsets = load(_CHROMA_OFFSETS[channel, other], 0, _MAX_ROWS)
            second = offsets + np.int32(np.floor(chroma + 0.5))
            distances = flushed((convert(second, np.float32) - chroma) * (1 / spread))
            falloff = 1 / (1 + distances * distances)
            weights *= falloff * falloff * falloff
    store(search.weights, 0, weights * (1 / total(weights)))
    store(search.rows, 0, _row(channel, first, second) & search.mask)
    for index in range(search.count):
        prefetch(palette.seen, search.rows[index] + prediction)


@routine
def add_palette_feature(palette: SeenColours, window: Record) -> None:
    """Give the window the logarithm of the chosen rows' weighted sum."""
    search = palette.searches[0]
    for start in range(0, window.bins, LANES):
        density = broadcast(np.float32(_DENSITY_FLOOR), LANES)
        for index in range(search.count):
            seen = load(palette.seen, search.rows[index] + window.first + start, LANES)
            density += convert(seen, np.float32) * search.weights[index]
        store(window.features[IN_PALETTE], start, log2(density))


@helper
def add_colour(palette: SeenColours, pixel: Array) -> None:
    green, red, blue = np.int64(pixel[0]), np.int64(pixel[1]), np.int64(pixel[2])
    rows = (red - green, blue - green, green), (green, blue - green, red), (green, red, blue)
    for channel in range(COLOUR_CHANNELS):
        first, second, value = rows[channel]
        palette.seen[(_row(channel, first, second) & palette.searches[0].mask) + value] = 1
