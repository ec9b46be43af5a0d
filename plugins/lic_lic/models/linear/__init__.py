"""The linear model, for continuous tone: a least-squares predictor and static rANS tables.

It is a two-pass coder, as TMW and MRP are: `fitting` finds a linear predictor for each channel,
over its `neighbours`, and the payload carries the weights and each context's histogram. One
regressor is LOCO-I's median edge detector (MED). Contexts quantise the nearby errors, as CALIC's
do, and the prediction's fraction. Ours is the fit of all that to vectors: nothing adapts, so the
`wavefront` scan codes 32 samples at once, from the diagonals that `staging` makes of the rows.
docs/formats/lic-light.md specifies the payload.

>>> tile = np.arange(6000, dtype=np.uint16).reshape(40, 50, 3)
>>> bool((decode(encode(tile), tile.shape, tile.dtype) == tile).all())
True
"""

import itertools
from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array
from lic_lic.entropy import rans, rans_tables
from lic_lic.entropy.rans import BATCH, TOKENS
from lic_lic.models.linear import fitting, neighbours, wavefront
from lic_lic.models.linear.neighbours import MAX_REFERENCES, SKEW, WEIGHT_BITS
from lic_lic.models.linear.wavefront import CONTEXTS, Parameters, TokenBuffer

__all__ = ["decode", "decode_stack", "encode", "encode_stack"]

_LIMITS = Parameters(lanes=BATCH, error_shift=15, level_bits=2, fraction_bits=3, extra_contexts=64)
#: By the fewest pixels that pay for them: level bits, fraction bits and extra contexts.
_CONTEXTS_BY_SIZE = {
    0: (0, 0, 0),
    6_000: (1, 0, 0),
    24_000: (1, 1, 7),
    100_000: (1, 2, 24),
    500_000: (2, 2, 48),
}
_SAMPLES_PER_LANE = 1024
_FINEST_ERROR_SHIFT = WEIGHT_BITS - 5
#: Gradients up to this mean size leave errors that the finest unit can measure.
_USUAL_GRADIENT = 64
#: A slice that is more than this many times as high as wide is transposed.
_MAX_ASPECT = 8
_MOST_NUMBER_BYTES = 8

_NO_TOKENS = TokenBuffer(np.empty(0, np.int32), np.empty(0, np.uint8), np.empty(0, np.int32))
_NO_DECODER = rans.Decoder(np.empty(0, np.int32), np.empty(0, np.uint16), np.empty(0, np.int32))


def encode(tile: Array) -> bytes:
    return encode_stack(tile[np.newaxis])


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    return decode_stack(payload, (1, *shape), dtype).reshape(shape)


def encode_stack(stack: Array) -> bytes:
    """Code an array of (depth, height, width, channels)."""
    if _is_tall(stack.shape):
        stack = stack.swapaxes(1, 2).copy()
    depth, _, _, channels = stack.shape
    references = min(depth - 1, MAX_REFERENCES)
    # The first slices have fewer before them, and so predictors of their own.
    patches = [fitting.patches(stack[: known + 1], known) for known in range(references)]
    patches.append(fitting.patches(stack, references))
    weights = np.concatenate(
        [fitting.fit(some, channel, channels) for some in patches for channel in range(channels)]
    )
    parameters = _choose_parameters(stack, patches[-1])
    tokens = _tokenize(stack, parameters, _tap_tables(weights, channels, references))

    counts = tokens.histograms.reshape(-1, TOKENS)
    used, spans = _used_contexts(counts)
    roots = np.zeros((len(counts), rans_tables.SYMBOLS), np.int32)
    roots[used] = sent = rans_tables.quantise(counts[used])
    coder = arithmetic.encoder(_MOST_NUMBER_BYTES * (weights.size + sent.size))
    rans_tables.code_tables(coder, weights, sent)
    header = b"".join(map(number, [references, *parameters, *spans]))
    table = rans_tables.encoding_table(roots)
    body = rans.encode(tokens.packed, tokens.batch_sizes, table, parameters.lanes, stack.nbytes)
    return header + sized(arithmetic.finish(coder)) + body


