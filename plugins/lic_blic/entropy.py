"""Run lengths and arithmetic coding of a sorted block, with fresh models for each partition.

Where bytes seldom repeat, as in photographs, each is coded by an order-0 model. Where they often
do, it is first compared with the last byte, and then with the last byte that differed from that.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.arithmetic import Coder, code_bits, exhausted, is_decoding
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine
from lic_formats.toolkit.symbols import (
    bit_length,
    bit_models,
    code_adaptive_bit,
    code_number,
    level,
    number_models,
)

_LENGTH_BITS = 24
# After this many equal bytes comes the rest of their run: as a length if that option is on, and
# otherwise as one decision a byte, in a loop of its own that keeps flat areas quick.
_COUNTED_RUN, _LONG_RUN = 4, 16

# The share of recent bytes that repeated the one before, out of _ALWAYS.
_ALWAYS = (1 << 16) - 1
_OFTEN = _ALWAYS * 3 // 10
_SHARE_SHIFT = 5
_SHARE_LEVELS = 8

# A partition's contexts. For bytes: order 0, then by the last byte once both comparisons failed.
_BYTE_CONTEXTS = 4
_RUN_LEVELS = int(level(_LONG_RUN)) + 1
_REPEAT_CONTEXTS = _RUN_LEVELS * _SHARE_LEVELS * 2
_RETURN_CONTEXTS = _RUN_LEVELS * 4
_LONG_RUN_CONTEXTS = (_LENGTH_BITS + 2) * 2

_BYTE_MEMORY, _LENGTH_MEMORY, _REPEAT_MEMORY = 512, 64, 1023


class _Models(NamedTuple):
    byte: Array
    repeats: Array
    returns: Array
    long_run: Array
    length: Array


class _History(NamedTuple):
    last: Int
    other: Int  # the latest byte that differs from `last`
    run: Int  # how many times in a row `last` has come
    repeat_share: Int


def code_sizes(coder: Coder, sizes: Array, total: int) -> None:
    """Code the sizes of the 256 partitions, which a decoder passes as zeros."""
    # The largest follows from the others, and alone might not fit _LENGTH_BITS.
    largest = code_bits(coder, sizes.argmax(), 8)
    sizes[largest] = 0
    _code_sizes(coder, number_models(2, _LENGTH_BITS, _LENGTH_MEMORY), sizes)
    if sizes[largest] != 0 or sizes.sum() >= total:
        raise PayloadError(f"the partitions do not add up to a block of {total} bytes")
    sizes[largest] = total - sizes.sum()


def code_partitions(coder: Coder, values: Array, bounds: Array, run_lengths: bool) -> None:
    """Code `values`, which a decoder passes as zeros, as the partitions between `bounds`."""
    count = bounds.size - 1
    models = _Models(
        number_models(count * _BYTE_CONTEXTS, 8, _BYTE_MEMORY).reshape(count, _BYTE_CONTEXTS, -1),
        bit_models(count * _REPEAT_CONTEXTS).reshape(count, -1),
        bit_models(count * _RETURN_CONTEXTS).reshape(count, -1),
        bit_models(count * _LONG_RUN_CONTEXTS).reshape(count, -1),
        number_models(count, _LENGTH_BITS, _LENGTH_MEMORY).reshape(count, 1, -1),
    )
    if not _code_partitions(coder, models, values, bounds, run_lengths):
        raise PayloadError("a run goes past the end of its partition")


@kernel
def _code_sizes(coder: Coder, models: Array, sizes: Array) -> None:
    previous = 0
    for index in range(sizes.size):
        previous = sizes[index] = _code_length(coder, models, min(previous, 1), sizes[index])


@kernel
def _code_partitions(
    coder: Coder, models: _Models, values: Array, bounds: Array, run_lengths: bool
) -> bool:
    """Returns whether every run fitted. `models` has a first axis of partitions."""
    for at in range(bounds.size - 1):
        own = _Models(
            models.byte[at],
            models.repeats[at],
            models.returns[at],
            models.long_run[at],
            models.length[at],
        )
        if not _code_partition(coder, own, values[bounds[at] : bounds[at + 1]], run_lengths):
            return False
    return True


@helper
def _code_partition(coder: Coder, models: _Models, values: Array, run_lengths: bool) -> bool:
    history = _History(0, 1, 0, 0)
    position = 0
    while position < values.size and not exhausted(coder):
        value = _code_byte(coder, models, history, np.int64(values[np.uint64(position)]))
        values[np.uint64(position)] = value
        position += 1
        history = _after(history, value)
        if history.run == (_COUNTED_RUN if run_lengths else _LONG_RUN):
            more = 0 if is_decoding(coder) else _count_leading(values[position:], value)
            if run_lengths:
                more = _code_length(coder, models.length, 0, more)
            else:
                more = _code_repeats(coder, models.long_run, value, more, values.size - position)
            if more > values.size - position:
                return False
            values[position : position + more] = value
            position += more
    return True


@helper
def _code_byte(coder: Coder, models: _Models, history: _History, byte: Int) -> Int:
    last, other, run, repeat_share = history
    context = 0
    if repeat_share > _OFTEN:
        run_level, share_level = level(min(run, _LONG_RUN)), repeat_share * _SHARE_LEVELS >> 16
        context = (run_level * _SHARE_LEVELS + share_level) * 2 + min(last, 1)
        if code_adaptive_bit(coder, models.repeats, context, byte == last, _REPEAT_MEMORY):
            return last
        context = run_level * 4 + min(last, 1) * 2 + min(other, 1)
        if code_adaptive_bit(coder, models.returns, context, byte == other):
            return other
        context = min(1 + last, _BYTE_CONTEXTS - 1)
    return code_number(coder, models.byte, context, byte)


@helper
def _after(history: _History, byte: Int) -> _History:
    repeated = np.int64(byte == history.last)
    return _History(
        byte,
        history.other if repeated else history.last,
        history.run * repeated + 1,
        history.repeat_share + ((_ALWAYS * repeated - history.repeat_share) >> _SHARE_SHIFT),
    )


@routine
def _code_repeats(coder: Coder, models: Array, byte: Int, count: Int, most: Int) -> Int:
    """Code, one at a time, that `byte` comes `count` more times, and return how often."""
    for done in range(most):
        context = bit_length(_LONG_RUN + done) * 2 + min(byte, 1)
        if not code_adaptive_bit(coder, models, context, done < count, _REPEAT_MEMORY):
            return done
        if exhausted(coder):
            break
    return most


@routine
def _code_length(coder: Coder, models: Array, context: Int, length: Int) -> Int:
    return code_number(coder, models, context, length)


@helper
def _count_leading(values: Array, value: Int) -> Int:
    count = 0
    while count < values.size and values[np.uint64(count)] == value:
        count += 1
    return count
