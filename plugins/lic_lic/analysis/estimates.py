"""How many bits plain prediction leaves, as kernels count them on a `sampling.sample`.

A cost is a whole number of 2**-23 bits, so sums are exact and choices the same on every machine.
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.predictors import median_edge

#: The cost of one bit.
BIT = 1 << 23


@helper
def error_cost(north_west: Int, north: Int, west: Int, here: Int) -> Int:
    """About what the median edge detector leaves. A float32's bits are nearly its logarithm."""
    guess = median_edge(west, north, north_west)
    return np.int64(np.float32(2 * abs(here - guess) + 1).view(np.int32)) - 127 * BIT


@helper
def plane_cost(plane: Array, strips: Int) -> Int:
    """The summed cost of one channel of a sample."""
    cost = np.int64(0)
    for pixel in range(plane.size // 2 - strips):
        cost += pixel_cost(plane, strips, pixel)
    return cost


@helper
def pixel_cost(plane: Array, strips: Int, pixel: Int) -> Int:
    """Of the pixels that have neighbours in the sample. West of one lies that `strips` before."""
    west, values = pixel + plane.size // 2, plane.flat
    return error_cost(
        values[np.uint64(pixel)],
        values[np.uint64(pixel + strips)],
        values[np.uint64(west)],
        values[np.uint64(west + strips)],
    )


@helper
def subtract_green(sample: Array) -> None:
    """From red and from blue."""
    values, size = sample.flat, sample[0].size
    for at in range(size if len(sample) >= 3 else 0):
        green = values[np.uint64(size + at)]
        values[np.uint64(at)] -= green
        values[np.uint64(2 * size + at)] -= green
