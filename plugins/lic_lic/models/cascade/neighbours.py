"""Which neighbours each stage of the model reads, and where they are kept.

Diagonal t holds the samples with x + 2y = t, so west and north-east lie on diagonal t - 1. Each
channel runs one diagonal ahead of the next. The history is a ring of the latest diagonals, each
stored by row: the same neighbour of many samples is then one stretch of memory. In a stack, the
ring also has lines for the slices before, which `references` fills a few diagonals ahead.
"""

import functools
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel

#: How many columns a row lags behind the one above.
SKEW = 2
#: The samples of a diagonal that are modelled at once.
BATCH = 32
MOST_CHANNELS = 4
#: The diagonals that the history holds.
RING = 16
#: No neighbour is more rows or columns away than this.
REACH = 4
#: No neighbour in an earlier slice is more diagonals ahead than this.
LEAD = 4

# What the history keeps about a sample: itself, what the fitted predictor left, what the whole
# model left, and how large the model expected that to be.
VALUE, RESIDUAL, ERROR, SPREAD = range(4)
KINDS = 4
#: Only of earlier slices: the running mean of their samples.
AVERAGE = 4
# Two more lines, outside the ring: zeros, and the linear stages' guess at the current samples.
_ZERO, _GUESS = -1, -2

#: How many neighbours make a group, whose mean size is one input of the network.
GROUP = 4


class Order(NamedTuple):
    """The size of the fitted predictors."""

    own: int  # neighbours in the sample's channel
    earlier: int  # neighbours in each earlier channel
    unit: int  # the stored weight that means 1
    slices: tuple[int, ...] = ()  # samples in each earlier slice, the latest first
    averaged: int = 0  # samples in their running mean


ORDERS = (Order(4, 2, 32), Order(10, 4, 64), Order(20, 8, 1024))


class Place(NamedTuple):
    kind: int
    channel: int = 0
    down: int = 0
    right: int = 0
    back: int = 0  # in slices


# (down, right), nearest first.
_BEHIND = (
    *((0, -1), (-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0), (-1, -2), (-2, -1), (-2, 1), (-2, -2)),
    *((-2, 2), (0, -3), (-3, 0), (-1, -3), (-3, -1), (-3, 1), (-2, 3), (-2, -3), (-3, 2), (0, -4)),
)
# In an earlier channel, which is known one diagonal further.
_AROUND = ((0, -1), (-1, 0), (0, 1), (1, -1), (-1, -1), (-1, 1), (0, -2), (-2, 0))
# In an earlier slice, which is known on all sides.
_ACROSS = (
    *((0, 0), (0, -1), (-1, 0), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)),
    *((0, -2), (-2, 0), (0, 2), (2, 0)),
)


def _places(
    kind: int, channel: int, steps: tuple[tuple[int, int], ...], back: int = 0
) -> list[Place]:
    return [Place(kind, channel, *step, back) for step in steps]


def _less(places: list[Place], reference: Place) -> list[tuple[Place, Place]]:
    return [(place, reference) for place in places]


