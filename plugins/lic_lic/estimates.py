"""How many bits plain prediction leaves, as kernels count them on a `survey.sample`.

A cost is a whole number of 2**-23 bits, so sums are exact and choices the same on every machine.
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper

#: The cost of one bit.
BIT = 1 << 23


def flat_sample(sample: Array) -> Array:
    """A sample as (channels, 2 rows, places). West of a place lies the one `strips` before."""
    return sample.astype(np.int32).reshape(len(sample), 2, -1)


@helper
def error_cost(north_west: Int, north: Int, west: Int, here: Int) -> Int:
    """About what the median edge detector leaves. A float32's bits are nearly its logarithm."""
    guess = max(min(max(west, north), west + north - north_west), min(west, north))
    return np.int64(np.float32(2 * abs(here - guess) + 1).view(np.int32)) - 127 * BIT


@helper
def plane_cost(plane: Array, strips: Int) -> Int:
    """The summed cost of one channel of a `flat_sample`."""
    upper, lower, cost = plane[0], plane[1], np.int64(0)
    for place in range(upper.size - strips):
        west, here = np.uint64(place), np.uint64(place + strips)
        cost += error_cost(upper[west], upper[here], lower[west], lower[here])
    return cost
