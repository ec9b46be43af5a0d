"""The predictors and the 8-bit mapping of their errors (Bhupathiraju, section 2.5).

>>> tile = np.array([[128, 128, 127, 129, 50]], np.uint8)
>>> to_errors(tile, Predictor.DIFF).tolist()
[128, 0, 2, 3, 158]
"""

from enum import IntEnum

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.predictors import (
    fold,
    gradient_adjusted,
    gradients,
    median_edge,
    neighbours,
    unfold,
)


class Predictor(IntEnum):
    """The numbers are written into payloads."""

    NONE = 0
    DIFF = 1
    MEAN = 2
    MED = 3
    GAP = 4


def to_errors(tile: Array, predictor: int) -> Array:
    """Return each sample's mapped error, in raster order."""
    errors = np.empty_like(tile)
    _predict(tile, errors, int(predictor), False)
    return errors.ravel()


def from_errors(errors: Array, shape: tuple[int, ...], predictor: int) -> Array:
    """Undo `to_errors`."""
    tile = np.empty(shape, np.uint8)
    _predict(tile, errors.reshape(shape), int(predictor), True)
    return tile


@kernel
def _predict(tile: Array, errors: Array, predictor: int, decoding: bool) -> None:
    for y in range(tile.shape[0]):
        for x in range(tile.shape[1]):
            guess = _guess(tile, y, x, predictor)
            if decoding:
                tile[y, x] = unmap_error(np.int64(errors[y, x]), guess)
            else:
                errors[y, x] = map_error(np.int64(tile[y, x]), guess)


@helper
def _guess(tile: Array, y: Int, x: Int, predictor: int) -> Int:
    if predictor == Predictor.GAP:
        near = neighbours(tile, y, x)
        horizontal, vertical = gradients(near)
        return min(max((gradient_adjusted(near, vertical - horizontal) + 8) >> 4, 0), 255)
    # Read apart from GAP's, so that the four neighbours that only it uses cost nothing here.
    near = neighbours(tile, y, x)
    if predictor == Predictor.MED:
        return median_edge(near.west, near.north, near.north_west)
    if predictor == Predictor.MEAN:
        return (near.west + near.north) >> 1
    return near.west if predictor == Predictor.DIFF else 0


@helper
def map_error(sample: Int, guess: Int) -> Int:
    """Number the errors 0, +1, -1, +2 ... from 0 up, leaving out those that cannot occur."""
    room, size = min(guess, 255 - guess), abs(sample - guess)
    return fold(guess - sample) if size <= room else room + size


@helper
def unmap_error(index: Int, guess: Int) -> Int:
    """Return the sample that `map_error` gave this index."""
    if index <= 2 * min(guess, 255 - guess):
        return guess - unfold(index)
    return index if guess < 128 else 255 - index
