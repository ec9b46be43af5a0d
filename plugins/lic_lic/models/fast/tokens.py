"""A residual as a context, a token and raw low bits, for a block of samples at once.

Residuals up to 7 are their own tokens, and each octave above has four. Contexts come only from rows
above, so a decoder has all of a block's before it reads any of the block.
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import Lanes, convert, load, maximum, minimum, reinterpret, store
from lic_lic.models.fast.residuals import BLOCK, Line

TOKEN_BITS = 6
MOST_SYMBOLS = 128 << TOKEN_BITS
LANES = 16

#: Where the rows of a block's scratch array start. A symbol is a context and a token together.
FIRST_CONTEXTS, SYMBOLS, RAW_BITS, RAW_COUNTS = range(0, 4 * BLOCK, BLOCK)
#: Larger residuals count as this in a context, so that their sum fits 16 bits.
_LOUDEST = 8191

# The bits of a float32 are a logarithm: the biased exponent, and then fractions of an octave.
_FRACTION_BITS = 23
_EXPONENT_OF_FOUR = 129


def table_shape(channels: int, itemsize: int) -> tuple[int, int, int]:
    """How many channels, activity levels and tokens there are."""
    bits = 8 * itemsize
    return channels, 2 * min(bits, _LOUDEST.bit_length()) + 2, 4 * bits - 4


def new_scratch(line: Line, itemsize: int) -> Array:
    channels, levels, _ = table_shape(line.pixel, itemsize)
    return np.tile((np.arange(BLOCK) % channels * levels).astype(np.uint32), 4)


def count(residuals: Array, line: Line) -> Array:
    """How often each token occurs in each context, in an array of `table_shape`."""
    channels, levels, tokens = table_shape(line.pixel, residuals.itemsize)
    # Neighbours are counted apart, so that a run of one token does not queue at one counter.
    even, odd = np.zeros((2, channels * levels << TOKEN_BITS), np.int32)
    _count(residuals, line, new_scratch(line, residuals.itemsize), even, odd)
    counts: Array = (even + odd).reshape(channels, levels, -1)
    return counts[..., :tokens]


@kernel
def _count(residuals: Array, line: Line, scratch: Array, even: Array, odd: Array) -> None:
    for block in range(line.start, line.end, BLOCK):
        for offset in range(0, BLOCK, LANES):
            tokenise(residuals, line, scratch, block, offset)
        for at in range(SYMBOLS, SYMBOLS + BLOCK, 2):
            even[scratch[at]] += 1
            odd[scratch[at + 1]] += 1


@helper
def tokenise(
    residuals: Array, line: Line, scratch: Array, block: Int, offset: Int
) -> tuple[Lanes, Lanes]:
    """Put a vector's symbols in the scratch array. Return its raw bits, and how many they are."""
    values = convert(load(residuals, block + offset, LANES), np.uint32)
    logarithms = _logarithm(maximum(values, 4), 2)
    context = contexts(residuals, line, scratch, block, offset)
    store(scratch, SYMBOLS + offset, (context << TOKEN_BITS) + minimum(values, logarithms + 4))
    raw_counts = logarithms >> 2
    return values & ((1 << raw_counts) - 1), raw_counts


@helper
def split_token(token: Int) -> tuple[Int, Int]:
    """The leading bits of a token's residuals, and how many raw bits follow them."""
    raw_count = max((token >> 2) - 1, 0)
    return token - 4 * raw_count, raw_count


@helper
def contexts(residuals: Array, line: Line, scratch: Array, block: Int, offset: Int) -> Lanes:
    """The channel and the activity level: in half octaves, a sum of six residuals above."""
    above, pixel = block + offset - line.known_row, line.pixel
    near = _loudness(residuals, above - pixel) + _loudness(residuals, above + pixel)
    far = _loudness(residuals, above - 2 * pixel) + _loudness(residuals, above + 2 * pixel)
    activity = (
        (_loudness(residuals, above) << 1) + _loudness(residuals, above - line.row) + near + far
    )
    return load(scratch, FIRST_CONTEXTS + offset, LANES) + _logarithm(
        convert(activity + 4, np.uint32), 1
    )


@helper
def _loudness(residuals: Array, at: Int) -> Lanes:
    return minimum(convert(load(residuals, at, LANES), np.uint16), _LOUDEST)


@helper
def _logarithm(values: Lanes, fraction_bits: Int) -> Lanes:
    """How many octaves values lie above 4, with some bits of fraction."""
    bits = reinterpret(convert(reinterpret(values, np.int32), np.float32), np.uint32)
    return (bits >> (_FRACTION_BITS - fraction_bits)) - (_EXPONENT_OF_FOUR << fraction_bits)
