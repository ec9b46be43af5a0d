"""Float arithmetic that every processor repeats exactly, and the records that hold its state.

Logarithms and powers are short polynomials on a float's bits. Whatever is fed back or stored goes
through `flushed` or `tamed`, so that no product can become denormal or infinite.
"""

from typing import Any, TypeAlias

import numpy as np

from lic_formats.toolkit.jit import Array, Float, helper
from lic_formats.toolkit.lanes import (
    Lanes,
    convert,
    maximum,
    minimum,
    reinterpret,
)

#: One element of a structured array. Compiled code passes it as a single pointer.
Record: TypeAlias = Any

LANES = 16
#: 0, 1, 2 and so on, to tell lanes apart.
COUNTING = np.arange(128, dtype=np.float32)

_ALIGNMENT = 64
_MANTISSA_BITS = 23
_ONE = 127 << _MANTISSA_BITS
_ABSORBER = 2.0**-16


def aligned_zeros(count: int, dtype: Any) -> Array:
    """Zeros that start on a cache line. Pages that are never touched cost nothing."""
    size = count * np.dtype(dtype).itemsize
    memory = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype)


def record(**fields: Any) -> np.dtype[Any]:
    """A structured type whose arrays each start on a cache line."""
    formats = [np.dtype(field) for field in fields.values()]
    offsets, end = [], 0
    for field in formats:
        offsets.append(end + -end % (_ALIGNMENT if field.shape else field.itemsize))
        end = offsets[-1] + field.itemsize
    size = end + -end % _ALIGNMENT
    layout: Any = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    return np.dtype(layout, align=True)


def floats(*shape: int) -> np.dtype[Any]:
    return np.dtype((np.float32, shape))


@helper
def flushed(values: Lanes) -> Lanes:
    """Round small values to multiples of 2**-40."""
    return (values + _ABSORBER) - _ABSORBER


@helper
def tamed(values: Lanes, limit: Float) -> Lanes:
    """Flush, and clip to plus or minus `limit`."""
    return (minimum(maximum(values, -limit), limit) + _ABSORBER) - _ABSORBER


@helper
def log2(values: Lanes) -> Lanes:
    """The logarithm of positive values, to within 0.008."""
    bits = reinterpret(values, np.int32) - _ONE
    fraction = convert(bits & (1 << _MANTISSA_BITS) - 1, np.float32) * 2.0**-_MANTISSA_BITS
    return convert(bits, np.float32) * 2.0**-_MANTISSA_BITS + fraction * (1 - fraction) * 0.3466


@helper
def exp2(powers: Lanes) -> Lanes:
    """Two to powers between -126 and 127, to within 0.3%."""
    bits = convert(powers * 2.0**_MANTISSA_BITS, np.int32)
    fraction = convert(bits & (1 << _MANTISSA_BITS) - 1, np.float32)
    sag = fraction * (1 - fraction * 2.0**-_MANTISSA_BITS) * 0.34
    return reinterpret(bits + _ONE - convert(sag, np.int32), np.float32)


@helper
def inverse_root(values: Lanes) -> Lanes:
    """One over the square root of positive values, to within 4%."""
    return reinterpret(0x5F37642F - (reinterpret(values, np.int32) >> 1), np.float32)
