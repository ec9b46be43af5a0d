"""The steps that a tile is told in, and what both sides remember to make them short."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import broadcast, load, select, store
from lic_lic.models.lz2d.canvas import Canvas, colour_at, hashed

# Copies come from the west, from the north, from as far as the last far copy over this column, from
# as far as the last far copy of all, and from a place that is given. The last three are far.
WEST, NORTH, COLUMN, LATEST, GIVEN = range(5)
# Single colours are the one that last followed the same west and north, or the same west; one from
# the palette; and one that is spelt out, and joins the palette.
AFTER_BOTH, AFTER_WEST, LISTED, NEW = range(5, 9)
KINDS = 9

PALETTE_BITS = 10
_FOLLOWER_BITS = 12
_LANES = np.arange(16, dtype=np.int32)


class Step(NamedTuple):
    kind: Int
    #: In pixels.
    length: Int
    #: A copy's distance in bytes, a listed colour's place in the palette, or any other colour.
    source: Int


class Around(NamedTuple):
    """What is known where a step starts."""

    at: Int
    column: Int
    #: Of the step, from 1 on.
    number: Int
    #: How many have been NEW.
    colours: Int
    west: Int
    north: Int
    north_west: Int
    #: The places in `Memory.followers` for this west and north, and for this west.
    both: Int
    one: Int
    #: The distances of the kinds of copy before GIVEN.
    distances: tuple[Int, Int, Int, Int]


class Memory(NamedTuple):
    #: For each column, the distance of the last far copy over it.
    distances: Array
    #: For each column, the one before which the last copy over it ended.
    ends: Array
    #: The last NEW colours, in a ring.
    palette: Array
    #: By a hash of neighbours, the single colour that last came after them.
    followers: Array


def new_memory(canvas: Canvas) -> Memory:
    columns = canvas.width + len(_LANES)
    return Memory(
        np.full(columns, canvas.row, np.int32),
        np.zeros(columns, np.int32),
        np.zeros(1 << PALETTE_BITS, np.int64),
        np.zeros(2 << _FOLLOWER_BITS, np.int64),
    )


@helper
def item(array: Array, index: Int) -> Int:
    """Read without numba's allowance for negative indices."""
    return np.int64(array[np.uint64(index)])


@helper
def look_around(
    canvas: Canvas, memory: Memory, at: Int, column: Int, latest: Int, number: Int, colours: Int
) -> Around:
    west, north = colour_at(canvas, at - canvas.pixel), colour_at(canvas, at - canvas.row)
    return Around(
        at,
        column,
        number,
        colours,
        west,
        north,
        colour_at(canvas, at - canvas.row - canvas.pixel),
        hashed(west + hashed(north, 63), _FOLLOWER_BITS),
        hashed(west, _FOLLOWER_BITS) + (1 << _FOLLOWER_BITS),
        (canvas.pixel, canvas.row, item(memory.distances, column), latest),
    )


@helper
def note_columns(columns: Array, start: Int, end: Int, value: Int) -> None:
    """``columns[start:end] = value``, as far as the row goes."""
    values, end = broadcast(np.int32(value), 16), min(end, columns.size - 16)
    while start + 16 < end:
        store(columns, start, values)
        start += 16
    inside = load(_LANES, 0, 16) < end - start
    store(columns, start, select(inside, values, load(columns, start, 16)))
