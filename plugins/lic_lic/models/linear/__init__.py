"""The photograph model of the effort `light`: a fitted predictor, and frequencies sent with it.

`fitting` finds a linear predictor for each channel, over the `neighbours` in that channel, in
earlier ones and in the slices before. `wavefront` scans along diagonals, and gives each sample a
context from the errors around it and its prediction's fraction. `ans` codes the errors by their
contexts' `frequencies`. All of that runs on vectors, and nothing learns as it goes.

| Field | Content |
|---|---|
| 6 numbers | How many slices before its own predict a sample, and the `Grain` |
| 2 numbers a channel | The first context that it uses, and how many more |
| sized bytes | The predictors' weights, then the weights of each context's symbols |
| 4 bytes a lane | The states, little-endian |
| the rest | The words, little-endian |

>>> tile = np.arange(6000, dtype=np.uint16).reshape(40, 50, 3)
>>> bool((decode(encode(tile), tile.shape, tile.dtype) == tile).all())
True
"""

import itertools
from typing import Any

import numpy as np

from lic_formats.errors import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array
from lic_lic.entropy import rans as ans
from lic_lic.entropy import rans_tables as frequencies
from lic_lic.entropy.rans import BATCH, TOKENS
from lic_lic.models.linear import fitting, neighbours, wavefront
from lic_lic.models.linear.neighbours import REFERENCES, SKEW, WEIGHT_BITS
from lic_lic.models.linear.wavefront import CONTEXTS, Grain, Notes

__all__ = ["decode", "decode_stack", "encode", "encode_stack"]

_LARGEST_GRAIN = Grain(lanes=BATCH, error_shift=15, level_bits=2, fraction_bits=3, splits=64)
#: By the fewest pixels that pay for them: level bits, fraction bits and splits.
_CONTEXTS_BY_SIZE = {
    0: (0, 0, 0),
    6_000: (1, 0, 0),
    24_000: (1, 1, 7),
    100_000: (1, 2, 24),
    500_000: (2, 2, 48),
}
_SAMPLES_PER_LANE = 1024
_FINEST_ERROR_SHIFT = WEIGHT_BITS - 5
#: Steps between neighbours up to this mean size leave errors that the finest unit can measure.
_USUAL_STEP = 64
#: A slice that is more than this many times as high as wide is transposed.
_TALLEST = 8
_MOST_NUMBER_BYTES = 8

_NO_NOTES = Notes(np.empty(0, np.int32), np.empty(0, np.uint8), np.empty(0, np.int32))
_NO_STREAM = ans.Stream(np.empty(0, np.int32), np.empty(0, np.uint16), np.empty(0, np.int32))


def encode(tile: Array) -> bytes:
    return encode_stack(tile[np.newaxis])


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    return decode_stack(payload, (1, *shape), dtype).reshape(shape)


def encode_stack(stack: Array) -> bytes:
    """Code an array of (depth, height, width, channels)."""
    if _is_tall(stack.shape):
        stack = stack.swapaxes(1, 2).copy()
    depth, _, _, channels = stack.shape
    references = min(depth - 1, REFERENCES)
    # The first slices have fewer before them, and so predictors of their own.
    patches = [fitting.patches(stack[: known + 1], known) for known in range(references)]
    patches.append(fitting.patches(stack, references))
    predictors = np.concatenate(
        [fitting.fit(some, channel, channels) for some in patches for channel in range(channels)]
    )
    grain = _grain(stack, patches[-1])
    notes = _take_notes(stack, grain, _plans(predictors, channels, references))

    counts = notes.counts.reshape(-1, TOKENS)
    used, spans = _used_contexts(counts)
    weights = np.zeros((len(counts), frequencies.SYMBOLS), np.int32)
    weights[used] = sent = frequencies.weigh(counts[used])
    tables = arithmetic.encoder(_MOST_NUMBER_BYTES * (predictors.size + sent.size))
    frequencies.code_tables(tables, predictors, sent)
    fields = b"".join(map(number, [references, *grain, *spans])) + sized(arithmetic.finish(tables))
    rules = frequencies.rules(weights)
    return fields + ans.to_bytes(notes.keys, notes.batches, rules, grain.lanes, stack.nbytes)


