"""Hashed contexts of several orders, as in PPM, which keep the colours that followed them.

Eight orders, one to a lane, each hash some of a pixel's neighbours. A hash leads to a slot with the
last two colours that were seen there, a history of which came, and the position of the last visit.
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
from lic_lic.models.context_mixing.buffer import (
    COLOCATED,
    FOURTH_WEST,
    NORTH,
    PREV_NORTH,
    THIRD_WEST,
    TWO_BACK,
    WEST,
    WEST_WEST,
    ColourBuffer,
    neighbours,
    temporal_neighbours,
)
from lic_lic.models.context_mixing.vectors import (
    LANES,
    NEIGHBOUR_FACTORS,
    hash_combine,
    lane_numbers,
)

#: The orders, highest first. A number is that of the nearest NEIGHBOURS that an order hashes.
ORDER_24, ORDER_12, ORDER_6, ORDER_4, ORDER_ROW, ORDER_2, ORDER_NORTH, ORDER_WEST = range(LANES)
#: The lanes of the orders that hash four neighbours or more.
HIGH_ORDERS = (1 << ORDER_2) - 1

# A slot is four int32. Its tag has 16 bits that check the hash, then 8 that count how often in a
# row the latest colour came again, then the last four events, at two bits each.
_SLOT_SIZE = 4
_TAG, _LATEST, _EARLIER, _POSITION = range(_SLOT_SIZE)
_SAW_LATEST, _SAW_EARLIER, _SAW_NEW = 1, 2, 3


class OrderLookup(NamedTuple):
    """What the eight orders' slots hold for a pixel."""

    hashes: Lanes
    slots: Lanes
    #: The low half of the tag; 0 where the context is new.
    history: Lanes
    latest: Lanes
    earlier: Lanes


@helper
def _terms(colours: Lanes, group: Int) -> Lanes:
    """What a group of NEIGHBOURS adds to the hashes."""
    terms = load(NEIGHBOUR_FACTORS, group * LANES, LANES) * colours
    return terms ^ (terms >> 15)


@helper
def look_up_orders(table: Array, buffer: ColourBuffer, position: Int) -> OrderLookup:
    near = _terms(neighbours(buffer, position, 0), np.int64(0))
    far = _terms(neighbours(buffer, position, 1), np.int64(1))
    outer = _terms(neighbours(buffer, position, 2), np.int64(2))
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
    if buffer.slice_size:
        keys = _with_temporal(keys, temporal_neighbours(buffer, position), nearest)
    hashes = hash_combine(lane_numbers(), keys)
    slots = (hashes * _SLOT_SIZE) & (table.size - 1)
    tags = gather(table, _TAG, slots)
    history = select((tags >> 16) == (hashes >> 16), tags & 0xFFFF, 0)
    latest, earlier = gather(table, _LATEST, slots), gather(table, _EARLIER, slots)
    return OrderLookup(hashes, slots, history, latest, earlier)


@helper
def _with_temporal(keys: Lanes, temporal: Lanes, nearest: Lanes) -> Lanes:
    """In a stack, four orders hash pixels of the previous slice too, or those alone."""
    terms = _terms(temporal + 1, np.int64(2))
    sums = running_sums(terms)
    replaced = (
        keys[ORDER_24],
        keys[ORDER_12],
        nearest[3] + sums[PREV_NORTH],
        keys[ORDER_4],
        nearest[1] + terms[COLOCATED],
        keys[ORDER_2],
        sums[TWO_BACK],
        terms[COLOCATED],
    )
    return lanes_like(keys, replaced)


@helper
def last_position(table: Array, orders: OrderLookup) -> Int:
    """Where the highest known context of the HIGH_ORDERS was last seen, or 0."""
    known = bit_mask(orders.history != 0) & HIGH_ORDERS
    return np.int64(table[orders.slots[first_one(known)] + _POSITION]) if known else 0


@helper
def update_orders(table: Array, orders: OrderLookup, position: Int, colour: Int) -> None:
    known = orders.history != 0
    again = known & (orders.latest == colour)
    new = broadcast(np.int32(_SAW_NEW), LANES)
    event = select(
        again, _SAW_LATEST, select(known & (orders.earlier == colour), _SAW_EARLIER, new)
    )
    streak = select(again, minimum((orders.history >> 8) + 1, 255), 0)
    tags = ((orders.hashes >> 16) << 16) | (streak << 8) | ((orders.history << 2) & 255) | event
    earlier = select(again, orders.earlier, select(known, orders.latest, colour))
    scatter(table, _TAG, orders.slots, tags)
    scatter(table, _LATEST, orders.slots, broadcast(np.int32(colour), LANES))
    scatter(table, _EARLIER, orders.slots, earlier)
    scatter(table, _POSITION, orders.slots, broadcast(np.int32(position), LANES))
