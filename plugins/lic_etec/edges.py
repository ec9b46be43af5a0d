"""The edge-based transformation (equations 2 to 6).

The scan starts by subtracting the left neighbour. After a difference larger than the threshold it
subtracts the upper one, after the next the left one again, and so on from row to row. In the first
row and column the one neighbour there is serves for both. Residuals are wrapped and folded.
"""

from typing import Any

import numpy as np

from lic_formats.toolkit.jit import Array, kernel
from lic_formats.toolkit.predictors import fold, unfold, wrap


def to_residuals(tile: Array, threshold: int) -> Array:
    residuals = np.empty(tile.shape, np.uint16)
    _scan(tile.astype(np.uint16, copy=False), residuals, threshold, 8 * tile.itemsize, False)
    return residuals


def to_samples(residuals: Array, threshold: int, dtype: Any) -> Array:
    samples = np.empty(residuals.shape, np.uint16)
    _scan(samples, residuals, threshold, 8 * np.dtype(dtype).itemsize, True)
    return samples.astype(dtype, copy=False)


@kernel
def _scan(samples: Array, residuals: Array, threshold: int, bits: int, restoring: bool) -> None:
    vertical = np.int64(0)  # 0 or -1: a mask in place of a branch that no processor could predict
    for y in range(samples.shape[0]):
        west = np.int64(samples[y - 1, 0]) if y > 0 else np.int64(0)
        for x in range(samples.shape[1]):
            north = np.int64(samples[y - 1, x]) if y > 0 else west
            guess = west + ((north - west) & vertical)
            if restoring:
                west = (guess + unfold(np.int64(residuals[y, x]))) & ((1 << bits) - 1)
                samples[y, x] = west
            else:
                west = np.int64(samples[y, x])
                residuals[y, x] = fold(wrap(west - guess, bits))
            vertical ^= (threshold - abs(west - guess)) >> 63
