"""Hashes and rough logarithms of vectors."""

import numpy as np

from lic_formats.toolkit.jit import Int, helper
from lic_formats.toolkit.lanes import Lanes, load, reinterpret
from lic_lic.primitives.vectors import BITS_OF_ONE, MANTISSA_BITS

LANES = 8

_LANE_NUMBERS = np.arange(LANES, dtype=np.int32)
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
def half_octaves(values: Lanes) -> Lanes:
    """Two steps for each doubling of float32 lanes, from 0 at the value 1."""
    return (reinterpret(values, np.int32) - BITS_OF_ONE) >> (MANTISSA_BITS - 1)
