"""Passing over what has not changed since the slice before.

Rows that are unchanged are known beforehand, and are only copied. Other rows go in cells of eight
pixels. Where a change has been rare, one decision says whether the cell has any, and only then do
its pixels reach a model.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_bit, exhausted
from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import bit_mask, count_ones, load, store
from lic_lic.models.context_mixing.canvas import Canvas, two_slices_back
from lic_lic.models.context_mixing.matches import Match
from lic_lic.models.context_mixing.tallies import chance_of, new_tallies, risk_of, tally
from lic_lic.models.context_mixing.vectors import LANES

_SITUATIONS = 1 << 9
#: A match has a say on a cell once it has been right for so many pixels.
_TELLING_RUN = 8
#: The fields of `Stills.waiting`.
_POSITION, _SITUATION = range(2)


class Stills(NamedTuple):
    """What is known and learned about changes."""

    #: For each row from the canvas's start on, whether it differs from that of the slice before.
    changed_rows: Array
    tallies: Array
    #: The last cell that went to the model. It is tallied once its pixels are known.
    waiting: Array
    #: A cell gets its decision where changes have been rarer than this, which is below 1.
    risk: float


def new_stills(changed_rows: Array, risk: float) -> Stills:
    return Stills(changed_rows, new_tallies(_SITUATIONS), np.zeros(2, np.int64), risk)


@routine
def pass_still_pixels(
    coder: Coder, canvas: Canvas, stills: Stills, position: Int, column: Int, match: Match
) -> tuple[Int, Int, Int]:
    """Go on to the next cell that a model has to code, or to the canvas's end.

    Returns its position and column, and within how many pixels a change is due: 0 if that is open.
    """
    colours, stride, behind = canvas.colours, canvas.stride, canvas.behind
    heard = match.run >= _TELLING_RUN and match.distance >= LANES
    distance = match.distance if heard else behind
    if stills.waiting[_POSITION]:
        changed = _differences(canvas, stills.waiting[_POSITION], behind) != 0
        tally(stills.tallies, stills.waiting[_SITUATION], np.int64(1), changed)
        stills.waiting[_POSITION] = 0
    while True:
        if column == 0 or column == stride:
            column, row = 0, (position - canvas.start) // stride
            while position < colours.size and not stills.changed_rows[row]:
                for at in range(position, position + stride, LANES):
                    cell = min(at, position + stride - LANES)
                    store(colours, cell, load(colours, cell - behind, LANES))
                position, row = position + stride, row + 1
            if position == colours.size or exhausted(coder):
                return colours.size, 0, 0
        if column + LANES > stride:
            return position, column, 0
        situation = _situation(canvas, position, distance)
        risk = risk_of(stills.tallies, situation)
        asked = risk < stills.risk
        if not asked or code_bit(
            coder, _differences(canvas, position, behind) != 0, chance_of(risk)
        ):
            stills.waiting[_POSITION], stills.waiting[_SITUATION] = position, situation
            return position, column, LANES * np.int64(asked)
        store(colours, position, load(colours, position - behind, LANES))
        tally(stills.tallies, situation, np.int64(1), False)
        position, column = position + LANES, column + LANES


@helper
def cell_end(canvas: Canvas, position: Int, column: Int) -> Int:
    """Where a cell ends. The last of a row may be short, and then always goes to the model."""
    return position + min(LANES, canvas.stride - column)


@helper
def _differences(canvas: Canvas, position: Int, distance: Int) -> Int:
    """Which of eight pixels differ from those that lie `distance` before them."""
    colours = canvas.colours
    return bit_mask(load(colours, position, LANES) != load(colours, position - distance, LANES))


@helper
def _situation(canvas: Canvas, position: Int, distance: Int) -> Int:
    """Whether there are changes around a cell, now and a slice earlier, and what it showed."""
    behind, before = canvas.behind, position - canvas.behind
    west = _differences(canvas, position - LANES, behind)
    north = _differences(canvas, position - canvas.stride, behind)
    lately = _differences(canvas, before, two_slices_back(canvas, position) - behind)
    edges = count_ones(_differences(canvas, before, np.int64(1)))
    edges += np.int64(_differences(canvas, before + canvas.stride, canvas.stride) != 0)
    matched = load(canvas.colours, position - distance, LANES)
    dissent = bit_mask(matched != load(canvas.colours, before, LANES))
    situation = np.int64(west != 0) + np.int64(west >= 1 << LANES - 1)
    situation |= (np.int64(north != 0) + np.int64(count_ones(north) > 1)) << 2
    situation |= np.int64(lately != 0) << 4 | np.int64(dissent != 0) << 5
    return situation | (min(edges, 3) + np.int64(edges > 5)) << 6
