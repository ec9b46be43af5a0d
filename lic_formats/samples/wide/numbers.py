"""Lists of signed numbers of up to 64 bits, for the tables that go with a mapping.

Each is its magnitude's bit length, by an adaptive model, and then as many raw bits: the sign, and
the magnitude without its leading 1. That is an Elias gamma code with a learnt prefix.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.toolkit.arithmetic import (
    Coder,
    check_end,
    code_bits,
    decoder,
    encoder,
    exhausted,
    finish,
)
from lic_formats.toolkit.fields import FieldReader, sized
from lic_formats.toolkit.jit import Array, kernel
from lic_formats.toolkit.symbols import code_symbol, symbol_models

_LENGTHS = 65
#: The context is the length before: 0, 1, or more.
_CONTEXTS = 3
_BITS_AT_ONCE = 16
_MAX_BYTES_EACH = 12


def encode_numbers(numbers: NDArray[Any]) -> bytes:
    coder = encoder(_MAX_BYTES_EACH * (numbers.size + 1))
    _code_numbers(coder, symbol_models(_CONTEXTS, _LENGTHS), numbers.astype(np.int64).ravel())
    return sized(finish(coder))


def decode_numbers(fields: FieldReader, count: int) -> NDArray[np.int64]:
    coder, numbers = decoder(fields.sized()), np.zeros(count, np.int64)
    _code_numbers(coder, symbol_models(_CONTEXTS, _LENGTHS), numbers)
    check_end(coder)
    return numbers


@kernel
def _code_numbers(coder: Coder, models: Array, numbers: Array) -> None:
    one, length = np.uint64(1), 0
    for at in range(numbers.size):
        if exhausted(coder):
            return
        is_negative = numbers[at] < 0
        magnitude = np.uint64(0) - np.uint64(numbers[at]) if is_negative else np.uint64(numbers[at])
        known = 0
        while known < _LENGTHS - 1 and magnitude >> np.uint64(known):
            known += 1
        length = code_symbol(coder, models, min(length, _CONTEXTS - 1), known)
        if length == 0:
            continue
        raw, coded = magnitude << one | np.uint64(is_negative), np.uint64(0)
        for done in range(0, length, _BITS_AT_ONCE):
            count = min(length - done, _BITS_AT_ONCE)
            part = np.int64(raw >> np.uint64(done)) & (1 << count) - 1
            coded |= np.uint64(code_bits(coder, part, count)) << np.uint64(done)
        magnitude = one << np.uint64(length - 1) | coded >> one
        numbers[at] = np.int64(np.uint64(0) - magnitude if coded & one else magnitude)
