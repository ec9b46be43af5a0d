"""Offering the likely colours for a pixel, one at a time, until one is right.

An offer is one decision, in the context of which pixels around have the colour. A `mixed` model
codes it with the graphics model's `mixing` of eight contexts, unless that one leaves no doubt.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_bit
from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import Lanes, bit_mask, convert, first_one, lanes_like, store
from lic_formats.toolkit.symbols import bit_length, bit_models, code_adaptive_bit
from lic_lic.models.context_mixing.canvas import BEFORE_SOUTH, NORTH, NORTH_EAST, WEST
from lic_lic.models.context_mixing.mixing import decide, new_mixer, set_contexts
from lic_lic.models.context_mixing.tallies import chance_of, new_tallies, risk_of, tally
from lic_lic.models.context_mixing.vectors import LANES, joined, lane_numbers
from lic_lic.primitives.records import Record

#: `Clues.steady` in the first slice.
NO_SLICE_BEFORE = 3

_CONTEXTS = 1 << 15
_NO_DOUBT = 0.02
_FIRST_WEIGHTS = ((0.0,) * LANES, (0.2,) * LANES)
_ODD = 0x2F0B4C47


class Clues(NamedTuple):
    """What is known about a pixel."""

    #: The nearest NEIGHBOURS, and the pixels BEFORE or, in the first slice, the next NEIGHBOURS.
    near: Lanes
    far: Lanes
    #: A hash of `near`, or 0 where it is all one colour.
    key: Int
    #: The colour in the slice before, or else the west's, and the colour that last replaced it.
    old: Int
    successor: Int
    #: The match's colour, and how many pixels in a row that has got right.
    matched: Int
    run: Int
    #: How many of the west and the north are unchanged.
    steady: Int
    #: Within how many pixels a change is known to come, or 0.
    change_due: Int
    #: For which of the last pixels the first offer was wrong, the last in the lowest bit.
    misses: Int


class Offers(NamedTuple):
    """What is learned about offers. A plain model has only `chances`, a mixed one only the rest."""

    mixed: bool
    pool: Array
    chances: Array
    tallies: Array
    mixer: Record
    counters: Array


def new_offers(table_bits: int, mixed: bool) -> Offers:
    return Offers(
        mixed,
        np.zeros(LANES, np.int32),
        bit_models(0 if mixed else _CONTEXTS),
        new_tallies(_CONTEXTS if mixed else 0),
        new_mixer(_FIRST_WEIGHTS),
        np.zeros(2 << table_bits if mixed else 0, np.int32),
    )


@helper
def offer_colours(
    coder: Coder, offers: Offers, clues: Clues, first: Int, actual: Int
) -> tuple[bool, Int, Int]:
    """Return whether a colour was right, that colour, and how many were refused before it."""
    near = clues.near
    pool = lanes_like(
        near,
        (
            first,
            clues.old,
            near[WEST],
            near[NORTH],
            clues.matched,
            near[NORTH_EAST],
            clues.successor,
            clues.far[BEFORE_SOUTH],
        ),
    )
    store(offers.pool, 0, pool)
    waiting, refusals = (1 << LANES) - 1, 0
    while waiting:
        colour = offers.pool[np.uint64(first_one(waiting))]
        if _code_offer(coder, offers, clues, colour, refusals, colour == actual):
            return True, colour, refusals
        waiting &= bit_mask(pool != colour)
        refusals += 1
    return False, np.int32(0), refusals


@helper
def _code_offer(
    coder: Coder, offers: Offers, clues: Clues, colour: Int, refusals: Int, right: Int
) -> Int:
    standing = np.int64(colour == clues.matched) | min(bit_length(clues.run) + 1 >> 1, 3) << 1
    standing |= min(refusals, 1) << 3 | clues.steady << 4
    context = bit_mask(clues.near == colour) & 15 | (bit_mask(clues.far == colour) & 7) << 4
    context |= min(clues.change_due, 1) << 7 | np.int64(colour == clues.successor) << 8
    context |= standing << 9
    if not offers.mixed:
        return code_adaptive_bit(coder, offers.chances, context, right)
    risk = risk_of(offers.tallies, context)
    if risk < _NO_DOUBT:
        right = 1 - code_bit(coder, not right, chance_of(risk))
    else:
        set_contexts(offers.mixer, 0, _contexts(clues, colour, refusals, context))
        bias = convert(lane_numbers() == 0, np.float32)
        right = decide(coder, offers.mixer, offers.counters, right, bias, (1 + standing,))
    tally(offers.tallies, context, np.int64(1), right == 0)
    return right


@helper
def _contexts(clues: Clues, colour: Int, refusals: Int, main: Int) -> Lanes:
    near, far = bit_mask(clues.near == colour), bit_mask(clues.far == colour)
    later, offer = min(refusals, 1), 2 * colour + min(refusals, 1)
    contexts = (
        main,
        near | (far & 1) << 8 | later << 9,
        near & 63 | far << 8 | later << 16,
        (offer * _ODD + clues.old) * 16 + (near & 3) + 4 * clues.steady,
        (offer * _ODD + clues.near[WEST]) * _ODD + clues.near[NORTH],
        offer * _ODD + clues.key,
        main >> 9 | (clues.misses & 63) << 6 | refusals << 12,
        near & 15 | (far & 31) << 4 | later << 9 | clues.change_due << 10,
    )
    salt = lane_numbers() + LANES * np.int64(clues.steady == NO_SLICE_BEFORE)
    return joined(salt, lanes_like(clues.near, contexts))
