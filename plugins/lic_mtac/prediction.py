"""MED processing (section 2.1): from samples to a difference image and an MSB image, and back.

An error's magnitude gives its top bit to the MSB image. The other bits move up one place, and the
sign, 1 for negative, takes the lowest (figure 6).
"""

from typing import Any

import numpy as np

from lic_formats.toolkit.jit import Array, kernel
from lic_formats.toolkit.predictors import median_edge


def to_errors(tile: Array) -> tuple[Array, Array]:
    differences, top_bits = np.empty(tile.shape, np.uint16), np.empty(tile.shape, np.uint8)
    _scan(tile.astype(np.uint16, copy=False), differences, top_bits, 8 * tile.itemsize, False)
    return differences, top_bits


def to_samples(differences: Array, top_bits: Array, dtype: Any) -> Array:
    samples = np.empty(differences.shape, np.uint16)
    _scan(samples, differences, top_bits, 8 * np.dtype(dtype).itemsize, True)
    return samples.astype(dtype, copy=False)


@kernel
def _scan(samples: Array, differences: Array, top_bits: Array, bits: int, restoring: bool) -> None:
    largest = (1 << bits) - 1
    for y in range(samples.shape[0]):
        # With these, MED predicts the first row from the left and the first column from above.
        west = north_west = np.int64(0)
        for x in range(samples.shape[1]):
            north = np.int64(samples[y - 1, x]) if y > 0 else np.int64(0)
            guess = median_edge(west, north, north_west)
            if restoring:
                difference = np.int64(differences[y, x])
                magnitude = np.int64(top_bits[y, x]) << (bits - 1) | difference >> 1
                west = (guess + magnitude * (1 - 2 * (difference & 1))) & largest
                samples[y, x] = west
            else:
                west = np.int64(samples[y, x])
                magnitude = abs(west - guess)
                top_bits[y, x] = magnitude >> (bits - 1)
                differences[y, x] = (2 * magnitude + (west < guess)) & largest
            north_west = north
