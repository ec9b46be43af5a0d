"""The tokens' symbols and contexts, written once for both directions."""

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, exhausted, is_decoding
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine
from lic_formats.toolkit.predictors import fold, unfold
from lic_formats.toolkit.symbols import bit_length, code_symbol, symbol_models
from lic_lic.models.lz2d.literals import LITERAL_CONTEXTS, SYMBOL_BITS, code_integer, code_literal
from lic_lic.models.lz2d.match_finder import HashChains, choose_token
from lic_lic.models.lz2d.tokens import (
    EXPLICIT,
    KINDS,
    LITERAL,
    ORDER_1,
    ORDER_2,
    PALETTE,
    PALETTE_BITS,
    REPEAT_COLUMN,
    WEST,
    Cursor,
    History,
    Token,
    cursor_at,
    fill_columns,
)
from lic_lic.primitives.pixel_buffer import PixelBuffer, colour_at, copy, fill, in_pixels
from lic_lic.primitives.vectors import item
from lic_lic.primitives.words import low_bits, store_word

# A token's symbol is its kind, plus KINDS times its length mode: it is one pixel, it ends
# where the last match over its first column did, or a number follows.
_ONE, _ALIGNED, _CODED = range(3)

_SYMBOLS = 1 << SYMBOL_BITS
_PATTERNS, _LENGTH_LEVELS, _WEST_HASHES = 32, 8, 128
# Where each group of contexts starts.
_TOKEN = LITERAL_CONTEXTS
_LENGTH = _TOKEN + KINDS * _PATTERNS
_ROWS = _LENGTH + (EXPLICIT + 1) * _LENGTH_LEVELS
_COLUMNS = _ROWS + 1
_HIGH = _COLUMNS + 2
_LOW = _HIGH + 1
_HIGH_BY_WEST = _LOW + _SYMBOLS
_LOW_BY_WEST = _HIGH_BY_WEST + _WEST_HASHES
_CONTEXTS = _LOW_BY_WEST + 2 * _WEST_HASHES
#: From this many tokens to each literal on, as in dithering, what follows a colour can be learnt.
_TOKENS_PER_LITERAL = 128


def new_models() -> Array:
    return symbol_models(_CONTEXTS, _SYMBOLS, memory=128)


