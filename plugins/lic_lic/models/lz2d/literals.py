"""Hybrid integers and literal colours, as adaptive symbols from an alphabet of 32."""

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_bits
from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.predictors import fold, median_edge, unfold, wrap
from lic_formats.toolkit.symbols import bit_length, code_symbol
from lic_lic.models.lz2d.tokens import Cursor
from lic_lic.primitives.pixel_buffer import PixelBuffer
from lic_lic.primitives.words import low_bits

SYMBOL_BITS = 5
#: Numbers below this are their own symbols. Each octave above has two, up to the last symbol.
_DIRECT, _ESCAPE = 12, (1 << SYMBOL_BITS) - 1
_MOST_RAW_BITS = 24
_ERROR_LEVELS = 10
#: How many contexts `code_literal` takes, from 0 on.
LITERAL_CONTEXTS = 4 * _ERROR_LEVELS


@helper
def code_integer(coder: Coder, models: Array, context: Int, number: Int) -> Int:
    """Code a number below 2**25."""
    symbol = number
    if number >= _DIRECT:
        length = bit_length(number)
        symbol = min(2 * length + 1 + (number >> length - 2), _ESCAPE)
    symbol = code_symbol(coder, models, context, symbol)
    return symbol if symbol < _DIRECT else _code_low_bits(coder, symbol, number)


@routine
def _code_low_bits(coder: Coder, symbol: Int, number: Int) -> Int:
    leading, count = 3 - (symbol & 1), symbol - 7 >> 1
    if symbol == _ESCAPE:
        leading = 1
        count = min(code_bits(coder, bit_length(max(number, 0) >> 1), 5), _MOST_RAW_BITS)
    return (leading << count) + code_bits(coder, low_bits(number, count), count)


@helper
def code_literal(
    coder: Coder, models: Array, pixels: PixelBuffer, cursor: Cursor, colour: Int
) -> Int:
    """Code each sample's residual from MED, corrected by MED's error in the channel before."""
    bits, is_rgb = pixels.sample_bits, pixels.channels >= 3
    coded = correction = error_level = np.int64(0)
    for channel in range(pixels.channels):
        shift = bits * (channel ^ 1 if is_rgb and channel < 2 else channel)
        west, north = low_bits(cursor.west >> shift, bits), low_bits(cursor.north >> shift, bits)
        north_west = low_bits(cursor.north_west >> shift, bits)
        med = median_edge(west, north, north_west)
        activity = abs(west - north_west) + abs(north - north_west)
        prediction = min(max(med + correction * (is_rgb and channel < 3), 0), (1 << bits) - 1)
        error = wrap((colour >> shift) - prediction, bits)
        level = min(error_level if channel else bit_length(activity), _ERROR_LEVELS - 1)
        error = unfold(code_integer(coder, models, channel * _ERROR_LEVELS + level, fold(error)))
        value = low_bits(prediction + error, bits)
        coded |= value << shift
        correction = value - med
        error_level = bit_length(abs(error)) + (bit_length(abs(correction)) >> 1 if channel else 0)
    return coded
