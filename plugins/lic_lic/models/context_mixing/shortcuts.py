"""The cheap way through flat areas and long repeats, where most pixels of a screenshot lie.

The obvious colour is the match's, or the one that continues the stripes around the pixel. Each
situation counts how often that colour was wrong. Where it seldom was, one decision with that
probability codes the pixel, and no hash table is read or written.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_bit, code_bits
from lic_formats.toolkit.jit import Float, Int, helper
from lic_formats.toolkit.lanes import (
    bit_mask,
    broadcast,
    first_one,
    load,
    store,
)
from lic_formats.toolkit.symbols import bit_length
from lic_lic.models.context_mixing.canvas import NEAREST_12, WHOLE_WINDOW, Canvas, window_row
from lic_lic.models.context_mixing.matches import LONGEST_RUN, Match
from lic_lic.models.context_mixing.tallies import chance_of
from lic_lic.models.context_mixing.vectors import (
    LANES,
)

_RUN_STEPS = LONGEST_RUN.bit_length() + 1
SITUATIONS = 8 * 3 * 2 * _RUN_STEPS * 2
STACK_SITUATIONS = 25 * SITUATIONS
_TRUSTED_RUN = 16
# The bits of a `likeness` that stand for two rows.
_TWO_ROWS = 0xFFFF
_LONGEST_SPAN = 256
_LANE_BITS = 3


class Guess(NamedTuple):
    """The obvious colour for a pixel."""

    colour: Int
    situation: Int
    #: Whether the surroundings are stripes, in which any match would be right.
    plain: bool
    #: Whether this row and the one above are of one colour each, so the guess may hold for long.
    flat: bool


@helper
def obvious_guess(
    canvas: Canvas, position: Int, match: Match, agreement: Int, troubled: bool
) -> Guess:
    """`agreement` is the match's `likeness`. `troubled` says that a guess has failed nearby."""
    colours = canvas.colours
    west, north = colours[np.uint64(position - 1)], colours[np.uint64(position - canvas.stride)]
    left, above = window_row(canvas, position, 0), window_row(canvas, position, 1)
    upright = bit_mask(left == window_row(canvas, position - canvas.stride, 0))
    upright |= bit_mask(above == window_row(canvas, position, 2)) << LANES
    level = bit_mask(left == west) | bit_mask(above == north) << LANES
    near = NEAREST_12 & _TWO_ROWS
    stripes = np.int64(upright & near == near) + 2 * np.int64(level & near == near)
    stripes += 4 * np.int64((upright if stripes & 1 else level) == _TWO_ROWS)
    colour = north if stripes & 1 else west

    matched = colours[np.uint64(position - match.distance)]
    fit = np.int64(agreement & NEAREST_12 == NEAREST_12) + np.int64(agreement == WHOLE_WINDOW)
    situation = (stripes * 3 + fit) * 2 + np.int64(matched == colour)
    situation = (situation * _RUN_STEPS + bit_length(match.run)) * 2 + np.int64(troubled)
    trusted = stripes == 0 or (fit == 2 and match.run >= _TRUSTED_RUN)
    flat = (level == _TWO_ROWS) & (matched == colour) & (not troubled)
    return Guess(matched if trusted else colour, situation, stripes != 0, flat)


@helper
def guess_in_stack(
    canvas: Canvas, position: Int, match: Match, guess: Guess, change_due: Int
) -> Guess:
    """Revise a guess by the slice before. Its situations follow those of a flat tile."""
    colours, before = canvas.colours, position - canvas.behind
    old = colours[np.uint64(before)]
    same = bit_mask(window_row(canvas, position, 0) == window_row(canvas, before, 0))
    same |= bit_mask(window_row(canvas, position, 1) == window_row(canvas, before, 1)) << LANES
    steady = same & NEAREST_12 == NEAREST_12 & _TWO_ROWS
    colour = old if steady and not guess.plain and match.run < _TRUSTED_RUN else guess.colour
    east, south = colours[np.uint64(before + 1)], colours[np.uint64(before + canvas.stride)]
    level = (east == old) & (south == old) & (colours[np.uint64(before - 1)] == old)
    kind = 1 + np.int64(old == colour) + 2 * np.int64(steady) + 4 * np.int64(level)
    kind += 8 * (min(change_due, 1) + np.int64(change_due == 1))
    flat = guess.flat & level & (change_due == 0)
    return Guess(colour, guess.situation + kind * SITUATIONS, guess.plain, flat)


@helper
def flat_span(canvas: Canvas, position: Int, match: Match, limit: Int) -> Int:
    """For how many pixels, from 1 to `limit`, neither the row above nor the match changes."""
    colours = canvas.colours
    west, north = colours[np.uint64(position - 1)], colours[np.uint64(position - canvas.stride)]
    span, limit = 1, min(limit, _LONGEST_SPAN, canvas.stride - 3)
    while span + LANES <= limit:
        same = bit_mask(load(colours, position + span - canvas.stride + 3, LANES) == north)
        # A nearer match would reach into the span itself, which a decoder does not know yet.
        if match.distance >= span + LANES:
            same &= bit_mask(load(colours, position + span - match.distance, LANES) == west)
        if canvas.behind:
            before = position - canvas.behind
            old = colours[np.uint64(before)]
            same &= bit_mask(load(colours, before + span + 1, LANES) == old)
            same &= bit_mask(load(colours, before + span + canvas.stride, LANES) == old)
        if same != 255:
            return span + first_one(~same)
        span += LANES
    return span


@helper
def confirm(
    coder: Coder, canvas: Canvas, position: Int, span: Int, colour: Int, risk: Float
) -> Int:
    """Code how many pixels of a span have the colour before one has not, and return that."""
    colours, confirmed = canvas.colours, 0
    while confirmed < span:
        at = position + confirmed
        # One decision serves eight pixels, and if it fails the first wrong one is named.
        whole = confirmed + LANES <= span
        if whole:
            wrong = bit_mask(load(colours, at, LANES) != colour)
        else:
            wrong = np.int64(colours[np.uint64(at)] != colour)
        if code_bit(coder, wrong != 0, chance_of(risk * np.float32(LANES if whole else 1))):
            right = code_bits(coder, first_one(wrong), _LANE_BITS) if whole else 0
            for index in range(at, at + right):
                colours[np.uint64(index)] = colour
            return confirmed + right
        if whole:
            store(colours, at, broadcast(np.int32(colour), LANES))
        else:
            colours[np.uint64(at)] = colour
        confirmed += LANES if whole else 1
    return confirmed
