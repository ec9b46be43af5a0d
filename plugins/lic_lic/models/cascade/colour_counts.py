"""A last correction of the probabilities, for pictures that use few of the colours they could.

It has the place of PAQ's secondary symbol estimation (SSE). For each value, in a hashed context of
the pixel's earlier channels, it counts how often it was observed and how often it was expected.
The value's probability is scaled by (observed + prior) / (expected + prior). The prior is learnt by
gradient ascent. The stage is slow, so it idles when it has saved little.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper
from lic_formats.toolkit.lanes import Lanes, broadcast, convert, load, prefetch, store, total
from lic_lic.models.cascade import binning
from lic_lic.models.cascade.binning import BINS, CHOSEN, FIRST, WIDTH, Windows, cdf_at
from lic_lic.models.cascade.neighbours import BATCH, MAX_CHANNELS
from lic_lic.models.cascade.prediction import mitchell_log2
from lic_lic.models.cascade.run_mode import equality_pattern
from lic_lic.primitives.records import Record, floats, integers, made_once, new_record
from lic_lic.primitives.vectors import item

_COUNTS_PER_PIXEL = 4
_MAX_COUNTS = 1 << 20
_HASH_FACTOR = 0x2545F491

_INITIAL_PRIOR, _MIN_PRIOR, _MAX_PRIOR = 2.0, 0.02, 200.0
_PRIOR_RATE = 0.02
# A channel is judged each time it has had this many samples.
_PERIOD = 8192
_MIN_SAVING = 0.02  # bits a sample
_IDLE_PERIODS = 15

# The outer bins stand for many values, so they are neither counted nor scaled.
_INNER = np.array([0] + [1] * (BINS - 2) + [0], np.float32)

_OBSERVED, _EXPECTED = range(2)
_PRIOR, _SAVED, _CLOCK = range(3)


class ColourCounts(NamedTuple):
    counts: Array  # [observed or expected, hash of the earlier channels + value]
    state: Record


def new_colour_counts(pixels: int) -> ColourCounts:
    size = min(1 << (_COUNTS_PER_PIXEL * pixels - 1).bit_length(), _MAX_COUNTS)
    return ColourCounts(np.zeros((2, size + BINS), np.float32), _new_state())


@made_once
def _new_state() -> Record:
    state = new_record(
        channels=(np.float64, (MAX_CHANNELS, 3)),  # The clock is negative while idle.
        # What `rescale` leaves for `update`, by sample:
        slots=integers(BATCH),  # where the window starts in the counts
        factors=floats(BATCH, BINS),  # by how much each bin's probability grew,
        normalisers=floats(BATCH),  # once multiplied by this
        gradients=floats(BATCH, BINS),  # the derivative of that, in logarithms, by the prior
        sums=integers(BATCH, 2 * BINS),  # zeros, and then room to add up frequencies
    )
    state["channels"][:, _PRIOR] = _INITIAL_PRIOR
    state["normalisers"] = 1  # A short batch divides by the others too.
    return state


@helper
def is_enabled(colours: ColourCounts, channel: Int, count: Int) -> bool:
    """Whether to use the counts for the channel's next `count` samples."""
    own = colours.state.channels[channel]
    if own[_CLOCK] >= _PERIOD:
        own[_CLOCK] = 0 if own[_SAVED] > _MIN_SAVING * _PERIOD else -_IDLE_PERIODS * _PERIOD
        own[_SAVED] = 0
    own[_CLOCK] += count
    return bool(own[_CLOCK] > 0)


@helper
def locate(
    colours: ColourCounts,
    windows: Windows,
    history: Array,
    earlier: Array,
    context: Array,
    top: Int,
) -> None:
    """Find a batch's windows in the counts. `earlier` says where its earlier channels are.

    In a stack, the first channel goes by which of the taps in `context` are equal.
    """
    key = broadcast(np.int32(len(earlier)), BATCH)
    if len(context) and not len(earlier):
        key = equality_pattern(history, context, top) * _HASH_FACTOR >> 11
    for index in range(len(earlier)):
        values = convert(load(history, earlier[index] + top, BATCH), np.int32)
        key = ((key << 8) + values) * _HASH_FACTOR >> 11
    first = load(windows.ints, FIRST * BATCH, BATCH)
    store(colours.state.slots, 0, (key + first) & (colours.counts.shape[1] - BINS - 1))


