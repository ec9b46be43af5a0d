"""Quick estimates about a tile, from a few thousand of its pixels."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper, kernel
from lic_lic.estimates import BIT, pixel_cost, take_out_green

_STRIPS = 256
_STRIP_LENGTH = 17
#: The golden ratio in 32 bits. Its multiples spread evenly and follow no grid.
GOLDEN = 0x9E3779B9
_SCRAMBLER = 0x2545F4914F6CDD1D
#: An error of one costs about this much in each of two channels, and happens by chance.
_NOISE_BITS = 1.6


class Traits(NamedTuple):
    """What tells graphics from photographs."""

    #: About how many bits a pixel takes after plain prediction.
    bits: float
    #: The share of pixels that equal the one to the west or to the north.
    flat: float
    #: The share of `bits` spent on large errors in such pixels: sharp edges between exact colours.
    sharp: float
    #: The share of `bits` spent on large errors in squares of 2x2 pixels that occur elsewhere too.
    echoed: float
    #: How many colours there are to each value of the channel that has the most values.
    variety: float


def sample(tile: Array, strips: int = _STRIPS) -> Array:
    """Strips of two rows from all over a tile, as int32 of (channels, 2, length, strips)."""
    height, width, channels = tile.shape
    pixels = height * width
    above = width if height > 1 and pixels - width > 1 else 0
    length = min(_STRIP_LENGTH, pixels - above)
    places = (pixels - above) // length
    taken = np.empty((channels, 2, length, min(strips, places)), np.int32)
    values = tile.ravel()
    values.setflags(write=False)
    _take_strips(values, above, places, taken)
    return taken


def traits(sample: Array) -> Traits:
    """Uses up the sample."""
    size = sample.size // len(sample)
    tables = np.zeros((2, 2 << size.bit_length()), np.int32)
    keys, excesses = np.zeros((2, size), np.int64), np.empty(size)
    return Traits(*_measure(sample, np.zeros(1 << 16, np.uint8), tables, keys, excesses))


@kernel
def _take_strips(values: Array, above: int, places: int, sample: Array) -> None:
    """Each strip is at one of so many `places`, and its rows lie `above` pixels apart."""
    channels, _, length, strips = sample.shape
    for strip in range(strips):
        place = strip * places // strips + (strip * GOLDEN % 2**32 * (places // strips) >> 32)
        for row in range(2):
            for along in range(length):
                at = (place * length + row * above + along) * channels
                for channel in range(channels):
                    sample[channel, row, along, strip] = values[np.uint64(at + channel)]


@kernel
def _measure(
    sample: Array, last_channels: Array, tables: Array, keys: Array, unechoed: Array
) -> tuple[Float, Float, Float, Float, Float]:
    """The fields of `Traits`. The other arrays are room to work in.

    `last_channels` has for each value the last channel that had it, plus one. `keys` has a pixel's
    colour, and a hash of its 2x2 square. `tables` find these again, and hold their places plus one.
    `unechoed` has a pixel's excess of bits, until its square is seen again.
    """
    colours, squares, (channels, _, length, strips) = keys[0], keys[1], sample.shape
    most_values = distinct = flat = 0
    for channel in range(channels):
        values = 0
        for at in range(colours.size):
            value = np.uint16(sample.flat[channel * colours.size + at])
            colours[at] = colours[at] << 16 | value
            values += last_channels[value] <= channel
            last_channels[value] = channel + 1
        most_values = max(most_values, values)
    for at in range(colours.size):
        distinct += _first_place(tables[0], colours, at) == at

    take_out_green(sample)
    pixels, total, sharp, echoed = (length - 1) * strips, 0.0, 0.0, 0.0
    unechoed[:] = 0
    for channel in range(channels):
        for at in range(pixels):
            unechoed[at] += pixel_cost(sample[channel], strips, at) / BIT
    for at in range(pixels):
        north, west = colours[at + strips], colours[at + length * strips]
        here = colours[at + (length + 1) * strips]
        is_flat = (here == west) | (here == north)
        total, flat = total + unechoed[at], flat + is_flat
        unechoed[at] = excess = unechoed[at] - _NOISE_BITS * min(channels, 2)
        if excess > 0:
            sharp += excess * is_flat
            squares[at] = ((colours[at] * GOLDEN + north) * GOLDEN + west) * GOLDEN + here
            first = _first_place(tables[1], squares, at)
            if first != at:
                echoed += excess + unechoed[first]
                unechoed[first] = 0
    bits = max(total, 1)
    return total / pixels, flat / pixels, sharp / bits, echoed / bits, distinct / most_values


@helper
def _first_place(table: Array, keys: Array, at: Int) -> Int:
    """Where the key at a place was first seen. Enters it in the table if it is new."""
    key, mask = keys[at], table.size - 1
    slot = (key ^ key >> 32) * _SCRAMBLER >> 32 & mask
    while table[slot] and keys[table[slot] - 1] != key:
        slot = slot + 1 & mask
    if not table[slot]:
        table[slot] = at + 1
    return np.int64(table[slot] - 1)
