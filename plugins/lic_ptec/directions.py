"""The predictions that compete for a sample of each subimage (equations 7 to 21).

`i` and `j` are the row and column in the framed subimages. The gradient terms have the opposite
sign to the printed ones, which point down a ramp that rises.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.predictors import median_edge
from lic_ptec.subimages import EVEN_EVEN, EVEN_ODD, ODD_EVEN


class Candidate(NamedTuple):
    prediction: Int
    #: How much the known samples change along the direction of the prediction.
    gradient: Int


Candidates: TypeAlias = tuple[Candidate, Candidate, Candidate, Candidate]


@helper
def even_even(parts: Array, i: Int, j: Int) -> Candidates:
    """Equation 7 gives no coefficients. MED takes its place, without rivals."""
    west, north = _at(parts, EVEN_EVEN, i, j - 1), _at(parts, EVEN_EVEN, i - 1, j)
    corner = _at(parts, EVEN_EVEN, i - 1, j - 1)
    only = Candidate(median_edge(west, north, corner), abs(west - corner) + abs(north - corner))
    return only, only, only, only


@helper
def even_odd(parts: Array, i: Int, j: Int) -> Candidates:
    """Horizontal and vertical, for a sample between two known ones in its row."""
    left, right = _at(parts, EVEN_EVEN, i, j), _at(parts, EVEN_EVEN, i, j + 1)
    left_fall = left - _at(parts, EVEN_EVEN, i - 1, j)
    right_fall = right - _at(parts, EVEN_EVEN, i - 1, j + 1)
    west, north = _at(parts, EVEN_ODD, i, j - 1), _at(parts, EVEN_ODD, i - 1, j)

    continued = west + _half(north - _at(parts, EVEN_ODD, i - 1, j - 1))  # equation 8
    horizontal = _between(left, right, continued)  # equations 9 and 10
    vertical = _continued(north, left_fall, right_fall)  # equation 11
    return horizontal, vertical, horizontal, vertical


@helper
def odd_even(parts: Array, i: Int, j: Int) -> Candidates:
    """Horizontal, vertical and both diagonals, for a sample between two known rows."""
    above_far_left, above_left, above, above_right, above_far_right = _row_around(parts, i, j)
    below_far_left, below_left, below, below_right, below_far_right = _row_around(parts, i + 1, j)
    west = _at(parts, ODD_EVEN, i, j - 1)

    horizontal = _continued(west, above - above_far_left, below - below_far_left)  # equation 12
    down = above + _quarter(below_left - above_left + below_right - above_right)  # equation 13
    down_left = above_right + _quarter(
        below_far_left - above + below - above_far_right
    )  # equation 16
    down_right = above_left + _quarter(
        below - above_far_left + below_far_right - above
    )  # equation 19
    return (
        horizontal,
        _between(above, below, down),  # equations 14 and 15
        _between(above_right, below_left, down_left),  # equations 17 and 18
        _between(above_left, below_right, down_right),  # equations 20 and 21
    )


@helper
def odd_odd(parts: Array, i: Int, j: Int) -> Candidates:
    """The paper gives none. All eight neighbours are known, so these interpolate."""
    left, right = _at(parts, ODD_EVEN, i, j), _at(parts, ODD_EVEN, i, j + 1)
    above, below = _at(parts, EVEN_ODD, i, j), _at(parts, EVEN_ODD, i + 1, j)
    corners = _at(parts, EVEN_EVEN, i, j) + _at(parts, EVEN_EVEN, i, j + 1)
    corners += _at(parts, EVEN_EVEN, i + 1, j) + _at(parts, EVEN_EVEN, i + 1, j + 1)

    sides, across, down = left + right + above + below, abs(left - right), abs(above - below)
    return (
        Candidate(_half(left + right), across),
        Candidate(_half(above + below), down),
        Candidate(_quarter(sides), min(across, down)),
        Candidate(_quarter(2 * sides - corners), min(across, down)),
    )


@helper
def _between(start: Int, end: Int, other_prediction: Int) -> Candidate:
    """The mean of two samples on opposite sides, averaged with another prediction."""
    return Candidate(_half(other_prediction + _half(start + end)), abs(start - end))


@helper
def _continued(start: Int, step: Int, other_step: Int) -> Candidate:
    """An earlier sample of this subimage, moved by half the mean of two steps beside it."""
    return Candidate(start + _quarter(step + other_step), (abs(step) + abs(other_step)) >> 1)


@helper
def _row_around(parts: Array, i: Int, j: Int) -> tuple[Int, Int, Int, Int, Int]:
    """Five adjacent samples of an even row of the tile, centred on an even column."""
    return (
        _at(parts, EVEN_EVEN, i, j - 1),
        _at(parts, EVEN_ODD, i, j - 1),
        _at(parts, EVEN_EVEN, i, j),
        _at(parts, EVEN_ODD, i, j),
        _at(parts, EVEN_EVEN, i, j + 1),
    )


@helper
def _half(value: Int) -> Int:
    return (value + 1) >> 1


@helper
def _quarter(value: Int) -> Int:
    return (value + 2) >> 2


@helper
def _at(parts: Array, part: Int, i: Int, j: Int) -> Int:
    return np.int64(parts[np.uint64(part), np.uint64(i), np.uint64(j)])
