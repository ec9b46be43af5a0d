"""Golomb-Rice codes of limited length, and plain bits, for kernels that run in either direction.

As with the toolkit's arithmetic coder, a step takes a value and returns one: an encoder writes the
value, and a decoder ignores it. A step also takes and returns the position, in bits, which so stays
in a register. Bits fill each byte from its low end.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import first_one
from lic_lic.primitives.vectors import item
from lic_lic.primitives.words import low_bits, peek, store_word

#: The quotient that announces a value in plain bits.
ESCAPE = 12
#: So many bytes may be coded between two calls of `exhausted`.
_MARGIN = 64


class BitStream(NamedTuple):
    data: Array
    decoding: Int  # a truth value


def writer(capacity: int) -> BitStream:
    data = np.empty(capacity + _MARGIN, np.uint8)
    data[0] = 0
    return BitStream(data, False)


def reader(payload: bytes) -> BitStream:
    return BitStream(np.frombuffer(bytearray(payload) + bytes(_MARGIN), np.uint8), True)


@helper
def exhausted(stream: BitStream, position: Int) -> bool:
    return bool(position > 8 * (stream.data.size - _MARGIN))


@helper
def code_bits(stream: BitStream, position: Int, value: Int, count: Int) -> tuple[Int, Int]:
    """Code the low `count` bits of a value, at most 56."""
    value = low_bits(peek(stream.data, position) if stream.decoding else value, count)
    if not stream.decoding:
        begun = np.int64(item(stream.data, position >> 3))
        store_word(stream.data, position >> 3, begun | value << (position & 7))
    return value, position + count


@helper
def code_rice(stream: BitStream, position: Int, value: Int, k: Int, bits: Int) -> tuple[Int, Int]:
    """Code a value of some `bits`: its quotient by 2**k as zeros, a one, and the remainder."""
    word = peek(stream.data, position) if stream.decoding else 0
    quotient = min(first_one(word) if stream.decoding else value >> k, ESCAPE)
    count = bits if quotient == ESCAPE else k
    if stream.decoding:
        value = low_bits(word >> quotient + 1, count) + (0 if quotient == ESCAPE else quotient << k)
    else:
        code_bits(stream, position, (2 * value + 1) << quotient, quotient + 1 + count)
    return value, position + quotient + 1 + count
