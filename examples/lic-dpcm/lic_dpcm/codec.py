"""The payload is the number of a set of weights, then the arithmetic-coded prediction errors."""

from typing import Any

import numpy as np

from lic_dpcm import WEIGHTS
from lic_formats.plugin import Codec
from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.predictors import neighbours
from lic_formats.toolkit.symbols import decode_residuals, encode_residuals


@helper
def predict(tile: Array, y: Int, x: Int, weights: tuple[int, ...]) -> Int:
    """Kabir and Mondal, equation 1."""
    near = neighbours(tile, y, x)
    a, b, c, d = weights
    return (a * near.west + b * near.north_west + c * near.north + d * near.north_east + 2) >> 2


@kernel
def add_predictions(tile: Array, target: Array, sign: int, weights: tuple[int, ...]) -> None:
    """Sums wrap around in the target's type, so subtracting and adding undo each other."""
    for y in range(tile.shape[0]):
        for x in range(tile.shape[1]):
            target[y, x] += sign * predict(tile, y, x, weights)


def encode(tile: Array, weights: str) -> bytes:
    errors = tile.copy()
    add_predictions(tile, errors, -1, WEIGHTS[weights])
    return number(list(WEIGHTS).index(weights)) + encode_residuals(errors)


def decode(payload: bytes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    fields = FieldReader(payload)
    weights = list(WEIGHTS.values())[fields.number(len(WEIGHTS) - 1, "the weights' number")]
    tile = decode_residuals(fields.rest(), shape, dtype)
    add_predictions(tile, tile, +1, weights)
    return tile


CODEC = Codec(encode, decode, bits=(8, 16))
