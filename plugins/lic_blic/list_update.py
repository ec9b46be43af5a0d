"""Move-to-front and its nine relatives (Bhupathiraju, sections 3.1.1 to 3.1.3).

Each replaces a byte by its place in a list of all bytes, and then reorders the list.

>>> symbols = np.array([4, 1, 3, 6, 0, 0, 6, 0, 4, 2], np.uint8)
>>> to_places(symbols, ListUpdate(Rule.MTF))
>>> symbols.tolist()
[4, 2, 4, 6, 4, 0, 1, 1, 4, 5]
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel


class Rule(IntEnum):
    """Where the byte just used goes. The numbers are written into payloads."""

    NONE = 0
    MTF = 1  # to the front
    TRANS = 2  # swaps with the byte before it
    MHD = 3  # `distance` places ahead, or as far as it can
    MTFF = 4  # from the second place to the front, from further back to the second place
    MTFF2 = 5  # as MTFF, but to the front unless the byte there was one of the last two used
    TRANSK = 6  # swaps with the byte `distance` places ahead, or with the first
    MTRANS = 7  # as TRANSK, but stays if there are too few places ahead
    MMHD = 8  # as MHD, but stays if there are too few places ahead
    MTFW = 9  # as MTFF, but to the front if within `radius` of the last `window` bytes' mean
    MTFW2 = 10  # as MTFW, but stays in place of going second


class ListUpdate(NamedTuple):
    """A rule and the thesis's parameters k, w and r."""

    rule: int
    distance: int = 0
    window: int = 0
    radius: int = 0


def to_places(symbols: Array, update: ListUpdate) -> None:
    """Replace each byte by its place in the list."""
    _run(symbols, update, decoding=False)


def from_places(places: Array, update: ListUpdate) -> None:
    """Undo `to_places`."""
    _run(places, update, decoding=True)


def _run(values: Array, update: ListUpdate, decoding: bool) -> None:
    if update.rule != Rule.NONE:
        order = _List(np.arange(256, dtype=np.uint8), np.arange(256, dtype=np.uint8))
        _update_list(values, np.empty_like(values), order, ListUpdate(*map(int, update)), decoding)


class _List(NamedTuple):
    symbol_at: Array
    place_of: Array


@kernel
def _update_list(
    values: Array, history: Array, order: _List, update: ListUpdate, decoding: bool
) -> None:
    window_sum: Int = 0
    for now in range(values.size):
        symbol = np.int64(order.symbol_at[values[now]] if decoding else values[now])
        place = np.int64(order.place_of[symbol])
        values[now] = symbol if decoding else place

        seen = min(now, update.window)
        near_mean = abs(symbol * seen - window_sum) <= update.radius * seen
        front = order.symbol_at[0]
        front_is_recent = (now > 0 and history[now - 1] == front) or (
            now > 1 and history[now - 2] == front
        )
        target = _new_place(update, place, near_mean, front_is_recent)
        if update.rule == Rule.TRANSK or update.rule == Rule.MTRANS:
            _put(order, order.symbol_at[target], place)
        else:
            for later in range(place, target, -1):
                _put(order, order.symbol_at[later - 1], later)
        _put(order, symbol, target)

        history[now] = symbol
        window_sum += symbol
        if now >= update.window:
            window_sum -= np.int64(history[now - update.window])


@helper
def _new_place(update: ListUpdate, place: Int, near_mean: bool, front_is_recent: bool) -> Int:
    rule = update.rule
    if rule == Rule.TRANS:
        return max(place - 1, 0)
    if rule == Rule.MHD or rule == Rule.TRANSK:
        return max(place - update.distance, 0)
    if rule == Rule.MMHD or rule == Rule.MTRANS:
        return place - update.distance if place >= update.distance else place
    if rule == Rule.MTF or place < 2:
        return 0
    if rule == Rule.MTFF2:
        return 1 if front_is_recent else 0
    if rule == Rule.MTFW:
        return 0 if near_mean else 1
    if rule == Rule.MTFW2:
        return 0 if near_mean else place
    return 1


@helper
def _put(order: _List, symbol: Int, place: Int) -> None:
    order.symbol_at[place] = symbol
    order.place_of[symbol] = place
