"""The coding of a batch of samples under their distributions.

One step of the coder picks among sixteen bins around the mean. As a rule the inner bins are single
values, and that is all. The outer two, and all bins of a wide distribution, are then halved until
one value is left.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import (
    CERTAIN,
    Coder,
    code_bit,
    code_share,
    is_decoding,
    peek_share,
)
from lic_formats.toolkit.jit import Array, Float, Int, helper
from lic_formats.toolkit.lanes import convert, count_true, load, minimum, square_root, store
from lic_lic.models.fitted import memory
from lic_lic.models.fitted.distribution import Forecast, cumulative
from lic_lic.models.fitted.floats import clamped
from lic_lic.models.fitted.memory import BINS, LEAST_SHARE, SHARE_BITS, SHARED, Memory
from lic_lic.models.fitted.neighbours import BATCH

# Bins are as many values wide as it takes for the window to cover the scale this many times.
_SCALES_IN_WINDOW = 2.0
# Halves of a range this much narrower than the scale count as equally likely.
_FLAT = 1 / 32
# Added to the chance of each half, so that far out, where both vanish, they are even.
_LEAST_CHANCE = 1e-9

_BIN_INDICES = np.arange(BINS, dtype=np.float32)
# The first bin starts at 0 whatever the distribution says.
_HALF_SHARED = np.array([0] + [SHARED / 2] * (BINS - 1), np.float32)
_FLOORS = np.arange(BINS, dtype=np.int32) * LEAST_SHARE

_START, _STRIDE, _HEAVY_SHARE, _MEAN, _SHARPNESS = range(5)
_FIRST, _WIDTH = range(2)


class Windows(NamedTuple):
    """Working room: the bins and the distribution of each sample of a batch."""

    reals: Array
    wholes: Array
    shares: Array  # where each bin's share of the coder's range starts, and the last one ends


def new_windows() -> Windows:
    shares = np.full(BINS + 1, 1 << SHARE_BITS, np.int32)
    return Windows(np.zeros((5, BATCH), np.float32), np.zeros((2, BATCH), np.int32), shares)


@helper
def place_windows(windows: Windows, expected: Forecast, highest: Int) -> None:
    """Centre each window on the mean, as far as it fits between 0 and `highest`."""
    mean, scale, tails = expected
    width = convert(
        minimum(scale * (_SCALES_IN_WINDOW / BINS) + 1, (highest + 1) // BINS), np.int32
    )
    real_width = convert(width, np.float32)
    length = real_width * BINS
    first = convert(clamped(mean + 1 - 0.5 * length, 0, (highest + 1) - length), np.int32)
    store(windows.wholes, _FIRST * BATCH, first)
    store(windows.wholes, _WIDTH * BATCH, width)
    sharpness = 1 / scale
    store(windows.reals, _START * BATCH, (convert(first, np.float32) - 0.5 - mean) * sharpness)
    store(windows.reals, _STRIDE * BATCH, real_width * sharpness)
    store(windows.reals, _HEAVY_SHARE * BATCH, tails * tails)
    store(windows.reals, _MEAN * BATCH, mean)
    store(windows.reals, _SHARPNESS * BATCH, sharpness)


@helper
def code_batch(
    coder: Coder,
    windows: Windows,
    colours: Memory,
    channel: Int,
    remembering: bool,
    values: Array,
    count: Int,
    highest: Int,
) -> None:
    """Write or read the first `count` of `values`."""
    reals, wholes, shares = windows
    for sample in range(count):
        lane = np.uint64(sample)
        first, width = np.int64(wholes[_FIRST, lane]), np.int64(wholes[_WIDTH, lane])
        distances = load(_BIN_INDICES, 0, BINS) * reals[_STRIDE, lane] + reals[_START, lane]
        bounded = distances / square_root(1 + distances * distances)
        levels = (cumulative(bounded, reals[_HEAVY_SHARE, lane]) + 1) * load(_HALF_SHARED, 0, BINS)
        starts = convert(levels, np.int32) + load(_FLOORS, 0, BINS)
        store(shares, 0, starts)
        recalled = remembering and width == 1
        if recalled:
            memory.reshape(colours, channel, lane, first, shares)
            starts = load(shares, 0, BINS)

        value = np.int64(values[lane])
        if is_decoding(coder):
            chosen = count_true(starts <= peek_share(coder, SHARE_BITS)) - 1
        else:
            chosen = min(
                max(value - first if width == 1 else (value - first) // width, 0), BINS - 1
            )
        start = shares[np.uint64(chosen)]
        code_share(coder, start, shares[np.uint64(chosen + 1)] - start, SHARE_BITS)
        if recalled:
            memory.note(colours, channel, lane, first, chosen)

        low = first + chosen * width
        if width > 1 or chosen == 0 or chosen == BINS - 1:
            high = highest + 1 if chosen == BINS - 1 else low + width
            low = _code_by_halves(coder, reals, lane, value, low if chosen else 0, high, highest)
        values[lane] = low


@helper
def _code_by_halves(
    coder: Coder, reals: Array, lane: Int, value: Int, low: Int, high: Int, highest: Int
) -> Int:
    """Code a value from `low` up to, but not including, `high`."""
    bottom = _below(reals, lane, low) if low > 0 else -1.0
    top = _below(reals, lane, high) if high <= highest else 1.0
    while high - low > 1:
        middle = (low + high) >> 1
        if (high - low) * reals[_SHARPNESS, lane] < _FLAT and low > 0 and high <= highest:
            split = bottom + (top - bottom) * (middle - low) / (high - low)
        else:
            split = _below(reals, lane, middle)
        chance = (top - split + _LEAST_CHANCE) / (top - bottom + 2 * _LEAST_CHANCE)
        if code_bit(coder, value >= middle, min(max(np.int64(chance * CERTAIN), 1), CERTAIN - 1)):
            low, bottom = middle, split
        else:
            high, top = middle, split
    return low


@helper
def _below(reals: Array, lane: Int, value: Int) -> Float:
    """The distribution function just below a value, in double precision."""
    distance = (value - 0.5 - reals[_MEAN, lane]) * reals[_SHARPNESS, lane]
    return cumulative(distance / np.sqrt(1 + distance * distance), reals[_HEAVY_SHARE, lane])
