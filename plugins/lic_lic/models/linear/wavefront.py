"""The scan of each slice along its diagonals, whose samples do not depend on each other."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import (
    Lanes,
    absolute,
    broadcast,
    convert,
    load,
    maximum,
    minimum,
    multiply_halves,
    select,
    store,
)
from lic_lic.entropy import rans as ans
from lic_lic.entropy.rans import BATCH, BATCH_WORDS, IDLE, LANE_NUMBERS
from lic_lic.models.linear.neighbours import (
    DIAGONALS,
    EDGE_WEIGHT,
    END,
    ERROR_PAIRS,
    ERROR_WEIGHT_BITS,
    ERRORS,
    LEAD,
    LINES,
    NORTH,
    NORTH_WEST,
    PLAN_COLUMNS,
    RING,
    ROWS,
    SKEW,
    VALUES,
    WEIGHT_BITS,
    WEIGHTS,
    WEST,
    coding_order,
    median_edge,
)
from lic_lic.models.linear.staging import STAGED, Samples, exchange, rows_of
from lic_lic.primitives.records import aligned_zeros
from lic_lic.primitives.vectors import item

#: How many contexts a channel has at most.
CONTEXTS = 120
#: The columns of `Scan.ranges`: where a channel's contexts would start, and those that it uses.
ORIGIN, FIRST, LAST = range(3)

#: How many rows a diagonal is continued beyond each of its ends.
_MARGIN = 8
_LARGEST_ERROR = (1 << 15) - 1
#: Added to an expected error before its logarithm is taken, and that logarithm as a float's bits.
_ERROR_FLOOR, _FLOOR_BITS = 4, 127 + 2 << 23


class Grain(NamedTuple):
    """How a tile is divided into batches, and its samples into contexts."""

    #: How many samples a batch has at most. Each lane's state costs bytes.
    lanes: int
    #: Errors are measured in units of ``2**(error_shift - WEIGHT_BITS)``.
    error_shift: int
    #: An octave of expected errors has ``2**level_bits`` levels.
    level_bits: int
    #: Low levels are split into ``2**fraction_bits`` contexts by the prediction's fraction.
    fraction_bits: int
    #: How many contexts that splitting may add.
    splits: int


class Notes(NamedTuple):
    """What an encoder's scan writes down."""

    keys: Array
    batches: Array  # how many keys each has
    counts: Array  # [context, token]


class Scan(NamedTuple):
    samples: Samples
    grain: Grain
    plans: Array  # [references, channel, row of a plan, column]
    ranges: Array  # [channel, ORIGIN to LAST]
    order: Array  # [channel]: its place in a pixel
    history: Array  # [plane, kind, diagonal % RING, _MARGIN + row]
    stages: Array  # [slices back, diagonal % STAGED and channel, row]
    places: Array  # of the pairs that the plan reads, in `history`


