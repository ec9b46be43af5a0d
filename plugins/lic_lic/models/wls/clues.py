"""Clues to a sample's exact value, which no smooth curve can give.

Scans, decoded JPEGs and false colour use a sparse set of colours, and drawn areas repeat
themselves. Each clue is a number per bin of the window, and the network learns what it is worth:

- *Votes* of the neighbours for their own value, and their *hue*: a sample less the pixel's first.
- The *follower*: the value that came the last time the neighbours were the same.
- *Tallies* of how often each value came in a context, against how often the curves expected it.

The tables are hashed, and collisions are borne. A context's values lie side by side.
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
from lic_lic.models.wls.distribution import (
    FOLLOWER_CLUE,
    HUE_VOTES_CLUE,
    MOST_BINS,
    TALLY_CLUES,
    VALUE_VOTES_CLUE,
)
from lic_lic.models.wls.floats import COUNTING, LANES, flushed, log2
from lic_lic.models.wls.history import NEARNESS, NEIGHBOURS, PIXEL
from lic_lic.models.wls.references import CLUE_NEARNESS, CLUE_NEIGHBOURS
from lic_lic.primitives.records import Record, aligned_zeros, floats, record

_TALLIES = 3
_FOLLOWED_NEIGHBOURS = 8
_VOTE_FLOOR = 1.0
_VOTE_NEAR = 3.0
_HUE_VOTE = 2.0
_FOLLOWER_SIZE = 4.0
_BOLD_PRIOR = 0.1
_CAUTIOUS_PRIOR = 3.0
_TALLY_FADE = 0.002
_MULTIPLIERS = np.array([pow(0x9E3779B97F4A7C15, n + 1, 1 << 63) for n in range(LANES)], np.int64)

_CONTEXTS = record(
    values=floats(LANES),  # the neighbours' samples
    hued=floats(LANES),  # the sample that would have each neighbour's hue
    votes=floats(LANES),
    neighbours=(np.int64, LANES),
    nearness=floats(LANES),
    tallies=(np.int64, _TALLIES),
    mask=np.int64,
    slice=np.int64,  # in a stack, the number of the current one
    follower_slot=np.int64,
    follower_check=np.int64,
)


class Memory(NamedTuple):
    contexts: Array
    seen: Array
    expected: Array
    followers: Array


def new_memory(samples: int, highest: int, deep: bool = False) -> Memory:
    """Empty tables for a tile of so many samples, none above `highest`."""
    size = 1 << min(max(samples.bit_length() + 2, 16), 22)
    slack = 2 * highest + MOST_BINS
    contexts = aligned_zeros(1, _CONTEXTS)
    contexts["mask"] = size - 1
    contexts["neighbours"] = CLUE_NEIGHBOURS if deep else NEIGHBOURS[:LANES]
    contexts["nearness"] = CLUE_NEARNESS if deep else NEARNESS[:LANES]
    return Memory(
        contexts,
        seen=np.zeros(size + slack, np.float32),
        expected=np.zeros(size + slack, np.float32),
        followers=np.zeros(size // 4, np.int32),
    )


@helper
def _hash(samples: Lanes, salt: Int) -> Int:
    """Mix four whole numbers and a salt."""
    mixed = total(convert(convert(samples, np.int32), np.int64) * load(_MULTIPLIERS, 0, PIXEL))
    return (mixed + (salt + 1) * _MULTIPLIERS[PIXEL]) >> 24


@routine
def find_contexts(memory: Memory, history: Record, place: Int, channel: Int) -> None:
    """Look at a sample's neighbours, and find its rows in the tables."""
    contexts, values = memory.contexts[0], history.values
    offsets = load(contexts.neighbours, 0, LANES)
    around = hued = gather(values, place + channel, offsets)
    votes = load(contexts.nearness, 0, LANES) * _VOTE_NEAR + _VOTE_FLOOR
    for other in range(channel):
        gaps = values[place + other] - gather(values, place + other, offsets)
        votes = select(gaps == 0, votes, 0)
        if other == 0:
            hued += gaps
    store(contexts.values, 0, around)
    store(contexts.hued, 0, hued)
    store(contexts.votes, 0, votes)

    lanes, pixel = load(COUNTING, 0, PIXEL), load(values, place, PIXEL)
    earlier = select(lanes < channel, pixel, 0)
    contexts.tallies[0] = _hash(earlier, channel) & contexts.mask
    if channel < 2:
        for tally in range(1, _TALLIES):
            neighbour = load(values, place + NEIGHBOURS[tally - 1], PIXEL)
            hues = select((lanes > channel) & (lanes < 3), neighbour - neighbour[0], earlier)
            contexts.tallies[tally] = _hash(hues, channel + tally * PIXEL) & contexts.mask
    else:
        # No hues are left to guess, so ask with less: the first sample alone, and the hue alone.
        first, hue = select(lanes == 0, pixel, 0), select(lanes == 1, pixel - pixel[0], 0)
        contexts.tallies[1] = _hash(first, channel + PIXEL) & contexts.mask
        row = _hash(hue, channel + 2 * PIXEL) & contexts.mask
        contexts.tallies[2] = row + history.highest[0] - np.int64(pixel[0])

    if contexts.slice and channel == 0:
        # Each band of a spectrum may use a set of values of its own.
        contexts.tallies[2] = _hash(earlier, contexts.slice + _TALLIES * PIXEL) & contexts.mask

    nearest = convert(convert(load(contexts.values, 0, _FOLLOWED_NEIGHBOURS), np.int32), np.int64)
    key = total(nearest * load(_MULTIPLIERS, 8, _FOLLOWED_NEIGHBOURS)) >> 24
    key += _hash(earlier, channel)
    contexts.follower_slot, contexts.follower_check = key & contexts.mask >> 2, key >> 24 & 0x7FFF
    prefetch(memory.followers, contexts.follower_slot)


