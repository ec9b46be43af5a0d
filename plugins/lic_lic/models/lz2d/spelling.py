"""Numbers and colours as symbols of adaptive models, of 32 symbols each."""

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_bits
from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.predictors import fold, unfold
from lic_formats.toolkit.symbols import bit_length, code_symbol
from lic_lic.models.lz2d.canvas import Canvas
from lic_lic.models.lz2d.steps import Around
from lic_lic.primitives.words import low_bits

SYMBOL_BITS = 5
#: Numbers below this are their own symbols. Each octave above has two, up to the last symbol.
_PLAIN_NUMBERS, _LARGE = 12, (1 << SYMBOL_BITS) - 1
_MOST_RAW_BITS = 24
_ERROR_LEVELS = 10
#: How many contexts `code_colour` takes, from 0 on.
COLOUR_CONTEXTS = 4 * _ERROR_LEVELS


@helper
def code_count(coder: Coder, models: Array, context: Int, number: Int) -> Int:
    """Code a number below 2**25."""
    symbol = number
    if number >= _PLAIN_NUMBERS:
        length = bit_length(number)
        symbol = min(2 * length + 1 + (number >> length - 2), _LARGE)
    symbol = code_symbol(coder, models, context, symbol)
    return symbol if symbol < _PLAIN_NUMBERS else _code_low_bits(coder, symbol, number)


@routine
def _code_low_bits(coder: Coder, symbol: Int, number: Int) -> Int:
    leading, count = 3 - (symbol & 1), symbol - 7 >> 1
    if symbol == _LARGE:
        leading = 1
        count = min(code_bits(coder, bit_length(max(number, 0) >> 1), 5), _MOST_RAW_BITS)
    return (leading << count) + code_bits(coder, low_bits(number, count), count)


@helper
def code_colour(coder: Coder, models: Array, canvas: Canvas, around: Around, colour: Int) -> Int:
    """Code each sample's error from the median edge detector, moved as the one before it was."""
    bits, coloured = canvas.sample_bits, canvas.channels >= 3
    half = 1 << bits - 1
    coded = moved = surprise = np.int64(0)
    for place in range(canvas.channels):
        shift = bits * (place ^ 1 if coloured and place < 2 else place)
        guess, activity = _median_edge(around, shift, bits)
        expected = min(max(guess + moved * (coloured and place < 3), 0), 2 * half - 1)
        error = low_bits((colour >> shift) - expected + half, bits) - half
        level = min(surprise if place else bit_length(activity), _ERROR_LEVELS - 1)
        error = unfold(code_count(coder, models, place * _ERROR_LEVELS + level, fold(error)))
        value = low_bits(expected + error, bits)
        coded |= value << shift
        moved = value - guess
        surprise = bit_length(abs(error)) + (bit_length(abs(moved)) >> 1 if place else 0)
    return coded


@helper
def _median_edge(around: Around, shift: Int, bits: Int) -> tuple[Int, Int]:
    """The prediction of JPEG-LS for one channel, and how much its neighbours differ."""
    west, north = low_bits(around.west >> shift, bits), low_bits(around.north >> shift, bits)
    corner = low_bits(around.north_west >> shift, bits)
    guess = min(max(west + north - corner, min(west, north)), max(west, north))
    return guess, abs(west - corner) + abs(north - corner)
