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
    minimum,
    multiply_halves,
    select,
    store,
)
from lic_lic.entropy import rans
from lic_lic.entropy.rans import BATCH, BATCH_WORDS, IDLE_CONTEXT, LANE_NUMBERS
from lic_lic.models.linear.neighbours import (
    DIAGONALS,
    END,
    ERROR_PAIRS,
    ERROR_WEIGHT_BITS,
    ERRORS,
    LINES,
    LOOKAHEAD,
    MED_WEIGHT,
    NORTH,
    NORTH_WEST,
    RING_SIZE,
    ROWS,
    SKEW,
    TAP_COLUMNS,
    VALUES,
    WEIGHT_BITS,
    WEIGHTS,
    WEST,
    coding_order,
)
from lic_lic.models.linear.staging import STAGED, FlatStack, row_range, transfer
from lic_lic.primitives.prediction import median_edge
from lic_lic.primitives.records import aligned_zeros
from lic_lic.primitives.vectors import EXPONENT_BIAS, MANTISSA_BITS, clamped, item

#: How many contexts a channel has at most.
CONTEXTS = 120
#: The columns of `Wavefront.ranges`: where a channel's contexts would start, and those in use.
ORIGIN, FIRST, LAST = range(3)

#: How many rows a diagonal is padded beyond each of its ends.
_MARGIN = 8
_LARGEST_ERROR = (1 << 15) - 1
#: Added to an expected error before its logarithm is taken, and that logarithm as a float's bits.
_ERROR_FLOOR, _FLOOR_BITS = 4, EXPONENT_BIAS + 2 << MANTISSA_BITS


class Parameters(NamedTuple):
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
    extra_contexts: int


class TokenBuffer(NamedTuple):
    """What an encoder's scan collects, since rANS codes backwards and needs histograms first."""

    packed: Array  # by `rans.tokenize`
    batch_sizes: Array
    histograms: Array  # [context, token]


class Wavefront(NamedTuple):
    samples: FlatStack
    parameters: Parameters
    taps: Array  # [references, channel, row of a tap table, column]
    ranges: Array  # [channel, ORIGIN to LAST]
    order: Array  # [channel]: its place in a pixel
    ring: Array  # [plane, kind, diagonal % RING_SIZE, _MARGIN + row]
    stages: Array  # [slices back, diagonal % STAGED and channel, row]
    offsets: Array  # of the pairs that the taps read, in `ring`


