"""Clues to a sample's exact value, which no smooth curve can give.

Scans, decoded JPEGs and false colour use a sparse set of colours, and flat or drawn areas repeat
their neighbours. Each clue is a number per bin of the window; the network learns what it is worth.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper, routine
from lic_formats.toolkit.lanes import broadcast, convert, load, minimum, select, store, total
from lic_lic.models.adaptive.distribution import MOST_BINS
from lic_lic.models.adaptive.floats import LANES, Record, aligned_zeros, exp2, floats, flushed, log2, record
from lic_lic.models.adaptive.history import NEARNESS, NEIGHBOURS, NORTH, PIXEL, WEST

_WEST_CLUE, _NORTH_CLUE, _COLOUR_CLUE, _HUE_CLUE = 2, 3, 4, 5
_FOLLOWER_CLUES, _FOLLOWERS = 6, 2
_PALETTE_CLUES = 8
_TALLY_CLUES, _TALLIES = 10, 3
_VOTERS = 24
_HUE_REACH = 3
_HUE_SPREAD = 1.2
_LEAST_HUE_SPREAD = 0.3
_RARE_COLOUR = 0.003
_COMMON_COLOUR = 0.05
_BOLD_PRIOR = 0.1
_CAUTIOUS_PRIOR = 3.0
_TALLY_FADE = 0.002
_MIXER = 0x2545F4914F6CDD1D
_BINS = np.arange(MOST_BINS, dtype=np.float32)

KEYS = record(
    tallies=(np.int64, _TALLIES),
    followers=(np.int64, _FOLLOWERS),
    checks=(np.int64, _FOLLOWERS),
    followed=(np.int64, _FOLLOWERS),
    hue_weights=floats(2, 8),
    mask=np.int64,
)


class Memory(NamedTuple):
    keys: Array
    seen: Array
    expected: Array
    palette: Array
    followers: Array


def new_memory(samples: int, highest: int) -> Memory:
    size = 1 << min(max(samples.bit_length() + 2, 16), 22)
    slack = 2 * highest + 2 * MOST_BINS
    keys = aligned_zeros(1, KEYS)
    keys["mask"] = size - 1
    return Memory(
        keys,
        np.zeros(size + slack, np.float32),
        np.zeros(size + slack, np.float32),
        np.zeros(4 * size + slack, np.uint8),
        np.zeros(size // 4, np.int32),
    )


@helper
def _mix(key: Int, value: Int) -> Int:
    mixed = (key + np.int64(value) + 1) * _MIXER
    return mixed ^ mixed >> 29


@routine
def look_up(memory: Memory, history: Record, place: Int, channel: Int) -> None:
    """Find the sample's contexts."""
    keys, values, here = memory.keys[0], history.values, place + channel
    earlier = np.int64(channel)
    for other in range(channel):
        earlier = _mix(earlier, values[place + other])
    west, north = _mix(earlier, -2), _mix(earlier, -3)
    for other in range(channel, history.channels):
        west = _mix(west, values[place + WEST + other] - (values[place + WEST] if history.channels > 1 else 0))
        north = _mix(north, values[place + NORTH + other] - (values[place + NORTH] if history.channels > 1 else 0))
    keys.tallies[0] = _mix(earlier, -4) & keys.mask
    keys.tallies[1] = west & keys.mask
    keys.tallies[2] = north & keys.mask
    if channel > 0 and channel == history.channels - 1:
        keys.tallies[1] = (_mix(np.int64(-5), np.int64(values[here - 1] - values[place])) & keys.mask) + history.highest[0] - np.int64(values[place])
        keys.tallies[2] = _mix(np.int64(-6), np.int64(values[place])) & keys.mask
    key, voter = earlier, 0
    for follower in range(_FOLLOWERS):
        while voter < (3, 10)[follower]:
            key = _mix(key, values[here + NEIGHBOURS[voter]])
            voter += 1
        keys.followers[follower] = slot = key & keys.mask >> 2
        keys.checks[follower] = check = key >> 40 & 0x7FFF
        entry = memory.followers[slot]
        keys.followed[follower] = entry & 0xFFFF if entry >> 16 == check else -1


@helper
def _vote(window: Record, clue: Int, value: Int, weight: Float) -> None:
    index = np.uint64(np.int64(value) - window.first)
    if index < np.uint64(window.bins):
        window.clues[clue, index] += weight


@helper
def _palette_row(keys: Record, channel: Int, first: Int, second: Int) -> Int:
    return (channel * 0x3779B1 + first * 0x9E3779B1 + second * 0x85EBCA77) & 4 * keys.mask + 3


