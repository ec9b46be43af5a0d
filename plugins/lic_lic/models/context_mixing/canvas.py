"""The pixels as one sequence of 32-bit colours, and the ways to look back from one of them.

Rows have no borders: the pixel left of a row's first is the last of the row before. Nor have
the slices of a stack, which follow each other like the parts of one tall picture.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import (
    Lanes,
    bit_mask,
    gather,
    load,
    select,
)
from lic_lic.models.context_mixing.vectors import (
    LANES,
    lane_numbers,
)

#: Neighbours as (rows up, columns right), nearest first, in groups of eight.
NEIGHBOURS = (
    *((0, -1), (1, 0), (1, 1), (1, -1), (0, -2), (2, 0), (2, 1), (1, -2)),
    *((1, 2), (2, -1), (2, 2), (2, -2), (0, -3), (3, 0), (1, 3), (1, -3)),
    *((3, 1), (3, -1), (0, -4), (4, 0), (2, 3), (2, -3), (3, 2), (3, -2)),
)
WEST, NORTH, NORTH_EAST, NORTH_WEST, WEST_WEST, NORTH_NORTH = range(6)
THIRD_WEST, FOURTH_WEST = NEIGHBOURS.index((0, -3)), NEIGHBOURS.index((0, -4))
#: The same in the slice before, which is known below and right of the pixel too. A last lane holds
#: the pixel two slices back.
BEFORE = ((0, 0), (0, 1), (-1, 0), (0, -1), (1, 0), (-1, 1), (-1, -1))
SAME_PLACE, BEFORE_EAST, BEFORE_SOUTH, BEFORE_WEST, BEFORE_NORTH = range(5)
TWO_BACK = len(BEFORE)
_BEFORE_GROUP = len(NEIGHBOURS) // LANES
_UPS, _RIGHTS = np.array([*NEIGHBOURS, *BEFORE, (0, 0)], np.int64).T
_ROWS_BACK = 4
#: The columns of a wider tile share their notes.
COLUMNS = 1 << 14
#: The bits of a `likeness` that stand for the 4 and the 12 nearest pixels, and for all 32.
NEAREST_4 = 0x00003880
NEAREST_12 = 0x007C7CC0
WHOLE_WINDOW = 0xFFFFFFFF


class Canvas(NamedTuple):
    """A tile's colours, behind a margin of zeros that ends at `start`."""

    colours: Array
    start: int
    #: How far back the pixel above is.
    stride: int
    #: Where each of the NEIGHBOURS is, counted from the pixel, and then each of those BEFORE.
    offsets: Array
    #: How far back the same pixel of the slice before is, or 0 if there is none.
    behind: int = 0


def new_canvas(height: int, width: int) -> Canvas:
    # A window reaches three pixels to the right, and must never reach the pixel being coded. So
    # in a narrow tile, "above" is several rows up. A single row is folded.
    stride = LANES if height == 1 else width * -(-LANES // width)
    start = _ROWS_BACK * stride + LANES
    offsets = _RIGHTS - _UPS * stride
    return Canvas(np.zeros(start + height * width, np.int32), start, stride, offsets)


def fits_stack(depth: int, height: int, width: int) -> bool:
    """Whether slices of this shape can lean on the slice before.

    What is read of that slice must end before the pixel in hand, and positions have 31 bits.
    """
    return height >= 3 and LANES <= width <= COLUMNS and depth * height * width <= 1 << 30


def split_stack(canvas: Canvas, height: int) -> tuple[Canvas, Canvas]:
    """A canvas of several slices, as its first slice and all the others."""
    size = height * canvas.stride
    first = canvas._replace(colours=canvas.colours[: canvas.start + size])
    return first, canvas._replace(start=canvas.start + size, behind=size)


@helper
def neighbours(canvas: Canvas, position: Int, group: Int) -> Lanes:
    return gather(canvas.colours, position, load(canvas.offsets, group * LANES, LANES))


@helper
def two_slices_back(canvas: Canvas, position: Int) -> Int:
    """How far back that is. The second slice, at the canvas's start, takes the first for it."""
    return 2 * canvas.behind if position - canvas.behind >= canvas.start else canvas.behind


@helper
def neighbours_before(canvas: Canvas, position: Int) -> Lanes:
    offsets = load(canvas.offsets, _BEFORE_GROUP * LANES, LANES) - canvas.behind
    offsets = select(lane_numbers() == TWO_BACK, -two_slices_back(canvas, position), offsets)
    return gather(canvas.colours, position, offsets)


@helper
def window_row(canvas: Canvas, position: Int, up: Int) -> Lanes:
    """The eight pixels before this one, or the eight around it in a row further up."""
    return load(canvas.colours, position - (up * canvas.stride + 4 if up else LANES), LANES)


@helper
def likeness(canvas: Canvas, position: Int, other: Int) -> Int:
    """Where the windows of two pixels agree: a byte for each of four rows, upwards."""
    agreement = 0
    for up in range(4):
        same = window_row(canvas, position, up) == window_row(canvas, other, up)
        agreement |= bit_mask(same) << (LANES * up)
    return agreement
