"""Quick estimates about a tile, from a few thousand of its pixels."""

import functools
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel

_STRIPS = 256
_STRIP_LENGTH = 17
#: The golden ratio in 32 bits. Its multiples spread evenly and follow no grid.
GOLDEN = 0x9E3779B9
_SCRAMBLER = 0x2545F4914F6CDD1D
_FRACTION_BITS = 23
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


class _Tally(NamedTuple):
    """What `_measure` works with. Tables find keys again, and hold their places plus one."""

    colours: Array  # [row, place, strip]
    squares: Array  # [pixel]: a hash of its 2x2 square
    unechoed: Array  # [pixel]: its excess of bits, until its square is seen again
    tables: Array  # [colours or squares, hash]
    values: Array  # [value]: the last channel that had it, plus one
    traits: Array


def sample(tile: Array, strips: int = _STRIPS) -> Array:
    """Strips of two rows from all over a tile, as an array of (channels, 2, length, strips)."""
    return tile.take(_sampled_places(tile.shape, strips))


@functools.lru_cache(maxsize=8)
def _sampled_places(shape: tuple[int, ...], strips: int) -> Array:
    height, width, channels = shape
    pixels = height * width
    above = width if height > 1 and pixels - width > 1 else 0
    length = min(_STRIP_LENGTH, pixels - above)
    places = (pixels - above) // length
    count = min(strips, places)
    order = np.arange(count)
    chosen = order * places // count + (order * GOLDEN % 2**32 * (places // count) >> 32)
    inside = np.add.outer((0, above), np.arange(length)) * channels
    samples = np.add.outer(np.arange(channels), inside)
    return np.asarray(np.add.outer(samples, chosen * (length * channels)))


def residual_bits(sample: Array) -> float:
    """About how many bits a pixel takes after plain prediction."""
    return float(_pixel_bits(sample).mean())


def error_bits(planes: Array) -> Array:
    """About how many bits the median edge detector leaves of each sample in strips of planes."""
    *others, _, length, strips = planes.shape
    bits = np.empty((*others, length - 1, strips))
    _error_bits(planes.astype(np.int32, order="C").ravel(), length, strips, bits.reshape(-1))
    return bits


def traits(sample: Array) -> Traits:
    bits = _pixel_bits(sample).ravel()
    tally = _Tally(
        np.zeros(sample[0].size, np.int64),
        np.empty(bits.size, np.int64),
        np.empty(bits.size),
        np.zeros((2, 2 << sample[0].size.bit_length()), np.int32),
        np.zeros(1 << 8 * sample.itemsize, np.uint8),
        np.zeros(len(Traits._fields)),
    )
    _measure(sample.astype(np.uint16, order="C"), bits, tally)
    return Traits(*tally.traits.tolist())


def _pixel_bits(sample: Array) -> Array:
    planes = sample.astype(np.int32)
    if len(planes) >= 3:
        planes[0:3:2] -= planes[1]
    bits: Array = error_bits(planes).sum(axis=0)
    return bits


@kernel
def _error_bits(planes: Array, length: Int, strips: Int, bits: Array) -> None:
    row, count = length * strips, (length - 1) * strips
    for plane in range(planes.size // (2 * row)):
        upper, lower = planes[2 * plane * row :], planes[(2 * plane + 1) * row :]
        norths, heres, results = upper[strips:], lower[strips:], bits[plane * count :]
        for at in range(count):
            west, north = lower[at], norths[at]
            guess = max(min(max(west, north), west + north - upper[at]), min(west, north))
            # A float32's bits are nearly its logarithm, and unlike libm's the same everywhere.
            size = np.float32(np.int32(2 * abs(heres[at] - guess) + 1))
            results[at] = (
                np.int32(size.view(np.int32) - (127 << _FRACTION_BITS)) / 2**_FRACTION_BITS
            )


@kernel
def _measure(sample: Array, bits: Array, tally: _Tally) -> None:
    """Fill in `tally.traits`, given the bits of each pixel that has neighbours in the sample."""
    colours, (channels, _, length, strips) = tally.colours, sample.shape
    most_values = distinct = flat = 0
    for channel in range(channels):
        values = 0
        for at in range(colours.size):
            value = sample.flat[channel * colours.size + at]
            colours[at] = colours[at] << 16 | value
            values += tally.values[value] <= channel
            tally.values[value] = channel + 1
        most_values = max(most_values, values)
    for at in range(colours.size):
        distinct += _first_place(tally.tables[0], colours, at) == at

    total = sharp = echoed = 0.0
    for at in range(bits.size):
        north, west = colours[at + strips], colours[at + length * strips]
        here = colours[at + (length + 1) * strips]
        is_flat = (here == west) | (here == north)
        excess = bits[at] - _NOISE_BITS * min(channels, 2)
        total, flat = total + bits[at], flat + is_flat
        if excess > 0:
            sharp += excess * is_flat
            tally.squares[at] = ((colours[at] * GOLDEN + north) * GOLDEN + west) * GOLDEN + here
            tally.unechoed[at] = excess
            first = _first_place(tally.tables[1], tally.squares, at)
            if first != at:
                echoed += excess + tally.unechoed[first]
                tally.unechoed[first] = 0
    results = tally.traits
    results[0], results[1] = total / bits.size, flat / bits.size
    results[2], results[3] = sharp / max(total, 1), echoed / max(total, 1)
    results[4] = distinct / most_values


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
