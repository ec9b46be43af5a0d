"""The pixels as one sequence of 32-bit colours, and the ways to look back from one of them.

Rows have no borders: the pixel left of a row's first is the last of the row before. Nor have
the slices of a stack, which follow each other like the parts of one tall picture.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import Lanes, bit_mask, gather, load, select
from lic_lic.models.context_mixing.vectors import LANES, lane_numbers

#: Neighbours as (rows up, columns right), nearest first, in groups of eight.
NEIGHBOURS = (
    *((0, -1), (1, 0), (1, 1), (1, -1), (0, -2), (2, 0), (2, 1), (1, -2)),
    *((1, 2), (2, -1), (2, 2), (2, -2), (0, -3), (3, 0), (1, 3), (1, -3)),
    *((3, 1), (3, -1), (0, -4), (4, 0), (2, 3), (2, -3), (3, 2), (3, -2)),
)
WEST, NORTH, NORTH_EAST, NORTH_WEST, WEST_WEST, NORTH_NORTH = range(6)
THIRD_WEST, FOURTH_WEST = NEIGHBOURS.index((0, -3)), NEIGHBOURS.index((0, -4))
#: The same in the previous slice, which is also known below and right of the pixel. A last lane
#: holds the pixel two slices back.
TEMPORAL = ((0, 0), (0, 1), (-1, 0), (0, -1), (1, 0), (-1, 1), (-1, -1))
COLOCATED, PREV_EAST, PREV_SOUTH, PREV_WEST, PREV_NORTH = range(5)
TWO_BACK = len(TEMPORAL)
_TEMPORAL_GROUP = len(NEIGHBOURS) // LANES
_UPS, _RIGHTS = np.array([*NEIGHBOURS, *TEMPORAL, (0, 0)], np.int64).T
_ROWS_BACK = 4
#: The columns of a wider tile share their state.
MAX_COLUMNS = 1 << 14
#: The bits of `compare_windows` that stand for the 4 and the 12 nearest pixels, and for all 32.
NEAREST_4 = 0x00003880
NEAREST_12 = 0x007C7CC0
WHOLE_WINDOW = 0xFFFFFFFF


class ColourBuffer(NamedTuple):
    """A tile's colours, behind a margin of zeros that ends at `start`."""

    colours: Array
    start: int
    #: How far back the pixel above is.
    stride: int
    #: Where each of the NEIGHBOURS is, counted from the pixel, and then each of the TEMPORAL ones.
    offsets: Array
    #: How far back the co-located pixel of the previous slice is, or 0 if there is none.
    slice_size: int = 0


def new_buffer(height: int, width: int) -> ColourBuffer:
    # A window reaches three pixels to the right, and must never reach the pixel being coded. So
    # in a narrow tile, "above" is several rows up. A single row is folded.
    stride = LANES if height == 1 else width * -(-LANES // width)
    start = _ROWS_BACK * stride + LANES
    offsets = _RIGHTS - _UPS * stride
    return ColourBuffer(np.zeros(start + height * width, np.int32), start, stride, offsets)


def fits_stack(depth: int, height: int, width: int) -> bool:
    """Whether slices of this shape can be predicted from the previous slice.

    What is read of that slice must end before the current pixel, and positions have 31 bits.
    """
    return height >= 3 and LANES <= width <= MAX_COLUMNS and depth * height * width <= 1 << 30


def split_stack(buffer: ColourBuffer, height: int) -> tuple[ColourBuffer, ColourBuffer]:
    """A buffer of several slices, as its first slice and all the others."""
    size = height * buffer.stride
    first = buffer._replace(colours=buffer.colours[: buffer.start + size])
    return first, buffer._replace(start=buffer.start + size, slice_size=size)


@helper
def neighbours(buffer: ColourBuffer, position: Int, group: Int) -> Lanes:
    return gather(buffer.colours, position, load(buffer.offsets, group * LANES, LANES))


@helper
def two_slices_back(buffer: ColourBuffer, position: Int) -> Int:
    """How far back that is. The second slice, at the buffer's start, takes the first for it."""
    return (
        2 * buffer.slice_size if position - buffer.slice_size >= buffer.start else buffer.slice_size
    )


@helper
def temporal_neighbours(buffer: ColourBuffer, position: Int) -> Lanes:
    offsets = load(buffer.offsets, _TEMPORAL_GROUP * LANES, LANES) - buffer.slice_size
    offsets = select(lane_numbers() == TWO_BACK, -two_slices_back(buffer, position), offsets)
    return gather(buffer.colours, position, offsets)


@helper
def window_row(buffer: ColourBuffer, position: Int, up: Int) -> Lanes:
    """The eight pixels before this one, or the eight around it in a row further up."""
    return load(buffer.colours, position - (up * buffer.stride + 4 if up else LANES), LANES)


@helper
def compare_windows(buffer: ColourBuffer, position: Int, other: Int) -> Int:
    """Where the windows of two pixels agree: a byte for each of four rows, upwards."""
    agreement = 0
    for up in range(4):
        same = window_row(buffer, position, up) == window_row(buffer, other, up)
        agreement |= bit_mask(same) << (LANES * up)
    return agreement
