"""Run mode, as in JPEG-LS, for the even areas of a stack, such as the air around a scan.

A sample's context is flat if its nearest neighbours, in its own slice and the one before, all equal
the one to its west. Where that holds for the next samples of a diagonal, one binary decision says
whether they all have their west's value too. If not, they are coded in the regular mode.
"""

import numpy as np

from lic_formats.toolkit.arithmetic import CERTAIN, Coder, code_bit
from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import Lanes, bit_mask, broadcast, first_one, select
from lic_lic.models.cascade.neighbours import BATCH, load_tap

#: Fewer flat samples than this are left to the batch that they begin.
_MIN_RUN = 4
_MAX_COUNT = 1 << 14


def new_counts() -> Array:
    """How often runs broke and held: those that end before their batch does, and the others."""
    return np.zeros((2, 2), np.int64)


@helper
def equality_pattern(history: Array, taps: Array, top: Int) -> Lanes:
    """For each sample, a bit for each of its `taps` after the first: whether the two differ."""
    west = load_tap(history, taps, top, 0)
    pattern = broadcast(np.int32(0), BATCH)
    for index in range(1, len(taps)):
        doubled = pattern + pattern
        pattern = select(load_tap(history, taps, top, index) != west, doubled + 1, doubled)
    return pattern


@helper
def run_length(pattern: Lanes, count: Int) -> Int:
    """How many of the first `count` samples have a flat context, or 0 if too few are."""
    length = min(first_one(bit_mask(pattern != 0)), count)
    return length if length >= min(_MIN_RUN, count) else 0


@helper
def code_run(coder: Coder, counts: Array, unbroken: bool) -> bool:
    probability = (CERTAIN - 2) * (2 * counts[1] + 1) // (2 * (counts[0] + counts[1] + 1)) + 1
    coded = code_bit(coder, np.int64(unbroken), probability)
    counts[coded] += 1
    if counts[coded] > _MAX_COUNT:
        counts[0] >>= 1
        counts[1] >>= 1
    return bool(coded)
