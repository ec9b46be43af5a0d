"""From counts of symbols to the weights that are sent, and from those to frequencies."""

import math

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel

STATE_BITS = 11
#: What the frequencies of a context's symbols add up to.
STATES = 1 << STATE_BITS
HEAVIEST = math.isqrt(STATES) + 1

#: Contexts share their weights until they hold this many pairs, enough to pay for them.
_SMALLEST_GROUP = 1500
#: A count is uncertain by about its root, so weights need no finer steps than this scale gives.
_FINEST_SCALE = 0.3


def grouped_weights(counts: Array) -> tuple[Array, Array]:
    """For counts by channel, level and symbol: which contexts start a group, and its weights."""
    channels, levels, symbols = counts.shape
    starts = np.empty(channels * levels, np.int32)
    weights = np.zeros((starts.size, symbols), np.int32)
    return starts, weights[: _group_and_weigh(counts, starts, weights)]


def from_weights(weights: Array) -> Array | None:
    """Rows that add up to STATES and go by the weights' squares. None if a row has no weight."""
    frequencies = np.empty_like(weights)
    return frequencies if _share_out(weights, frequencies) else None


@kernel
def _group_and_weigh(counts: Array, starts: Array, weights: Array) -> Int:
    channels, levels, symbols = counts.shape
    group = -1
    for channel in range(channels):
        held = left = np.int64(0)
        for level in range(levels):
            left += _sum(counts[channel, level])
        for level in range(levels):
            starts[channel * levels + level] = level == 0 or min(held, left) >= _SMALLEST_GROUP
            if starts[channel * levels + level]:
                group, held = group + 1, np.int64(0)
            for symbol in range(symbols):
                weights[group, symbol] += counts[channel, level, symbol]
            pairs = _sum(counts[channel, level])
            held, left = held + pairs, left - pairs
    for row in range(group + 1):
        _weigh(weights[row])
    return group + 1


@helper
def _weigh(counts: Array) -> None:
    """Make counts into small numbers, none of which is 0 where its count is not."""
    scale = min(STATES / _sum(counts), _FINEST_SCALE)
    for symbol in range(counts.size):
        if counts[symbol]:
            counts[symbol] = max(np.int64(np.rint(np.sqrt(counts[symbol] * scale))), 1)


@kernel
def _share_out(weights: Array, frequencies: Array) -> bool:
    """Every symbol that occurs gets one state. The others go by what it deserves beyond that."""
    for group in range(len(weights)):
        row = weights[group]
        shares = all_excess = excess = end = np.int64(0)
        spare = np.int64(STATES)
        for weight in row:
            shares += _share(weight)
            spare -= weight > 0
        if shares == 0:
            return False
        for weight in row:
            all_excess += max(_share(weight) * STATES - shares, 0)
        for symbol in range(row.size):
            start = end
            if row[symbol]:
                excess += max(_share(row[symbol]) * STATES - shares, 0)
                end = (2 * excess * spare + all_excess) // (2 * all_excess)
            frequencies[group, symbol] = (row[symbol] > 0) + end - start
    return True


@helper
def _share(weight: Int) -> Int:
    return np.int64(weight) * weight


@helper
def _sum(counts: Array) -> Int:
    summed = np.int64(0)
    for symbol in range(counts.size):
        summed += counts[symbol]
    return summed