def new_scan(stack: Array, grain: Grain, plans: Array, ranges: Array) -> Scan:
    slices, (_, height, _, channels) = len(plans), stack.shape
    # An odd number of cache lines keeps the lines from competing for the same places in the cache.
    line = 16 * ((height + 2 * _MARGIN + BATCH) // 16 + 1 | 1)
    return Scan(
        Samples.of(stack),
        grain,
        plans,
        ranges,
        np.array(coding_order(channels)),
        aligned_zeros((slices * channels, 2, RING, line), np.int32),
        np.zeros((slices, STAGED * channels, line), np.uint16),
        np.empty(PLAN_COLUMNS, np.int32),
    )


@kernel
def run(scan: Scan, notes: Notes, stream: ans.Stream) -> Int:
    """Decode the samples if the stream has words, and else take notes of them.

    Returns how many words were read, which is too many if they ran out, or how many batches noted.
    """
    samples, decoding = scan.samples, stream.words.size > 0
    diagonals = samples.width + SKEW * (samples.height - 1)
    position = batches = np.int64(0)
    for index in range(samples.depth):
        references = min(index, len(scan.plans) - 1)
        for diagonal in range(-LEAD, diagonals):
            for back in range(np.int64(decoding), references + 1):
                reached = diagonal + LEAD if back else diagonal
                if reached % STAGED == 0:
                    exchange(samples, index - back, reached, scan.stages[back], np.bool_(False))
                if back:
                    _recall(scan, back, reached)
            for channel in range(samples.channels):
                plan = scan.plans[references, channel]
                position, batches = _code_diagonal(
                    scan, notes, stream, plan, channel, diagonal, position, batches
                )
            if decoding and position > stream.words.size - BATCH_WORDS:
                return position
            staged_all = (diagonal + 1) % STAGED == 0 or diagonal + 1 == diagonals
            if decoding and staged_all and diagonal >= 0:
                exchange(samples, index, diagonal - diagonal % STAGED, scan.stages[0], decoding)
    return position if decoding else batches


@helper
def _line(scan: Scan, plane: Int, kind: Int, diagonal: Int) -> Int:
    """Where a diagonal's row 0 lies in the history."""
    return ((2 * plane + kind) * RING + (diagonal & RING - 1)) * scan.history.shape[3] + _MARGIN


@helper
def _staged(scan: Scan, back: Int, channel: Int, diagonal: Int) -> Int:
    """Where a diagonal's row 0 lies in the stages."""
    line = (back * STAGED + (diagonal & STAGED - 1)) * scan.samples.channels + scan.order[channel]
    return line * scan.stages.shape[2]


@helper
def _bits(scan: Scan) -> Int:
    return 16 if scan.samples.wide.size else 8


@helper
def _keep_values(history: Array, at: Int, west: Int, values: Lanes, half: Int) -> None:
    store(history, at, values - half & 0xFFFF | load(history, west, BATCH) << 16)


@helper
def _extend(history: Array, line: Int, first: Int, end: Int) -> None:
    """Repeat the ends of a diagonal, to stand for the neighbours outside the tile."""
    store(history, line + first - _MARGIN, broadcast(item(history, line + first), _MARGIN))
    store(history, line + end, broadcast(item(history, line + end - 1), _MARGIN))


@helper
def _recall(scan: Scan, back: Int, diagonal: Int) -> None:
    """Put a diagonal of an earlier slice from its stage into the history."""
    samples, half = scan.samples, 1 << _bits(scan) - 1
    first, end = rows_of(samples, diagonal)
    for channel in range(samples.channels if first < end else 0):
        plane, staged = back * samples.channels + channel, _staged(scan, back, channel, diagonal)
        own, west = _line(scan, plane, VALUES, diagonal), _line(scan, plane, VALUES, diagonal - 1)
        for top in range(first, end, BATCH):
            values = convert(load(scan.stages, staged + top, BATCH), np.int32)
            _keep_values(scan.history, own + top, west + top, values, half)
        _extend(scan.history, own, first, end)


@helper
def _code_diagonal(
    scan: Scan,
    notes: Notes,
    stream: ans.Stream,
    plan: Array,
    channel: Int,
    diagonal: Int,
    position: Int,
    batches: Int,
) -> tuple[Int, Int]:
    """Code one channel of a diagonal. `position` counts a decoder's words or an encoder's keys."""
    first, end = rows_of(scan.samples, diagonal)
    if first >= end:
        return position, batches
    history, grain, decoding = scan.history, scan.grain, stream.words.size > 0
    lines = _plan_row(plan, LINES) + (_plan_row(plan, DIAGONALS) + diagonal & RING - 1)
    store(scan.places, 0, lines * history.shape[3] + _plan_row(plan, ROWS) + _MARGIN)
    own, west = _line(scan, channel, VALUES, diagonal), _line(scan, channel, VALUES, diagonal - 1)
    errors, staged = _line(scan, channel, ERRORS, diagonal), _staged(scan, 0, channel, diagonal)
    half = 1 << _bits(scan) - 1
    highest, noted, top = 2 * half - 1, position, first
    while top < end:
        count = min(grain.lanes, end - top)
        present = load(LANE_NUMBERS, 0, BATCH) < count
        expected = _weighted_sum(scan, plan, top, 0, ERROR_PAIRS, 0) >> ERROR_WEIGHT_BITS
        expected = minimum(maximum(expected, 0), _LARGEST_ERROR)
        guess = _weighted_sum(scan, plan, top, ERROR_PAIRS, plan[WEIGHTS, END], half << WEIGHT_BITS)
        if plan[WEIGHTS, EDGE_WEIGHT]:
            origin = _neighbours(scan, top, WEST)
            north, corner = _neighbours(scan, top, NORTH), _neighbours(scan, top, NORTH_WEST)
            guess += median_edge(north - origin, corner - origin) * plan[WEIGHTS, EDGE_WEIGHT]
        guess = minimum(maximum(guess, 0), highest << WEIGHT_BITS)
        rounded = guess + (1 << WEIGHT_BITS - 1) >> WEIGHT_BITS
        fraction = guess - (rounded << WEIGHT_BITS)
        # Where the guess was rounded up, errors change their sign. This is then all ones.
        mirror = fraction >> 31
        contexts = _contexts(grain, expected, fraction ^ mirror) + scan.ranges[channel, ORIGIN]
        if decoding:
            if position > stream.words.size - BATCH_WORDS:
                break
            contexts = maximum(contexts, scan.ranges[channel, FIRST])
            contexts = select(present, minimum(contexts, scan.ranges[channel, LAST]), IDLE)
            folded, position = ans.read_batch(stream, position, contexts)
            signs = (folded << 31 >> 31) ^ mirror
            values = rounded + (((folded + 1 >> 1) ^ signs) - signs) & highest
            store(scan.stages, staged + top, convert(values, np.uint16))
        else:
            values = convert(load(scan.stages, staged + top, BATCH), np.int32)
            values = select(present, values, rounded)
            error = (((values - rounded ^ mirror) - mirror) + half & highest) - half
            store(notes.keys, position, ans.keyed(contexts, error + error ^ error >> 31))
            notes.batches[np.uint64(batches)] = count
            position, batches = position + count, batches + 1
        _keep_values(history, own + top, west + top, values, half)
        missed = absolute((values << WEIGHT_BITS) - guess) >> grain.error_shift
        store(history, errors + top, minimum(missed, _LARGEST_ERROR) | expected << 16)
        top += count
    _extend(history, own, first, end)
    _extend(history, errors, first, end)
    if not decoding:
        for at in range(noted, position):
            notes.counts[np.uint32(notes.keys[np.uint64(at)]) >> np.uint32(16)] += 1
    return position, batches


@helper
def _plan_row(plan: Array, row: Int) -> Lanes:
    return load(plan, row * PLAN_COLUMNS, PLAN_COLUMNS)


@helper
def _pairs(scan: Scan, top: Int, column: Int) -> Lanes:
    return load(scan.history, top + item(scan.places, column), BATCH)


@helper
def _neighbours(scan: Scan, top: Int, sample: Int) -> Lanes:
    pairs = _pairs(scan, top, ERROR_PAIRS + sample // 2)
    return (pairs if sample % 2 else pairs << 16) >> 16


@helper
def _weighted_sum(scan: Scan, plan: Array, top: Int, start: Int, stop: Int, initial: Int) -> Lanes:
    sums = broadcast(np.int32(initial), BATCH)
    for pair in range(start, stop):
        weights = item(plan, WEIGHTS * PLAN_COLUMNS + pair)
        sums += multiply_halves(_pairs(scan, top, pair), weights)
    return sums


@helper
def _contexts(grain: Grain, expected: Lanes, fraction: Lanes) -> Lanes:
    """From the expected error, and how far a guess is from a whole number."""
    levels = ans.float_bits(expected + _ERROR_FLOOR) - _FLOOR_BITS >> 23 - grain.level_bits
    parts = fraction >> WEIGHT_BITS - 1 - grain.fraction_bits
    return minimum(levels << grain.fraction_bits | parts, levels + grain.splits)