@kernel
def scan(
    coder: Coder, models: Array, pixels: PixelBuffer, history: History, chains: HashChains
) -> bool:
    """Write the pixels, or read them. Returns False at an invalid token."""
    at, last_distance = np.int64(pixels.start), np.int64(pixels.row)
    column = number = literals = last_kind = np.int64(0)
    while at < pixels.stop and not exhausted(coder):
        number += 1
        cursor = cursor_at(pixels, history, at, column, last_distance, number, literals)
        if is_decoding(coder):
            token = Token(np.int64(0), np.int64(0), np.int64(0))
        else:
            token = choose_token(pixels, history, chains, cursor)
        aligned = item(history.ends, column) - column
        mode: Int = _ONE if token.length == 1 else _ALIGNED if token.length == aligned else _CODED
        context = _TOKEN + last_kind * _PATTERNS + _pattern(pixels, history, cursor)
        symbol = np.uint8(code_symbol(coder, models, context, token.kind + KINDS * mode))
        mode, kind = np.int64(symbol // np.uint8(KINDS)), np.int64(symbol % np.uint8(KINDS))

        length = aligned if mode == _ALIGNED else np.int64(1)
        if kind <= EXPLICIT and mode <= _CODED:
            if mode == _CODED:
                level = min(bit_length(max(aligned, 0)), _LENGTH_LEVELS - 1)
                context = _LENGTH + kind * _LENGTH_LEVELS + level
                length = 2 + code_integer(coder, models, context, token.length - 2)
            if kind == EXPLICIT:
                distance = _code_distance(coder, models, pixels, column, token.operand)
            else:
                distance = cursor.distances[kind]
            if not _match(coder, pixels, history, cursor, Token(kind, length, distance)):
                return False
            last_distance = distance if kind >= REPEAT_COLUMN else last_distance
        elif mode == _ONE:
            _code_pixel(coder, models, pixels, history, cursor, Token(kind, length, token.operand))
            literals += kind == LITERAL
        else:
            return False
        at, column, last_kind = at + length * pixels.pixel, column + length, kind
        if column >= pixels.width:
            column = np.int64(np.uint32(column) % np.uint32(pixels.width))
    return True


@helper
def _pattern(pixels: PixelBuffer, history: History, cursor: Cursor) -> Int:
    """Which neighbours are equal, and whether the order-2 prediction is of any use."""
    west, north, north_west = cursor.west, cursor.north, cursor.north_west
    north_east = colour_at(pixels, cursor.at - max(pixels.row - pixels.pixel, pixels.pixel))
    predicted = item(history.predictions, cursor.order_2)
    useless = (predicted == north) | (predicted == west) | (predicted == 0)
    equal = (west == north) + 2 * (north == north_west) + 4 * (north == north_east)
    return equal + 8 * (west == north_west) + 16 * useless


@routine
def _code_distance(
    coder: Coder, models: Array, pixels: PixelBuffer, column: Int, distance: Int
) -> Int:
    """Code it as rows up and columns to the left."""
    back = in_pixels(pixels, distance)
    rows = code_integer(coder, models, _ROWS, (back - column + pixels.width - 1) // pixels.width)
    left = code_integer(coder, models, _COLUMNS + (rows == 0), fold(back - rows * pixels.width))
    return (rows * pixels.width + unfold(left)) * pixels.pixel


@helper
def _match(
    coder: Coder, pixels: PixelBuffer, history: History, cursor: Cursor, token: Token
) -> bool:
    at, column, end = cursor.at, cursor.column, cursor.at + token.length * pixels.pixel
    if not (at < end <= pixels.stop and 0 < token.operand <= at):
        return False
    if is_decoding(coder) and token.kind == WEST:
        fill(pixels, at, end, cursor.west)
    elif is_decoding(coder):
        copy(pixels, at, end, token.operand)
    if token.kind >= REPEAT_COLUMN:
        fill_columns(history.distances, column, column + token.length, token.operand)
    fill_columns(history.ends, column, column + token.length, column + token.length)
    return True


@helper
def _code_palette_index(coder: Coder, models: Array, cursor: Cursor, index: Int) -> Int:
    """Code it as two symbols: its high and its low five bits."""
    high, west, is_small = np.int64(0), cursor.order_1, cursor.literals <= _SYMBOLS
    by_west = is_small or cursor.number > _TOKENS_PER_LITERAL * cursor.literals
    if not is_small:
        context = _HIGH_BY_WEST + (west & _WEST_HASHES - 1) if by_west else _HIGH
        high = code_symbol(coder, models, context, index >> SYMBOL_BITS)
    context = _LOW_BY_WEST + (west + high & 2 * _WEST_HASHES - 1) if by_west else _LOW + high
    return high << SYMBOL_BITS | code_symbol(coder, models, context, low_bits(index, SYMBOL_BITS))


@helper
def _code_pixel(
    coder: Coder, models: Array, pixels: PixelBuffer, history: History, cursor: Cursor, token: Token
) -> None:
    """Code the colour of a single pixel."""
    order_2, order_1 = np.uint64(cursor.order_2), np.uint64(cursor.order_1)
    if token.kind <= ORDER_1:
        colour = history.predictions[order_2 if token.kind == ORDER_2 else order_1]
    elif token.kind == PALETTE:
        colour = item(history.palette, _code_palette_index(coder, models, cursor, token.operand))
    else:
        colour = code_literal(coder, models, pixels, cursor, token.operand)
        history.palette[np.uint64(low_bits(cursor.literals, PALETTE_BITS))] = colour
    history.predictions[order_2] = history.predictions[order_1] = colour
    if is_decoding(coder):
        store_word(pixels.data, cursor.at, colour)
