"""What is known about a pixel before it is coded, apart from what the orders recall."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Int, helper
from lic_formats.toolkit.lanes import Lanes
from lic_lic.models.context_mixing.canvas import (
    NEAREST_4,
    NORTH,
    NORTH_EAST,
    NORTH_WEST,
    WEST,
    Canvas,
    likeness,
    neighbours,
    neighbours_before,
)
from lic_lic.models.context_mixing.matches import Match, match_quality

#: How a pixel was coded: by a shortcut, as the first offer, as a later one, or spelled out.
OBVIOUS, FIRST_OFFER, LATER_OFFER, SPELLED = range(4)
#: The `outcomes` inside a photograph, and the bits that tell of any guess that failed.
ALL_SPELLED = 0b11111111
ANY_FAILURE = 0b10101010


class Scene(NamedTuple):
    """The surroundings of a pixel.

    In a `deep` scene the slice before takes three parts: `far` holds the pixels BEFORE, `mirrored`
    is the one in the same place, and `symmetric` says that the four nearest have not changed.
    """

    #: The first and the second eight NEIGHBOURS.
    near: Lanes
    far: Lanes
    matched: Int
    match_quality: Int
    match_run: Int
    #: The colour as far from the left edge as the pixel is from the right one.
    mirrored: Int
    #: Whether the four nearest pixels equal their mirror images, and are not all alike.
    symmetric: Int
    #: How the four nearest pixels were coded, at two bits each.
    outcomes: Int
    column: Int
    deep: bool
    #: Within how many pixels, this one included, a change is known to come. 0 if none is.
    change_due: Int


@helper
def scene_at(
    canvas: Canvas,
    position: Int,
    column: Int,
    match: Match,
    agreement: Int,
    outcomes: Int,
    change_due: Int,
) -> Scene:
    colours, near = canvas.colours, neighbours(canvas, position, 0)
    if canvas.behind:
        far, mirror = neighbours_before(canvas, position), position - canvas.behind
        symmetric = likeness(canvas, position, mirror) & NEAREST_4 == NEAREST_4
    else:
        far, across = neighbours(canvas, position, 1), 2 * column + 1 - canvas.stride
        mirror = position - max(across, 2)
        above = mirror - canvas.stride
        symmetric = (
            (across > 1)
            & (colours[np.uint64(mirror + 1)] == near[WEST])
            & (colours[np.uint64(above)] == near[NORTH])
            & (colours[np.uint64(above - 1)] == near[NORTH_EAST])
            & (colours[np.uint64(above + 1)] == near[NORTH_WEST])
            & ((near[WEST] != near[NORTH]) | (near[NORTH] != near[NORTH_EAST]))
        )
    return Scene(
        near,
        far,
        colours[np.uint64(position - match.distance)],
        match_quality(match, agreement),
        match.run,
        colours[np.uint64(mirror)],
        np.int64(symmetric),
        outcomes,
        column,
        canvas.behind != 0,
        change_due,
    )