@helper
def rows_of(diagonal: Int, rows: Int, columns: Int) -> tuple[Int, Int]:
    """The first row that a diagonal crosses, and the one after its last."""
    return max(0, (diagonal - columns) // SKEW + 1), min(rows, diagonal // SKEW + 1)


def west(channel: int) -> Place:
    return Place(VALUE, channel, 0, -1)


@functools.cache
def fitted_taps(channel: int, order: Order) -> tuple[tuple[Place, Place], ...]:
    """The differences whose weighted sum, added to the west sample, is the fitted prediction."""
    taps = _less(_places(VALUE, channel, _BEHIND[1 : order.own]), west(channel))
    for earlier in range(channel):
        taps += _less(_places(VALUE, earlier, _AROUND[: order.earlier]), Place(VALUE, earlier))
    return (*taps, *_slice_taps(channel, order))


def _slice_taps(channel: int, order: Order) -> list[tuple[Place, Place]]:
    taps: list[tuple[Place, Place]] = []
    planes = [(VALUE, back, count) for back, count in enumerate(order.slices, start=1)]
    for kind, back, count in planes + [(AVERAGE, 1, order.averaged)] * bool(order.averaged):
        centre, *around = _places(kind, channel, _ACROSS[:count], back)
        taps += [(centre, west(channel)), *_less(around, centre)]
    for earlier in range(channel if order.slices else 0):
        taps += _less(_places(VALUE, earlier, _ACROSS[:3], 1), Place(VALUE, earlier))
    return taps


@functools.cache
def _fitted_places(channel: int, order: Order) -> tuple[Place, ...]:
    """Each sample that `fitted_taps` mentions, and zeros to make their number even."""
    places = dict.fromkeys(place for tap in fitted_taps(channel, order) for place in tap)
    return (*places, *[Place(_ZERO)] * (len(places) % 2))


def place_weights(order: Order, weights: list[Array]) -> Array:
    """Fitted predictors as a weight for each sample, which halves what they have to load.

    From each channel's [set, tap] to [set, channel, place]; one with fewer sets repeats its last.
    Every term is a small multiple of one power of two, so the sums are exact in any order.
    """
    ends, places = _tap_ends(len(weights), order)
    by_tap = np.zeros((max(map(len, weights)), *ends.shape[:2]))
    for channel, sets in enumerate(weights):
        by_tap[: len(sets), channel, : sets.shape[1]] = sets
        if len(sets) < len(by_tap):
            by_tap[len(sets) :, channel, : sets.shape[1]] = sets[-1]
    by_place = np.zeros((*by_tap.shape[:2], places), np.float32)
    _weigh_places(by_tap, order.unit, ends, by_place)
    return by_place


@functools.cache
def _tap_ends(channels: int, order: Order) -> tuple[Array, int]:
    """For each channel, which two places each tap has, and the most places that one has."""
    ends = np.zeros((channels, len(fitted_taps(channels - 1, order)), 2), np.int64)
    for channel in range(channels):
        places, taps = _fitted_places(channel, order), fitted_taps(channel, order)
        ends[channel, : len(taps)] = [[*map(places.index, tap)] for tap in taps]
    return ends, len(places)


@kernel
def _weigh_places(weights: Array, unit: int, ends: Array, by_place: Array) -> None:
    for number in range(len(weights)):
        for channel in range(len(ends)):
            own = by_place[number, channel]
            # A prediction starts from the west, as the first tap does.
            own[ends[channel, 0, 1]] = 1
            for tap in range(ends.shape[1]):
                own[ends[channel, tap, 0]] += weights[number, channel, tap] / unit
                own[ends[channel, tap, 1]] -= weights[number, channel, tap] / unit


def _tracked(channel: int, order: Order) -> list[Place]:
    """The inputs of the tracking filter."""
    places = _places(RESIDUAL, channel, _BEHIND[: 6 if channel or order.slices else 12])
    if order.slices:
        places += _places(RESIDUAL, channel, _ACROSS[:5], 1)
    for earlier in range(channel):
        places += _places(RESIDUAL, earlier, ((0, 0), *_AROUND[:2]))
    return places


@functools.cache
def most_tracked(channels: int, order: Order) -> int:
    return max(len(_tracked(channel, order)) for channel in range(channels))


def _groups(channel: int, order: Order) -> list[Place]:
    """Groups of errors and spreads. The first three make the scale that inputs are divided by."""
    places = _places(ERROR, channel, _BEHIND[:4] + _BEHIND[:2] + _BEHIND[4:6])
    places += _places(SPREAD, channel, _BEHIND[:4])
    if channel == 0:
        places += _places(ERROR, channel, _BEHIND[6:10])
        places += _places(SPREAD, channel, ((0, -4), (-3, 0), (-2, 3), (-2, -3)))
    else:
        places += _places(ERROR, channel - 1, _AROUND[:4])
    for earlier in range(channel):
        places += [Place(ERROR, earlier)] * GROUP
    if order.slices:
        places += [Place(ERROR, channel, back=1)] * GROUP
        places += _places(ERROR, channel, _ACROSS[1:9], 1)
    return places


def _slopes(channel: int, order: Order) -> list[tuple[Place, Place]]:
    """The differences that the network sees with their signs."""
    own = 4 if channel or order.slices else 6
    slopes = _less(_places(ERROR, channel, _BEHIND[:own]), Place(_ZERO))
    slopes += _less(_places(VALUE, channel, _BEHIND[:own]), Place(_GUESS))
    for earlier in range(channel):
        slopes.append((Place(ERROR, earlier), Place(_ZERO)))
    if channel:
        slopes += _less(_places(VALUE, channel - 1, _AROUND[:4]), Place(VALUE, channel - 1))
    if order.slices:
        slopes.append((Place(ERROR, channel, back=1), Place(_ZERO)))
        slopes.append((Place(VALUE, channel, back=1), Place(_GUESS)))
    if order.averaged:
        slopes.append((Place(AVERAGE, channel, back=1), Place(_GUESS)))
    return slopes


def _alike(channel: int, order: Order) -> list[Place]:
    """The neighbours that `calm` compares, west first."""
    places = _places(VALUE, channel, ((0, -1), (-1, 0), (-1, 1)))
    return places + _places(VALUE, channel, ((0, 0), (0, 1), (1, 0)), 1) if order.slices else []


# The parts of a channel's list of places. It opens with the guess and the first of the sample's own
# lines.
GUESS, OWN = range(2)
TAPS, TRACKED, GROUPS, SLOPES, EARLIER, ALIKE, END = range(7)


class Addresses(NamedTuple):
    """Where in the history the neighbours of the sample in row 0 are."""

    places: Array  # [channel, diagonal % RING, index]
    parts: Array  # [channel, part]: the index at which a part starts
    line: int  # from one kind to the next


class _Lines(NamedTuple):
    """`Addresses`, in lines and rows."""

    lines: Array
    downs: Array
    parts: Array
    fetched: Array
    per_diagonal: int


@functools.lru_cache(maxsize=16)
def addresses(channels: int, rows: int, order: Order) -> Addresses:
    lines, downs, parts, _, _ = _lines(channels, order)
    length = history_shape(channels, rows, order)[1]
    return Addresses(lines * length + downs + REACH, parts, length)


def history_shape(channels: int, rows: int, order: Order) -> tuple[int, int]:
    """Lines and their length. A batch may start on the last row."""
    return RING * _lines(channels, order).per_diagonal + 2, rows + 2 * REACH + BATCH


def fetched_lines(channels: int, order: Order) -> Array:
    """The kind, channel and `back` of the lines that follow a diagonal's own in the history."""
    return _lines(channels, order).fetched


@functools.cache
def _lines(channels: int, order: Order) -> _Lines:
    lists, starts = [], []
    for channel in range(channels):
        parts = (
            [Place(_GUESS), Place(VALUE, channel)],
            list(_fitted_places(channel, order)),
            _tracked(channel, order),
            _groups(channel, order),
            [place for slope in _slopes(channel, order) for place in slope],
            [Place(VALUE, earlier) for earlier in range(channel)],
            _alike(channel, order),
        )
        lists.append([place for part in parts for place in part])
        starts.append(np.cumsum([len(part) for part in parts]))
    table = np.zeros((channels, 1, max(map(len, lists)), len(Place._fields)), np.int64)
    for channel, places in enumerate(lists):
        table[channel, 0, : len(places)] = places
    kind, source, down, right, back = np.moveaxis(table, -1, 0)
    line = source * KINDS + kind
    fetched = sorted({(it.kind, it.channel, it.back) for row in lists for it in row if it.back})
    for index, wanted in enumerate(fetched):
        line[(np.stack([kind, source, back], -1) == wanted).all(-1)] = channels * KINDS + index
    per_diagonal = channels * KINDS + len(fetched)
    slot = (np.arange(RING)[:, None] + SKEW * down + right) % RING
    lines = np.where(kind < 0, RING * per_diagonal - 1 - kind, slot * per_diagonal + line)
    listed = np.array(fetched, np.int64).reshape(-1, 3)
    return _Lines(lines, down, np.array(starts), listed, per_diagonal)
