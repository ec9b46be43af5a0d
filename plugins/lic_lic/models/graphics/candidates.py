"""Offering whole colours: those that followed the same surroundings before.

Eight orders, one to a lane, each hash some of a pixel's neighbours. A hash leads to a slot with
the last two colours seen there. The match's colour, those sixteen and the nearest neighbours are
offered in turn, each colour once, until one is right.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder
from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import Lanes, convert, load, minimum, select, store
from lic_lic.models.graphics.canvas import NEIGHBOURS, Canvas
from lic_lic.models.graphics.effort import Effort
from lic_lic.models.graphics.mixing import OFFER, Mixer, decide, set_contexts
from lic_lic.models.graphics.vectors import (
    LANES,
    bit_length,
    bit_mask,
    count_ones,
    gather,
    half_octaves,
    joined,
    lane_numbers,
    lanes_like,
    scrambled,
)

#: The NEIGHBOURS that each order hashes, the most telling order first.
_ORDERS = (range(24), range(12), range(6), range(4), (0, 4, 12, 18), (0, 1), (1,), (0,))
_MULTIPLIERS = np.array(
    [
        [pow(0x9E3779B1, 1 + index, 1 << 31) * (index in order) for order in _ORDERS]
        for index in range(len(NEIGHBOURS))
    ],
    np.int32,
)

# A slot is four int32. Its tag has 16 bits that check the hash, then 8 that count how often in a
# row the latest colour came again, then the last four events, at two bits each.
_SLOT_SIZE = 4
_TAG, _LATEST, _EARLIER, _POSITION = range(_SLOT_SIZE)
_SAW_LATEST, _SAW_EARLIER, _SAW_NEW = 1, 2, 3

#: How a pixel was coded: by a shortcut, as the first offer, as a later one, or spelled out.
OBVIOUS, FIRST_OFFER, LATER_OFFER, SPELLED = range(4)
FIRST_WEIGHTS = (0.0, 0.3, 0.3, 0.1, 0.3, 0.1, 0.3, 0.0)
_TRUSTED_MATCH = 4


class Recall(NamedTuple):
    """What the eight orders remember about a pixel's surroundings."""

    hashes: Lanes
    slots: Lanes
    #: The low half of the tag; 0 where the surroundings are new.
    history: Lanes
    latest: Lanes
    earlier: Lanes


class Scene(NamedTuple):
    """What else is known before a pixel is coded."""

    near: Lanes
    far: Lanes
    matched: Int
    match_quality: Int
    match_run: Int
    #: How the four nearest pixels were coded, at two bits each.
    outcomes: Int
    column: Int


def new_slots(table_bits: int) -> Array:
    return np.zeros(_SLOT_SIZE << table_bits, np.int32)


@helper
def recall(table: Array, canvas: Canvas, position: Int) -> Recall:
    hashes = lane_numbers() * 0x3D4D51CB
    for index in range(len(_MULTIPLIERS)):
        colour = canvas.colours[np.uint64(position - canvas.distances[index])]
        terms = load(_MULTIPLIERS, index * LANES, LANES) * colour
        hashes += terms ^ (terms >> 15)
    hashes = scrambled(hashes + 1)
    slots = (hashes * _SLOT_SIZE) & (table.size - 1)
    tags = gather(table, slots + _TAG)
    history = select((tags >> 16) == (hashes >> 16), tags & 0xFFFF, 0)
    latest, earlier = gather(table, slots + _LATEST), gather(table, slots + _EARLIER)
    return Recall(hashes, slots, history, latest, earlier)


@helper
def last_position(table: Array, memory: Recall) -> Int:
    """Where the most telling of the known surroundings were last seen, or 0."""
    known = bit_mask(memory.history != 0) & 0b11111
    return np.int64(table[memory.slots[_first_lane(known)] + _POSITION]) if known else 0


@helper
def remember(table: Array, memory: Recall, position: Int, colour: Int) -> None:
    known = memory.history != 0
    again = known & (memory.latest == colour)
    event = select(known & (memory.earlier == colour), _SAW_EARLIER, memory.history * 0 + _SAW_NEW)
    events = ((memory.history << 2) & 255) | select(again, _SAW_LATEST, event)
    streak = select(again, minimum((memory.history >> 8) + 1, 255), 0)
    tags = ((memory.hashes >> 16) << 16) | (streak << 8) | events
    earlier = select(again, memory.earlier, select(known, memory.latest, colour))
    for lane in range(LANES):
        slot = np.uint64(memory.slots[lane])
        fields = table[slot : slot + np.uint64(_SLOT_SIZE)]
        fields[_TAG], fields[_LATEST] = tags[lane], colour
        fields[_EARLIER], fields[_POSITION] = earlier[lane], position


@helper
def _first_lane(mask: Int) -> Int:
    return bit_length(mask & -mask) - 1


