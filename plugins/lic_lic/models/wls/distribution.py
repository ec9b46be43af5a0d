"""The probabilities of a sample's values, the coding of the sample, and what it teaches.

The network's outputs shape a mixture of bell curves (Student's t) over a *window* of values around
the prediction. Each value's height is then multiplied by two to the power of its *clues*, each clue
times a gate that is another output. The window's first and last bins also stand for all values
beyond them. Where a 16-bit sample is too uncertain for the window, a bin holds 2**shift values.
"""

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_bits, code_share, is_decoding, peek_share
from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import (
    broadcast,
    convert,
    load,
    select,
    store,
    total,
)
from lic_lic.models.wls.floats import COUNTING, LANES, exp2, flushed, tamed
from lic_lic.models.wls.network import WIDTH
from lic_lic.primitives.records import Record, floats, record

MOST_BINS = 128
CLUES = 10
TAPS = 8
#: The rows of a window's clues. The tallies take the last four.
_ESCAPE_CLUE, _LIMIT_CLUE, VALUE_VOTES_CLUE, HUE_VOTES_CLUE = range(4)
FOLLOWER_CLUE, PALETTE_CLUE, TALLY_CLUES = range(4, 7)

_CURVES = 2
# Where each kind of output starts.
_SHIFTS, _WIDTHS, _SHARES, _GATES, _TAPS = 0, 4, 8, 12, 24
_FIRST_WIDTHS = np.array([1.3, 2.0, 1.6, 1.0], np.float32)
_SHIFT_GAIN = 0.5
_GATE_GAIN = 0.35
_TAP_GAIN = 0.25
_REACH = 2.5
_LEAST_REACH = 4.0
_NARROWEST = 0.05
_PULL = 8 / 0.6931
_STEEPEST = 4.0
_LARGEST_POWER = 24.0
_TOTAL_BITS = 24
# Every bin gets one part more than its share, and rounding must not take the sum past the total.
_SHARED_PARTS = (1 << _TOTAL_BITS) - 2 * MOST_BINS

WINDOW = record(
    clues=floats(CLUES, MOST_BINS),
    distances=floats(_CURVES, MOST_BINS),
    nearness=floats(_CURVES, MOST_BINS),
    heights=floats(_CURVES, MOST_BINS),
    mixture=floats(MOST_BINS),
    chances=floats(MOST_BINS),
    parts=(np.int32, MOST_BINS),
    centres=floats(4),
    sharpness=floats(4),
    shares=floats(4),
    slopes=floats(WIDTH),
    taps=floats(TAPS),  # errors nearby, of which the network adds some to the prediction
    prediction=np.float32,
    unit=np.float32,  # the local error, which is the unit of the taps, shifts and widths
    mean=np.float32,
    mixture_sum=np.float32,
    first=np.int64,  # the lowest value of the first bin
    bins=np.int64,
    shift=np.int64,
    coded=np.int64,  # the bin of the sample
)


