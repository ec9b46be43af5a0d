"""Float arithmetic that every processor repeats exactly.

Logarithms and powers are short polynomials on a float's bits. Whatever is fed back or stored goes
through `flushed` or `bounded`, so that no product can become denormal or infinite.
"""

from typing import Any

import numpy as np

from lic_formats.toolkit.jit import Float, helper
from lic_formats.toolkit.lanes import Lanes, broadcast, convert, reinterpret
from lic_lic.primitives.vectors import BITS_OF_ONE, MANTISSA_BITS, clamped, rough_log2

LANES = 16
#: 0, 1, 2 and so on, to tell lanes apart.
IOTA = np.arange(128, dtype=np.float32)

_ROUNDER = 2.0**-16


@helper
def flushed(values: Lanes) -> Lanes:
    """Round small values to multiples of 2**-40."""
    return (values + _ROUNDER) - _ROUNDER


@helper
def bounded(values: Lanes, limit: Float) -> Lanes:
    """Flush, and clip to plus or minus `limit`."""
    return flushed(clamped(values, -limit, limit))


@helper
def log2(values: Lanes) -> Lanes:
    """The logarithm of positive values, to within 0.008."""
    bits = reinterpret(values, np.int32)
    fraction = convert(bits & (1 << MANTISSA_BITS) - 1, np.float32) * 2.0**-MANTISSA_BITS
    return rough_log2(values) + fraction * (1 - fraction) * 0.3466


@helper
def scalar_log2(value: Float) -> Any:
    return log2(broadcast(np.float32(value), 4))[0]


@helper
def exp2(powers: Lanes) -> Lanes:
    """Two to powers between -126 and 127, to within 0.3%."""
    bits = convert(powers * 2.0**MANTISSA_BITS, np.int32)
    fraction = convert(bits & (1 << MANTISSA_BITS) - 1, np.float32)
    correction = fraction * (1 - fraction * 2.0**-MANTISSA_BITS) * 0.34
    return reinterpret(bits + BITS_OF_ONE - convert(correction, np.int32), np.float32)


@helper
def rsqrt(values: Lanes) -> Lanes:
    """One over the square root of positive values, to within 4%."""
    return reinterpret(0x5F37642F - (reinterpret(values, np.int32) >> 1), np.float32)
