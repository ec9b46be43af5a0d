"""zlib's CRC-32, several times as fast on long data.

The CRC's polynomial divides x**300 + x**155 + x**117 + x**89 + 1, and so also the same in any power
of x whose exponent is a power of two. Dividing by that takes four exclusive ors for each vector of
data, and leaves a short remainder with the same CRC.
"""

import zlib
from typing import Any

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import Lanes, broadcast, load, store

_LANES = 32
_REMAINDER = 300 * _LANES
_NEAR, _MIDDLE, _FAR = ((300 - power) * _LANES for power in (155, 117, 89))
_RING = 512 * _LANES
#: zlib is as quick on less.
_SHORTEST = 1 << 16
_ALL_ONES = 0xFFFFFFFF


def crc32(data: Any) -> int:
    """Of bytes, or of a C-contiguous array.

    >>> crc32(bytes(range(251)) * 999) == zlib.crc32(bytes(range(251)) * 999)
    True
    """
    if (data.nbytes if isinstance(data, np.ndarray | memoryview) else len(data)) < _SHORTEST:
        return zlib.crc32(data)
    flat = np.frombuffer(data, np.uint8)
    flat.setflags(write=False)
    quotient, remainder = np.zeros(_RING, np.uint8), np.empty(_REMAINDER, np.uint8)
    quotient[-_REMAINDER:][:4] = 255  # A CRC starts by inverting four bytes.
    whole = flat.size - flat.size % _LANES
    _divide(flat[:whole], quotient, remainder)
    return zlib.crc32(flat[whole:].data, zlib.crc32(remainder.data, _ALL_ONES))


@kernel
def _divide(data: Array, quotient: Array, remainder: Array) -> None:
    end = data.size - _REMAINDER
    for at in range(0, end, _LANES):
        store(quotient, at & _RING - 1, _reduced(data, quotient, at))
    for at in range(end, data.size, _LANES):
        store(remainder, at - end, _reduced(data, quotient, at))
        store(quotient, at & _RING - 1, broadcast(np.uint8(0), _LANES))


@helper
def _reduced(data: Array, quotient: Array, at: Int) -> Lanes:
    reduced = load(data, at, _LANES)
    for distance in _NEAR, _MIDDLE, _FAR, _REMAINDER:
        reduced ^= load(quotient, at - distance & _RING - 1, _LANES)
    return reduced