@helper
def fetch_tallies(memory: Memory, prediction: Int) -> None:
    """Ask for the tallies around the prediction, so that they arrive while the network works."""
    for row in memory.contexts[0].tallies:
        for at in range(row + prediction - LANES, row + prediction + LANES + 1, LANES):
            prefetch(memory.seen, at)
            prefetch(memory.expected, at)


@routine
def add_clues(memory: Memory, window: Record) -> None:
    """Give the window the votes, the follower and the tallies."""
    contexts, clues = memory.contexts[0], window.clues
    entry = memory.followers[contexts.follower_slot]
    follower = entry & 0xFFFF if entry >> 16 == contexts.follower_check else -1
    for start in range(0, window.bins, LANES):
        values = load(COUNTING, start, LANES) + window.first
        for_value = for_hue = broadcast(np.float32(1), LANES)
        for voter in range(LANES):
            for_value += select(
                values == contexts.values[voter], broadcast(contexts.votes[voter], LANES), 0
            )
            for_hue += select(
                values == contexts.hued[voter], broadcast(np.float32(_HUE_VOTE), LANES), 0
            )
        store(clues[VALUE_VOTES_CLUE], start, log2(for_value))
        store(clues[HUE_VOTES_CLUE], start, log2(for_hue))
        store(clues[FOLLOWER_CLUE], start, convert(values == follower, np.float32) * _FOLLOWER_SIZE)
        for tally in range(_TALLIES):
            at = contexts.tallies[tally] + window.first + start
            seen, expected = load(memory.seen, at, LANES), load(memory.expected, at, LANES)
            bold = (seen + _BOLD_PRIOR) / (expected + _BOLD_PRIOR)
            store(clues[TALLY_CLUES + tally], start, log2(bold))
            if tally == 0:
                cautious = (seen + _CAUTIOUS_PRIOR) / (expected + _CAUTIOUS_PRIOR)
                store(clues[TALLY_CLUES + _TALLIES], start, log2(cautious))


@routine
def remember(memory: Memory, window: Record, pixel: Array, channel: Int) -> None:
    """Enter the sample just coded in the tables."""
    contexts, value = memory.contexts[0], np.int64(pixel[channel])
    memory.followers[contexts.follower_slot] = contexts.follower_check << 16 | value
    if window.shift:
        return
    for start in range(0, window.bins, LANES):
        bins = load(COUNTING, start, LANES)
        chances = flushed(load(window.mixture, start, LANES) / window.mixture_sum)
        chances = select(bins < window.bins, chances, 0)
        hits = convert(bins == value - window.first, np.float32)
        kept = 1 - (chances + hits) * _TALLY_FADE
        for tally in range(_TALLIES):
            at = contexts.tallies[tally] + window.first + start
            store(memory.seen, at, flushed(load(memory.seen, at, LANES) * kept + hits))
            store(memory.expected, at, flushed(load(memory.expected, at, LANES) * kept + chances))
