"""How a tile is laid out for coding: as planes, green first, in a shape with long diagonals.

A thin tile has diagonals of a sample or two, which would leave the vectors empty. So a tall one is
transposed, and a wide one is cut into pieces that are stacked into about a square.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array

_TALLEST = 8  # times the width
_WIDEST = 64  # times the height


class _Folding(NamedTuple):
    transposed: bool
    pieces: int
    rows: int
    columns: int  # of one piece


def blank_planes(shape: tuple[int, ...]) -> Array:
    folding = _folding(shape)
    return np.zeros((shape[2], folding.pieces * folding.rows, folding.columns), np.uint16)


def to_planes(tile: Array) -> Array:
    """A copy of the tile, as (channel, row, column)."""
    transposed, pieces, rows, columns = _folding(tile.shape)
    planes = blank_planes(tile.shape)
    for plane, channel in zip(planes, _coding_order(len(planes)), strict=True):
        samples = tile[..., channel].T if transposed else tile[..., channel]
        if missing := pieces * columns - samples.shape[1]:
            samples = np.pad(samples, ((0, 0), (0, missing)), "edge")
        stacked = samples.reshape(rows, pieces, columns).swapaxes(0, 1)
        plane.reshape(stacked.shape)[:] = stacked
    return planes


def to_tile(planes: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    transposed, pieces, rows, columns = _folding(shape)
    tile = np.empty(shape, dtype)
    for plane, channel in zip(planes, _coding_order(len(planes)), strict=True):
        samples = tile[..., channel].T if transposed else tile[..., channel]
        joined = plane.reshape(pieces, rows, columns).swapaxes(0, 1).reshape(rows, -1)
        samples[:] = joined[:, : samples.shape[1]]
    return tile


def _coding_order(channels: int) -> tuple[int, ...]:
    return ((1, 0, 2, 3) if channels >= 3 else (0, 1))[:channels]


def _folding(shape: tuple[int, ...]) -> _Folding:
    transposed = shape[0] > _TALLEST * shape[1]
    rows, columns = (shape[1], shape[0]) if transposed else shape[:2]
    pieces = math.isqrt(columns // rows) if columns > _WIDEST * rows else 1
    return _Folding(transposed, pieces, rows, -(-columns // pieces))