@helper
def rescale(colours: ColourCounts, windows: Windows, channel: Int, count: Int) -> Float:
    """Build the scaled CDFs, and add to the expected counts. Returns the expected gradient."""
    observed_counts, expected_counts = colours.counts[_OBSERVED], colours.counts[_EXPECTED]
    state, cdfs, prior = colours.state, windows.cdfs, colours.state.channels[channel, _PRIOR]
    binning.start_cdfs(windows)
    for sample in range(count):
        for counts in observed_counts, expected_counts:  # They are seldom in the cache.
            prefetch(counts, item(state.slots, sample))
            prefetch(counts, item(state.slots, sample) + BINS - 1)
        binning.build_cdfs_ahead(windows, sample)
    # Short loops, because the processor overlaps short dependency chains better than one long one.
    for sample in range(count):
        slot, counted = item(state.slots, sample), _counted(windows, sample)
        observed = load(observed_counts, slot, BINS) * counted + prior
        expected = load(expected_counts, slot, BINS) * counted + prior
        inverse = 1 / (observed * expected)
        store(state.factors, sample * BINS, observed * observed * inverse)
        store(state.gradients, sample * BINS, (expected - observed) * inverse)
    for sample in range(count):
        mass = total(_frequencies(cdfs, sample) * load(state.factors, sample * BINS, BINS))
        state.normalisers[np.uint64(sample)] = mass
    store(state.normalisers, 0, 1 / load(state.normalisers, 0, BATCH))
    mean_gradient = broadcast(np.float32(0), BINS)
    for sample in range(count):
        slot, normaliser = item(state.slots, sample), item(state.normalisers, sample)
        frequencies = _frequencies(cdfs, sample)
        factors = load(state.factors, sample * BINS, BINS)
        gain = frequencies * _counted(windows, sample) * normaliser
        store(expected_counts, slot, load(expected_counts, slot, BINS) + gain)
        probabilities = frequencies * factors * normaliser
        mean_gradient += probabilities * load(state.gradients, sample * BINS, BINS)
        scaled = convert(probabilities * binning.FREE_TOTAL, np.int32) + binning.MIN_FREQUENCY
        store(state.sums, cdf_at(sample) + BINS, scaled)
    _prefix_sums(state.sums, cdfs, count)
    return total(mean_gradient)


@helper
def _frequencies(cdfs: Array, sample: Int) -> Lanes:
    at = cdf_at(sample)
    return convert(load(cdfs, at + 1, BINS) - load(cdfs, at, BINS), np.float32)


@helper
def _counted(windows: Windows, sample: Int) -> Lanes:
    """1 for each bin that is a single value, and 0 for the others."""
    return load(_INNER, 0, BINS) * np.float32(item(windows.ints, WIDTH * BATCH + sample) == 1)


@helper
def _prefix_sums(sums: Array, cdfs: Array, count: Int) -> None:
    """Turn the frequencies in `sums` into `cdfs`, in steps that double."""
    for shift in (1, 2, 4):
        for sample in range(count):
            at = cdf_at(sample) + BINS
            store(sums, at, load(sums, at, BINS) + load(sums, at - shift, BINS))
    for sample in range(count):
        at = cdf_at(sample) + BINS - 1
        store(cdfs, cdf_at(sample), load(sums, at, BINS) + load(sums, at - 8, BINS))


@helper
def update(
    colours: ColourCounts, windows: Windows, channel: Int, count: Int, mean_gradient: float
) -> None:
    """Learn from the bins that came after `rescale`."""
    observed_counts, state = colours.counts[_OBSERVED], colours.state
    own = state.channels[channel]
    gradient, saved = -np.float64(mean_gradient), 0.0
    for sample in range(count):
        if item(windows.ints, WIDTH * BATCH + sample) == 1:
            chosen = np.uint64(item(windows.ints, CHOSEN * BATCH + sample))
            observed_counts[np.uint64(state.slots[sample]) + chosen] += _INNER[chosen]
            at = sample * BINS + np.int64(chosen)
            gradient += item(state.gradients, at)
            factor = load(state.factors, at, 1) * item(state.normalisers, sample)
            saved += mitchell_log2(factor)[0] + binning.CDF_BITS
    prior = own[_PRIOR] * (1 + _PRIOR_RATE * gradient * own[_PRIOR])
    own[_PRIOR] = min(max(prior, _MIN_PRIOR), _MAX_PRIOR)
    own[_SAVED] += saved
