"""A memory of colours, for pictures that use few of those they could.

For each value, given the pixel's earlier channels, it counts how often the value was seen and how
often the model expected it. The value's chance is scaled by (seen + doubt) / (expected + doubt).
The doubt is learnt by gradient ascent. The memory is slow, so it rests when it has saved little.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import convert, load, store, total
from lic_lic.models.fitted.floats import rough_log2
from lic_lic.models.fitted.neighbours import BATCH

#: The coder picks among this many bins, whose shares add up to 2**SHARE_BITS.
BINS = 16
SHARE_BITS = 20
#: Every bin has this share on top of its chance, which is more than rounding can take away.
LEAST_SHARE = 4
SHARED = (1 << SHARE_BITS) - BINS * LEAST_SHARE

_COUNTS_PER_PIXEL = 4
_MOST_COUNTS = 1 << 20
_HASH_FACTOR = 0x2545F491

_FIRST_DOUBT, _LEAST_DOUBT, _MOST_DOUBT = 2.0, 0.02, 200.0
_DOUBT_RATE = 0.02
# A channel is judged each time it has had this many samples.
_TRIAL = 8192
_WORTHWHILE = 0.02  # bits a sample
_REST = 15  # trials

# The outer bins stand for many values, so they are neither counted nor scaled.
_INNER = np.array([0] + [1] * (BINS - 2) + [0], np.float32)

_SEEN, _EXPECTED = range(2)
_DOUBT, _SAVED, _CLOCK = range(3)
_FACTORS, _PULLS = range(2)


class Memory(NamedTuple):
    counts: Array  # [seen or expected, hash of the earlier channels + value]
    accounts: Array  # [channel, field]. The clock is negative during a rest.
    keys: Array  # [sample]: the hash, for the current batch
    work: Array  # from `reshape` to `note`
    sizes: Array


def new_memory(channels: int, pixels: int) -> Memory:
    size = min(1 << (_COUNTS_PER_PIXEL * pixels - 1).bit_length(), _MOST_COUNTS)
    return Memory(
        counts=np.zeros((2, size + BINS), np.float32),
        accounts=np.array([[_FIRST_DOUBT, 0, 0]] * channels, np.float64),
        keys=np.zeros(BATCH, np.int64),
        work=np.zeros((2, BINS), np.float32),
        sizes=np.zeros(BINS, np.int32),
    )


@helper
def is_awake(colours: Memory, channel: Int, count: Int) -> bool:
    """Whether to use the memory for the channel's next `count` samples."""
    account = colours.accounts[channel]
    if account[_CLOCK] >= _TRIAL:
        account[_CLOCK] = 0 if account[_SAVED] > _WORTHWHILE * _TRIAL else -_REST * _TRIAL
        account[_SAVED] = 0
    account[_CLOCK] += count
    return bool(account[_CLOCK] > 0)


@helper
def set_keys(colours: Memory, planes: Array, channel: Int, at: Int, step: Int, count: Int) -> None:
    """Hash the earlier channels of `count` pixels, which lie `step` apart from `at` on."""
    for sample in range(count):
        key = channel
        for earlier in range(channel):
            value = load(planes[earlier], at + sample * step, 1)[0]
            key = ((key + value + 1) * _HASH_FACTOR >> 8) & 0xFFFFFF
        colours.keys[sample] = key


@helper
def _place(colours: Memory, lane: Int, first: Int) -> Int:
    return (colours.keys[lane] + first) & (colours.counts.shape[1] - BINS - 1)


@helper
def reshape(colours: Memory, channel: Int, lane: Int, first: Int, shares: Array) -> None:
    """Scale the shares of the values from `first` on, and count them as expected."""
    at, inner = _place(colours, lane, first), load(_INNER, 0, BINS)
    doubt = colours.accounts[channel, _DOUBT]
    seen = load(colours.counts[_SEEN], at, BINS) * inner + doubt
    expected = load(colours.counts[_EXPECTED], at, BINS)
    per_expected = 1 / (expected * inner + doubt)
    chances = convert(load(shares, 1, BINS) - load(shares, 0, BINS), np.float32)
    factors = seen * per_expected
    per_whole = np.float32(1) / total(chances * factors)
    store(colours.counts[_EXPECTED], at, expected + chances * per_whole * inner)
    scaled = chances * factors * per_whole
    # How the logarithm of each value's chance moves with the logarithm of the doubt.
    pulls = (1 / seen - per_expected) * doubt
    store(colours.work, _PULLS * BINS, pulls - total(pulls * scaled))
    store(colours.work, _FACTORS * BINS, rough_log2(factors * (per_whole * (1 << SHARE_BITS))))
    store(colours.sizes, 0, convert(scaled * SHARED, np.int32) + LEAST_SHARE)
    start = 0
    for index in range(1, BINS):
        start += colours.sizes[index - 1]
        shares[index] = start


@helper
def note(colours: Memory, channel: Int, lane: Int, first: Int, chosen: Int) -> None:
    """Learn from the bin that came after `reshape`."""
    colours.counts[_SEEN, _place(colours, lane, first) + chosen] += _INNER[chosen]
    account = colours.accounts[channel]
    doubt = account[_DOUBT] * (1 + _DOUBT_RATE * colours.work[_PULLS, chosen])
    account[_DOUBT] = min(max(doubt, _LEAST_DOUBT), _MOST_DOUBT)
    account[_SAVED] += colours.work[_FACTORS, chosen]