def decode_stack(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    if _is_tall(shape):
        depth, height, width, channels = shape
        return decode_stack(payload, (depth, width, height, channels), dtype).swapaxes(1, 2).copy()
    fields, channels = FieldReader(payload), shape[3]
    references = fields.number(min(shape[0] - 1, MAX_REFERENCES), "the count of reference slices")
    parameters = Parameters(*map(fields.number, _LIMITS, Parameters._fields))
    if parameters.lanes == 0:
        raise PayloadError("the payload gives its batches no lane")
    ranges, contexts = [], 1
    for _ in range(channels):
        first = fields.number(CONTEXTS - 1, "a first context")
        more = fields.number(CONTEXTS - 1 - first, "a count of contexts")
        ranges.append((contexts - first, contexts, contexts + more))
        contexts += more + 1

    weights = np.zeros(sum(_regressor_counts(channels, references)), np.int32)
    roots = np.zeros((contexts, rans_tables.SYMBOLS), np.int32)
    coder = arithmetic.decoder(fields.sized())
    rans_tables.code_tables(coder, weights, roots[1:])
    arithmetic.check_end(coder)

    decoder = rans.new_decoder(fields, parameters.lanes, rans_tables.decoding_table(roots))
    stack, taps = np.empty(shape, dtype), _tap_tables(weights, channels, references)
    scan = wavefront.new_wavefront(stack, parameters, taps, np.array(ranges))
    rans.check_end(decoder, wavefront.run(scan, _NO_TOKENS, decoder))
    return stack


def _is_tall(shape: tuple[int, ...]) -> bool:
    return shape[1] > _MAX_ASPECT * shape[2]


def _choose_parameters(stack: Array, patches: Array) -> Parameters:
    depth, height, width, _ = stack.shape
    lanes = min(stack.size // _SAMPLES_PER_LANE + 1, BATCH, height, -(-width // SKEW))
    reached = max(pixels for pixels in _CONTEXTS_BY_SIZE if pixels <= depth * height * width)
    level_bits, fraction_bits, extra_contexts = _CONTEXTS_BY_SIZE[reached]
    gradients = np.abs(np.diff(patches[:, :, 0].astype(np.int32)))
    if coarseness := (int(gradients.sum()) // (gradients.size * _USUAL_GRADIENT)).bit_length():
        fraction_bits = extra_contexts = 0
    error_shift = _FINEST_ERROR_SHIFT + coarseness
    return Parameters(lanes, error_shift, level_bits, fraction_bits, extra_contexts)


def _used_contexts(counts: Array) -> tuple[list[int], list[int]]:
    """The contexts that get a table; and for each channel, its first and how many more."""
    used: list[int] = []
    spans: list[int] = []
    for origin in range(1, len(counts), CONTEXTS):
        first, last = np.flatnonzero(counts[origin : origin + CONTEXTS].any(axis=1))[[0, -1]]
        used += range(origin + first, origin + last + 1)
        spans += first, last - first
    return used, spans


def _regressor_counts(channels: int, references: int) -> list[int]:
    cases = itertools.product(range(references + 1), range(channels))
    return [len(neighbours.regressors(channel, channels, known)[0]) for known, channel in cases]


def _tap_tables(weights: Array, channels: int, references: int) -> Array:
    starts = itertools.accumulate(_regressor_counts(channels, references), initial=0)
    taps = [
        neighbours.tap_table(case % channels, channels, case // channels, weights[start:end])
        for case, (start, end) in enumerate(itertools.pairwise(starts))
    ]
    return np.array(taps).reshape(references + 1, channels, *taps[0].shape)


def _tokenize(stack: Array, parameters: Parameters, taps: Array) -> TokenBuffer:
    depth, height, width, channels = stack.shape
    most_batches = stack.size // parameters.lanes + depth * channels * (width + SKEW * height)
    tokens = TokenBuffer(
        np.empty(stack.size + BATCH, np.int32),
        np.empty(most_batches, np.uint8),
        np.zeros((1 + channels * CONTEXTS) * TOKENS, np.int32),
    )
    ranges = np.array([(1 + channel * CONTEXTS, 0, 0) for channel in range(channels)])
    scan = wavefront.new_wavefront(stack, parameters, taps, ranges)
    batches = wavefront.run(scan, tokens, _NO_DECODER)
    return tokens._replace(batch_sizes=tokens.batch_sizes[:batches])
