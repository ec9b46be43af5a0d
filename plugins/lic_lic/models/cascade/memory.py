"""A memory of colours, for pictures that use few of those they could.

For each value, given the pixel's earlier channels, it counts how often the value was seen and how
often the model expected it. The value's chance is scaled by (seen + doubt) / (expected + doubt).
The doubt is learnt by gradient ascent. The memory is slow, so it rests when it has saved little.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper
from lic_formats.toolkit.lanes import Lanes, broadcast, convert, load, prefetch, store, total
from lic_lic.models.cascade.calm import likeness
from lic_lic.models.cascade.logarithms import rough_log2
from lic_lic.models.cascade.neighbours import BATCH, MOST_CHANNELS
from lic_lic.models.cascade.windows import (
    BINS,
    CHOSEN,
    FIRST,
    LEAST_SHARE,
    SHARE_BITS,
    SHARED,
    WIDTH,
    Windows,
    share_out_ahead,
    shares_of,
    start_sharing_out,
)
from lic_lic.primitives.records import Record, floats, integers, made_once, new_record
from lic_lic.primitives.vectors import item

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


class Memory(NamedTuple):
    counts: Array  # [seen or expected, hash of the earlier channels + value]
    notes: Record


def new_memory(pixels: int) -> Memory:
    size = min(1 << (_COUNTS_PER_PIXEL * pixels - 1).bit_length(), _MOST_COUNTS)
    return Memory(np.zeros((2, size + BINS), np.float32), _new_notes())


@made_once
def _new_notes() -> Record:
    notes = new_record(
        accounts=(np.float64, (MOST_CHANNELS, 3)),  # The clock is negative during a rest.
        # What `reshape` leaves for `note`, by sample:
        places=integers(BATCH),  # where the window starts in the counts
        factors=floats(BATCH, BINS),  # by how much each bin's chance grew,
        per_wholes=floats(BATCH),  # once multiplied by this
        pulls=floats(BATCH, BINS),  # the derivative of that, in logarithms, by the doubt
        sums=integers(BATCH, 2 * BINS),  # zeros, and then room to add up shares
    )
    notes["accounts"][:, _DOUBT] = _FIRST_DOUBT
    notes["per_wholes"] = 1  # A short batch divides by the others too.
    return notes


@helper
def is_awake(colours: Memory, channel: Int, count: Int) -> bool:
    """Whether to use the memory for the channel's next `count` samples."""
    account = colours.notes.accounts[channel]
    if account[_CLOCK] >= _TRIAL:
        account[_CLOCK] = 0 if account[_SAVED] > _WORTHWHILE * _TRIAL else -_REST * _TRIAL
        account[_SAVED] = 0
    account[_CLOCK] += count
    return bool(account[_CLOCK] > 0)


@helper
def locate(
    colours: Memory, windows: Windows, history: Array, earlier: Array, alike: Array, top: Int
) -> None:
    """Find a batch's windows in the counts. `earlier` says where its earlier channels are.

    In a stack, the first channel goes by which of the neighbours in `alike` are equal.
    """
    key = broadcast(np.int32(len(earlier)), BATCH)
    if len(alike) and not len(earlier):
        key = likeness(history, alike, top) * _HASH_FACTOR >> 11
    for index in range(len(earlier)):
        values = convert(load(history, earlier[index] + top, BATCH), np.int32)
        key = ((key << 8) + values) * _HASH_FACTOR >> 11
    first = load(windows.wholes, FIRST * BATCH, BATCH)
    store(colours.notes.places, 0, (key + first) & (colours.counts.shape[1] - BINS - 1))


