"""Eight bytes at any place in an array, as one little-endian number.

The compiler turns each of these loops into a single load or store.
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper

WORD_BYTES = 8


def bytes_of(array: Array) -> Array:
    """An array's bytes in a row, read-only: one signature for a kernel, whatever the array is."""
    data: Array = array.ravel().view(np.uint8)
    data.setflags(write=False)
    return data


@helper
def load_word(data: Array, start: Int) -> Int:
    word = np.int64(0)
    for place in range(WORD_BYTES):
        word |= np.int64(data[np.uint64(start + place)]) << 8 * place
    return word


@helper
def store_word(data: Array, start: Int, word: Int) -> None:
    for place in range(WORD_BYTES):
        data[np.uint64(start + place)] = word >> 8 * place


@helper
def low_bits(word: Int, count: Int) -> Int:
    """The lowest `count` bits, for a count below 64."""
    return word & ((1 << count) - 1)
