"""Adaptive models for the arithmetic coder: of bits, of symbols, and of numbers and residuals.

Python makes the models, one for each context. Each ``code_*`` step codes a value in either
direction, learns from it and returns it. The caller keeps contexts and values in range: nothing
checks them. What a decoder returns is in range whatever it reads.

>>> coder, models = encoder(capacity=16), number_models(contexts=2, bits=8)
>>> [int(code_residual(coder, models, 1, residual)) for residual in (0, -3, 100)]
[0, -3, 100]
>>> coder, models = decoder(finish(coder)), number_models(contexts=2, bits=8)
>>> [int(code_residual(coder, models, 1, 0)) for _ in range(3)]
[0, -3, 100]

A codec without kernels of its own needs only `encode_residuals` and `decode_residuals`.
"""

from typing import Any, TypeVar, cast

import numpy as np

from lic_formats.errors import UsageError
from lic_formats.toolkit._kernels.kernel import Kernel
from lic_formats.toolkit.arithmetic import (
    Coder,
    check_end,
    code_bit,
    code_bits,
    code_share,
    decoder,
    encoder,
    exhausted,
    finish,
    is_decoding,
    peek_share,
)
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import count_true, load, select, store
from lic_formats.toolkit.predictors import fold, neighbours, unfold, wrap

__all__ = [
    "LEVELS",
    "bit_length",
    "bit_models",
    "code_adaptive_bit",
    "code_number",
    "code_residual",
    "code_symbol",
    "decode_residuals",
    "detail_models",
    "encode_residuals",
    "level",
    "number_models",
    "symbol_models",
]

#: How many values `level` has.
LEVELS = 40

_BIT_LENGTHS = np.array([value.bit_length() for value in range(1 << 10)], np.uint8)

# A bit's model is one word: the chance of a 1 above, and how many bits it has seen below.
_SEEN_BITS = 10
_CHANCE_BITS = 22
_STEPS = (2 << 16) // (2 * np.arange(1 << _SEEN_BITS, dtype=np.int32) + 3)  # 1 / (seen + 1.5)

# A symbol's model is a row: a cache line of fields that ends in 0, then where each symbol's share
# ends, filled up to whole vectors. Each symbol owns one part for good, so none becomes impossible.
_SHIFT, _UNTIL_SLOWER, _SLOWEST_SHIFT, _MOVABLE_PARTS = range(4)
_ENDS = 16
_LANES = 32
_ORDINALS = np.arange(1, _LANES + 1, dtype=np.int32)
_SHARE_BITS = 23
_FIRST_SHIFT = 3

# Small numbers are their own tokens. Each octave above has four, and lower bits follow the token.
_PLAIN_NUMBERS = 16
_DETAIL_BITS = 5

_Step = TypeVar("_Step")


def _vector_helper(step: _Step) -> _Step:
    """Like `helper`, for steps on vectors, which are compiled even when Python calls them."""
    return cast("_Step", Kernel(cast("Any", step), inline=True))


def bit_models(contexts: int) -> Array:
    """Make models for `code_adaptive_bit`."""
    return np.full(contexts, 1 << (_CHANCE_BITS + _SEEN_BITS - 1), np.uint32)


def symbol_models(contexts: int, symbols: int, memory: int = 512) -> Array:
    """Make models for `code_symbol`, which follow about the last `memory` symbols of a context.

    `memory` is a power of two from 8 up. Time grows with every 32 `symbols`.
    """
    return _models(contexts, np.ones(symbols, np.int64), memory)


