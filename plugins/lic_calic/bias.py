"""CALIC's bias cancellation: what GAP has lately missed by, in each texture and at each energy.

Predictions and their errors are in sixteenths of a sample.
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.predictors import Neighbours

_TEXTURES = 256
_COARSE_LEVELS = 4
_HALVE_AT = 128
#: A mean counts this many errors of 0 beside the real ones, so that a rare context corrects little.
_DOUBT = 8
_SUM, _COUNT, _MEAN = range(3)


def bias_table() -> Array:
    return np.zeros((_TEXTURES * _COARSE_LEVELS, 3), np.int32)


@helper
def texture(near: Neighbours, prediction: Int) -> Int:
    """One bit for each of six neighbours and two extrapolations, set if below the prediction."""
    limit = (prediction + 15) >> 4
    return (
        np.int64(near.north < limit)
        | np.int64(near.west < limit) << 1
        | np.int64(near.north_west < limit) << 2
        | np.int64(near.north_east < limit) << 3
        | np.int64(near.north_north < limit) << 4
        | np.int64(near.west_west < limit) << 5
        | np.int64(2 * near.north - near.north_north < limit) << 6
        | np.int64(2 * near.west - near.west_west < limit) << 7
    )


@helper
def bias_context(near: Neighbours, prediction: Int, energy_level: Int) -> Int:
    coarse_level = min(energy_level >> 1, _COARSE_LEVELS - 1)
    return np.uint64(_TEXTURES * coarse_level + texture(near, prediction))


@helper
def expected_error(biases: Array, context: Int) -> Int:
    return np.int64(biases[context, _MEAN])


@helper
def learn_error(biases: Array, context: Int, error: Int, reach: Int) -> None:
    """Count in an error of the uncorrected prediction, as if within `reach` of the mean."""
    mean = expected_error(biases, context)
    total = biases[context, _SUM] + min(max(error, mean - reach), mean + reach)
    count = biases[context, _COUNT] + 1
    if count == _HALVE_AT:
        total, count = total >> 1, count >> 1
    biases[context, _SUM], biases[context, _COUNT] = total, count
    # Rounds toward zero, which // does not. IEEE division gives the same on every processor.
    biases[context, _MEAN] = np.int64(total / (count + _DOUBT))
