"""The kinds of token, and the history that encoder and decoder both keep."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import broadcast, load, select, store
from lic_lic.primitives.hashing import multiplicative_hash
from lic_lic.primitives.pixel_buffer import PixelBuffer, colour_at
from lic_lic.primitives.vectors import item

# A match copies from the west or the north, or is *far*: it repeats the distance of the last far
# match over this column, or that of the last one anywhere, or has an explicit distance.
WEST, NORTH, REPEAT_COLUMN, REPEAT_LAST, EXPLICIT = range(5)
# A single pixel has the colour that last followed the same west and north, or the same west; or
# one from the palette; or it is a literal, which joins the palette.
ORDER_2, ORDER_1, PALETTE, LITERAL = range(5, 9)
KINDS = 9

PALETTE_BITS = 10
_HASH_BITS = 12
_LANES = np.arange(16, dtype=np.int32)


class Token(NamedTuple):
    kind: Int
    length: Int  # in pixels
    #: A match's distance in bytes, an index into the palette, or any other pixel's colour.
    operand: Int


class Cursor(NamedTuple):
    """What is known where a token starts."""

    at: Int
    column: Int
    number: Int  # of the token, from 1 on
    literals: Int  # so far
    west: Int
    north: Int
    north_west: Int
    #: The hashes into `History.predictions` for this west and north, and for this west.
    order_2: Int
    order_1: Int
    #: The distances of the kinds of match before EXPLICIT.
    distances: tuple[Int, Int, Int, Int]


class History(NamedTuple):
    #: For each column, the distance of the last far match over it.
    distances: Array
    #: For each column, the column just past the last match over it, which may exceed the width.
    ends: Array
    #: The colour cache: the last literals, in a ring.
    palette: Array
    #: By a hash of neighbours, the single pixel that last came after them.
    predictions: Array


def new_history(pixels: PixelBuffer) -> History:
    columns = pixels.width + len(_LANES)
    return History(
        np.full(columns, pixels.row, np.int32),
        np.zeros(columns, np.int32),
        np.zeros(1 << PALETTE_BITS, np.int64),
        np.zeros(2 << _HASH_BITS, np.int64),
    )


@helper
def hashed(word: Int, bits: Int) -> Int:
    return np.int64(multiplicative_hash(word, bits))


@helper
def cursor_at(
    pixels: PixelBuffer,
    history: History,
    at: Int,
    column: Int,
    last: Int,
    number: Int,
    literals: Int,
) -> Cursor:
    west, north = colour_at(pixels, at - pixels.pixel), colour_at(pixels, at - pixels.row)
    return Cursor(
        at,
        column,
        number,
        literals,
        west,
        north,
        colour_at(pixels, at - pixels.row - pixels.pixel),
        hashed(west + hashed(north, 63), _HASH_BITS),
        hashed(west, _HASH_BITS) + (1 << _HASH_BITS),
        (pixels.pixel, pixels.row, np.int64(item(history.distances, column)), last),
    )


@helper
def fill_columns(columns: Array, start: Int, end: Int, value: Int) -> None:
    """``columns[start:end] = value``, as far as the row goes."""
    values, end = broadcast(np.int32(value), 16), min(end, columns.size - 16)
    while start + 16 < end:
        store(columns, start, values)
        start += 16
    inside = load(_LANES, 0, 16) < end - start
    store(columns, start, select(inside, values, load(columns, start, 16)))
