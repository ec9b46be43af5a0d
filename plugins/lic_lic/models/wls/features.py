"""Features of a sample's exact value, which no smooth density can express.

Scans, decoded JPEGs and false colour use a sparse set of colours, and drawn areas repeat
themselves. A feature is a number per bin of the window, and the network gives it its weight:

- Votes of the neighbours for their own value, and for their chroma: a sample less a pixel's first.
- The LZP match: the value that came the last time the neighbours were the same.
- Ratios of a value's count in a context to the count that the mixture densities expected.

The tables are hashed, and collisions are borne. A context's counts lie side by side.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import (
    Lanes,
    broadcast,
    convert,
    gather,
    load,
    prefetch,
    select,
    store,
    total,
)
from lic_lic.models.wls import distribution
from lic_lic.models.wls.floats import IOTA, LANES, flushed, log2
from lic_lic.models.wls.history import NEIGHBOURS, PIXEL, PROXIMITY
from lic_lic.models.wls.references import DEEP_PROXIMITY, DEEP_VOTERS
from lic_lic.primitives.records import Record, aligned_zeros, floats, record

_COUNT_CONTEXTS = 3
_LZP_ORDER = 8
_VOTE_FLOOR = 1.0
_VOTE_GAIN = 3.0
_CHROMA_VOTE = 2.0
_LZP_GAIN = 4.0
_WEAK_PRIOR = 0.1
_STRONG_PRIOR = 3.0
_COUNT_DECAY = 0.002
_MULTIPLIERS = np.array([pow(0x9E3779B97F4A7C15, n + 1, 1 << 63) for n in range(LANES)], np.int64)

_CONTEXTS = record(
    values=floats(LANES),  # the neighbours' samples
    same_chroma=floats(LANES),  # the sample that would have each neighbour's chroma
    votes=floats(LANES),
    neighbours=(np.int64, LANES),
    proximity=floats(LANES),
    count_rows=(np.int64, _COUNT_CONTEXTS),
    mask=np.int64,
    slice=np.int64,  # in a stack, the number of the current one
    lzp_slot=np.int64,
    lzp_check=np.int64,
)


class ContextTables(NamedTuple):
    contexts: Array
    observed: Array
    expected: Array
    lzp: Array


def new_tables(samples: int, highest: int, deep: bool = False) -> ContextTables:
    """Empty tables for a tile of so many samples, none above `highest`."""
    size = 1 << min(max(samples.bit_length() + 2, 16), 22)
    slack = 2 * highest + distribution.MAX_BINS
    contexts = aligned_zeros(1, _CONTEXTS)
    contexts["mask"] = size - 1
    contexts["neighbours"] = DEEP_VOTERS if deep else NEIGHBOURS[:LANES]
    contexts["proximity"] = DEEP_PROXIMITY if deep else PROXIMITY[:LANES]
    return ContextTables(
        contexts,
        observed=np.zeros(size + slack, np.float32),
        expected=np.zeros(size + slack, np.float32),
        lzp=np.zeros(size // 4, np.int32),
    )


@helper
def _hash(samples: Lanes, salt: Int) -> Int:
    """Mix four integers and a salt."""
    mixed = total(convert(convert(samples, np.int32), np.int64) * load(_MULTIPLIERS, 0, PIXEL))
    return (mixed + (salt + 1) * _MULTIPLIERS[PIXEL]) >> 24


@routine
def find_contexts(tables: ContextTables, history: Record, position: Int, channel: Int) -> None:
    """Gather a sample's neighbours, and find its rows in the tables."""
    contexts, values = tables.contexts[0], history.values
    offsets = load(contexts.neighbours, 0, LANES)
    around = same_chroma = gather(values, position + channel, offsets)
    votes = load(contexts.proximity, 0, LANES) * _VOTE_GAIN + _VOTE_FLOOR
    for other in range(channel):
        gaps = values[position + other] - gather(values, position + other, offsets)
        votes = select(gaps == 0, votes, 0)
        if other == 0:
            same_chroma += gaps
    store(contexts.values, 0, around)
    store(contexts.same_chroma, 0, same_chroma)
    store(contexts.votes, 0, votes)

    lanes, pixel = load(IOTA, 0, PIXEL), load(values, position, PIXEL)
    earlier = select(lanes < channel, pixel, 0)
    contexts.count_rows[0] = _hash(earlier, channel) & contexts.mask
    if channel < 2:
        for context in range(1, _COUNT_CONTEXTS):
            neighbour = load(values, position + NEIGHBOURS[context - 1], PIXEL)
            chromas = select((lanes > channel) & (lanes < 3), neighbour - neighbour[0], earlier)
            contexts.count_rows[context] = _hash(chromas, channel + context * PIXEL) & contexts.mask
    else:
        # No chroma is left to predict, so use lower orders: the first sample, and the chroma.
        first, chroma = select(lanes == 0, pixel, 0), select(lanes == 1, pixel - pixel[0], 0)
        contexts.count_rows[1] = _hash(first, channel + PIXEL) & contexts.mask
        row = _hash(chroma, channel + 2 * PIXEL) & contexts.mask
        contexts.count_rows[2] = row + history.highest[0] - np.int64(pixel[0])

    if contexts.slice and channel == 0:
        # Each band of a spectrum may use a set of values of its own.
        salt = contexts.slice + _COUNT_CONTEXTS * PIXEL
        contexts.count_rows[2] = _hash(earlier, salt) & contexts.mask

    nearest = convert(convert(load(contexts.values, 0, _LZP_ORDER), np.int32), np.int64)
    key = total(nearest * load(_MULTIPLIERS, 8, _LZP_ORDER)) >> 24
    key += _hash(earlier, channel)
    contexts.lzp_slot, contexts.lzp_check = key & contexts.mask >> 2, key >> 24 & 0x7FFF
    prefetch(tables.lzp, contexts.lzp_slot)


