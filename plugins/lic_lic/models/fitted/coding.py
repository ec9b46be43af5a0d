"""The coding of a batch of samples under their distributions.

One step of a coder picks a bin of the sample's window. As a rule that bin is a single value, and
that is all. Otherwise it is cut into bins again, until one value is left.

Each step of a decoder has to wait for the one before, so two coders take the samples in turn.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_share, is_decoding, peek_share
from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import bit_mask, count_true, first_one, load, select, store
from lic_lic.models.fitted.neighbours import BATCH
from lic_lic.models.fitted.windows import (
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
from lic_lic.models.vectors import item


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
    """Code a value whose bin is known."""
    wholes = windows.wholes
    first, width = item(wholes, FIRST * BATCH + sample), item(wholes, WIDTH * BATCH + sample)
    chosen = item(wholes, CHOSEN * BATCH + sample)
    low, high, widest = 0, highest + 1, width
    while True:
        if chosen < BINS - 1:
            high = min(first + (chosen + 1) * width, high)
        if chosen > 0:
            low = max(first + chosen * width, low)
        # Only bytes that no encoder wrote pick an empty bin.
        if high - low <= 1:
            return min(low, highest)
        # In a tail the bins start narrow, at the end that is near the mean, and then grow.
        width = min((high - low + BINS - 1) // BINS, widest)
        widest *= 4
        first = high - BINS * width if low == 0 else low
        share_out_range(windows, sample, first, width, low, high, highest)
        chosen = _code_bin(coder, windows.shares, shares_of(sample), value - first, width)
