"""Trying candidate indices for a pixel, one binary decision each, until one is right.

A decision's context says which neighbours equal the candidate. A `mixed` model mixes eight contexts
instead, unless that one's miss rate is very low.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_bit
from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import Lanes, bit_mask, convert, first_one, lanes_like, store
from lic_formats.toolkit.symbols import bit_length, bit_models, code_adaptive_bit
from lic_lic.models.context_mixing.buffer import NORTH, NORTH_EAST, PREV_SOUTH, WEST
from lic_lic.models.context_mixing.miss_counters import (
    fixed_point,
    miss_rate_of,
    new_miss_counters,
    update_counter,
)
from lic_lic.models.context_mixing.mixer import code_mixed_bit, new_mixer, set_contexts
from lic_lic.models.context_mixing.vectors import HASH_FACTOR, LANES, hash_combine, lane_numbers
from lic_lic.primitives.records import Record

#: `IndexFeatures.unchanged` in the first slice.
FIRST_SLICE = 3

_CONTEXTS = 1 << 15
_MIXING_THRESHOLD = 0.02
_INITIAL_WEIGHTS = ((0.0,) * LANES, (0.2,) * LANES)


class IndexFeatures(NamedTuple):
    """What is known about a pixel."""

    #: The nearest NEIGHBOURS, and the TEMPORAL ones or, in the first slice, the next NEIGHBOURS.
    near: Lanes
    far: Lanes
    #: A hash of `near` and two more pixels to the west, or 0 where `near` is all one colour.
    key: Int
    #: The colour in the previous slice, or else the west's, and the colour that last replaced it.
    colocated: Int
    successor: Int
    #: The match's colour and length.
    matched: Int
    length: Int
    #: How many of the west and the north are unchanged, or FIRST_SLICE.
    unchanged: Int
    #: Within how many pixels a change is known to come, or 0.
    change_in: Int
    #: For which of the last pixels the first candidate missed, the last in the lowest bit.
    misses: Int


class IndexModel(NamedTuple):
    """What is learned about candidates: `probabilities`, or if `mixed` the fields after that."""

    mixed: bool
    pool: Array
    probabilities: Array
    miss_counters: Array
    mixer: Record
    counters: Array


def new_index_model(table_bits: int, mixed: bool) -> IndexModel:
    return IndexModel(
        mixed,
        np.zeros(LANES, np.int32),
        bit_models(0 if mixed else _CONTEXTS),
        new_miss_counters(_CONTEXTS if mixed else 0),
        new_mixer(_INITIAL_WEIGHTS),
        np.zeros(2 << table_bits if mixed else 0, np.int32),
    )


@helper
def code_candidates(
    coder: Coder, model: IndexModel, pixel: IndexFeatures, first: Int, actual: Int
) -> tuple[bool, Int, Int]:
    """Return whether a candidate was right, its colour, and how many were rejected before it."""
    near = pixel.near
    pool = lanes_like(
        near,
        (
            first,
            pixel.colocated,
            near[WEST],
            near[NORTH],
            pixel.matched,
            near[NORTH_EAST],
            pixel.successor,
            pixel.far[PREV_SOUTH],
        ),
    )
    store(model.pool, 0, pool)
    untried, rejections = (1 << LANES) - 1, 0
    while untried:
        colour = model.pool[np.uint64(first_one(untried))]
        if _code_candidate(coder, model, pixel, colour, rejections, colour == actual):
            return True, colour, rejections
        untried &= bit_mask(pool != colour)
        rejections += 1
    return False, np.int32(0), rejections


@helper
def _code_candidate(
    coder: Coder, model: IndexModel, pixel: IndexFeatures, colour: Int, rejections: Int, hit: Int
) -> Int:
    status = np.int64(colour == pixel.matched) | min(bit_length(pixel.length) + 1 >> 1, 3) << 1
    status |= min(rejections, 1) << 3 | pixel.unchanged << 4
    context = bit_mask(pixel.near == colour) & 15 | (bit_mask(pixel.far == colour) & 7) << 4
    context |= min(pixel.change_in, 1) << 7 | np.int64(colour == pixel.successor) << 8
    context |= status << 9
    if not model.mixed:
        return code_adaptive_bit(coder, model.probabilities, context, hit)
    miss_rate = miss_rate_of(model.miss_counters, context)
    if miss_rate < _MIXING_THRESHOLD:
        hit = 1 - code_bit(coder, not hit, fixed_point(miss_rate))
    else:
        set_contexts(model.mixer, 0, _contexts(pixel, colour, rejections, context))
        bias = convert(lane_numbers() == 0, np.float32)
        hit = code_mixed_bit(coder, model.mixer, model.counters, hit, bias, (1 + status,))
    update_counter(model.miss_counters, context, np.int64(1), hit == 0)
    return hit


@helper
def _contexts(pixel: IndexFeatures, colour: Int, rejections: Int, main: Int) -> Lanes:
    near, far = bit_mask(pixel.near == colour), bit_mask(pixel.far == colour)
    retry, candidate = min(rejections, 1), 2 * colour + min(rejections, 1)
    contexts = (
        main,
        near | (far & 1) << 8 | retry << 9,
        near & 63 | far << 8 | retry << 16,
        (candidate * HASH_FACTOR + pixel.colocated) * 16 + (near & 3) + 4 * pixel.unchanged,
        (candidate * HASH_FACTOR + pixel.near[WEST]) * HASH_FACTOR + pixel.near[NORTH],
        candidate * HASH_FACTOR + pixel.key,
        main >> 9 | (pixel.misses & 63) << 6 | rejections << 12,
        near & 15 | (far & 31) << 4 | retry << 9 | pixel.change_in << 10,
    )
    salt = lane_numbers() + LANES * np.int64(pixel.unchanged == FIRST_SLICE)
    return hash_combine(salt, lanes_like(pixel.near, contexts))
