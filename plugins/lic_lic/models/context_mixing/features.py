"""What is known about a pixel before it is coded, apart from what the orders hold."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Int, helper
from lic_formats.toolkit.lanes import Lanes
from lic_lic.models.context_mixing.buffer import (
    NEAREST_4,
    NORTH,
    NORTH_EAST,
    NORTH_WEST,
    WEST,
    ColourBuffer,
    compare_windows,
    neighbours,
    temporal_neighbours,
)
from lic_lic.models.context_mixing.matches import Match, match_quality

#: A pixel's outcome: coded in run mode, as the first candidate, as a later one, or as a literal.
RUN, FIRST_TRY, LATER_TRY, LITERAL = range(4)
#: The `outcomes` inside a photograph, and the bits that tell of any miss.
ALL_LITERALS = 0b11111111
ANY_MISS = 0b10101010


class PixelFeatures(NamedTuple):
    """The neighbourhood of a pixel.

    Where it is `temporal`, `far` holds the TEMPORAL neighbours, `mirrored` is the co-located pixel,
    and `symmetric` says that the four nearest have not changed.
    """

    #: The first and the second eight NEIGHBOURS.
    near: Lanes
    far: Lanes
    matched: Int
    match_quality: Int
    match_length: Int
    #: The colour as far from the left edge as the pixel is from the right one.
    mirrored: Int
    #: Whether the four nearest pixels equal their mirror images, and are not all alike.
    symmetric: Int
    #: How the four nearest pixels were coded, at two bits each.
    outcomes: Int
    column: Int
    temporal: bool
    #: Within how many pixels, this one included, a change is known to come. 0 if none is.
    change_in: Int


@helper
def features_at(
    buffer: ColourBuffer,
    position: Int,
    column: Int,
    match: Match,
    agreement: Int,
    outcomes: Int,
    change_in: Int,
) -> PixelFeatures:
    colours, near = buffer.colours, neighbours(buffer, position, 0)
    if buffer.slice_size:
        far, mirror = temporal_neighbours(buffer, position), position - buffer.slice_size
        symmetric = compare_windows(buffer, position, mirror) & NEAREST_4 == NEAREST_4
    else:
        far, across = neighbours(buffer, position, 1), 2 * column + 1 - buffer.stride
        mirror = position - max(across, 2)
        above = mirror - buffer.stride
        symmetric = (
            (across > 1)
            & (colours[np.uint64(mirror + 1)] == near[WEST])
            & (colours[np.uint64(above)] == near[NORTH])
            & (colours[np.uint64(above - 1)] == near[NORTH_EAST])
            & (colours[np.uint64(above + 1)] == near[NORTH_WEST])
            & ((near[WEST] != near[NORTH]) | (near[NORTH] != near[NORTH_EAST]))
        )
    return PixelFeatures(
        near,
        far,
        colours[np.uint64(position - match.distance)],
        match_quality(match, agreement),
        match.length,
        colours[np.uint64(mirror)],
        np.int64(symmetric),
        outcomes,
        column,
        buffer.slice_size != 0,
        change_in,
    )