def number_models(contexts: int, bits: int, memory: int = 512) -> Array:
    """Make models for `code_number` and `code_residual`, of values that fit `bits` (1 to 24)."""
    tokens = min(1 << bits, max(4 * bits, _PLAIN_NUMBERS))
    return _models(contexts, 4096 // (np.arange(tokens, dtype=np.int64) + 4), memory)


def detail_models(bits: int) -> Array:
    """Make the `details` of `code_number`, for data in which the same large values recur."""
    models = symbol_models(max(4 * bits, _PLAIN_NUMBERS), 1 << _DETAIL_BITS, memory=1024)
    for low_bits in range(2, _DETAIL_BITS):
        possible = (np.arange(1 << _DETAIL_BITS) < 1 << low_bits).astype(np.int64)
        models[4 * low_bits + 8 : 4 * low_bits + 12] = _models(1, possible, memory=1024)
    return models


def _models(contexts: int, weights: Array, memory: int) -> Array:
    if memory < 1 << _FIRST_SHIFT or memory.bit_count() != 1:
        raise UsageError(f"a model's memory is a power of two from 8 up, not {memory}")
    movable = (1 << _SHARE_BITS) - weights.size
    lanes = -(-weights.size // _LANES) * _LANES
    shares = np.full(lanes, movable)
    shares[: weights.size] = np.cumsum(weights) * movable // weights.sum()

    # Vectors that straddle cache lines are slow to read back.
    size = contexts * (_ENDS + lanes)
    room = np.zeros(size + _ENDS, np.int32)
    models = room[-room.ctypes.data % 64 // 4 :][:size].reshape(contexts, _ENDS + lanes)
    models[:, :4] = _FIRST_SHIFT, 1 << _FIRST_SHIFT, memory.bit_length() - 1, movable
    models[:, _ENDS:] = shares + np.arange(1, lanes + 1)
    return models


@helper
def code_adaptive_bit(
    coder: Coder, models: Array, context: Int, bit: Int, memory: Int = 255
) -> Int:
    """Code 0 or 1 by about the last `memory` (at most 1023) bits of its context."""
    model = np.int64(models[np.uint64(context)])
    chance, seen = model >> _SEEN_BITS, model & ((1 << _SEEN_BITS) - 1)
    coded = code_bit(coder, bit, max(chance >> (_CHANCE_BITS - 16), 1))
    chance += (((-coded & ((1 << _CHANCE_BITS) - 1)) - chance) * _STEPS[seen]) >> 16
    models[np.uint64(context)] = (chance << _SEEN_BITS) | min(seen + 1, memory)
    return coded


@helper
def code_symbol(coder: Coder, models: Array, context: Int, symbol: Int) -> Int:
    """Code one of a model's symbols, counted from 0, in a single step of the coder."""
    model = models[np.uint64(context)]
    coded = _find(model, peek_share(coder, _SHARE_BITS)) if is_decoding(coder) else np.int64(symbol)
    start = np.int64(model[np.uint64(_ENDS + coded - 1)])
    code_share(coder, start, np.int64(model[np.uint64(_ENDS + coded)]) - start, _SHARE_BITS)
    _learn(model, coded)
    return coded


@helper
def code_number(
    coder: Coder, models: Array, context: Int, number: Int, details: Array | None = None
) -> Int:
    """Code a number from 0 to 2**bits - 1, where small ones are likelier.

    The context models a number's first three binary digits, or all of one below 16. The rest are
    taken as random, unless `details` from `detail_models` learn the next five for all contexts.
    """
    token = value = np.int64(0) if is_decoding(coder) else np.int64(number)
    if value >= _PLAIN_NUMBERS:
        low_bits = bit_length(value) - 3
        token = 4 * low_bits + 4 + (value >> low_bits)
    token = code_symbol(coder, models, context, token)
    if token < _PLAIN_NUMBERS:
        return token
    coded, low_bits = 4 + (token & 3), (token >> 2) - 2
    if details is not None:
        count = min(low_bits, _DETAIL_BITS)
        low_bits -= count
        mask = (1 << count) - 1
        detail = code_symbol(coder, details, token, (value >> low_bits) & mask)
        coded = (coded << count) + (detail & mask)
        if low_bits == 0:
            return coded
    return (coded << low_bits) + code_bits(coder, value & ((1 << low_bits) - 1), low_bits)


@helper
def code_residual(
    coder: Coder, models: Array, context: Int, residual: Int, details: Array | None = None
) -> Int:
    """Code a number from -2**(bits - 1) to 2**(bits - 1) - 1, such as `wrap` returns."""
    return unfold(code_number(coder, models, context, fold(np.int64(residual)), details))


@helper
def bit_length(number: Int) -> Int:
    """Count the binary digits of a number from 0 up."""
    rest, dropped = np.int64(number), 0
    while rest >= 1 << 10:
        rest >>= 10
        dropped += 10
    return dropped + np.int64(_BIT_LENGTHS[np.uint64(rest)])


@helper
def level(activity: Int) -> Int:
    """Make a context below LEVELS from a sum of magnitudes: two to the octave.

    >>> [int(level(activity)) for activity in (0, 1, 2, 3, 4, 5, 6, 8, 12, 16, 10**9)]
    [0, 1, 2, 3, 4, 4, 5, 6, 7, 8, 39]
    """
    if activity < _SMALL_LEVELS.size:
        return np.int64(_SMALL_LEVELS[np.uint64(activity)])
    return min(_unbounded_level(activity), LEVELS - 1)


@helper
def _unbounded_level(activity: Int) -> Int:
    low_bits = bit_length(activity >> 2)
    return 2 * low_bits + (np.int64(activity) >> low_bits)


_SMALL_LEVELS = np.array([_unbounded_level(activity) for activity in range(1 << 9)], np.uint8)


@_vector_helper
def _find(model: Array, part: Int) -> Int:
    """Return the symbol that owns `part`."""
    symbol, first = 0, _ENDS
    while True:
        passed = count_true(load(model, first, _LANES) <= part)
        symbol += passed
        first += _LANES
        if passed < _LANES:
            return symbol


@_vector_helper
def _learn(model: Array, coded: Int) -> None:
    """Move the shares towards `coded`, by steps that shrink as the context is used."""
    shift, movable = model[_SHIFT], model[_MOVABLE_PARTS]
    ordinals, first = load(_ORDINALS, 0, _LANES), _ENDS
    while True:
        # Asked of the data, not of the row's size, so that the compiler does not unroll the loop.
        is_last = model[np.uint64(first + _LANES - 1)] >= 1 << _SHARE_BITS
        ends = load(model, first, _LANES)
        goals = select(ordinals > coded, ordinals + movable, ordinals)
        store(model, first, ends + ((goals - ends) >> shift))
        if is_last:
            break
        first += _LANES
        ordinals += _LANES
    if shift < model[_SLOWEST_SHIFT]:
        model[_UNTIL_SLOWER] -= 1
        if model[_UNTIL_SLOWER] == 0:
            model[_SHIFT] = shift + 1
            model[_UNTIL_SLOWER] = 2 << shift


def encode_residuals(residuals: Array) -> bytes:
    """Code a plane of prediction errors, each by the size of those around it.

    They are ``uint8`` or ``uint16`` and have wrapped around, as numpy's differences do.

    >>> tile = np.array([[7, 6, 6], [9, 9, 200]], np.uint8)
    >>> payload = encode_residuals(np.diff(tile, prepend=np.uint8(0)))
    >>> decode_residuals(payload, (2, 3), np.uint8).cumsum(axis=1, dtype=np.uint8).tolist()
    [[7, 6, 6], [9, 9, 200]]
    """
    bits = _plane_bits(residuals.shape, residuals.dtype)
    coder = encoder(capacity=6 * residuals.size + 8)
    plane = np.array(residuals, np.uint16, order="C")
    _code_residuals(coder, number_models(LEVELS, bits), plane, bits)
    return finish(coder)


def decode_residuals(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    """Undo `encode_residuals`, or raise PayloadError."""
    bits = _plane_bits(shape, dtype)
    coder, plane = decoder(payload), np.zeros(shape, np.uint16)
    _code_residuals(coder, number_models(LEVELS, bits), plane, bits)
    check_end(coder)
    return plane.astype(dtype, copy=False)


def _plane_bits(shape: tuple[int, ...], dtype: Any) -> int:
    kind = np.dtype(dtype)
    if len(shape) != 2 or kind not in (np.uint8, np.uint16):
        raise UsageError(f"residuals are a 2-D array of uint8 or uint16, not {shape} of {kind}")
    return 8 * int(kind.itemsize)


@kernel
def _code_residuals(coder: Coder, models: Array, plane: Array, bits: int) -> None:
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            if exhausted(coder):
                return
            near = neighbours(plane, y, x)
            activity = 2 * (abs(wrap(near.west, bits)) + abs(wrap(near.north, bits)))
            activity += abs(wrap(near.north_west, bits)) + abs(wrap(near.north_east, bits))
            residual = wrap(np.int64(plane[y, x]), bits)
            plane[y, x] = code_residual(coder, models, level(activity), residual) & (
                (1 << bits) - 1
            )
