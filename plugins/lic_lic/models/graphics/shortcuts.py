"""The cheap way through flat areas and long repeats, where most pixels of a screenshot lie.

The obvious colour is the match's, or the one that continues the stripes around the pixel. Each
situation counts how often that colour was wrong. Where it seldom was, one decision with that
probability codes the pixel, and no hash table is read or written.
"""

import numpy as np

from lic_formats.toolkit.arithmetic import CERTAIN, Coder, code_bit
from lic_formats.toolkit.jit import Array, Float, Int, helper
from lic_lic.models.graphics.canvas import NEAREST_12, WHOLE_WINDOW, Canvas, window_row
from lic_lic.models.graphics.matches import Match
from lic_lic.models.graphics.vectors import bit_length, bit_mask

_SITUATIONS = 8 * 6 * 12 * 2
_MOST_FAILURES = 12.0
_FIRST_FAILURES = 0.3


def new_tallies() -> Array:
    """The failures and the trials of each situation."""
    return np.zeros((_SITUATIONS, 2), np.float32)


@helper
def obvious_colour(
    canvas: Canvas, position: Int, match: Match, agreement: Int, troubled: Int
) -> tuple[Int, Int, bool]:
    """Return the colour, the situation, and whether the surroundings are plain."""
    colours = canvas.colours
    west, north = colours[np.uint64(position - 1)], colours[np.uint64(position - canvas.stride)]
    left, above = window_row(canvas, position, 0), window_row(canvas, position, 1)
    higher = window_row(canvas, position, 2)
    upright = bit_mask(left == window_row(canvas, position - canvas.stride, 0))
    upright |= bit_mask(above == higher) << 8
    level = bit_mask(left == west) | bit_mask(above == north) << 8
    near = NEAREST_12 & 0xFFFF
    stripes = np.int64(upright & near == near) + 2 * np.int64(level & near == near)
    stripes += 4 * np.int64((upright if stripes & 1 else level) == 0xFFFF)
    colour = north if stripes & 1 else west
    matched = colours[np.uint64(position - match.distance)]
    fit = np.int64(agreement & NEAREST_12 == NEAREST_12) + np.int64(agreement == WHOLE_WINDOW)
    situation = (stripes * 3 + fit) * 2 + np.int64(matched == colour)
    situation = (situation * 12 + bit_length(match.run)) * 2 + troubled
    trusted = stripes == 0 or (fit == 2 and match.run >= 16)
    return (matched if trusted else colour), situation, stripes != 0


@helper
def risk_of(tallies: Array, situation: Int) -> Float:
    at = np.uint64(situation)
    return (tallies[at, 0] + np.float32(_FIRST_FAILURES)) / (tallies[at, 1] + np.float32(1))


@helper
def confirm(coder: Coder, right: bool, risk: Float) -> bool:
    return bool(code_bit(coder, not right, np.int64(risk * np.float32(CERTAIN)) + 1) == 0)


@helper
def tally(tallies: Array, situation: Int, right: bool) -> None:
    at = np.uint64(situation)
    tallies[at, 1] += np.float32(1)
    if not right:
        tallies[at, 0] += np.float32(1)
        if tallies[at, 0] > _MOST_FAILURES:
            tallies[at, 0] *= np.float32(0.75)
            tallies[at, 1] *= np.float32(0.75)
