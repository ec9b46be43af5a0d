"""Hashes and rough logarithms of vectors."""

import numpy as np

from lic_formats.toolkit.jit import Int, helper
from lic_formats.toolkit.lanes import Lanes, load, reinterpret
from lic_lic.primitives.vectors import BITS_OF_ONE, MANTISSA_BITS

LANES = 8
#: Odd multipliers: to scramble a hash, to pack several numbers into one, and for each neighbour.
HASH_MULTIPLIER = 0x2C1B3C6D
HASH_FACTOR = 0x2F0B4C47
NEIGHBOUR_FACTORS = np.array([pow(0x9E3779B1, 1 + n, 1 << 31) for n in range(3 * LANES)], np.int32)

_LANE_NUMBERS = np.arange(LANES, dtype=np.int32)


@helper
def lane_numbers() -> Lanes:
    return load(_LANE_NUMBERS, 0, LANES)


@helper
def hash_combine(keys: Lanes, more: Lanes | Int) -> Lanes:
    """A hash of two int32 things in each lane."""
    keys = keys * HASH_MULTIPLIER + more
    keys = (keys ^ ((keys >> 15) & 0x1FFFF)) * HASH_MULTIPLIER
    return keys ^ ((keys >> 14) & 0x3FFFF)


@helper
def half_octaves(values: Lanes) -> Lanes:
    """Two steps for each doubling of float32 lanes, from 0 at the value 1."""
    return (reinterpret(values, np.int32) - BITS_OF_ONE) >> (MANTISSA_BITS - 1)
