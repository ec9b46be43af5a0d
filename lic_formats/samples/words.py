"""Samples of any type as unsigned words, and wide words as digits that a codec can take."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.toolkit.jit import Array, kernel


class BitRange(NamedTuple):
    """The part of their words that a tile's samples use."""

    #: How many low bits are zero in every sample.
    shift: int
    #: The least value, once shifted and ordered.
    minimum: int
    #: How many bits the values need above that.
    bits: int

    def digits(self, digit_bits: int) -> Iterator[tuple[int, int]]:
        """The lowest bit and the width of each digit. The first is full, and so the smoothest.

        >>> list(BitRange(0, 0, 12).digits(8))
        [(4, 8), (0, 4)]
        """
        for top in range(self.bits, 0, -digit_bits):
            yield max(top - digit_bits, 0), min(top, digit_bits)


@functools.cache
def word_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The unsigned type of a sample's bit pattern. A complex sample is two words."""
    return np.dtype(f"<u{dtype.itemsize // 2 if dtype.kind == 'c' else dtype.itemsize}")


def ordered(words: NDArray[Any], kind: str, bits: int) -> Any:
    """Map bit patterns of a numpy `kind` so that they sort as the numbers that they stand for.

    >>> ordered(np.array([-2, -0.0, 0.0, 1], "f2").view("u2"), "f", 16).tolist()
    [16383, 32767, 32768, 48128]
    """
    sign = 1 << bits - 1
    if kind in "fc":
        return _flipped(np.array(words, order="C"), sign, if_clear=sign, if_set=2 * sign - 1)
    return words ^ sign if kind == "i" else words


def unordered(keys: NDArray[Any], kind: str, bits: int) -> Any:
    """Undo `ordered`. This may overwrite `keys`."""
    sign = 1 << bits - 1
    if kind in "fc":
        return _flipped(writable(keys), sign, if_clear=2 * sign - 1, if_set=sign)
    if kind == "i":
        keys = writable(keys)
        keys ^= sign
    return keys


def writable(array: NDArray[Any]) -> NDArray[Any]:
    """The array itself if a kernel can change it in place, else a copy."""
    return array if array.flags.carray else np.array(array, order="C")


def _flipped(words: NDArray[Any], sign: int, if_clear: int, if_set: int) -> NDArray[Any]:
    _flip(words.ravel(), np.array([sign, if_clear, if_set], words.dtype))
    return words


@kernel
def _flip(words: Array, masks: Array) -> None:
    """Invert one set of bits in the words that have a sign, and another in those that have not."""
    sign, if_clear, if_set = masks[0], masks[1], masks[2]
    for at in range(words.size):
        words[at] ^= if_set if words[at] & sign else if_clear


def unused_low_bits(words: NDArray[Any]) -> int:
    """How many low bits are zero in every word; none if all bits are."""
    used = int(np.bitwise_or.reduce(words, axis=None))
    return max((used & -used).bit_length() - 1, 0)


def stripped(words: NDArray[Any], kind: str) -> tuple[BitRange, NDArray[Any]]:
    """Frame-of-reference coding: take out the common trailing zeros, and the minimum.

    >>> stripped(np.array([-8, 4, 40], "i4").view("u4"), "i")
    (BitRange(shift=2, minimum=536870910, bits=4), array([ 0,  3, 12], dtype=uint32))
    """
    shift = unused_low_bits(words)
    values = ordered(words >> shift, kind, 8 * words.itemsize - shift)
    minimum = int(values.min())
    values -= minimum
    return BitRange(shift, minimum, int(values.max()).bit_length()), values


def restored(used: BitRange, values: NDArray[Any], kind: str) -> Any:
    """Undo `stripped`."""
    return unordered(values + used.minimum, kind, 8 * values.itemsize - used.shift) << used.shift
