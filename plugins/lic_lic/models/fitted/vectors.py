"""Small tools for vectors of float32. They give the same bits on every processor."""

from typing import Any

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper
from lic_formats.toolkit.lanes import Lanes, convert, load, maximum, minimum, reinterpret

_MANTISSA = 1 << 23
_EXPONENT_BIAS = 127


@helper
def item(array: Array, index: Int) -> Any:
    """``array.flat[index]``, without the cost of strides and negative indices."""
    return load(array, index, 1)[0]


@helper
def clamped(values: Lanes, lowest: Float, highest: Float) -> Lanes:
    return minimum(maximum(values, lowest), highest)


@helper
def snapped(values: Lanes, grid: Float) -> Lanes:
    """Round to multiples of `grid`, a power of two.

    Whatever could dwindle is snapped, so that no result depends on a denormal number.
    """
    offset = 1.5 * _MANTISSA * grid
    return (values + offset) - offset


@helper
def rough_log2(values: Lanes) -> Lanes:
    """Exact at the powers of two, and straight between them."""
    return convert(reinterpret(values, np.int32), np.float32) * (1 / _MANTISSA) - _EXPONENT_BIAS


@helper
def rough_exp2(values: Lanes) -> Lanes:
    """The inverse of `rough_log2`, from -126 to 127."""
    return reinterpret(convert((values + _EXPONENT_BIAS) * _MANTISSA, np.int32), np.float32)
