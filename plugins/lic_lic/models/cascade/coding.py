"""The coding of a batch of samples under their distributions.

One step of a coder picks a bin of the sample's window. As a rule that bin is a single value, and
that is all. Otherwise it is cut into bins again, until one value is left.

Each step of a decoder has to wait for the one before, so two coders take the samples in turn.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_share, is_decoding, peek_share
from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import bit_mask, count_true, first_one, load, select, store
from lic_lic.models.cascade.neighbours import BATCH
from lic_lic.models.cascade.windows import (
    BINS,
    CHOSEN,
    FIRST,
    SHARE_BITS,
    WIDTH,
    Windows,
    share_out_ahead,
    share_out_range,
    shares_of,
    start_sharing_out,
)
from lic_lic.primitives.vectors import item

# A window within a bin: the values that are left, its bins, and how wide the next ones may be.
_LOW, _HIGH, _FIRST, _WIDTH, _WIDEST = range(5)


class Coders(NamedTuple):
    even: Coder
    odd: Coder


@helper
def code_batch(
    coders: Coders, windows: Windows, values: Array, count: Int, highest: Int, has_shares: bool
) -> None:
    """Write or read the first `count` of `values`, and find the windows' shares if need be."""
    wholes = windows.wholes
    if not has_shares:
        start_sharing_out(windows)
    for sample in range(0, count, 2):
        _code_window(coders.even, windows, sample, values)
        if sample + 1 < count:
            _code_window(coders.odd, windows, sample + 1, values)
        if not has_shares:
            share_out_ahead(windows, sample)
            share_out_ahead(windows, sample + 1)

    chosen, width = load(wholes, CHOSEN * BATCH, BATCH), load(wholes, WIDTH * BATCH, BATCH)
    low = load(wholes, FIRST * BATCH, BATCH) + chosen * width
    several = (width > 1) | (chosen == 0) | (chosen == BINS - 1)
    store(values, 0, select(several, load(values, 0, BATCH), low))
    unfinished = bit_mask(several) & (1 << count) - 1
    waiting = unfinished
    while waiting:  # Apart from the coding, these long chains of steps can overlap.
        sample = first_one(waiting)
        waiting &= waiting - 1
        inner = windows.inner[sample]
        inner[_LOW], inner[_HIGH], inner[_FIRST] = 0, highest + 1, wholes[FIRST, sample]
        inner[_WIDTH] = inner[_WIDEST] = wholes[WIDTH, sample]
        _cut_bin(windows, sample, np.int64(wholes[CHOSEN, sample]), highest)
    while unfinished:
        sample = first_one(unfinished)
        unfinished &= unfinished - 1
        values[sample] = _code_within_bin(coders.odd, windows, sample, values[sample], highest)


@helper
def _code_window(coder: Coder, windows: Windows, sample: Int, values: Array) -> None:
    wholes = windows.wholes
    offset = item(values, sample) - item(wholes, FIRST * BATCH + sample)
    width = item(wholes, WIDTH * BATCH + sample)
    chosen = _code_bin(coder, windows.shares, shares_of(sample), offset, width)
    wholes[CHOSEN, np.uint64(sample)] = chosen


@helper
def _code_bin(coder: Coder, shares: Array, at: Int, offset: Int, width: Int) -> Int:
    """Code which bin holds the value that lies `offset` into a window."""
    if is_decoding(coder):
        chosen = count_true(load(shares, at, BINS) <= peek_share(coder, SHARE_BITS)) - 1
    else:
        chosen = min(np.int64(np.uint32(max(offset, 0)) // np.uint32(width)), BINS - 1)
    start = item(shares, at + chosen)
    code_share(coder, start, item(shares, at + chosen + 1) - start, SHARE_BITS)
    return chosen


@helper
def _code_within_bin(coder: Coder, windows: Windows, sample: Int, value: Int, highest: Int) -> Int:
    """Code a value whose bin has been cut."""
    inner = windows.inner[sample]
    while inner[_HIGH] - inner[_LOW] > 1:
        offset = value - inner[_FIRST]
        chosen = _code_bin(coder, windows.shares, shares_of(sample), offset, inner[_WIDTH])
        _cut_bin(windows, sample, chosen, highest)
    # Only bytes that no encoder wrote pick an empty bin.
    return min(inner[_LOW], highest)


@routine
def _cut_bin(windows: Windows, sample: Int, chosen: Int, highest: Int) -> None:
    """Narrow a sample's values to the chosen bin, and give them a window if several are left."""
    inner = windows.inner[sample]
    low, high, first, width = inner[_LOW], inner[_HIGH], inner[_FIRST], inner[_WIDTH]
    if chosen < BINS - 1:
        high = min(first + (chosen + 1) * width, high)
    if chosen > 0:
        low = max(first + chosen * width, low)
    inner[_LOW], inner[_HIGH] = low, high
    if high - low > 1:
        # In a tail the bins start narrow, at the end that is near the mean, and then grow.
        width = min((high - low + BINS - 1) // BINS, inner[_WIDEST])
        first = high - BINS * width if low == 0 else low
        inner[_FIRST], inner[_WIDTH], inner[_WIDEST] = first, width, 4 * inner[_WIDEST]
        share_out_range(windows, sample, first, width, low, high, highest)