def decode_stack(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    if _is_tall(shape):
        depth, height, width, channels = shape
        return decode_stack(payload, (depth, width, height, channels), dtype).swapaxes(1, 2).copy()
    fields, channels = FieldReader(payload), shape[3]
    references = fields.number(min(shape[0] - 1, REFERENCES), "the count of reference slices")
    grain = Grain(*map(fields.number, _LARGEST_GRAIN, Grain._fields))
    if grain.lanes == 0:
        raise PayloadError("the payload gives its batches no lane")
    ranges, contexts = [], 1
    for _ in range(channels):
        first = fields.number(CONTEXTS - 1, "a first context")
        more = fields.number(CONTEXTS - 1 - first, "a count of contexts")
        ranges.append((contexts - first, contexts, contexts + more))
        contexts += more + 1

    predictors = np.zeros(sum(_term_counts(channels, references)), np.int32)
    weights = np.zeros((contexts, frequencies.SYMBOLS), np.int32)
    tables = arithmetic.decoder(fields.sized())
    frequencies.code_tables(tables, predictors, weights[1:])
    arithmetic.check_end(tables)

    stream = ans.from_bytes(fields, grain.lanes, frequencies.entries(weights))
    stack, plans = np.empty(shape, dtype), _plans(predictors, channels, references)
    scan = wavefront.new_scan(stack, grain, plans, np.array(ranges))
    ans.check_end(stream, wavefront.run(scan, _NO_NOTES, stream))
    return stack


def _is_tall(shape: tuple[int, ...]) -> bool:
    return shape[1] > _TALLEST * shape[2]


def _grain(stack: Array, patches: Array) -> Grain:
    depth, height, width, _ = stack.shape
    lanes = min(stack.size // _SAMPLES_PER_LANE + 1, BATCH, height, -(-width // SKEW))
    reached = max(pixels for pixels in _CONTEXTS_BY_SIZE if pixels <= depth * height * width)
    level_bits, fraction_bits, splits = _CONTEXTS_BY_SIZE[reached]
    steps = np.abs(np.diff(patches[:, :, 0].astype(np.int32)))
    if coarseness := (int(steps.sum()) // (steps.size * _USUAL_STEP)).bit_length():
        fraction_bits = splits = 0
    return Grain(lanes, _FINEST_ERROR_SHIFT + coarseness, level_bits, fraction_bits, splits)


def _used_contexts(counts: Array) -> tuple[list[int], list[int]]:
    """The contexts that get weights; and for each channel, its first and how many more."""
    used: list[int] = []
    spans: list[int] = []
    for origin in range(1, len(counts), CONTEXTS):
        first, last = np.flatnonzero(counts[origin : origin + CONTEXTS].any(axis=1))[[0, -1]]
        used += range(origin + first, origin + last + 1)
        spans += first, last - first
    return used, spans


def _term_counts(channels: int, references: int) -> list[int]:
    cases = itertools.product(range(references + 1), range(channels))
    return [len(neighbours.terms(channel, channels, known)[0]) for known, channel in cases]


def _plans(predictors: Array, channels: int, references: int) -> Array:
    counts = _term_counts(channels, references)
    plans = [
        neighbours.plan(case % channels, channels, case // channels, predictors[end - count : end])
        for case, (count, end) in enumerate(zip(counts, itertools.accumulate(counts), strict=True))
    ]
    return np.array(plans).reshape(references + 1, channels, *plans[0].shape)


def _take_notes(stack: Array, grain: Grain, plans: Array) -> Notes:
    depth, height, width, channels = stack.shape
    most_batches = stack.size // grain.lanes + depth * channels * (width + SKEW * height)
    notes = Notes(
        np.empty(stack.size + BATCH, np.int32),
        np.empty(most_batches, np.uint8),
        np.zeros((1 + channels * CONTEXTS) * TOKENS, np.int32),
    )
    ranges = np.array([(1 + channel * CONTEXTS, 0, 0) for channel in range(channels)])
    batches = wavefront.run(wavefront.new_scan(stack, grain, plans, ranges), notes, _NO_STREAM)
    return notes._replace(batches=notes.batches[:batches])
