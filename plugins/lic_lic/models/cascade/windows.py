"""A sample's distribution as the coder sees it: a window of bins, each with a share of the range.

The inner bins are equally wide. The first and the last reach to the ends of the channel's values.
"""

from typing import TypeAlias

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import (
    Lanes,
    broadcast,
    convert,
    load,
    minimum,
    select,
    square_root,
    store,
)
from lic_lic.models.cascade.distribution import Forecast, cumulative, doubled_heavy, mixture
from lic_lic.models.cascade.neighbours import BATCH
from lic_lic.primitives.records import Record, floats, integers, made_once, new_record
from lic_lic.primitives.vectors import clamped, item

BINS = 16
#: The shares add up to 2**SHARE_BITS.
SHARE_BITS = 20
#: Every bin has this share on top of its chance, which is more than rounding can take away.
LEAST_SHARE = 4
SHARED = (1 << SHARE_BITS) - BINS * LEAST_SHARE

# Bins are as many values wide as it takes for the window to cover the scale this many times.
_SCALES_IN_WINDOW = 2.0

# Added to the chance of each value within a bin, so that far out, where all vanish, they are even.
_LEAST_CHANCE = 1e-10

_BIN_INDICES = np.arange(BINS, dtype=np.float32)
_FLOORS = np.arange(BINS, dtype=np.int32) * LEAST_SHARE
_MIDDLES = (_FLOORS + SHARED // 2).astype(np.float32)

_START, _STRIDE, _LINEAR, _CUBIC, _HEAVY_SHARE, _MEAN, _SHARPNESS = range(7)
FIRST, WIDTH, CHOSEN = range(3)


#: `share_out_ahead` works this many samples ahead, in each of its two stages.
_AHEAD = 4

#: The windows of a batch of samples.
Windows: TypeAlias = Record


@made_once
def new_windows() -> Windows:
    windows = new_record(
        reals=floats(7, BATCH),  # [field, sample]
        wholes=integers(3, BATCH),  # [field, sample]
        inner=(np.int64, (BATCH, 5)),  # see `coding`
        bounds=floats(BATCH, BINS),
        # From `shares_of` on: where each bin's share starts, and the last one ends.
        shares=integers(BATCH, 2 * BINS),
    )
    windows["shares"][:, BINS] = 1 << SHARE_BITS
    return windows


@helper
def shares_of(sample: Int) -> Int:
    return sample * 2 * BINS


@helper
def place_windows(windows: Windows, expected: Forecast, highest: Int) -> None:
    """Centre each window on the mean, as far as it fits between 0 and `highest`."""
    mean, scale, tails = expected
    wanted = scale * (_SCALES_IN_WINDOW / BINS) + 1
    width = convert(minimum(wanted, (highest + 1) // BINS), np.int32)
    real_width = convert(width, np.float32)
    length = real_width * BINS
    first = convert(clamped(mean + 1 - 0.5 * length, 0, (highest + 1) - length), np.int32)
    store(windows.wholes, FIRST * BATCH, first)
    store(windows.wholes, WIDTH * BATCH, width)
    sharpness = 1 / scale
    store(windows.reals, _START * BATCH, (convert(first, np.float32) - 0.5 - mean) * sharpness)
    store(windows.reals, _STRIDE * BATCH, real_width * sharpness)
    linear, cubic = mixture(tails * tails)
    store(windows.reals, _LINEAR * BATCH, linear * (SHARED / 2))
    store(windows.reals, _CUBIC * BATCH, cubic * (SHARED / 2))
    store(windows.reals, _HEAVY_SHARE * BATCH, tails * tails)
    store(windows.reals, _MEAN * BATCH, mean)
    store(windows.reals, _SHARPNESS * BATCH, sharpness)


@helper
def start_sharing_out(windows: Windows) -> None:
    """Give the bins of the first few windows their shares."""
    for sample in range(2 * _AHEAD):
        _find_bounds(windows, sample)
    for sample in range(_AHEAD):
        _find_starts(windows, sample)


@helper
def share_out_ahead(windows: Windows, sample: Int) -> None:
    """Go on with later windows, while this one is coded.

    The divider, the multipliers and the coder's chain of steps then all have work at once.
    """
    if sample + 2 * _AHEAD < BATCH:
        _find_bounds(windows, sample + 2 * _AHEAD)
    if sample + _AHEAD < BATCH:
        _find_starts(windows, sample + _AHEAD)


@helper
def _find_bounds(windows: Windows, sample: Int) -> None:
    distances = load(_BIN_INDICES, 0, BINS) * item(windows.reals, _STRIDE * BATCH + sample)
    distances += item(windows.reals, _START * BATCH + sample)
    store(windows.bounds, sample * BINS, _bounded(distances))


@helper
def _find_starts(windows: Windows, sample: Int) -> None:
    reals, heavy = windows.reals, doubled_heavy(load(windows.bounds, sample * BINS, BINS))
    cubic = heavy * heavy * item(reals, _CUBIC * BATCH + sample)
    starts = heavy * (item(reals, _LINEAR * BATCH + sample) + cubic) + load(_MIDDLES, 0, BINS)
    _store_starts(windows.shares, sample, convert(starts, np.int32))


@helper
def share_out_range(
    windows: Windows, sample: Int, first: Int, width: Int, low: Int, high: Int, highest: Int
) -> None:
    """Give one sample a new window, now that `low` <= its value < `high`.

    The range may hold next to none of the distribution, so this takes double precision.
    """
    reals, shares = windows.reals, windows.shares
    indices = convert(load(_BIN_INDICES, 0, BINS), np.float64)
    # The first bin starts at `low`, and its lane stands for the end of the last bin instead.
    edges = select(indices > 0, clamped(indices * width + first, low, high), high)
    bottom = _levels(reals, sample, broadcast(np.float64(low), 1), highest)[0]
    levels = _levels(reals, sample, edges, highest) - bottom
    starts = convert(levels * (SHARED / levels[0]), np.int32)
    _store_starts(shares, sample, starts + load(_FLOORS, 0, BINS))


@helper
def _levels(reals: Array, sample: Int, values: Lanes, highest: Int) -> Lanes:
    """The distribution function just below each value."""
    distances = values - 0.5 - item(reals, _MEAN * BATCH + sample)
    bounded = _bounded(distances * item(reals, _SHARPNESS * BATCH + sample))
    bounded = select(values > 0, select(values > highest, 1, bounded), -1)
    heavy_share = np.float64(item(reals, _HEAVY_SHARE * BATCH + sample))
    return cumulative(bounded, heavy_share) + values * _LEAST_CHANCE


@helper
def _bounded(distances: Lanes) -> Lanes:
    return distances / square_root(1 + distances * distances)


@helper
def _store_starts(shares: Array, sample: Int, starts: Lanes) -> None:
    """The first share starts at 0 whatever the distribution says."""
    store(shares, shares_of(sample), select(load(_BIN_INDICES, 0, BINS) > 0, starts, 0))