@routine
def place_window(window: Record, outputs: Array, lowest: Int, highest: Int) -> None:
    """Set the curves, and choose the values that get a bin."""
    tapped = total(load(outputs, _TAPS, TAPS) * load(window.taps, 0, TAPS)) * _TAP_GAIN
    centres = (load(outputs, _SHIFTS, 4) * _SHIFT_GAIN + tapped) * window.unit + window.prediction
    widths = exp2(tamed(load(outputs, _WIDTHS, 4), 8.0) + load(_FIRST_WIDTHS, 0, 4))
    widths = widths * window.unit + _NARROWEST
    shares = select(load(COUNTING, 0, 4) < _CURVES, exp2(tamed(load(outputs, _SHARES, 4), 8.0)), 0)
    shares /= total(shares)
    mean = min(max(total(flushed(centres * shares)), lowest), highest)
    reach = int(min(total(widths * shares) * _REACH + _LEAST_REACH, highest - lowest + 1))

    shift = 0
    while highest > 255 and reach >> shift > MOST_BINS // 2:
        shift += 1
    half = min((reach >> shift) + 7 & -8, MOST_BINS // 2)
    first = max(min(int(mean) - (half - 1 << shift), highest + 1 - (2 * half << shift)), lowest)
    window.first, window.shift, window.mean = first, shift, mean
    window.bins = min(2 * half, (highest - first >> shift) + 1)
    step = 1 << shift
    store(window.centres, 0, (centres - (first + (step - 1) / 2)) / step)
    store(window.sharpness, 0, step / widths)
    store(window.shares, 0, shares * step / widths)

    for start in range(0, window.bins, LANES):
        for clue in range(CLUES):
            store(window.clues, clue * MOST_BINS + start, broadcast(np.float32(0), LANES))
    window.clues[_LIMIT_CLUE if first == lowest else _ESCAPE_CLUE, 0] = 2
    at_top = first + (window.bins << shift) > highest
    window.clues[_LIMIT_CLUE if at_top else _ESCAPE_CLUE, window.bins - 1] = 2


@routine
def weigh_bins(window: Record, outputs: Array) -> None:
    """Give each bin its chance."""
    mixtures = chances = broadcast(np.float32(0), LANES)
    for start in range(0, window.bins, LANES):
        bins = load(COUNTING, start, LANES)
        mixture = powers = broadcast(np.float32(0), LANES)
        for curve in range(_CURVES):
            distance = tamed((bins - window.centres[curve]) * window.sharpness[curve], 32.0)
            nearness = 1 / (1 + distance * distance)
            height = (nearness * nearness) * (nearness * nearness) * window.shares[curve]
            store(window.distances, curve * MOST_BINS + start, distance)
            store(window.nearness, curve * MOST_BINS + start, nearness)
            store(window.heights, curve * MOST_BINS + start, height)
            mixture += height
        for clue in range(CLUES):
            powers += load(window.clues, clue * MOST_BINS + start, LANES) * outputs[_GATES + clue]
        store(window.mixture, start, mixture)
        mixture = select(bins < window.bins, mixture, 0)
        chance = mixture * exp2(tamed(powers * _GATE_GAIN, _LARGEST_POWER))
        store(window.chances, start, chance)
        mixtures += mixture
        chances += chance
    window.mixture_sum = total(mixtures)
    inverse = np.float32(1) / total(chances)
    for start in range(0, window.bins, LANES):
        chance = flushed(load(window.chances, start, LANES) * inverse)
        store(window.chances, start, chance)
        store(window.parts, start, convert(chance * _SHARED_PARTS, np.int32) + 1)


@routine
def code_value(coder: Coder, window: Record, value: Int, lowest: Int, highest: Int) -> Int:
    """Code a value's bin, then how far beyond an outer bin it lies, then its place in the bin."""
    last, shift = window.bins - 1, window.shift
    wanted = value - window.first >> shift
    target = peek_share(coder, _TOTAL_BITS) if is_decoding(coder) else 1 << _TOTAL_BITS
    stop = last if is_decoding(coder) else min(wanted, last)
    coded = below = 0
    while coded < stop and below + window.parts[coded] <= target:
        below += window.parts[coded]
        coded += 1
    code_share(coder, below, window.parts[coded], np.int64(_TOTAL_BITS))
    window.coded = coded
    if window.clues[_ESCAPE_CLUE, coded]:
        beyond = _code_distance(coder, abs(wanted - coded))
        coded += beyond if coded else -beyond
    start = window.first + (coded << shift)
    if shift:
        start += _code_plain(coder, value - start, shift)
    return min(max(start, lowest), highest)


@helper
def _code_distance(coder: Coder, distance: Int) -> Int:
    """An exponential Golomb code."""
    start, bits = np.int64(0), np.int64(2)
    while bits < 16 and _code_plain(coder, np.int64(distance >= start + (1 << bits)), np.int64(1)):
        start += 1 << bits
        bits += 1
    return start + _code_plain(coder, distance - start, bits)


@routine
def _code_plain(coder: Coder, value: Int, bits: Int) -> Int:
    return code_bits(coder, value, bits)


@routine
def find_slopes(window: Record) -> None:
    """Differentiate the logarithm of the coded bin's chance by each of the network's outputs."""
    slopes, moves = window.slopes, 0.0
    for start in range(0, window.bins, LANES):
        hit = convert(load(COUNTING, start, LANES) == window.coded, np.float32)
        store(window.chances, start, hit - load(window.chances, start, LANES))
    for curve in range(_CURVES):
        shift = width = share = broadcast(np.float32(0), LANES)
        for start in range(0, window.bins, LANES):
            at = curve * MOST_BINS + start
            part = flushed(load(window.heights, at, LANES) / load(window.mixture, start, LANES))
            surprise = flushed(load(window.chances, start, LANES) * part)
            distance = load(window.distances, at, LANES)
            pull = flushed(surprise * distance * load(window.nearness, at, LANES) * _PULL)
            shift += pull
            width += pull * distance * 0.6931 - surprise
            share += surprise
        move = total(shift) * window.sharpness[curve] * window.unit / (1 << window.shift)
        moves += move
        slopes[_SHIFTS + curve] = move * _SHIFT_GAIN
        slopes[_WIDTHS + curve] = total(width)
        slopes[_SHARES + curve] = total(share)
    for clue in range(CLUES):
        gate = broadcast(np.float32(0), LANES)
        for start in range(0, window.bins, LANES):
            clues = load(window.clues, clue * MOST_BINS + start, LANES)
            gate += clues * load(window.chances, start, LANES)
        slopes[_GATES + clue] = total(gate) * _GATE_GAIN
    store(slopes, _TAPS, load(window.taps, 0, TAPS) * (moves * _TAP_GAIN))
    store(slopes, 0, tamed(load(slopes, 0, WIDTH), _STEEPEST))
