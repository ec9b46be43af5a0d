"""Counters of how often a cheap prediction has missed, one for each of its contexts."""

import numpy as np

from lic_formats.toolkit.arithmetic import CERTAIN
from lic_formats.toolkit.jit import Array, Float, Int, helper
from lic_lic.primitives.records import made_once

_MISSES, _TRIALS = range(2)
_INITIAL_MISSES = 0.3
# Past either limit, a counter forgets a quarter.
_MAX_MISSES = 12.0
_MAX_TRIALS = 1e6
# Misses decay no further, so they never become a denormal number.
_MIN_MISSES = 0.01


@made_once
def new_miss_counters(contexts: int) -> Array:
    miss_counters = np.empty((contexts, 2), np.float32)
    miss_counters[:] = _INITIAL_MISSES, 1
    return miss_counters


@helper
def miss_rate_of(miss_counters: Array, context: Int) -> Float:
    at = np.uint64(context)
    return miss_counters[at, _MISSES] / miss_counters[at, _TRIALS]


@helper
def fixed_point(miss_rate: Float) -> Int:
    """A probability well below 1 as the arithmetic coder takes it."""
    return np.int64(miss_rate * np.float32(CERTAIN)) + 1


@helper
def update_counter(miss_counters: Array, context: Int, trials: Int, missed: bool) -> None:
    at = np.uint64(context)
    misses = miss_counters[at, _MISSES] + np.float32(missed)
    seen = miss_counters[at, _TRIALS] + np.float32(trials)
    if misses > np.float32(_MAX_MISSES) or seen > np.float32(_MAX_TRIALS):
        misses = misses * np.float32(0.75) + np.float32(_MIN_MISSES)
        seen *= np.float32(0.75)
    miss_counters[at, _MISSES], miss_counters[at, _TRIALS] = misses, seen
