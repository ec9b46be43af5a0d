"""The model's rough logarithm and power.

They round otherwise than those of `primitives.vectors`, and the format depends on every bit.
"""

import numpy as np

from lic_formats.toolkit.jit import helper
from lic_formats.toolkit.lanes import Lanes, convert, reinterpret
from lic_lic.primitives.vectors import EXPONENT_BIAS, MANTISSA_BITS

_MANTISSA = 1 << MANTISSA_BITS


@helper
def rough_log2(values: Lanes) -> Lanes:
    """Exact at the powers of two, and straight between them."""
    return convert(reinterpret(values, np.int32), np.float32) * (1 / _MANTISSA) - EXPONENT_BIAS


@helper
def rough_exp2(values: Lanes) -> Lanes:
    """The inverse of `rough_log2`, from -126 to 127."""
    return reinterpret(convert((values + EXPONENT_BIAS) * _MANTISSA, np.int32), np.float32)
