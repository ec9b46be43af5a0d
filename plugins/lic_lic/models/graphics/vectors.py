"""Hashes and rough logarithms of vectors."""

import numpy as np

from lic_formats.toolkit.jit import Int, helper
from lic_formats.toolkit.lanes import Lanes, convert, load, reinterpret

LANES = 8

_LANE_NUMBERS = np.arange(LANES, dtype=np.int32)
_MANTISSA_BITS = 23
_BITS_OF_ONE = 127 << _MANTISSA_BITS
_SCRAMBLER = 0x2C1B3C6D


@helper
def lane_numbers() -> Lanes:
    return load(_LANE_NUMBERS, 0, LANES)


@helper
def joined(keys: Lanes, more: Lanes | Int) -> Lanes:
    """A hash of two int32 things in each lane."""
    keys = keys * _SCRAMBLER + more
    keys = (keys ^ ((keys >> 15) & 0x1FFFF)) * _SCRAMBLER
    return keys ^ ((keys >> 14) & 0x3FFFF)


@helper
def rough_log2(values: Lanes) -> Lanes:
    """The logarithm of positive float32 lanes: exact at powers of two and straight in between."""
    return convert(reinterpret(values, np.int32) - _BITS_OF_ONE, np.float32) * 2.0**-_MANTISSA_BITS


@helper
def rough_exp2(values: Lanes) -> Lanes:
    """The inverse of `rough_log2`, for lanes from -126 to 127."""
    return reinterpret(convert(values * 2.0**_MANTISSA_BITS, np.int32) + _BITS_OF_ONE, np.float32)


@helper
def half_octaves(values: Lanes) -> Lanes:
    """Two steps for each doubling of float32 lanes, from 0 at the value 1."""
    return (reinterpret(values, np.int32) - _BITS_OF_ONE) >> (_MANTISSA_BITS - 1)
