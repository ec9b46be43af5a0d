"""A pair of residuals as a context, a symbol and raw low bits, for a block of pairs at once.

Residuals up to 3 are their own tokens, and each octave above has two. A symbol is the tokens of a
pair together. Contexts come only from rows above, so a decoder has all of a block's before it reads
any of the block.
"""

import functools

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import Lanes, convert, load, maximum, minimum, reinterpret, store
from lic_lic.models.med.colours import BLOCK
from lic_lic.models.med.residuals import Lines

LANES = 16

#: Where the rows of a block's scratch array start. A key is a context and a symbol together.
FIRST_CONTEXTS, KEYS, RAW_BITS, RAW_COUNTS = range(0, 4 * BLOCK, BLOCK)
#: Larger residuals count as this in a context, so that their sum fits 16 bits.
_LOUDEST = 8191

# The bits of a float32 are a logarithm: the biased exponent, and then fractions of an octave.
_FRACTION_BITS = 23
_EXPONENT_OF_ONE = 127


def table_shape(channels: int, itemsize: int) -> tuple[int, int, int]:
    """How many channels, activity levels and symbols there are."""
    bits = 8 * itemsize
    return channels, min(bits, _LOUDEST.bit_length()) + 1, (2 * bits) ** 2


def new_scratch(lines: Lines, itemsize: int) -> Array:
    return _fresh_scratch(lines.pixel, itemsize).copy()


@functools.cache
def _fresh_scratch(channels: int, itemsize: int) -> Array:
    levels = table_shape(channels, itemsize)[1]
    return np.arange(4 * BLOCK, dtype=np.uint32) % channels * levels


def count(residuals: Array, lines: Lines) -> Array:
    """How often each symbol occurs in each context, in an array of `table_shape`."""
    counts = np.zeros(table_shape(lines.pixel, residuals.itemsize), np.int32)
    _count(residuals, lines, new_scratch(lines, residuals.itemsize), counts.ravel())
    return counts


@kernel
def _count(residuals: Array, lines: Lines, scratch: Array, counts: Array) -> None:
    for block in range(lines.start, lines.end, BLOCK):
        for offset in range(0, BLOCK, LANES):
            tokenise(residuals, lines, scratch, block, offset)
        for at in range(KEYS, KEYS + BLOCK):
            counts[scratch[at]] += 1


@helper
def token_bits(residuals: Array) -> Int:
    return 4 if np.iinfo(residuals.dtype).bits == 8 else 5


@helper
def tokenise(
    residuals: Array, lines: Lines, scratch: Array, block: Int, offset: Int
) -> tuple[Lanes, Lanes]:
    """Put a vector's keys in the scratch array. Return its raw bits, and how many they are."""
    upper, upper_bits, upper_count = _split(residuals, block + offset)
    lower, lower_bits, lower_count = _split(residuals, block + offset + lines.lower)
    context, shift = contexts(residuals, lines, scratch, block, offset), token_bits(residuals)
    store(scratch, KEYS + offset, (context << shift | upper) << shift | lower)
    return upper_bits | lower_bits << upper_count, upper_count + lower_count


@helper
def _split(residuals: Array, at: Int) -> tuple[Lanes, Lanes, Lanes]:
    """The tokens of a vector of residuals, their raw bits, and how many those are."""
    values = convert(load(residuals, at, LANES), np.uint32)
    raw_counts = _octave(values | 2) - 1
    leading = values >> raw_counts
    return leading + raw_counts + raw_counts, values - (leading << raw_counts), raw_counts


@helper
def join(residuals: Array, at: Int, tokens: Lanes, words: Lanes) -> Lanes:
    """Store residuals, from their tokens and the words' low bits. Return the rest of the words."""
    raw_counts = maximum(tokens >> 1, 1) - 1
    leading, rest = tokens - raw_counts - raw_counts, words >> raw_counts
    store(residuals, at, convert(words + (leading - rest << raw_counts), residuals.dtype.type))
    return rest


@helper
def raw_count(token: Int) -> Int:
    """How many raw bits follow a token."""
    return max(token >> 1, 1) - 1


@helper
def contexts(residuals: Array, lines: Lines, scratch: Array, block: Int, offset: Int) -> Lanes:
    """The channel and the activity level: the octave of a sum of six residuals above."""
    two_above, pixel = block + offset - lines.known_row, lines.pixel
    above = two_above + lines.lower
    near = _loudness(residuals, above - pixel) + _loudness(residuals, above + pixel)
    far = _loudness(residuals, above - 2 * pixel) + _loudness(residuals, above + 2 * pixel)
    activity = (_loudness(residuals, above) << 1) + _loudness(residuals, two_above) + near + far
    level = _octave(convert(activity + 4, np.uint32)) - 2
    return load(scratch, FIRST_CONTEXTS + offset, LANES) + level


@helper
def _loudness(residuals: Array, at: Int) -> Lanes:
    return minimum(convert(load(residuals, at, LANES), np.uint16), _LOUDEST)


@helper
def _octave(values: Lanes) -> Lanes:
    """The base-2 logarithm, rounded down."""
    bits = reinterpret(convert(reinterpret(values, np.int32), np.float32), np.uint32)
    return (bits >> _FRACTION_BITS) - _EXPONENT_OF_ONE
