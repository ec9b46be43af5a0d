"""Histograms for `tans`: clustered, quantised to roots, and normalised to frequencies.

A cluster is a run of contexts that share a histogram. A *root*, which is what a payload holds, is
the scaled square root of a count.
"""

import math

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array, Int, helper, kernel

STATE_BITS = 11
#: What the frequencies of a context's symbols add up to.
STATES = 1 << STATE_BITS
MAX_ROOT = math.isqrt(STATES) + 1

#: A cluster grows until it holds this many symbols, enough to pay for its roots.
_SMALLEST_CLUSTER = 1500
#: A count is uncertain by about its root, so roots need no finer steps than this scale gives.
_FINEST_SCALE = 0.3


def clustered_roots(counts: Array) -> tuple[Array, Array]:
    """Return which contexts after the first start a cluster, and each cluster's roots."""
    channels, levels, symbols = counts.shape
    starts = np.empty(channels * levels, np.int32)
    roots = np.zeros((starts.size, symbols), np.int32)
    return starts[1:], roots[: _cluster(counts, starts, roots)]


def normalised(roots: Array) -> Array:
    """Rows of frequencies that add up to STATES and go by the roots' squares."""
    frequencies = np.empty_like(roots)
    if not _normalise(roots, frequencies):
        raise PayloadError("the payload has an empty histogram")
    return frequencies


@kernel
def _cluster(counts: Array, starts: Array, roots: Array) -> Int:
    channels, levels, symbols = counts.shape
    cluster = -1
    for channel in range(channels):
        held = left = np.int64(0)
        for level in range(levels):
            left += _sum(counts[channel, level])
        for level in range(levels):
            starts[channel * levels + level] = level == 0 or min(held, left) >= _SMALLEST_CLUSTER
            if starts[channel * levels + level]:
                cluster, held = cluster + 1, np.int64(0)
            for symbol in range(symbols):
                roots[cluster, symbol] += counts[channel, level, symbol]
            total = _sum(counts[channel, level])
            held, left = held + total, left - total
    for row in range(cluster + 1):
        _quantise(roots[row])
    return cluster + 1


@helper
def _quantise(counts: Array) -> None:
    """Turn counts into roots, in place. Only a count of 0 gets the root 0."""
    scale = min(STATES / _sum(counts), _FINEST_SCALE)
    for symbol in range(counts.size):
        if counts[symbol]:
            counts[symbol] = max(np.int64(np.rint(np.sqrt(counts[symbol] * scale))), 1)


@kernel
def _normalise(roots: Array, frequencies: Array) -> bool:
    """Every symbol that occurs gets one state. The rest go by its excess over that."""
    for cluster in range(len(roots)):
        row = roots[cluster]
        squares = total_excess = excess = end = np.int64(0)
        spare = np.int64(STATES)
        for root in row:
            squares += _square(root)
            spare -= root > 0
        if squares == 0:
            return False
        for root in row:
            total_excess += max(_square(root) * STATES - squares, 0)
        for symbol in range(row.size):
            start = end
            if row[symbol]:
                excess += max(_square(row[symbol]) * STATES - squares, 0)
                end = (2 * excess * spare + total_excess) // (2 * total_excess)
            frequencies[cluster, symbol] = (row[symbol] > 0) + end - start
    return True


@helper
def _square(root: Int) -> Int:
    return np.int64(root) * root


@helper
def _sum(counts: Array) -> Int:
    summed = np.int64(0)
    for symbol in range(counts.size):
        summed += counts[symbol]
    return summed
