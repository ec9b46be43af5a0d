"""Which neighbours, or taps, each stage of the model reads, and where they are kept.

Diagonal t holds the samples with x + 2y = t, so west and north-east lie on diagonal t - 1. Each
channel runs one diagonal ahead of the next. The history is a ring buffer of the latest
diagonals, each stored by row, so one tap of a whole batch is one vector load. A *line* is one
quantity along one diagonal. In a stack, the ring also has lines for the slices before, which
`references` fills a few diagonals ahead.
"""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import Lanes, load
from lic_lic.primitives.vectors import item

#: How many columns a row lags behind the one above.
SKEW = 2
#: The samples of a diagonal that are modelled at once.
BATCH = 32
MAX_CHANNELS = 4
#: The diagonals that the history holds.
RING = 16
#: No neighbour is more rows or columns away than this.
RADIUS = 4
#: No neighbour in an earlier slice is more diagonals ahead than this.
LOOKAHEAD = 4

# What the history keeps about a sample: itself, the static predictor's residual, the whole model's
# error, and how large the model expected that to be.
VALUE, RESIDUAL, ERROR, SPREAD = range(4)
KINDS = 4
#: Only of earlier slices: the running mean of their samples.
AVERAGE = 4
# Two more lines, outside the ring: zeros, and the linear stages' prediction of the batch.
_ZERO, _LINEAR = -1, -2

#: How many neighbours make a group, whose mean size is one input of the network.
GROUP = 4


class PredictorOrder(NamedTuple):
    """The size of the static predictors."""

    own: int  # neighbours in the sample's channel
    earlier: int  # neighbours in each earlier channel
    unit: int  # the stored weight that means 1
    slices: tuple[int, ...] = ()  # samples in each earlier slice, the latest first
    averaged: int = 0  # samples in their running mean


ORDERS = (PredictorOrder(4, 2, 32), PredictorOrder(10, 4, 64), PredictorOrder(20, 8, 1024))


class Tap(NamedTuple):
    """A quantity in the history, relative to the current sample."""

    kind: int
    channel: int = 0
    dy: int = 0
    dx: int = 0
    back: int = 0  # in slices


# (dy, dx), nearest first.
_CAUSAL = (
    *((0, -1), (-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0), (-1, -2), (-2, -1), (-2, 1), (-2, -2)),
    *((-2, 2), (0, -3), (-3, 0), (-1, -3), (-3, -1), (-3, 1), (-2, 3), (-2, -3), (-3, 2), (0, -4)),
)
# In an earlier channel, which is known one diagonal further.
_INTER_CHANNEL = ((0, -1), (-1, 0), (0, 1), (1, -1), (-1, -1), (-1, 1), (0, -2), (-2, 0))
# In an earlier slice, which is known on all sides.
_INTER_SLICE = (
    *((0, 0), (0, -1), (-1, 0), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)),
    *((0, -2), (-2, 0), (0, 2), (2, 0)),
)


def _taps(kind: int, channel: int, offsets: Iterable[tuple[int, int]], back: int = 0) -> list[Tap]:
    return [Tap(kind, channel, *offset, back) for offset in offsets]


def _minus(taps: list[Tap], reference: Tap) -> list[tuple[Tap, Tap]]:
    return [(tap, reference) for tap in taps]