def new_wavefront(stack: Array, parameters: Parameters, taps: Array, ranges: Array) -> Wavefront:
    slices, (_, height, _, channels) = len(taps), stack.shape
    # An odd number of cache lines keeps the lines from competing for the same places in the cache.
    line = 16 * ((height + 2 * _MARGIN + BATCH) // 16 + 1 | 1)
    return Wavefront(
        FlatStack.of(stack),
        parameters,
        taps,
        ranges,
        np.array(coding_order(channels)),
        aligned_zeros((slices * channels, 2, RING_SIZE, line), np.int32),
        np.zeros((slices, STAGED * channels, line), np.uint16),
        np.empty(TAP_COLUMNS, np.int32),
    )


@kernel
def run(scan: Wavefront, tokens: TokenBuffer, decoder: rans.Decoder) -> Int:
    """Decode the samples if the decoder has words, and else collect their tokens.

    Returns how many words were read, which is too many if they ran out, or how many batches made.
    """
    samples, decoding = scan.samples, decoder.words.size > 0
    diagonals = samples.width + SKEW * (samples.height - 1)
    position = batches = np.int64(0)
    for index in range(samples.depth):
        references = min(index, len(scan.taps) - 1)
        for diagonal in range(-LOOKAHEAD, diagonals):
            for back in range(np.int64(decoding), references + 1):
                reached = diagonal + LOOKAHEAD if back else diagonal
                if reached % STAGED == 0:
                    transfer(samples, index - back, reached, scan.stages[back], np.bool_(False))
                if back:
                    _load_reference(scan, back, reached)
            for channel in range(samples.channels):
                taps = scan.taps[references, channel]
                position, batches = _code_diagonal(
                    scan, tokens, decoder, taps, channel, diagonal, position, batches
                )
            if decoding and position > decoder.words.size - BATCH_WORDS:
                return position
            staged_all = (diagonal + 1) % STAGED == 0 or diagonal + 1 == diagonals
            if decoding and staged_all and diagonal >= 0:
                transfer(samples, index, diagonal - diagonal % STAGED, scan.stages[0], decoding)
    return position if decoding else batches


@helper
def _line(scan: Wavefront, plane: Int, kind: Int, diagonal: Int) -> Int:
    """Where a diagonal's row 0 lies in the ring."""
    line = (2 * plane + kind) * RING_SIZE + (diagonal & RING_SIZE - 1)
    return line * scan.ring.shape[3] + _MARGIN


@helper
def _staged(scan: Wavefront, back: Int, channel: Int, diagonal: Int) -> Int:
    """Where a diagonal's row 0 lies in the stages."""
    line = (back * STAGED + (diagonal & STAGED - 1)) * scan.samples.channels + scan.order[channel]
    return line * scan.stages.shape[2]


@helper
def _bits(scan: Wavefront) -> Int:
    return 16 if scan.samples.wide.size else 8


@helper
def _store_values(ring: Array, at: Int, west: Int, values: Lanes, half: Int) -> None:
    store(ring, at, values - half & 0xFFFF | load(ring, west, BATCH) << 16)


@helper
def _pad(ring: Array, line: Int, first: Int, end: Int) -> None:
    """Repeat the ends of a diagonal, to stand for the neighbours outside the tile."""
    store(ring, line + first - _MARGIN, broadcast(item(ring, line + first), _MARGIN))
    store(ring, line + end, broadcast(item(ring, line + end - 1), _MARGIN))


@helper
def _load_reference(scan: Wavefront, back: Int, diagonal: Int) -> None:
    """Put a diagonal of a reference slice from its stage into the ring."""
    samples, half = scan.samples, 1 << _bits(scan) - 1
    first, end = row_range(samples, diagonal)
    for channel in range(samples.channels if first < end else 0):
        plane, staged = back * samples.channels + channel, _staged(scan, back, channel, diagonal)
        own, west = _line(scan, plane, VALUES, diagonal), _line(scan, plane, VALUES, diagonal - 1)
        for top in range(first, end, BATCH):
            values = convert(load(scan.stages, staged + top, BATCH), np.int32)
            _store_values(scan.ring, own + top, west + top, values, half)
        _pad(scan.ring, own, first, end)


@helper
def _code_diagonal(
    scan: Wavefront,
    tokens: TokenBuffer,
    decoder: rans.Decoder,
    taps: Array,
    channel: Int,
    diagonal: Int,
    position: Int,
    batches: Int,
) -> tuple[Int, Int]:
    """Code a diagonal's channel. `position` counts a decoder's words or an encoder's tokens."""
    first, end = row_range(scan.samples, diagonal)
    if first >= end:
        return position, batches
    ring, parameters, decoding = scan.ring, scan.parameters, decoder.words.size > 0
    lines = _tap_row(taps, LINES) + (_tap_row(taps, DIAGONALS) + diagonal & RING_SIZE - 1)
    store(scan.offsets, 0, lines * ring.shape[3] + _tap_row(taps, ROWS) + _MARGIN)
    own, west = _line(scan, channel, VALUES, diagonal), _line(scan, channel, VALUES, diagonal - 1)
    errors, staged = _line(scan, channel, ERRORS, diagonal), _staged(scan, 0, channel, diagonal)
    half = 1 << _bits(scan) - 1
    highest, middle, first_token, top = 2 * half - 1, half << WEIGHT_BITS, position, first
    while top < end:
        count = min(parameters.lanes, end - top)
        present = load(LANE_NUMBERS, 0, BATCH) < count
        expected = _dot(scan, taps, top, 0, ERROR_PAIRS, 0) >> ERROR_WEIGHT_BITS
        expected = clamped(expected, 0, _LARGEST_ERROR)
        prediction = _dot(scan, taps, top, ERROR_PAIRS, taps[WEIGHTS, END], middle)
        if taps[WEIGHTS, MED_WEIGHT]:
            base = _neighbours(scan, top, WEST)
            north, north_west = _neighbours(scan, top, NORTH), _neighbours(scan, top, NORTH_WEST)
            med = median_edge(base, north, north_west)
            prediction += (med - base) * taps[WEIGHTS, MED_WEIGHT]
        prediction = clamped(prediction, 0, highest << WEIGHT_BITS)
        rounded = prediction + (1 << WEIGHT_BITS - 1) >> WEIGHT_BITS
        fraction = prediction - (rounded << WEIGHT_BITS)
        # Sign flipping: all ones where the prediction was rounded up, which negates the error.
        flip = fraction >> 31
        contexts = _contexts(parameters, expected, fraction ^ flip) + scan.ranges[channel, ORIGIN]
        if decoding:
            if position > decoder.words.size - BATCH_WORDS:
                break
            contexts = clamped(contexts, scan.ranges[channel, FIRST], scan.ranges[channel, LAST])
            contexts = select(present, contexts, IDLE_CONTEXT)
            folded, position = rans.decode_batch(decoder, position, contexts)
            signs = (folded << 31 >> 31) ^ flip
            values = rounded + (((folded + 1 >> 1) ^ signs) - signs) & highest
            store(scan.stages, staged + top, convert(values, np.uint16))
        else:
            values = convert(load(scan.stages, staged + top, BATCH), np.int32)
            values = select(present, values, rounded)
            error = (((values - rounded ^ flip) - flip) + half & highest) - half
            store(tokens.packed, position, rans.tokenize(contexts, error + error ^ error >> 31))
            tokens.batch_sizes[np.uint64(batches)] = count
            position, batches = position + count, batches + 1
        _store_values(ring, own + top, west + top, values, half)
        magnitudes = absolute((values << WEIGHT_BITS) - prediction) >> parameters.error_shift
        store(ring, errors + top, minimum(magnitudes, _LARGEST_ERROR) | expected << 16)
        top += count
    _pad(ring, own, first, end)
    _pad(ring, errors, first, end)
    if not decoding:
        for at in range(first_token, position):
            tokens.histograms[np.uint32(tokens.packed[np.uint64(at)]) >> np.uint32(16)] += 1
    return position, batches


@helper
def _tap_row(taps: Array, row: Int) -> Lanes:
    return load(taps, row * TAP_COLUMNS, TAP_COLUMNS)


@helper
def _pairs(scan: Wavefront, top: Int, column: Int) -> Lanes:
    return load(scan.ring, top + item(scan.offsets, column), BATCH)


@helper
def _neighbours(scan: Wavefront, top: Int, sample: Int) -> Lanes:
    pairs = _pairs(scan, top, ERROR_PAIRS + sample // 2)
    return (pairs if sample % 2 else pairs << 16) >> 16


@helper
def _dot(scan: Wavefront, taps: Array, top: Int, start: Int, stop: Int, initial: Int) -> Lanes:
    sums = broadcast(np.int32(initial), BATCH)
    for pair in range(start, stop):
        sums += multiply_halves(_pairs(scan, top, pair), item(taps, WEIGHTS * TAP_COLUMNS + pair))
    return sums


@helper
def _contexts(parameters: Parameters, expected: Lanes, fraction: Lanes) -> Lanes:
    """From the expected error, and how far a prediction is from a whole number."""
    logarithms = rans.float_bits(expected + _ERROR_FLOOR) - _FLOOR_BITS
    levels = logarithms >> MANTISSA_BITS - parameters.level_bits
    bins = fraction >> WEIGHT_BITS - 1 - parameters.fraction_bits
    return minimum(levels << parameters.fraction_bits | bins, levels + parameters.extra_contexts)
