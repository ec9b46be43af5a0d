"""How often a cheap guess has failed, in each of its situations."""

import numpy as np

from lic_formats.toolkit.arithmetic import CERTAIN
from lic_formats.toolkit.jit import Array, Float, Int, helper
from lic_lic.primitives.records import made_once

_FAILURES, _TRIALS = range(2)
_FIRST_FAILURES = 0.3
# Past either limit, a tally forgets a quarter.
_MOST_FAILURES = 12.0
_MOST_TRIALS = 1e6
# Failures fade no further, so they never become a denormal number.
_FEWEST_FAILURES = 0.01


@made_once
def new_tallies(situations: int) -> Array:
    tallies = np.empty((situations, 2), np.float32)
    tallies[:] = _FIRST_FAILURES, 1
    return tallies


@helper
def risk_of(tallies: Array, situation: Int) -> Float:
    at = np.uint64(situation)
    return tallies[at, _FAILURES] / tallies[at, _TRIALS]


@helper
def chance_of(risk: Float) -> Int:
    """A risk well below 1 as the arithmetic coder takes it."""
    return np.int64(risk * np.float32(CERTAIN)) + 1


@helper
def tally(tallies: Array, situation: Int, trials: Int, failed: bool) -> None:
    at = np.uint64(situation)
    failures = tallies[at, _FAILURES] + np.float32(failed)
    seen = tallies[at, _TRIALS] + np.float32(trials)
    if failures > np.float32(_MOST_FAILURES) or seen > np.float32(_MOST_TRIALS):
        failures = failures * np.float32(0.75) + np.float32(_FEWEST_FAILURES)
        seen *= np.float32(0.75)
    tallies[at, _FAILURES], tallies[at, _TRIALS] = failures, seen
