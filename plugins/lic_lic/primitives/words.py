"""Eight bytes at any place in an array, as one little-endian number."""

import sys

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import broadcast, load, reinterpret, store

WORD_BYTES = 8
_IS_LITTLE_ENDIAN = sys.byteorder == "little"


def bytes_of(array: Array) -> Array:
    """An array's bytes in a row, read-only: one signature for a kernel, whatever the array is."""
    data: Array = array.ravel().view(np.uint8)
    data.setflags(write=False)
    return data


@helper
def load_word(data: Array, start: Int) -> Int:
    return _little_endian(reinterpret(load(data, start, WORD_BYTES), np.int64)[0])


@helper
def store_word(data: Array, start: Int, word: Int) -> None:
    store(data, start, reinterpret(broadcast(_little_endian(np.int64(word)), 1), np.uint8))


@helper
def _little_endian(word: Int) -> Int:
    if _IS_LITTLE_ENDIAN:
        return word
    swapped = np.int64(0)
    for place in range(WORD_BYTES):
        swapped = swapped << 8 | word >> 8 * place & 255
    return swapped


@helper
def low_bits(word: Int, count: Int) -> Int:
    """The lowest `count` bits, for a count below 64."""
    return word & ((1 << count) - 1)


@helper
def peek(data: Array, position: Int) -> Int:
    """At least 57 bits, from bit `position` on."""
    return load_word(data, position >> 3) >> (position & 7)
