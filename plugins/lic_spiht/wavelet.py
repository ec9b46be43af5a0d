"""The reversible Le Gall 5/3 wavelet, by lifting, with the signal mirrored at its ends.

Bands are listed from coarse to fine: the last low band, and then for each level the band that is
high along the rows, the one that is high along the columns, and the one that is high along both.
"""

import numpy as np

from lic_formats.toolkit.jit import Array


def analyse(plane: Array, levels: int) -> list[Array]:
    """Split ``int32`` samples into bands. Both sides are at least 2**`levels` long."""
    bands: list[Array] = []
    for _ in range(levels):
        low, high = _split(plane)
        plane, high_along_rows = (band.T for band in _split(low.T))
        bands[:0] = high_along_rows, *(band.T for band in _split(high.T))
    return [plane, *bands]


def synthesise(bands: list[Array]) -> Array:
    """Undo `analyse`, and overwrite the bands."""
    plane = bands[0]
    for first in range(1, len(bands), 3):
        low = _merge(plane.T, bands[first].T).T
        high = _merge(bands[first + 1].T, bands[first + 2].T).T
        plane = _merge(low, high)
    return plane


def _split(signal: Array) -> tuple[Array, Array]:
    """One level along the first axis."""
    even, odd = signal[::2], signal[1::2]
    high = odd - _prediction(even, odd)
    return even + _update(high, even), high


def _merge(low: Array, high: Array) -> Array:
    signal = np.empty_like(low, shape=(len(low) + len(high), low.shape[1]))
    low -= _update(high, low)
    signal[::2] = low
    signal[1::2] = high + _prediction(low, high)
    return signal


def _prediction(even: Array, odd: Array) -> Array:
    """The mean of the even samples around each odd one."""
    sums = np.empty_like(odd)
    sums[-1] = 2 * even[-1]
    np.add(even[:-1], even[1:], out=sums[: len(even) - 1])
    sums >>= 1
    return sums


def _update(high: Array, even: Array) -> Array:
    """A quarter of the sum of the details around each even sample."""
    sums = np.empty_like(even)
    sums[0], sums[-1] = 2 * high[0], 2 * high[-1]
    np.add(high[:-1], high[1:], out=sums[1 : len(high)])
    sums += 2
    sums >>= 2
    return sums