@helper
def rows_of(diagonal: Int, rows: Int, columns: Int) -> tuple[Int, Int]:
    """The first row that a diagonal crosses, and the one after its last."""
    return max(0, (diagonal - columns) // SKEW + 1), min(rows, diagonal // SKEW + 1)


@helper
def load_tap(history: Array, taps: Array, top: Int, index: Int) -> Lanes:
    """One of `taps`, a part of `Addresses.taps`, for the batch from row `top` down."""
    return load(history, item(taps, index) + top, BATCH)


def _west(channel: int) -> Tap:
    return Tap(VALUE, channel, 0, -1)


@functools.cache
def regressors(channel: int, order: PredictorOrder) -> tuple[tuple[Tap, Tap], ...]:
    """The differences whose weighted sum, added to the west sample, is the static prediction."""
    pairs = _minus(_taps(VALUE, channel, _CAUSAL[1 : order.own]), _west(channel))
    for earlier in range(channel):
        pairs += _minus(_taps(VALUE, earlier, _INTER_CHANNEL[: order.earlier]), Tap(VALUE, earlier))
    return (*pairs, *_slice_regressors(channel, order))


def _slice_regressors(channel: int, order: PredictorOrder) -> list[tuple[Tap, Tap]]:
    pairs: list[tuple[Tap, Tap]] = []
    planes = [(VALUE, back, count) for back, count in enumerate(order.slices, start=1)]
    for kind, back, count in planes + [(AVERAGE, 1, order.averaged)] * bool(order.averaged):
        centre, *around = _taps(kind, channel, _INTER_SLICE[:count], back)
        pairs += [(centre, _west(channel)), *_minus(around, centre)]
    for earlier in range(channel if order.slices else 0):
        pairs += _minus(_taps(VALUE, earlier, _INTER_SLICE[:3], 1), Tap(VALUE, earlier))
    return pairs


@functools.cache
def term_table(channel: int, order: PredictorOrder) -> Array:
    """The `regressors` and then the target that they predict, as [field of `Tap`, term, 2]."""
    terms = [*regressors(channel, order), (Tap(VALUE, channel), _west(channel))]
    return np.moveaxis(np.array(terms, np.int64), -1, 0)


@functools.cache
def _static_taps(channel: int, order: PredictorOrder) -> tuple[Tap, ...]:
    """Each tap that `regressors` mentions, and zeros to make their number even."""
    taps = dict.fromkeys(tap for pair in regressors(channel, order) for tap in pair)
    return (*taps, *[Tap(_ZERO)] * (len(taps) % 2))


def tap_weights(order: PredictorOrder, weights: list[Array]) -> Array:
    """Static predictors as a weight for each tap, which halves what they have to load.

    From each channel's [set, regressor] to [set, channel, tap]. Fewer sets repeat their last.
    Every term is a small multiple of one power of two, so the sums are exact in any order.
    """
    ends, taps = _regressor_ends(len(weights), order)
    by_regressor = np.zeros((max(map(len, weights)), *ends.shape[:2]))
    for channel, sets in enumerate(weights):
        by_regressor[: len(sets), channel, : sets.shape[1]] = sets
        by_regressor[len(sets) :, channel, : sets.shape[1]] = sets[-1]
    by_tap = np.zeros((*by_regressor.shape[:2], taps), np.float32)
    _weigh_taps(by_regressor, order.unit, ends, by_tap)
    return by_tap


@functools.cache
def _regressor_ends(channels: int, order: PredictorOrder) -> tuple[Array, int]:
    """For each channel, which two taps each regressor has; and the most taps of a channel."""
    ends = np.zeros((channels, len(regressors(channels - 1, order)), 2), np.int64)
    for channel in range(channels):
        taps, pairs = _static_taps(channel, order), regressors(channel, order)
        ends[channel, : len(pairs)] = [[*map(taps.index, pair)] for pair in pairs]
    return ends, len(taps)


@kernel
def _weigh_taps(weights: Array, unit: int, ends: Array, by_tap: Array) -> None:
    for number in range(len(weights)):
        for channel in range(len(ends)):
            own = by_tap[number, channel]
            # A prediction starts from the west, as the first regressor does.
            own[ends[channel, 0, 1]] = 1
            for pair in range(ends.shape[1]):
                own[ends[channel, pair, 0]] += weights[number, channel, pair] / unit
                own[ends[channel, pair, 1]] -= weights[number, channel, pair] / unit


def _nlms_taps(channel: int, order: PredictorOrder) -> list[Tap]:
    """The inputs of the NLMS filter."""
    taps = _taps(RESIDUAL, channel, _CAUSAL[: 6 if channel or order.slices else 12])
    if order.slices:
        taps += _taps(RESIDUAL, channel, _INTER_SLICE[:5], 1)
    for earlier in range(channel):
        taps += _taps(RESIDUAL, earlier, ((0, 0), *_INTER_CHANNEL[:2]))
    return taps


@functools.cache
def max_nlms_taps(channels: int, order: PredictorOrder) -> int:
    return max(len(_nlms_taps(channel, order)) for channel in range(channels))


def _groups(channel: int, order: PredictorOrder) -> list[Tap]:
    """Groups of errors and spreads. The first three make the scale that inputs are divided by."""
    taps = _taps(ERROR, channel, _CAUSAL[:4] + _CAUSAL[:2] + _CAUSAL[4:6])
    taps += _taps(SPREAD, channel, _CAUSAL[:4])
    if channel == 0:
        taps += _taps(ERROR, channel, _CAUSAL[6:10])
        taps += _taps(SPREAD, channel, ((0, -4), (-3, 0), (-2, 3), (-2, -3)))
    else:
        taps += _taps(ERROR, channel - 1, _INTER_CHANNEL[:4])
    for earlier in range(channel):
        taps += [Tap(ERROR, earlier)] * GROUP
    if order.slices:
        taps += [Tap(ERROR, channel, back=1)] * GROUP
        taps += _taps(ERROR, channel, _INTER_SLICE[1:9], 1)
    return taps


def _differences(channel: int, order: PredictorOrder) -> list[tuple[Tap, Tap]]:
    """The differences that the network sees with their signs."""
    own = 4 if channel or order.slices else 6
    differences = _minus(_taps(ERROR, channel, _CAUSAL[:own]), Tap(_ZERO))
    differences += _minus(_taps(VALUE, channel, _CAUSAL[:own]), Tap(_LINEAR))
    for earlier in range(channel):
        differences.append((Tap(ERROR, earlier), Tap(_ZERO)))
    if channel:
        last = channel - 1
        differences += _minus(_taps(VALUE, last, _INTER_CHANNEL[:4]), Tap(VALUE, last))
    if order.slices:
        differences.append((Tap(ERROR, channel, back=1), Tap(_ZERO)))
        differences.append((Tap(VALUE, channel, back=1), Tap(_LINEAR)))
    if order.averaged:
        differences.append((Tap(AVERAGE, channel, back=1), Tap(_LINEAR)))
    return differences


def _run_context(channel: int, order: PredictorOrder) -> list[Tap]:
    """The neighbours that `run_mode` compares, west first."""
    taps = _taps(VALUE, channel, ((0, -1), (-1, 0), (-1, 1)))
    return taps + _taps(VALUE, channel, ((0, 0), (0, 1), (1, 0)), 1) if order.slices else []


# The parts of a channel's list of taps. It opens with the linear prediction and the first of the
# sample's own lines.
LINEAR, OWN = range(2)
STATIC, NLMS, GROUPS, DIFFERENCES, EARLIER, CONTEXT, END = range(7)


class Addresses(NamedTuple):
    """Where in the history the neighbours of the sample in row 0 are."""

    taps: Array  # [channel, diagonal % RING, index]
    parts: Array  # [channel, part]: the index at which a part starts
    line: int  # from one kind to the next


class _Lines(NamedTuple):
    """`Addresses`, in lines and rows."""

    lines: Array
    dys: Array
    parts: Array
    fetched: Array
    per_diagonal: int


@functools.lru_cache(maxsize=16)
def addresses(channels: int, rows: int, order: PredictorOrder) -> Addresses:
    lines, dys, parts, _, _ = _lines(channels, order)
    length = history_shape(channels, rows, order)[1]
    return Addresses(lines * length + dys + RADIUS, parts, length)


def history_shape(channels: int, rows: int, order: PredictorOrder) -> tuple[int, int]:
    """Lines and their length. A batch may start on the last row."""
    return RING * _lines(channels, order).per_diagonal + 2, rows + 2 * RADIUS + BATCH


def fetched_lines(channels: int, order: PredictorOrder) -> Array:
    """The kind, channel and `back` of the lines that follow a diagonal's own in the history."""
    return _lines(channels, order).fetched


@functools.cache
def _lines(channels: int, order: PredictorOrder) -> _Lines:
    lists, starts = [], []
    for channel in range(channels):
        parts = (
            [Tap(_LINEAR), Tap(VALUE, channel)],
            list(_static_taps(channel, order)),
            _nlms_taps(channel, order),
            _groups(channel, order),
            [tap for difference in _differences(channel, order) for tap in difference],
            [Tap(VALUE, earlier) for earlier in range(channel)],
            _run_context(channel, order),
        )
        lists.append([tap for part in parts for tap in part])
        starts.append(np.cumsum([len(part) for part in parts]))
    table = np.zeros((channels, 1, max(map(len, lists)), len(Tap._fields)), np.int64)
    for channel, taps in enumerate(lists):
        table[channel, 0, : len(taps)] = taps
    kind, source, dy, dx, back = np.moveaxis(table, -1, 0)
    line = source * KINDS + kind
    fetched = sorted({(it.kind, it.channel, it.back) for row in lists for it in row if it.back})
    for index, wanted in enumerate(fetched):
        line[(np.stack([kind, source, back], -1) == wanted).all(-1)] = channels * KINDS + index
    per_diagonal = channels * KINDS + len(fetched)
    slot = (np.arange(RING)[:, None] + SKEW * dy + dx) % RING
    lines = np.where(kind < 0, RING * per_diagonal - 1 - kind, slot * per_diagonal + line)
    listed = np.array(fetched, np.int64).reshape(-1, 3)
    return _Lines(lines, dy, np.array(starts), listed, per_diagonal)