@helper
def prefetch_counts(tables: ContextTables, prediction: Int) -> None:
    """Prefetch the counts around the prediction, so that they arrive during the forward pass."""
    for row in tables.contexts[0].count_rows:
        for at in range(row + prediction - LANES, row + prediction + LANES + 1, LANES):
            prefetch(tables.observed, at)
            prefetch(tables.expected, at)


@routine
def add_features(tables: ContextTables, window: Record) -> None:
    """Give the window the votes, the LZP match and the count ratios."""
    contexts, features = tables.contexts[0], window.features
    entry = tables.lzp[contexts.lzp_slot]
    match = entry & 0xFFFF if entry >> 16 == contexts.lzp_check else -1
    chroma_vote = broadcast(np.float32(_CHROMA_VOTE), LANES)
    for start in range(0, window.bins, LANES):
        values = load(IOTA, start, LANES) + window.first
        for_value = for_chroma = broadcast(np.float32(1), LANES)
        for voter in range(LANES):
            vote = broadcast(contexts.votes[voter], LANES)
            for_value += select(values == contexts.values[voter], vote, 0)
            for_chroma += select(values == contexts.same_chroma[voter], chroma_vote, 0)
        store(features[distribution.VALUE_VOTES], start, log2(for_value))
        store(features[distribution.CHROMA_VOTES], start, log2(for_chroma))
        matched = convert(values == match, np.float32)
        store(features[distribution.LZP_MATCH], start, matched * _LZP_GAIN)
        for context in range(_COUNT_CONTEXTS):
            at = contexts.count_rows[context] + window.first + start
            observed, expected = load(tables.observed, at, LANES), load(tables.expected, at, LANES)
            ratio = (observed + _WEAK_PRIOR) / (expected + _WEAK_PRIOR)
            store(features[distribution.COUNT_RATIOS + context], start, log2(ratio))
            if context == 0:
                ratio = (observed + _STRONG_PRIOR) / (expected + _STRONG_PRIOR)
                store(features[distribution.COUNT_RATIOS + _COUNT_CONTEXTS], start, log2(ratio))


@routine
def update_tables(tables: ContextTables, window: Record, pixel: Array, channel: Int) -> None:
    """Enter the sample just coded in the tables."""
    contexts, value = tables.contexts[0], np.int64(pixel[channel])
    tables.lzp[contexts.lzp_slot] = contexts.lzp_check << 16 | value
    if window.shift:
        return
    for start in range(0, window.bins, LANES):
        bins = load(IOTA, start, LANES)
        mixture = flushed(load(window.mixture, start, LANES) / window.mixture_sum)
        mixture = select(bins < window.bins, mixture, 0)
        hits = convert(bins == value - window.first, np.float32)
        decay = 1 - (mixture + hits) * _COUNT_DECAY
        for context in range(_COUNT_CONTEXTS):
            at = contexts.count_rows[context] + window.first + start
            store(tables.observed, at, flushed(load(tables.observed, at, LANES) * decay + hits))
            store(tables.expected, at, flushed(load(tables.expected, at, LANES) * decay + mixture))
