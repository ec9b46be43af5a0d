"""A sample's distribution as the coder sees it: a window of bins, and their quantised CDF.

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
from lic_lic.models.cascade.distribution import Distribution, doubled_smoothstep, mixture_terms
from lic_lic.models.cascade.neighbours import BATCH
from lic_lic.primitives.records import Record, floats, integers, made_once, new_record
from lic_lic.primitives.vectors import clamped, item

BINS = 16
#: The bins' frequencies add up to 2**CDF_BITS.
CDF_BITS = 20
#: Every bin has this frequency on top of its part of `FREE_TOTAL`: more than rounding takes away.
MIN_FREQUENCY = 4
FREE_TOTAL = (1 << CDF_BITS) - BINS * MIN_FREQUENCY

# Bins are as many values wide as it takes for the window to cover the scale this many times.
_SCALES_IN_WINDOW = 2.0

# Added to each value's probability within a bin, so that far out, where all vanish, they are even.
_MIN_PROBABILITY = 1e-10

_BIN_INDICES = np.arange(BINS, dtype=np.float32)
_FLOORS = np.arange(BINS, dtype=np.int32) * MIN_FREQUENCY
_MIDDLES = (_FLOORS + FREE_TOTAL // 2).astype(np.float32)

_START, _STRIDE, _LINEAR, _CUBIC, _HEAVY_WEIGHT, _MEAN, _INV_SCALE = range(7)
FIRST, WIDTH, CHOSEN = range(3)

#: `build_cdfs_ahead` works this many samples ahead, in each of its two stages.
_AHEAD = 4

#: The windows of a batch of samples.
Windows: TypeAlias = Record


@made_once
def new_windows() -> Windows:
    windows = new_record(
        params=floats(7, BATCH),  # [field, sample]
        ints=integers(3, BATCH),  # [field, sample]
        subwindows=(np.int64, (BATCH, 5)),  # see `coding`
        edges=floats(BATCH, BINS),
        # From `cdf_at` on: the cumulative frequency below each bin, and the total.
        cdfs=integers(BATCH, 2 * BINS),
    )
    windows["cdfs"][:, BINS] = 1 << CDF_BITS
    return windows


@helper
def cdf_at(sample: Int) -> Int:
    return sample * 2 * BINS


@helper
def place_windows(windows: Windows, predicted: Distribution, highest: Int) -> None:
    """Centre each window on the mean, as far as it fits between 0 and `highest`."""
    mean, scale, tails = predicted
    wanted = scale * (_SCALES_IN_WINDOW / BINS) + 1
    width = convert(minimum(wanted, (highest + 1) // BINS), np.int32)
    real_width = convert(width, np.float32)
    length = real_width * BINS
    first = convert(clamped(mean + 1 - 0.5 * length, 0, (highest + 1) - length), np.int32)
    store(windows.ints, FIRST * BATCH, first)
    store(windows.ints, WIDTH * BATCH, width)
    inv_scale = 1 / scale
    store(windows.params, _START * BATCH, (convert(first, np.float32) - 0.5 - mean) * inv_scale)
    store(windows.params, _STRIDE * BATCH, real_width * inv_scale)
    linear, cubic = mixture_terms(tails * tails)
    store(windows.params, _LINEAR * BATCH, linear * (FREE_TOTAL / 2))
    store(windows.params, _CUBIC * BATCH, cubic * (FREE_TOTAL / 2))
    store(windows.params, _HEAVY_WEIGHT * BATCH, tails * tails)
    store(windows.params, _MEAN * BATCH, mean)
    store(windows.params, _INV_SCALE * BATCH, inv_scale)


@helper
def start_cdfs(windows: Windows) -> None:
    """Build the CDFs of the first few windows."""
    for sample in range(2 * _AHEAD):
        _squash_edges(windows, sample)
    for sample in range(_AHEAD):
        _build_cdf(windows, sample)


@helper
def build_cdfs_ahead(windows: Windows, sample: Int) -> None:
    """Go on with later windows, while this one is coded.

    The divider, the multipliers and the coder's dependency chain then all have work at once.
    """
    if sample + 2 * _AHEAD < BATCH:
        _squash_edges(windows, sample + 2 * _AHEAD)
    if sample + _AHEAD < BATCH:
        _build_cdf(windows, sample + _AHEAD)


@helper
def _squash_edges(windows: Windows, sample: Int) -> None:
    distances = load(_BIN_INDICES, 0, BINS) * item(windows.params, _STRIDE * BATCH + sample)
    distances += item(windows.params, _START * BATCH + sample)
    store(windows.edges, sample * BINS, _squash(distances))


@helper
def _build_cdf(windows: Windows, sample: Int) -> None:
    params, heavy = windows.params, doubled_smoothstep(load(windows.edges, sample * BINS, BINS))
    cubic = heavy * heavy * item(params, _CUBIC * BATCH + sample)
    starts = heavy * (item(params, _LINEAR * BATCH + sample) + cubic) + load(_MIDDLES, 0, BINS)
    _store_cdf(windows.cdfs, sample, convert(starts, np.int32))


@helper
def build_range_cdf(
    windows: Windows, sample: Int, first: Int, width: Int, low: Int, high: Int, highest: Int
) -> None:
    """Give one sample a new window, now that `low` <= its value < `high`.

    The range may hold next to none of the distribution, so this takes double precision.
    """
    params, cdfs = windows.params, windows.cdfs
    indices = convert(load(_BIN_INDICES, 0, BINS), np.float64)
    # The first bin starts at `low`, and its lane stands for the end of the last bin instead.
    edges = select(indices > 0, clamped(indices * width + first, low, high), high)
    bottom = _cdf_below(params, sample, broadcast(np.float64(low), 1), highest)[0]
    levels = _cdf_below(params, sample, edges, highest) - bottom
    starts = convert(levels * (FREE_TOTAL / levels[0]), np.int32)
    _store_cdf(cdfs, sample, starts + load(_FLOORS, 0, BINS))


@helper
def _cdf_below(params: Array, sample: Int, values: Lanes, highest: Int) -> Lanes:
    """The CDF, from -1 to 1, just below each value."""
    distances = values - 0.5 - item(params, _MEAN * BATCH + sample)
    squashed = _squash(distances * item(params, _INV_SCALE * BATCH + sample))
    squashed = select(values > 0, select(values > highest, 1, squashed), -1)
    heavy_weight = np.float64(item(params, _HEAVY_WEIGHT * BATCH + sample))
    heavy, (linear, cubic) = doubled_smoothstep(squashed), mixture_terms(heavy_weight)
    return heavy * (linear + heavy * heavy * cubic) + values * _MIN_PROBABILITY


@helper
def _squash(distances: Lanes) -> Lanes:
    return distances / square_root(1 + distances * distances)


@helper
def _store_cdf(cdfs: Array, sample: Int, starts: Lanes) -> None:
    """The first bin starts at 0 whatever the distribution says."""
    store(cdfs, cdf_at(sample), select(load(_BIN_INDICES, 0, BINS) > 0, starts, 0))
