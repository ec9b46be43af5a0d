"""Offering whole colours, one at a time, until one is right.

The pool holds the latest colour of each order, the nearest neighbours, the earlier colour of each
order, the match's colour and the mirror image's. A colour's `places` are a bit mask over the pool.
They are most of what an offer is judged by, so what is learned about one colour serves all.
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
from lic_lic.models.context_mixing.canvas import (
    BEFORE_NORTH,
    BEFORE_WEST,
    NORTH,
    NORTH_EAST,
    NORTH_WEST,
    SAME_PLACE,
    WEST,
)
from lic_lic.models.context_mixing.effort import Effort
from lic_lic.models.context_mixing.memory import Tables
from lic_lic.models.context_mixing.mixing import decide, new_mixer, set_contexts
from lic_lic.models.context_mixing.orders import (
    ORDER_2,
    ORDER_4,
    ORDER_12,
    TELLING_ORDERS,
    Recall,
)
from lic_lic.models.context_mixing.scene import ALL_SPELLED, Scene
from lic_lic.models.context_mixing.vectors import (
    LANES,
    half_octaves,
    joined,
    lane_numbers,
)
from lic_lic.primitives.records import Record, made_once, new_record

# Where each part of the pool begins.
_LATEST, _NEAR, _EARLIER, _MATCHED, _MIRRORED = 0, LANES, 2 * LANES, 3 * LANES, 3 * LANES + 1
_TRUSTED_MATCH = 2
_SURE_MATCH = 7
_STACK_SETS = 192
_ODD = 0x2F0B4C47
# Of the votes, and of all the contexts in one lane together.
_FIRST_WEIGHTS = (0.0, 0.3, 0.3, 0.1, 0.3, 0.1, 0.3, 0.0)
_FIRST_CONTEXT_WEIGHT = 0.25


class Offers(NamedTuple):
    """What is learned about offers, and those for the pixel in hand."""

    mixer: Record
    counters: Array
    #: `pool`, and the colours that were `refused`.
    colours: Record


class _Offer(NamedTuple):
    colour: Int
    places: Int
    #: The places of the colours that were refused, and how many they are (3 for more).
    gone: Int
    rank: Int
    #: The match's quality, and whether its colour is this one, was refused or is still to come.
    match: Int


def new_offers(tables: Tables, effort: Effort) -> Offers:
    group = (_FIRST_CONTEXT_WEIGHT / effort.offer_groups,) * LANES
    mixer = new_mixer((_FIRST_WEIGHTS, *(group,) * effort.offer_groups))
    return Offers(mixer, tables.counters, _new_colours())


@made_once
def _new_colours() -> Record:
    return new_record(pool=(np.int32, _MIRRORED + 1), refused=(np.int32, LANES))


@helper
def offer_colours(
    coder: Coder,
    offers: Offers,
    limit: Int,
    memory: Recall,
    scene: Scene,
    refusals: Int,
    actual: Int,
) -> tuple[bool, Int, Int]:
    """Return whether a colour was right, that colour, and how many were refused before it.

    `refusals` is 1 if a shortcut has failed already, with the first `refused` colour.
    """
    mixer, pool, refused = offers.mixer, offers.colours.pool, offers.colours.refused
    store(pool, _LATEST, memory.latest)
    store(pool, _NEAR, scene.near)
    store(pool, _EARLIER, memory.earlier)
    pool[_MATCHED], pool[_MIRRORED] = scene.matched, scene.mirrored
    known = bit_mask(memory.history != 0)
    waiting = known | 0b1111 << _NEAR | known << _EARLIER | 1 << _MATCHED | 1 << _MIRRORED
    if scene.outcomes == ALL_SPELLED:
        waiting &= TELLING_ORDERS | np.int64(scene.match_quality > 1) << _MATCHED
    gone = _places(memory, scene, known, refused[0]) if refusals else 0
    novelty = 0 if refusals else 1 + (scene.outcomes & 15) + 16 * first_one(known | 1 << ORDER_2)
    streaks = half_octaves(convert((memory.history >> 8) + 1, np.float32)) >> 1
    histories = joined(lane_numbers(), (memory.history & 255) | streaks << 8)

    while waiting & ~gone and refusals < limit:
        trusted = scene.match_quality >= _TRUSTED_MATCH and not gone >> _MATCHED & 1
        colour = pool[_MATCHED if trusted else first_one(waiting & ~gone)]
        if scene.deep:
            colour = _next_in_stack(pool, scene, waiting & ~gone, refusals, colour)
        places = _places(memory, scene, known, colour)
        match = scene.match_quality * 3 + (places >> _MATCHED & 1) + 2 * (gone >> _MATCHED & 1)
        offer = _Offer(colour, places, gone, min(refusals, 3), match)
        later = min(refusals, 1)

        standing = (places >> lane_numbers() & 0x10001) | (gone >> lane_numbers() & 0x10001) << 1
        set_contexts(mixer, 0, joined(histories, standing * 4 + later))
        if scene.deep:
            set_contexts(mixer, 1, _stack_contexts(offer, memory, scene, known))
        else:
            set_contexts(mixer, 1, _main_contexts(offer, memory, scene, known))
        if len(mixer.keys) > 2:
            set_contexts(mixer, 2, joined(joined(memory.hashes, colour), gone & 0x3FF))
            set_contexts(mixer, 3, _further_contexts(offer, memory, scene))
        sets = (
            1 + offer.rank * 9 + first_one(places | 1 << LANES),
            40 + match * 2 + later,
            90 + novelty,
        )
        if scene.deep:
            sets = (sets[0], sets[1], _stack_set(offer, scene))
        votes = _votes(offer, scene, known)
        if decide(coder, mixer, offers.counters, colour == actual, votes, sets):
            return True, colour, refusals
        refused[refusals] = colour
        refusals += 1
        gone |= places
    return False, np.int32(0), refusals


@helper
def _next_in_stack(pool: Array, scene: Scene, waiting: Int, refusals: Int, colour: Int) -> Int:
    """The unchanged colour goes first where nothing has changed, and else second."""
    unchanged = waiting >> _MIRRORED & 1
    if unchanged and (refusals or (scene.symmetric and scene.match_quality < _SURE_MATCH)):
        return pool[_MIRRORED]
    return colour


@helper
def _stack_set(offer: _Offer, scene: Scene) -> Int:
    standing = (offer.places >> _MIRRORED) + 2 * (offer.gone >> _MIRRORED)
    flat = np.int64(bit_mask(scene.near == offer.colour) & 3 != 0)
    return (
        _STACK_SETS
        + (((standing * 2 + scene.symmetric) * 2 + min(scene.change_due, 1)) * 2 + flat) * 2
        + min(offer.rank, 1)
    )


@helper
def _places(memory: Recall, scene: Scene, known: Int, colour: Int) -> Int:
    return (
        (bit_mask(memory.latest == colour) & known) << _LATEST
        | bit_mask(scene.near == colour) << _NEAR
        | (bit_mask(memory.earlier == colour) & known) << _EARLIER
        | np.int64(scene.matched == colour) << _MATCHED
        | np.int64(scene.mirrored == colour) << _MIRRORED
    )


@helper
def _votes(offer: _Offer, scene: Scene, known: Int) -> Lanes:
    """Inputs that mean something before any context has been seen."""
    latest, near = offer.places & 255, offer.places >> _NEAR & 255
    votes = (
        4,
        2 * count_ones(latest),
        -2 * count_ones(known & ~offer.gone & ~latest),
        2 * count_ones(offer.places >> _EARLIER & 255 & ~latest),
        4 * count_ones(near & 15) - 4,
        count_ones(near >> 4 | bit_mask(scene.far == offer.colour) << 4) - 4,
        (offer.places >> _MATCHED & 1) * scene.match_quality,
        scene.symmetric * (8 * (offer.places >> _MIRRORED) + 4 * (offer.gone >> _MIRRORED) - 4),
    )
    return convert(lanes_like(scene.near, votes), np.float32) * 0.25


@helper
def _main_contexts(offer: _Offer, memory: Recall, scene: Scene, known: Int) -> Lanes:
    colour, rank, match = offer.colour, offer.rank, offer.match
    latest, near = offer.places & 255, offer.places >> _NEAR & 255
    later = min(rank, 1)
    rises = colour - scene.near
    contexts = (
        latest | (known & ~offer.gone) << 8 | rank << 16,
        near | (offer.gone >> _NEAR & 15) << 8 | (bit_mask(scene.far == colour) & 3) << 12,
        match | scene.outcomes << 8 | rank << 16,
        colour * 31 + (near & 15) + 16 * later,
        match | bit_length(scene.match_run) << 8 | (latest & 7) << 12 | (known & 7) << 16,
        ((rises[WEST] * _ODD + rises[NORTH]) * _ODD + rises[NORTH_EAST]) * _ODD + later,
        memory.hashes[ORDER_4] + colour * _ODD + later,
        memory.hashes[ORDER_12] + colour * _ODD + later,
    )
    return joined(lane_numbers() + LANES, lanes_like(scene.near, contexts))


@helper
def _stack_contexts(offer: _Offer, memory: Recall, scene: Scene, known: Int) -> Lanes:
    """What takes the place of the main contexts from a stack's second slice on."""
    colour, rank, match = offer.colour, offer.rank, offer.match
    latest, near = offer.places & 255, offer.places >> _NEAR & 255
    before, later = bit_mask(scene.far == colour), min(rank, 1)
    old = scene.far[SAME_PLACE]
    steady = np.int64(scene.far[BEFORE_WEST] == scene.near[WEST])
    steady += 2 * np.int64(scene.far[BEFORE_NORTH] == scene.near[NORTH])
    contexts = (
        latest | (known & ~offer.gone) << 8 | rank << 16,
        near | (offer.gone >> _NEAR & 15) << 8 | (before & 1) << 12,
        match | scene.outcomes << 8 | rank << 16 | (before & 1) << 18,
        (colour * 31 + old) * _ODD + (near & 3) + 4 * later + 8 * steady,
        match
        | bit_length(scene.match_run) << 8
        | (latest & 3) << 12
        | (known & 3) << 14
        | (before & 1) << 16,
        (near & 15) | (before & 31) << 4 | later << 12,
        (near & 63) | before << 8 | later << 16,
        scene.change_due
        | (before & 0x81) << 4
        | steady << 12
        | (near & 3) << 14
        | rank << 16
        | np.int64(bit_mask(scene.far == old) & 31 == 31) << 18,
    )
    return joined(lane_numbers() + 3 * LANES, lanes_like(scene.near, contexts))


@helper
def _further_contexts(offer: _Offer, memory: Recall, scene: Scene) -> Lanes:
    colour, rank = offer.colour, offer.rank
    latest, near = offer.places & 255, offer.places >> _NEAR & 255
    later = min(rank, 1)
    rises = colour - scene.near
    shape = (
        bit_mask(scene.near == scene.near[WEST]) | bit_mask(scene.near == scene.near[NORTH]) << 8
    )
    contexts = (
        near | bit_mask(scene.far == colour) << 8 | later << 16,
        near | shape << 8 | later << 24,
        latest | (offer.places >> _EARLIER & 255) << 8 | rank << 16,
        (near & 15) | scene.column << 4 | later << 30,
        (rises[WEST] + rises[NORTH] - rises[NORTH_WEST]) * _ODD + (near & 15) + 16 * later,
        memory.hashes[ORDER_2] + colour * _ODD + later,
        colour * 31 + scene.matched * _ODD + rank,
        (near & 15) | offer.match << 4 | (latest & 15) << 10 | (scene.outcomes & 15) << 14,
    )
    return joined(lane_numbers() + 2 * LANES, lanes_like(scene.near, contexts))
