"""Small tools for vectors that several models use. They give the same bits on every processor."""

from typing import Any

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper
from lic_formats.toolkit.lanes import Lanes, convert, load, maximum, minimum, reinterpret

# The bits of a float32 are nearly its logarithm: a biased exponent, then fractions of an octave.
MANTISSA_BITS = 23
EXPONENT_BIAS = 127
BITS_OF_ONE = EXPONENT_BIAS << MANTISSA_BITS


@helper
def item(array: Array, index: Int) -> Any:
    """``array.flat[index]``, without the cost of strides and negative indices."""
    return load(array, index, 1)[0]


@helper
def floor_log2(number: Int) -> Int:
    """Of a number from 1 to 2**24, without a branch."""
    return (np.int64(np.float32(number).view(np.int32)) >> MANTISSA_BITS) - EXPONENT_BIAS


@helper
def clamped(values: Lanes, lowest: Float, highest: Float) -> Lanes:
    return minimum(maximum(values, lowest), highest)


@helper
def snapped(values: Lanes, grid: Float) -> Lanes:
    """Round float32 lanes to multiples of `grid`, a power of two.

    Whatever could dwindle is snapped, so that no result depends on a denormal number.
    """
    offset = 1.5 * 2.0**MANTISSA_BITS * grid
    return (values + offset) - offset


@helper
def rough_log2(values: Lanes) -> Lanes:
    """The logarithm of positive float32 lanes: exact at powers of two and straight in between."""
    return convert(reinterpret(values, np.int32) - BITS_OF_ONE, np.float32) * 2.0**-MANTISSA_BITS


@helper
def rough_exp2(values: Lanes) -> Lanes:
    """The inverse of `rough_log2`, for lanes from -126 to 127."""
    return reinterpret(convert(values * 2.0**MANTISSA_BITS, np.int32) + BITS_OF_ONE, np.float32)
