"""Predict a sample from those before it in raster order, and map the error to a small number.

>>> plane = np.array([[10, 10, 50], [12, 12, 0]], np.uint8)
>>> near = neighbours(plane, 1, 2)
>>> int(median_edge(near.west, near.north, near.north_west))
50
>>> int(wrap(3 - 250, 8)), [int(fold(error)) for error in (0, -1, 1, -2)], int(unfold(3))
(9, [0, 1, 2, 3], -2)
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper

__all__ = [
    "Neighbours",
    "fold",
    "gradient_adjusted",
    "gradients",
    "median_edge",
    "neighbours",
    "unfold",
    "wrap",
]

# The differences between the two gradients at which GAP sees an edge, for 8-bit samples.
_SHARP_EDGE, _EDGE, _WEAK_EDGE = 80, 32, 8


class Neighbours(NamedTuple):
    """The seven nearest samples that come before one, as signed numbers."""

    west: Int
    north: Int
    north_west: Int
    north_east: Int
    west_west: Int
    north_north: Int
    north_north_east: Int


@helper
def neighbours(plane: Array, y: Int, x: Int) -> Neighbours:
    """Read around ``plane[y, x]``. What the caller does not use costs nothing.

    Beyond the border the nearest row or column stands in. In the first column west is north, in
    the first row all that lies above is west, and around the first sample everything is 0.
    """
    if y >= 2 and 2 <= x < plane.shape[1] - 1:
        return Neighbours(
            _at(plane, y, x - 1),
            _at(plane, y - 1, x),
            _at(plane, y - 1, x - 1),
            _at(plane, y - 1, x + 1),
            _at(plane, y, x - 2),
            _at(plane, y - 2, x),
            _at(plane, y - 2, x + 1),
        )
    if y == 0:
        west = _at(plane, 0, x - 1) if x > 0 else np.int64(0)
        return Neighbours(
            west, west, west, west, _at(plane, 0, x - 2) if x > 1 else west, west, west
        )
    right, top = min(x + 1, plane.shape[1] - 1), max(y - 2, 0)
    north = _at(plane, y - 1, x)
    west = _at(plane, y, x - 1) if x > 0 else north
    return Neighbours(
        west,
        north,
        _at(plane, y - 1, max(x - 1, 0)),
        _at(plane, y - 1, right),
        _at(plane, y, x - 2) if x > 1 else west,
        _at(plane, top, x),
        _at(plane, top, right),
    )


@helper
def median_edge(west: Int, north: Int, north_west: Int) -> Int:
    """MED, the predictor of JPEG-LS: the plane through the three, kept between west and north."""
    return max(min(west, north), min(max(west, north), west + north - north_west))


@helper
def gradients(near: Neighbours) -> tuple[Int, Int]:
    """How fast the image changes (horizontally, vertically): CALIC's dh and dv."""
    horizontal = (
        abs(near.west - near.west_west)
        + abs(near.north - near.north_west)
        + abs(near.north - near.north_east)
    )
    vertical = (
        abs(near.west - near.north_west)
        + abs(near.north - near.north_north)
        + abs(near.north_east - near.north_north_east)
    )
    return horizontal, vertical


@helper
def gradient_adjusted(near: Neighbours, lean: Int) -> Int:
    """GAP, the predictor of CALIC, in sixteenths of a sample and not clipped.

    `lean` is the vertical of the `gradients` less the horizontal, scaled to 8-bit samples.

    >>> near = Neighbours(10, 20, 10, 22, 10, 20, 22)
    >>> [float(gradient_adjusted(near, lean) / 16) for lean in (81, 33, 9, 0, -9, -33, -81)]
    [10.0, 14.0, 16.0, 18.0, 18.5, 19.0, 20.0]
    """
    smooth = 2 * (near.west + near.north) + near.north_east - near.north_west
    along_edge = 4 * (near.west if lean > 0 else near.north)
    strength = abs(lean)
    quarters = (
        np.int64(strength > _WEAK_EDGE)
        + np.int64(strength > _EDGE)
        + 2 * np.int64(strength > _SHARP_EDGE)
    )
    return 4 * smooth + quarters * (along_edge - smooth)


@helper
def wrap(error: Int, bits: Int) -> Int:
    """Reduce an error modulo 2**`bits`, to lie from -2**(`bits` - 1) to 2**(`bits` - 1) - 1.

    The sample is then the low `bits` bits of the prediction plus the result.
    """
    half = 1 << (bits - 1)
    return ((error + half) & (2 * half - 1)) - half


@helper
def fold(error: Int) -> Int:
    """Number the errors 0, -1, 1, -2, 2 ... from 0 up."""
    return (error << 1) ^ (error >> 63)


@helper
def unfold(number: Int) -> Int:
    """Undo `fold`."""
    return (number >> 1) ^ -(number & 1)


@helper
def _at(plane: Array, y: Int, x: Int) -> Int:
    # Unsigned indices spare numba its check for negative ones.
    return np.int64(plane[np.uint64(y), np.uint64(x)])