@helper
def offer_colours(
    coder: Coder,
    mixer: Mixer,
    effort: Effort,
    memory: Recall,
    scene: Scene,
    pool: Array,
    refused: Array,
    refusals: Int,
    actual: Int,
) -> tuple[Int, Int, Int]:
    """Return the outcome, the colour if one was right, and how many colours are `refused`.

    `refusals` is 1 if a shortcut has failed already, with the colour ``refused[0]``.
    """
    known = bit_mask(memory.history != 0)
    store(pool, 0, memory.latest)
    store(pool, LANES, scene.near)
    store(pool, 2 * LANES, memory.earlier)
    pool[3 * LANES] = scene.matched
    waiting = known | 15 << LANES | known << 2 * LANES | 1 << 3 * LANES
    if scene.outcomes == 255:
        waiting &= 0b11111 | np.int64(scene.match_quality > 1) << 3 * LANES
    # Each of these is a mask over the pool.
    gone = _places(memory, scene, known, refused[0]) if refusals else 0
    failed_shortcut = refusals
    streaks = half_octaves(convert((memory.history >> 8) + 1, np.float32)) >> 1
    states = joined(lane_numbers(), (memory.history & 255) | streaks << 8)
    while waiting & ~gone and refusals < effort.offers:
        place = _first_lane(waiting & ~gone)
        if scene.match_quality >= _TRUSTED_MATCH and not gone >> 3 * LANES:
            place = 3 * LANES
        colour = pool[place]
        places = _places(memory, scene, known, colour)
        rank = min(refusals, 3)
        latest, near, earlier = places & 255, places >> 8 & 255, places >> 16 & 255
        far = bit_mask(scene.far == colour)
        match = scene.match_quality * 3 + (places >> 24) + 2 * (gone >> 24)
        open_latest = known & ~gone
        near_gone = gone >> 8 & 255

        standing = (places >> lane_numbers() & 0x10001) | (gone >> lane_numbers() & 0x10001) << 1
        set_contexts(mixer, 0, joined(states, standing * 4 + min(rank, 1)))
        low = joined(memory.hashes, colour)
        mixed = lanes_like(
            low,
            (
                latest | open_latest << 8 | rank << 16,
                near | (near_gone & 15) << 8 | (far & 3) << 12,
                match | scene.outcomes << 8 | rank << 16,
                colour * 31 + (near & 15) + 16 * min(rank, 1),
                match | bit_length(scene.match_run) << 8 | (latest & 7) << 12 | (known & 7) << 16,
                low[5] + min(rank, 1),
                low[3] + min(rank, 1),
                low[1] + min(rank, 1),
            ),
        )
        set_contexts(mixer, 1, joined(lane_numbers() + 8, mixed))
        if effort.groups > 2:
            set_contexts(mixer, 2, joined(low, gone & 0x3FF))
            shape = (
                bit_mask(scene.near == scene.near[0]) | bit_mask(scene.near == scene.near[1]) << 8
            )
            mixed = lanes_like(
                low,
                (
                    near | far << 8 | min(rank, 1) << 16,
                    near | shape << 8 | min(rank, 1) << 24,
                    latest | earlier << 8 | rank << 16,
                    (near & 15) | scene.column << 4 | min(rank, 1) << 30,
                    low[6] + min(rank, 1),
                    low[7] + min(rank, 1),
                    colour * 31 + scene.matched * 0x2F0B4C47 + rank,
                    (near & 15) | match << 4 | (latest & 15) << 10 | (scene.outcomes & 15) << 14,
                ),
            )
            set_contexts(mixer, 3, joined(lane_numbers() + 16, mixed))

        own = lanes_like(
            convert(low, np.float32),
            (
                1,
                count_ones(latest) * 0.5,
                count_ones(open_latest & ~latest) * -0.5,
                count_ones(earlier & ~latest) * 0.5,
                count_ones(near & 15) - 1,
                count_ones(near >> 4 | far << 4) * 0.25 - 1,
                (places >> 24) * scene.match_quality * 0.25,
                count_ones(near_gone & 15) * 0.5,
            ),
        )
        best = _first_lane(latest | 256)
        sets = (
            1 + rank * 9 + best,
            40 + match * 2 + min(rank, 1),
            90 + (scene.outcomes & 15) + 16 * _first_lane(known | 32)
            if not failed_shortcut
            else 89,
        )
        if decide(coder, mixer, colour == actual, own, OFFER, sets):
            return (LATER_OFFER if refusals else FIRST_OFFER), colour, refusals
        refused[refusals] = colour
        refusals += 1
        gone |= places
    return SPELLED, np.int32(0), refusals


@helper
def _places(memory: Recall, scene: Scene, known: Int, colour: Int) -> Int:
    """Where in the pool a colour stands."""
    places = bit_mask(memory.latest == colour) & known | bit_mask(scene.near == colour) << LANES
    places |= (bit_mask(memory.earlier == colour) & known) << 2 * LANES
    return places | np.int64(scene.matched == colour) << 3 * LANES
