"""The coding of a batch of samples under their distributions.

One symbol of a range coder picks a bin of the sample's window. As a rule that is a single value.
Otherwise the bin is split into a subwindow, and so on, until one value is left.

Each symbol has to wait for the one before, so two coders are interleaved, sample by sample.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_share, is_decoding, peek_share
from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import bit_mask, count_true, first_one, load, select, store
from lic_lic.models.cascade import binning
from lic_lic.models.cascade.binning import BINS, CDF_BITS, CHOSEN, FIRST, WIDTH, Windows, cdf_at
from lic_lic.models.cascade.neighbours import BATCH
from lic_lic.primitives.vectors import item

# A subwindow: the values that are left, its bins, and how wide the next ones may be.
_LOW, _HIGH, _FIRST, _WIDTH, _MAX_WIDTH = range(5)


class Coders(NamedTuple):
    even: Coder
    odd: Coder


@helper
def code_batch(
    coders: Coders, windows: Windows, values: Array, count: Int, highest: Int, has_cdfs: bool
) -> None:
    """Write or read the first `count` of `values`, and build the windows' CDFs if need be."""
    ints = windows.ints
    if not has_cdfs:
        binning.start_cdfs(windows)
    for sample in range(0, count, 2):
        _code_window(coders.even, windows, sample, values)
        if sample + 1 < count:
            _code_window(coders.odd, windows, sample + 1, values)
        if not has_cdfs:
            binning.build_cdfs_ahead(windows, sample)
            binning.build_cdfs_ahead(windows, sample + 1)

    chosen, width = load(ints, CHOSEN * BATCH, BATCH), load(ints, WIDTH * BATCH, BATCH)
    low = load(ints, FIRST * BATCH, BATCH) + chosen * width
    ambiguous = (width > 1) | (chosen == 0) | (chosen == BINS - 1)
    store(values, 0, select(ambiguous, load(values, 0, BATCH), low))
    unfinished = bit_mask(ambiguous) & (1 << count) - 1
    waiting = unfinished
    while waiting:  # Apart from the coding, these long dependency chains can overlap.
        sample = first_one(waiting)
        waiting &= waiting - 1
        sub = windows.subwindows[sample]
        sub[_LOW], sub[_HIGH], sub[_FIRST] = 0, highest + 1, ints[FIRST, sample]
        sub[_WIDTH] = sub[_MAX_WIDTH] = ints[WIDTH, sample]
        _split_bin(windows, sample, np.int64(ints[CHOSEN, sample]), highest)
    while unfinished:
        sample = first_one(unfinished)
        unfinished &= unfinished - 1
        values[sample] = _code_within_bin(coders.odd, windows, sample, values[sample], highest)


@helper
def _code_window(coder: Coder, windows: Windows, sample: Int, values: Array) -> None:
    ints = windows.ints
    offset = item(values, sample) - item(ints, FIRST * BATCH + sample)
    width = item(ints, WIDTH * BATCH + sample)
    chosen = _code_bin(coder, windows.cdfs, cdf_at(sample), offset, width)
    ints[CHOSEN, np.uint64(sample)] = chosen


@helper
def _code_bin(coder: Coder, cdfs: Array, at: Int, offset: Int, width: Int) -> Int:
    """Code which bin holds the value that lies `offset` into a window."""
    if is_decoding(coder):
        chosen = count_true(load(cdfs, at, BINS) <= peek_share(coder, CDF_BITS)) - 1
    else:
        chosen = min(np.int64(np.uint32(max(offset, 0)) // np.uint32(width)), BINS - 1)
    start = item(cdfs, at + chosen)
    code_share(coder, start, item(cdfs, at + chosen + 1) - start, CDF_BITS)
    return chosen


@helper
def _code_within_bin(coder: Coder, windows: Windows, sample: Int, value: Int, highest: Int) -> Int:
    """Code a value whose bin has been split."""
    sub = windows.subwindows[sample]
    while sub[_HIGH] - sub[_LOW] > 1:
        offset = value - sub[_FIRST]
        chosen = _code_bin(coder, windows.cdfs, cdf_at(sample), offset, sub[_WIDTH])
        _split_bin(windows, sample, chosen, highest)
    # Only bytes that no encoder wrote pick an empty bin.
    return min(sub[_LOW], highest)


@routine
def _split_bin(windows: Windows, sample: Int, chosen: Int, highest: Int) -> None:
    """Narrow a sample's values to the chosen bin, and give them a window if several are left."""
    sub = windows.subwindows[sample]
    low, high, first, width = (sub[_LOW], sub[_HIGH], sub[_FIRST], sub[_WIDTH])
    if chosen < BINS - 1:
        high = min(first + (chosen + 1) * width, high)
    if chosen > 0:
        low = max(first + chosen * width, low)
    sub[_LOW], sub[_HIGH] = low, high
    if high - low > 1:
        # In a tail the bins start narrow, at the end that is near the mean, and then grow.
        width = min((high - low + BINS - 1) // BINS, sub[_MAX_WIDTH])
        first = high - BINS * width if low == 0 else low
        sub[_FIRST], sub[_WIDTH], sub[_MAX_WIDTH] = (first, width, 4 * sub[_MAX_WIDTH])
        binning.build_range_cdf(windows, sample, first, width, low, high, highest)
