"""Even areas in a stack, such as the air around a scan, which cost a decision and no modelling.

A sample is *calm* if its nearest neighbours, in its own slice and in the one before, all equal the
one to its west. Where the next samples of a diagonal are calm, one decision says whether they all
have that value too. If not, they are coded as usual.
"""

import numpy as np

from lic_formats.toolkit.arithmetic import CERTAIN, Coder, code_bit
from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import Lanes, bit_mask, broadcast, first_one, load, select
from lic_lic.models.cascade.neighbours import BATCH
from lic_lic.primitives.vectors import item

#: Fewer calm samples than this are left to the batch that they begin.
_SHORTEST_RUN = 4
_STRONGEST_COUNT = 1 << 14


def new_counts() -> Array:
    """How often runs broke and held: those that end before their batch does, and the others."""
    return np.zeros((2, 2), np.int64)


@helper
def likeness(history: Array, places: Array, top: Int) -> Lanes:
    """For each sample, a bit for each of its `places` after the first: whether it differs."""
    west = load(history, item(places, 0) + top, BATCH)
    pattern = broadcast(np.int32(0), BATCH)
    for index in range(1, len(places)):
        doubled = pattern + pattern
        differs = load(history, item(places, index) + top, BATCH) != west
        pattern = select(differs, doubled + 1, doubled)
    return pattern


@helper
def run_length(pattern: Lanes, count: Int) -> Int:
    """How many of the first `count` samples are calm, or 0 if too few are."""
    length = min(first_one(bit_mask(pattern != 0)), count)
    return length if length >= min(_SHORTEST_RUN, count) else 0


@helper
def code_run(coder: Coder, counts: Array, holds: bool) -> bool:
    chance = (CERTAIN - 2) * (2 * counts[1] + 1) // (2 * (counts[0] + counts[1] + 1)) + 1
    coded = code_bit(coder, np.int64(holds), chance)
    counts[coded] += 1
    if counts[coded] > _STRONGEST_COUNT:
        counts[0] >>= 1
        counts[1] >>= 1
    return bool(coded)
