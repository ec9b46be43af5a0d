"""Trying candidate colours, one binary decision each, until one is right.

The pool holds the latest colour of each order, the nearest neighbours, the earlier colour of each
order, the match's colour and the mirror image's. A colour's `sources` are a bit mask over the pool.
They make up most of a candidate's contexts, so what is learned about one colour serves all.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder
from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import (
    Lanes,
    bit_mask,
    convert,
    count_ones,
    first_one,
    lanes_like,
    store,
)
from lic_formats.toolkit.symbols import bit_length
from lic_lic.models.context_mixing.buffer import (
    COLOCATED,
    NORTH,
    NORTH_EAST,
    NORTH_WEST,
    PREV_NORTH,
    PREV_WEST,
    WEST,
)
from lic_lic.models.context_mixing.features import ALL_LITERALS, PixelFeatures
from lic_lic.models.context_mixing.hash_tables import HashTables
from lic_lic.models.context_mixing.mixer import code_mixed_bit, new_mixer, set_contexts
from lic_lic.models.context_mixing.orders import (
    HIGH_ORDERS,
    ORDER_2,
    ORDER_4,
    ORDER_12,
    OrderLookup,
)
from lic_lic.models.context_mixing.settings import MixingSettings
from lic_lic.models.context_mixing.vectors import (
    HASH_FACTOR,
    LANES,
    half_octaves,
    hash_combine,
    lane_numbers,
)
from lic_lic.primitives.records import Record, made_once, new_record

# Where each part of the pool begins.
_LATEST, _NEAR, _EARLIER, _MATCHED, _MIRRORED = 0, LANES, 2 * LANES, 3 * LANES, 3 * LANES + 1
_TRUSTED_MATCH = 2
_SURE_MATCH = 7
_STACK_SETS = 192
# Of the votes, and of all the contexts in one lane together.
_INITIAL_WEIGHTS = (0.0, 0.3, 0.3, 0.1, 0.3, 0.1, 0.3, 0.0)
_INITIAL_CONTEXT_WEIGHT = 0.25


class CandidateModel(NamedTuple):
    """What is learned about candidates, and those for the current pixel."""

    mixer: Record
    counters: Array
    #: `pool`, and the colours that were `rejected`.
    colours: Record


class _Candidate(NamedTuple):
    colour: Int
    sources: Int
    #: The parts of `sources` for the orders' latest colours and for the neighbours.
    latest: Int
    near: Int
    #: The sources of the colours that were rejected, and how many those are: up to 3, and up to 1.
    excluded: Int
    rank: Int
    retry: Int
    #: The match's quality, and whether its colour is this one, was rejected or is still to come.
    match: Int


def new_candidate_model(tables: HashTables, settings: MixingSettings) -> CandidateModel:
    group = (_INITIAL_CONTEXT_WEIGHT / settings.candidate_groups,) * LANES
    mixer = new_mixer((_INITIAL_WEIGHTS, *(group,) * settings.candidate_groups))
    return CandidateModel(mixer, tables.counters, _new_colours())


@made_once
def _new_colours() -> Record:
    return new_record(pool=(np.int32, _MIRRORED + 1), rejected=(np.int32, LANES))


@helper
def code_candidates(
    coder: Coder,
    model: CandidateModel,
    limit: Int,
    orders: OrderLookup,
    pixel: PixelFeatures,
    rejections: Int,
    actual: Int,
) -> tuple[bool, Int, Int]:
    """Return whether a candidate was right, its colour, and how many were rejected before it.

    `rejections` is 1 if run mode has missed already, with the first `rejected` colour.
    """
    mixer, pool, rejected = model.mixer, model.colours.pool, model.colours.rejected
    store(pool, _LATEST, orders.latest)
    store(pool, _NEAR, pixel.near)
    store(pool, _EARLIER, orders.earlier)
    pool[_MATCHED], pool[_MIRRORED] = pixel.matched, pixel.mirrored
    known = bit_mask(orders.history != 0)
    untried = known | 0b1111 << _NEAR | known << _EARLIER | 1 << _MATCHED | 1 << _MIRRORED
    if pixel.outcomes == ALL_LITERALS:
        untried &= HIGH_ORDERS | np.int64(pixel.match_quality > 1) << _MATCHED
    excluded = _sources(orders, pixel, known, rejected[0]) if rejections else 0
    novelty = 0 if rejections else 1 + (pixel.outcomes & 15) + 16 * first_one(known | 1 << ORDER_2)
    streaks = half_octaves(convert((orders.history >> 8) + 1, np.float32)) >> 1
    histories = hash_combine(lane_numbers(), (orders.history & 255) | streaks << 8)

    while untried & ~excluded and rejections < limit:
        trusted = pixel.match_quality >= _TRUSTED_MATCH and not excluded >> _MATCHED & 1
        colour = pool[_MATCHED if trusted else first_one(untried & ~excluded)]
        if pixel.temporal:
            colour = _next_in_stack(pool, pixel, untried & ~excluded, rejections, colour)
        sources = _sources(orders, pixel, known, colour)
        match = pixel.match_quality * 3 + (sources >> _MATCHED & 1) + 2 * (excluded >> _MATCHED & 1)
        rank, retry = min(rejections, 3), min(rejections, 1)
        latest, near = sources & 255, sources >> _NEAR & 255
        candidate = _Candidate(colour, sources, latest, near, excluded, rank, retry, match)

        status = (sources >> lane_numbers() & 0x10001) | (excluded >> lane_numbers() & 0x10001) << 1
        set_contexts(mixer, 0, hash_combine(histories, status * 4 + retry))
        if pixel.temporal:
            set_contexts(mixer, 1, _stack_contexts(candidate, orders, pixel, known))
        else:
            set_contexts(mixer, 1, _main_contexts(candidate, orders, pixel, known))
        if len(mixer.keys) > 2:
            with_colour = hash_combine(orders.hashes, colour)
            set_contexts(mixer, 2, hash_combine(with_colour, excluded & 0x3FF))
            set_contexts(mixer, 3, _extra_contexts(candidate, orders, pixel))
        source = first_one(sources | 1 << LANES)
        sets = (1 + rank * 9 + source, 40 + match * 2 + retry, 90 + novelty)
        if pixel.temporal:
            sets = (sets[0], sets[1], _stack_set(candidate, pixel))
        votes = _votes(candidate, pixel, known)
        if code_mixed_bit(coder, mixer, model.counters, colour == actual, votes, sets):
            return True, colour, rejections
        rejected[rejections] = colour
        rejections += 1
        excluded |= sources
    return False, np.int32(0), rejections


@helper
def _next_in_stack(pool: Array, pixel: PixelFeatures, untried: Int, retry: Int, colour: Int) -> Int:
    """The co-located colour goes first where nothing has changed, and else second."""
    unchanged = untried >> _MIRRORED & 1
    if unchanged and (retry or (pixel.symmetric and pixel.match_quality < _SURE_MATCH)):
        return pool[_MIRRORED]
    return colour


@helper
def _stack_set(candidate: _Candidate, pixel: PixelFeatures) -> Int:
    status = (candidate.sources >> _MIRRORED) + 2 * (candidate.excluded >> _MIRRORED)
    status = (status * 2 + pixel.symmetric) * 2 + min(pixel.change_in, 1)
    return _STACK_SETS + (status * 2 + np.int64(candidate.near & 3 != 0)) * 2 + candidate.retry


@helper
def _sources(orders: OrderLookup, pixel: PixelFeatures, known: Int, colour: Int) -> Int:
    return (
        (bit_mask(orders.latest == colour) & known) << _LATEST
        | bit_mask(pixel.near == colour) << _NEAR
        | (bit_mask(orders.earlier == colour) & known) << _EARLIER
        | np.int64(pixel.matched == colour) << _MATCHED
        | np.int64(pixel.mirrored == colour) << _MIRRORED
    )


@helper
def _votes(candidate: _Candidate, pixel: PixelFeatures, known: Int) -> Lanes:
    """Inputs that mean something before any context has been seen."""
    colour, sources, latest, near, excluded, _, _, _ = candidate
    votes = (
        4,
        2 * count_ones(latest),
        -2 * count_ones(known & ~excluded & ~latest),
        2 * count_ones(sources >> _EARLIER & 255 & ~latest),
        4 * count_ones(near & 15) - 4,
        count_ones(near >> 4 | bit_mask(pixel.far == colour) << 4) - 4,
        (sources >> _MATCHED & 1) * pixel.match_quality,
        pixel.symmetric * (8 * (sources >> _MIRRORED) + 4 * (excluded >> _MIRRORED) - 4),
    )
    return convert(lanes_like(pixel.near, votes), np.float32) * 0.25


@helper
def _main_contexts(
    candidate: _Candidate, orders: OrderLookup, pixel: PixelFeatures, known: Int
) -> Lanes:
    colour, _, latest, near, excluded, rank, retry, match = candidate
    diffs = colour - pixel.near
    contexts = (
        latest | (known & ~excluded) << 8 | rank << 16,
        near | (excluded >> _NEAR & 15) << 8 | (bit_mask(pixel.far == colour) & 3) << 12,
        match | pixel.outcomes << 8 | rank << 16,
        colour * 31 + (near & 15) + 16 * retry,
        match | bit_length(pixel.match_length) << 8 | (latest & 7) << 12 | (known & 7) << 16,
        ((diffs[WEST] * HASH_FACTOR + diffs[NORTH]) * HASH_FACTOR + diffs[NORTH_EAST]) * HASH_FACTOR
        + retry,
        orders.hashes[ORDER_4] + colour * HASH_FACTOR + retry,
        orders.hashes[ORDER_12] + colour * HASH_FACTOR + retry,
    )
    return hash_combine(lane_numbers() + LANES, lanes_like(pixel.near, contexts))


@helper
def _stack_contexts(
    candidate: _Candidate, orders: OrderLookup, pixel: PixelFeatures, known: Int
) -> Lanes:
    """What takes the place of the main contexts from a stack's second slice on."""
    colour, _, latest, near, excluded, rank, retry, match = candidate
    temporal, colocated = bit_mask(pixel.far == colour), pixel.far[COLOCATED]
    unchanged = np.int64(pixel.far[PREV_WEST] == pixel.near[WEST])
    unchanged += 2 * np.int64(pixel.far[PREV_NORTH] == pixel.near[NORTH])
    uniform = np.int64(bit_mask(pixel.far == colocated) & 31 == 31)
    change = pixel.change_in | (temporal & 0x81) << 4 | unchanged << 12
    repeat = match | bit_length(pixel.match_length) << 8
    contexts = (
        latest | (known & ~excluded) << 8 | rank << 16,
        near | (excluded >> _NEAR & 15) << 8 | (temporal & 1) << 12,
        match | pixel.outcomes << 8 | rank << 16 | (temporal & 1) << 18,
        (colour * 31 + colocated) * HASH_FACTOR + (near & 3) + 4 * retry + 8 * unchanged,
        repeat | (latest & 3) << 12 | (known & 3) << 14 | (temporal & 1) << 16,
        (near & 15) | (temporal & 31) << 4 | retry << 12,
        (near & 63) | temporal << 8 | retry << 16,
        change | (near & 3) << 14 | rank << 16 | uniform << 18,
    )
    return hash_combine(lane_numbers() + 3 * LANES, lanes_like(pixel.near, contexts))


@helper
def _extra_contexts(candidate: _Candidate, orders: OrderLookup, pixel: PixelFeatures) -> Lanes:
    colour, sources, latest, near, _, rank, retry, match = candidate
    diffs = colour - pixel.near
    shape = bit_mask(pixel.near == pixel.near[WEST])
    shape |= bit_mask(pixel.near == pixel.near[NORTH]) << 8
    contexts = (
        near | bit_mask(pixel.far == colour) << 8 | retry << 16,
        near | shape << 8 | retry << 24,
        latest | (sources >> _EARLIER & 255) << 8 | rank << 16,
        (near & 15) | pixel.column << 4 | retry << 30,
        (diffs[WEST] + diffs[NORTH] - diffs[NORTH_WEST]) * HASH_FACTOR + (near & 15) + 16 * retry,
        orders.hashes[ORDER_2] + colour * HASH_FACTOR + retry,
        colour * 31 + pixel.matched * HASH_FACTOR + rank,
        (near & 15) | match << 4 | (latest & 15) << 10 | (pixel.outcomes & 15) << 14,
    )
    return hash_combine(lane_numbers() + 2 * LANES, lanes_like(pixel.near, contexts))