@helper
def reshape(colours: Memory, windows: Windows, channel: Int, count: Int) -> Float:
    """Find the windows' shares, scaled, and count their values as expected. Returns that pull."""
    seen_counts, expected_counts = colours.counts[_SEEN], colours.counts[_EXPECTED]
    notes, shares, doubt = colours.notes, windows.shares, colours.notes.accounts[channel, _DOUBT]
    start_sharing_out(windows)
    for sample in range(count):
        for counts in seen_counts, expected_counts:  # They are seldom in the cache.
            prefetch(counts, item(notes.places, sample))
            prefetch(counts, item(notes.places, sample) + BINS - 1)
        share_out_ahead(windows, sample)
    # Short loops, because the processor overlaps short chains of steps better than one long one.
    for sample in range(count):
        place, counted = item(notes.places, sample), _counted(windows, sample)
        seen = load(seen_counts, place, BINS) * counted + doubt
        expected = load(expected_counts, place, BINS) * counted + doubt
        per_both = 1 / (seen * expected)
        store(notes.factors, sample * BINS, seen * seen * per_both)
        store(notes.pulls, sample * BINS, (expected - seen) * per_both)
    for sample in range(count):
        whole = total(_sizes(shares, sample) * load(notes.factors, sample * BINS, BINS))
        notes.per_wholes[np.uint64(sample)] = whole
    store(notes.per_wholes, 0, 1 / load(notes.per_wholes, 0, BATCH))
    expected_pull = broadcast(np.float32(0), BINS)
    for sample in range(count):
        place, per_whole = item(notes.places, sample), item(notes.per_wholes, sample)
        sizes, factors = _sizes(shares, sample), load(notes.factors, sample * BINS, BINS)
        gain = sizes * _counted(windows, sample) * per_whole
        store(expected_counts, place, load(expected_counts, place, BINS) + gain)
        chances = sizes * factors * per_whole
        expected_pull += chances * load(notes.pulls, sample * BINS, BINS)
        scaled = convert(chances * SHARED, np.int32) + LEAST_SHARE
        store(notes.sums, shares_of(sample) + BINS, scaled)
    _accumulate(colours.notes.sums, shares, count)
    return total(expected_pull)


@helper
def _sizes(shares: Array, sample: Int) -> Lanes:
    at = shares_of(sample)
    return convert(load(shares, at + 1, BINS) - load(shares, at, BINS), np.float32)


@helper
def _counted(windows: Windows, sample: Int) -> Lanes:
    """1 for each bin that is a single value, and 0 for the others."""
    return load(_INNER, 0, BINS) * np.float32(item(windows.wholes, WIDTH * BATCH + sample) == 1)


@helper
def _accumulate(sums: Array, shares: Array, count: Int) -> None:
    """Turn the sizes in `sums` into the starts in `shares`, in steps that double."""
    for shift in (1, 2, 4):
        for sample in range(count):
            at = shares_of(sample) + BINS
            store(sums, at, load(sums, at, BINS) + load(sums, at - shift, BINS))
    for sample in range(count):
        at = shares_of(sample) + BINS - 1
        store(shares, shares_of(sample), load(sums, at, BINS) + load(sums, at - 8, BINS))


@helper
def note(colours: Memory, windows: Windows, channel: Int, count: Int, expected_pull: float) -> None:
    """Learn from the bins that came after `reshape`."""
    seen_counts, account = colours.counts[_SEEN], colours.notes.accounts[channel]
    pull, saved = -np.float64(expected_pull), 0.0
    for sample in range(count):
        if item(windows.wholes, WIDTH * BATCH + sample) == 1:
            chosen = np.uint64(item(windows.wholes, CHOSEN * BATCH + sample))
            seen_counts[np.uint64(colours.notes.places[sample]) + chosen] += _INNER[chosen]
            at = sample * BINS + np.int64(chosen)
            pull += item(colours.notes.pulls, at)
            factor = load(colours.notes.factors, at, 1) * item(colours.notes.per_wholes, sample)
            saved += rough_log2(factor)[0] + SHARE_BITS
    doubt = account[_DOUBT] * (1 + _DOUBT_RATE * pull * account[_DOUBT])
    account[_DOUBT] = min(max(doubt, _LEAST_DOUBT), _MOST_DOUBT)
    account[_SAVED] += saved
