"""The loop over the pixels, for both directions."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, exhausted
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import Lanes, bit_mask, load, total
from lic_lic.models.context_mixing.canvas import (
    BEFORE_NORTH,
    BEFORE_WEST,
    NORTH,
    SAME_PLACE,
    WEST,
    Canvas,
    neighbours,
    neighbours_before,
    split_stack,
)
from lic_lic.models.context_mixing.matches import LONGEST_RUN, Match
from lic_lic.models.context_mixing.stills import Stills, cell_end, new_stills, pass_still_pixels
from lic_lic.models.context_mixing.vectors import LANES
from lic_lic.models.piecewise_constant.offers import (
    NO_SLICE_BEFORE,
    Clues,
    Offers,
    new_offers,
    offer_colours,
)
from lic_lic.models.piecewise_constant.stock import Stock, code_from_stock, code_stock, new_stock

_TABLE_BITS = range(10, 17)
_STILL_RISK = 0.3
_TRUSTED_RUN = 4
_MULTIPLIERS = np.array([pow(0x9E3779B1, 1 + n, 1 << 31) for n in range(LANES + 2)], np.int32)
_SCRAMBLER = 0x2C1B3C6D


class Model(NamedTuple):
    """All that is learned in the course of a stack."""

    stills: Stills
    offers: Offers
    stock: Stock
    #: Where the surroundings with each hash were last seen, or 0.
    places: Array
    #: For each colour, the one that last took its place.
    successors: Array


def code_briskly(coder: Coder, canvas: Canvas, changed: Array, colours: int, mixed: bool) -> None:
    """Write the `changed` rows of a canvas of numbers below `colours`, or fill in all rows."""
    height = changed.shape[1]
    wanted = (int(changed.sum()) * canvas.stride // 4).bit_length()
    table_bits = min(max(wanted, _TABLE_BITS[0]), _TABLE_BITS[-1])
    model = Model(
        new_stills(changed[1:].ravel(), _STILL_RISK),
        new_offers(table_bits, mixed),
        new_stock(colours, height * canvas.stride),
        np.zeros(1 << table_bits, np.int32),
        np.zeros(colours, np.int32),
    )
    for part, rows in zip(split_stack(canvas, height), (changed[:1], changed[1:]), strict=True):
        _code_pixels(coder, part, model, rows)


@kernel
def _code_pixels(coder: Coder, canvas: Canvas, model: Model, changed: Array) -> None:
    """Stops early once the coder is exhausted."""
    colours, position = canvas.colours, canvas.start
    slice_pixels = changed.shape[1] * canvas.stride
    next_cell = position if canvas.behind else colours.size
    next_stock = position if model.stock.varies else colours.size
    match = Match(np.int64(1), np.int64(0))
    x = change_due = misses = 0
    while position < colours.size and not exhausted(coder):
        if position >= next_cell:
            position, x, change_due = pass_still_pixels(
                coder, canvas, model.stills, position, x, match
            )
            if position == colours.size:
                return
            next_cell = cell_end(canvas, position, x)
        if position >= next_stock:
            number = (position - canvas.start) // slice_pixels
            start = canvas.start + number * slice_pixels
            code_stock(coder, model.stock, canvas, start, changed[number])
            next_stock = start + slice_pixels

        near = neighbours(canvas, position, np.int64(0))
        if canvas.behind:
            far = neighbours_before(canvas, position)
            old = far[SAME_PLACE]
            steady: Int = np.int64(far[BEFORE_WEST] == near[WEST])
            steady += np.int64(far[BEFORE_NORTH] == near[NORTH])
        else:
            far, old, steady = (
                neighbours(canvas, position, np.int64(1)),
                near[WEST],
                NO_SLICE_BEFORE,
            )
        telling, key = bit_mask(near != near[WEST]) != 0, 0
        if telling:
            key = _hash(colours, position, near) & model.places.size - 1
            seen, model.places[np.uint64(key)] = model.places[np.uint64(key)], position
            if seen and not match.run:
                match = Match(position - seen, np.int64(0))
        matched, successor = (
            colours[np.uint64(position - match.distance)],
            model.successors[np.uint64(old)],
        )
        clues = Clues(
            near, far, key, old, successor, matched, match.run, steady, change_due, misses
        )

        first = matched if telling and match.run >= _TRUSTED_RUN else old if steady else near[WEST]
        actual = colours[np.uint64(position)]
        accepted, colour, refusals = offer_colours(coder, model.offers, clues, first, actual)
        if not accepted:
            colour = code_from_stock(
                coder, model.stock, near, old, 0 < steady < NO_SLICE_BEFORE, actual
            )
        colours[np.uint64(position)] = colour

        if colour != old:
            model.successors[np.uint64(old)], change_due = colour, 0
        change_due, misses = max(change_due - 1, 0), misses << 1 & 255 | min(refusals, 1)
        run = min(match.run + np.int64(telling), LONGEST_RUN) if colour == matched else 0
        match = Match(match.distance, run)
        position += 1
        x = x + 1 if x + 1 < canvas.stride else 0


@helper
def _hash(colours: Array, position: Int, near: Lanes) -> Int:
    """Of the nearest neighbours, and the third and fourth pixel to the west."""
    key = total(near * load(_MULTIPLIERS, 0, LANES))
    key += np.int64(colours[np.uint64(position - 3)]) * _MULTIPLIERS[LANES]
    key += np.int64(colours[np.uint64(position - 4)]) * _MULTIPLIERS[LANES + 1]
    return (key & 0xFFFFFFFF) * _SCRAMBLER >> 24
