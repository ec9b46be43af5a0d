"""Pairs of residuals as contexts, symbols and extra bits, a block at a time.

A residual is a hybrid integer, as in JPEG XL: up to 3 it is its own token, and each octave above
has two tokens and extra bits. A symbol is the two tokens of a pair. Contexts come only from rows
above, so a decoder has all of a block's before it reads any of the block.
"""

import functools

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import Lanes, convert, load, maximum, minimum, reinterpret, store
from lic_lic.models.med.colour_transform import BLOCK
from lic_lic.models.med.residuals import PairLayout
from lic_lic.primitives.vectors import EXPONENT_BIAS, MANTISSA_BITS

LANES = 16

#: Where the rows of a block's scratch array start. A key is a context and a symbol together.
FIRST_CONTEXTS, KEYS, EXTRA_BITS, EXTRA_COUNTS = range(0, 4 * BLOCK, BLOCK)
#: Larger residuals count as this in a context, so that their sum fits 16 bits.
_MAX_MAGNITUDE = 8191


def table_shape(channels: int, itemsize: int) -> tuple[int, int, int]:
    """How many channels, activity levels and symbols there are."""
    bits = 8 * itemsize
    return channels, min(bits, _MAX_MAGNITUDE.bit_length()) + 1, (2 * bits) ** 2


def new_scratch(layout: PairLayout, itemsize: int) -> Array:
    return _initial_scratch(layout.channels, itemsize).copy()


@functools.cache
def _initial_scratch(channels: int, itemsize: int) -> Array:
    levels = table_shape(channels, itemsize)[1]
    return np.arange(4 * BLOCK, dtype=np.uint32) % channels * levels


def histograms(residuals: Array, layout: PairLayout) -> Array:
    """How often each symbol occurs in each context, in an array of `table_shape`."""
    counts = np.zeros(table_shape(layout.channels, residuals.itemsize), np.int32)
    _count(residuals, layout, new_scratch(layout, residuals.itemsize), counts.ravel())
    return counts


@kernel
def _count(residuals: Array, layout: PairLayout, scratch: Array, counts: Array) -> None:
    for block in range(layout.start, layout.end, BLOCK):
        for offset in range(0, BLOCK, LANES):
            tokenise(residuals, layout, scratch, block, offset)
        for at in range(KEYS, KEYS + BLOCK):
            counts[scratch[at]] += 1


@helper
def token_bits(residuals: Array) -> Int:
    return 4 if np.iinfo(residuals.dtype).bits == 8 else 5


@helper
def tokenise(
    residuals: Array, layout: PairLayout, scratch: Array, block: Int, offset: Int
) -> tuple[Lanes, Lanes]:
    """Put a vector's keys in the scratch array. Return its extra bits, and how many they are."""
    upper, upper_bits, upper_count = _split(residuals, block + offset)
    lower, lower_bits, lower_count = _split(residuals, block + offset + layout.lower)
    context, shift = contexts(residuals, layout, scratch, block, offset), token_bits(residuals)
    store(scratch, KEYS + offset, (context << shift | upper) << shift | lower)
    return upper_bits | lower_bits << upper_count, upper_count + lower_count


@helper
def _split(residuals: Array, at: Int) -> tuple[Lanes, Lanes, Lanes]:
    """The tokens of a vector of residuals, their extra bits, and how many those are."""
    values = convert(load(residuals, at, LANES), np.uint32)
    extra_counts = _floor_log2(values | 2) - 1
    leading = values >> extra_counts
    return leading + extra_counts + extra_counts, values - (leading << extra_counts), extra_counts


@helper
def detokenise(residuals: Array, at: Int, tokens: Lanes, words: Lanes) -> Lanes:
    """Store residuals, from their tokens and the words' low bits. Return the rest of the words."""
    extra_counts = maximum(tokens >> 1, 1) - 1
    leading, rest = tokens - extra_counts - extra_counts, words >> extra_counts
    store(residuals, at, convert(words + (leading - rest << extra_counts), residuals.dtype.type))
    return rest


@helper
def extra_count(token: Int) -> Int:
    """How many extra bits follow a token."""
    return max(token >> 1, 1) - 1


@helper
def contexts(
    residuals: Array, layout: PairLayout, scratch: Array, block: Int, offset: Int
) -> Lanes:
    """The channel and the activity level: the octave of a sum of six residuals above."""
    two_above, pixel = block + offset - layout.context_distance, layout.pixel
    above = two_above + layout.lower
    near = _magnitude(residuals, above - pixel) + _magnitude(residuals, above + pixel)
    far = _magnitude(residuals, above - 2 * pixel) + _magnitude(residuals, above + 2 * pixel)
    activity = (_magnitude(residuals, above) << 1) + _magnitude(residuals, two_above) + near + far
    level = _floor_log2(convert(activity + 4, np.uint32)) - 2
    return load(scratch, FIRST_CONTEXTS + offset, LANES) + level


@helper
def _magnitude(residuals: Array, at: Int) -> Lanes:
    return minimum(convert(load(residuals, at, LANES), np.uint16), _MAX_MAGNITUDE)


@helper
def _floor_log2(values: Lanes) -> Lanes:
    """The exponent of each value as a float32."""
    bits = reinterpret(convert(reinterpret(values, np.int32), np.float32), np.uint32)
    return (bits >> MANTISSA_BITS) - EXPONENT_BIAS
