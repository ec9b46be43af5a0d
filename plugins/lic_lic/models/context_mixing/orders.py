"""Remembering which colours followed the same surroundings before.

Eight orders, one to a lane, each hash some of a pixel's neighbours. A hash leads to a slot with the
last two colours that were seen there, how they took turns, and the place of the last visit.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import (
    Lanes,
    bit_mask,
    broadcast,
    first_one,
    gather,
    lanes_like,
    load,
    minimum,
    running_sums,
    scatter,
    select,
    total,
)
from lic_lic.models.context_mixing.canvas import (
    BEFORE_NORTH,
    FOURTH_WEST,
    NEIGHBOURS,
    NORTH,
    SAME_PLACE,
    THIRD_WEST,
    TWO_BACK,
    WEST,
    WEST_WEST,
    Canvas,
    neighbours,
    neighbours_before,
)
from lic_lic.models.context_mixing.vectors import (
    LANES,
    joined,
    lane_numbers,
)

#: The orders, most telling first. A number is that of the nearest NEIGHBOURS that an order hashes.
ORDER_24, ORDER_12, ORDER_6, ORDER_4, ORDER_ROW, ORDER_2, ORDER_NORTH, ORDER_WEST = range(LANES)
#: The lanes of the orders that hash four neighbours or more.
TELLING_ORDERS = (1 << ORDER_2) - 1
_MULTIPLIERS = np.array([pow(0x9E3779B1, 1 + n, 1 << 31) for n in range(len(NEIGHBOURS))], np.int32)

# A slot is four int32. Its tag has 16 bits that check the hash, then 8 that count how often in a
# row the latest colour came again, then the last four events, at two bits each.
_SLOT_SIZE = 4
_TAG, _LATEST, _EARLIER, _POSITION = range(_SLOT_SIZE)
_SAW_LATEST, _SAW_EARLIER, _SAW_NEW = 1, 2, 3


class Recall(NamedTuple):
    """What the eight orders remember about a pixel's surroundings."""

    hashes: Lanes
    slots: Lanes
    #: The low half of the tag; 0 where the surroundings are new.
    history: Lanes
    latest: Lanes
    earlier: Lanes


@helper
def _terms(colours: Lanes, group: Int) -> Lanes:
    """What a group of NEIGHBOURS adds to the hashes."""
    terms = load(_MULTIPLIERS, group * LANES, LANES) * colours
    return terms ^ (terms >> 15)


@helper
def recall(table: Array, canvas: Canvas, position: Int) -> Recall:
    near = _terms(neighbours(canvas, position, 0), np.int64(0))
    far = _terms(neighbours(canvas, position, 1), np.int64(1))
    outer = _terms(neighbours(canvas, position, 2), np.int64(2))
    nearest, further = running_sums(near), running_sums(far)
    sums = (
        total(near + far + outer),
        nearest[7] + further[3],
        nearest[5],
        nearest[3],
        near[WEST] + near[WEST_WEST] + far[THIRD_WEST - LANES] + outer[FOURTH_WEST - 2 * LANES],
        nearest[1],
        near[NORTH],
        near[WEST],
    )
    keys = lanes_like(near, sums) + 1
    if canvas.behind:
        keys = _with_slice_before(keys, neighbours_before(canvas, position), nearest)
    hashes = joined(lane_numbers(), keys)
    slots = (hashes * _SLOT_SIZE) & (table.size - 1)
    tags = gather(table, _TAG, slots)
    history = select((tags >> 16) == (hashes >> 16), tags & 0xFFFF, 0)
    latest, earlier = gather(table, _LATEST, slots), gather(table, _EARLIER, slots)
    return Recall(hashes, slots, history, latest, earlier)


@helper
def _with_slice_before(keys: Lanes, before: Lanes, nearest: Lanes) -> Lanes:
    """In a stack, four orders hash pixels of the slice before too, or those alone."""
    terms = _terms(before + 1, np.int64(2))
    sums = running_sums(terms)
    replaced = (
        keys[ORDER_24],
        keys[ORDER_12],
        nearest[3] + sums[BEFORE_NORTH],
        keys[ORDER_4],
        nearest[1] + terms[SAME_PLACE],
        keys[ORDER_2],
        sums[TWO_BACK],
        terms[SAME_PLACE],
    )
    return lanes_like(keys, replaced)


@helper
def last_position(table: Array, memory: Recall) -> Int:
    """Where the most telling of the known surroundings were last seen, or 0."""
    known = bit_mask(memory.history != 0) & TELLING_ORDERS
    return np.int64(table[memory.slots[first_one(known)] + _POSITION]) if known else 0


@helper
def remember(table: Array, memory: Recall, position: Int, colour: Int) -> None:
    known = memory.history != 0
    again = known & (memory.latest == colour)
    new = broadcast(np.int32(_SAW_NEW), LANES)
    event = select(
        again, _SAW_LATEST, select(known & (memory.earlier == colour), _SAW_EARLIER, new)
    )
    streak = select(again, minimum((memory.history >> 8) + 1, 255), 0)
    tags = ((memory.hashes >> 16) << 16) | (streak << 8) | ((memory.history << 2) & 255) | event
    earlier = select(again, memory.earlier, select(known, memory.latest, colour))
    scatter(table, _TAG, memory.slots, tags)
    scatter(table, _LATEST, memory.slots, broadcast(np.int32(colour), LANES))
    scatter(table, _EARLIER, memory.slots, earlier)
    scatter(table, _POSITION, memory.slots, broadcast(np.int32(position), LANES))
