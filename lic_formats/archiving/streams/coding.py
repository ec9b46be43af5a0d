"""Flags and counts by adaptive binary models. Like the coder's own steps, they run either way."""

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_bits
from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.symbols import bit_length, code_adaptive_bit

_MEMORY = 1023
_MOST_DIGITS = 20
#: How many contexts `code_count` uses.
COUNT = 4 * (_MOST_DIGITS + 1)


class Contexts:
    """Deals out the places in an array of models."""

    def __init__(self, size: int = 0) -> None:
        self.size = size

    def take(self, count: int = 1) -> int:
        self.size += count
        return self.size - count


@helper
def code_frequent_flag(coder: Coder, models: Array, context: Int, flag: bool) -> bool:
    """`code_flag`, inlined: for the few places where a call's time shows."""
    return bool(code_adaptive_bit(coder, models, context, np.int64(flag), _MEMORY) != 0)


@routine
def code_flag(coder: Coder, models: Array, context: Int, flag: bool) -> bool:
    return code_frequent_flag(coder, models, context, flag)


@routine
def code_count(coder: Coder, models: Array, first: Int, count: Int) -> Int:
    """Code a number below 2**21 - 1 in Elias's gamma code, with models for all but its low bits."""
    value = max(count, 0) + 1
    wanted, digits = bit_length(value) - 1, 0
    while digits < _MOST_DIGITS and code_flag(coder, models, first + 4 * digits, digits < wanted):
        digits += 1
    coded, left = 1, digits
    while left > 0 and coded < 4:
        left -= 1
        is_one = (value >> left) & 1 != 0
        coded = 2 * coded + code_flag(coder, models, first + 4 * digits + coded, is_one)
    if left > 0:
        coded = (coded << left) + code_bits(coder, value & ((1 << left) - 1), left)
    return coded - 1


@routine
def code_expected(coder: Coder, models: Array, first: Int, value: Int, expected: Int) -> Int:
    """Code whether a count is as expected, and else the count. It uses 1 + COUNT contexts."""
    if code_flag(coder, models, first, value == expected):
        return expected
    return code_count(coder, models, first + 1, value)


@helper
def at(array: Array, index: Int) -> Int:
    """``array[index]`` as an int64, without numba's test for a negative index."""
    return np.int64(array[np.uint64(index)])