@routine
def gather_clues(
    memory: Memory, window: Record, history: Record, place: Int, channel: Int, hues: Array, scales: Array
) -> None:
    keys, values, here = memory.keys[0], history.values, place + channel
    one = np.float32(2)
    _vote(window, np.int64(_WEST_CLUE), np.int64(values[here + WEST]), one)
    _vote(window, np.int64(_NORTH_CLUE), np.int64(values[here + NORTH]), one)
    for follower in range(_FOLLOWERS):
        _vote(window, _FOLLOWER_CLUES + follower, keys.followed[follower], one)
    known = load(_BINS, 0, PIXEL) < channel
    for voter in range(_VOTERS):
        there = place + NEIGHBOURS[voter]
        gaps = load(values, place, PIXEL) - load(values, there, PIXEL)
        alike = np.float32(total(select(known, gaps * gaps, 0)) == 0)
        value = values[np.uint64(there + channel)]
        _vote(window, np.int64(_COLOUR_CLUE), np.int64(value), alike)
        if channel:
            _vote(window, np.int64(_HUE_CLUE), np.int64(value + gaps[0]), np.float32(1))

    for start in range(0, window.bins, LANES):
        for clue in range(_COLOUR_CLUE, _HUE_CLUE + 1):
            at = clue * MOST_BINS + start
            store(window.clues, at, log2(load(window.clues, at, LANES) * 2 + 1))
        for tally in range(_TALLIES):
            at = keys.tallies[tally] + window.first + start
            seen, expected = load(memory.seen, at, LANES), load(memory.expected, at, LANES)
            at = (_TALLY_CLUES + 2 * tally) * MOST_BINS + start
            store(window.clues, at, log2((seen + _BOLD_PRIOR) / (expected + _BOLD_PRIOR)))
            cautious = (seen + _CAUTIOUS_PRIOR) / (expected + _CAUTIOUS_PRIOR)
            store(window.clues, at + MOST_BINS, log2(cautious))

    if history.channels < 3 or channel > 2:
        return
    first, second = np.int64(values[place]), np.int64(values[place + 1])
    firsts = seconds = 1
    keys.hue_weights[0, 0] = keys.hue_weights[1, 0] = 1
    for later in range(channel + 1, 3):
        lowest = np.int64(hues[later] + 65536.5) - 65536 - _HUE_REACH
        spread = scales[later] * _HUE_SPREAD + _LEAST_HUE_SPREAD
        distances = (load(_BINS, 0, 8) + (lowest - hues[later])) / spread
        weights = 1 / (1 + distances * distances * 0.25)
        weights *= weights * weights
        store(keys.hue_weights, 8 * (later - 1), weights / total(weights))
        if later == 1:
            first, firsts = lowest, 2 * _HUE_REACH + 1
        else:
            second, seconds = lowest, 2 * _HUE_REACH + 1
    for start in range(0, window.bins, LANES):
        density = broadcast(np.float32(0), LANES)
        for i in range(firsts):
            line = broadcast(np.float32(0), LANES)
            for j in range(seconds):
                at = _palette_row(keys, channel, first + i, second + j) + window.first + start
                line += convert(load(memory.palette, at, LANES), np.float32) * keys.hue_weights[1, j]
            density += line * keys.hue_weights[0, i]
        at = _PALETTE_CLUES * MOST_BINS + start
        store(window.clues, at, log2(density + _RARE_COLOUR))
        store(window.clues, at + MOST_BINS, log2(density + _COMMON_COLOUR))


@routine
def remember(memory: Memory, window: Record, history: Record, place: Int, channel: Int) -> None:
    keys, values = memory.keys[0], history.values
    value = np.int64(values[place + channel])
    for follower in range(_FOLLOWERS):
        memory.followers[keys.followers[follower]] = keys.checks[follower] << 16 | value
    if channel == 2:
        green, red = np.int64(values[place]), np.int64(values[place + 1])
        memory.palette[_palette_row(keys, channel - 2, red - green, value - green) + green] = 1
        memory.palette[_palette_row(keys, channel - 1, green, value - green) + red] = 1
        memory.palette[_palette_row(keys, channel, green, red) + value] = 1
    if window.shift:
        return
    for start in range(0, window.bins, LANES):
        bins = load(_BINS, start, LANES)
        chances = flushed(load(window.mixture, start, LANES) / window.mixture_sum)
        chances = select(bins < window.bins, chances, 0)
        hits = convert(bins == value - window.first, np.float32)
        kept = 1 - (chances + hits) * _TALLY_FADE
        for tally in range(_TALLIES):
            at = keys.tallies[tally] + window.first + start
            store(memory.seen, at, flushed(load(memory.seen, at, LANES) * kept + hits))
            store(memory.expected, at, flushed(load(memory.expected, at, LANES) * kept + chances))
