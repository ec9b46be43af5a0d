"""A linear predictor that is refitted by least squares as the samples go by.

A fit keeps the decayed covariances of its inputs, and the gradient of its squared error. After each
sample a few weights, in turn, move to where the gradient along them is zero (Gauss-Seidel).
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper
from lic_formats.toolkit.lanes import broadcast, load, store, total
from lic_lic.models.graphics.vectors import LANES

# A fit is a matrix: these rows, and then the covariances.
INPUTS, _WEIGHTS, _GRADIENT, _TURN, _COVARIANCES = range(5)

_DECAY = 0.998
_DAMPING = 0.05
_LARGEST_MOVE = 0.25
# Added to whatever decays, so that it never becomes a denormal number.
_TINY = 1e-12


def new_fits(count: int, groups: int) -> Array:
    size = groups * LANES
    fits = np.zeros((count, _COVARIANCES + size, size), np.float32)
    return fits


@helper
def fitted_value(fit: Array) -> Float:
    """The prediction from the fit's row of INPUTS."""
    products = broadcast(np.float32(0), LANES)
    for start in range(0, fit.shape[1], LANES):
        products += load(fit[INPUTS], start, LANES) * load(fit[_WEIGHTS], start, LANES)
    return total(products)


@helper
def refit(fit: Array, error: Float, importance: Float, refits: Int) -> None:
    """Learn that the last prediction was too low by `error`."""
    size = fit.shape[1]
    for start in range(0, size, LANES):
        weighted = load(fit, INPUTS * size + start, LANES) * importance
        at = _GRADIENT * size + start
        store(fit, at, load(fit, at, LANES) * _DECAY + (weighted * error + _TINY))
        for row in range(size):
            at = (_COVARIANCES + row) * size + start
            store(fit, at, load(fit, at, LANES) * _DECAY + (weighted * fit[INPUTS, row] + _TINY))
    turn = np.int64(fit[_TURN, 0])
    for _ in range(refits):
        turn = turn + 1 if turn + 1 < size else 0
        move = fit[_GRADIENT, turn] / (fit[_COVARIANCES + turn, turn] + np.float32(_DAMPING))
        move = min(max(move, np.float32(-_LARGEST_MOVE)), np.float32(_LARGEST_MOVE))
        fit[_WEIGHTS, turn] += move
        for start in range(0, size, LANES):
            at = _GRADIENT * size + start
            column = load(fit, (_COVARIANCES + turn) * size + start, LANES)
            store(fit, at, load(fit, at, LANES) - column * move)
    fit[_TURN, 0] = turn
