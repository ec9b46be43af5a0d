"""Online weighted least squares, for linear predictors that adapt after each sample.

A fit keeps the decayed covariances of its inputs, and the gradient of its squared error. After each
sample a few weights, in turn, move to where the gradient along them is zero (Gauss-Seidel).
"""

import numpy as np

from lic_formats.toolkit.jit import Float, Int, helper
from lic_formats.toolkit.lanes import broadcast, load, maximum, minimum, store, total
from lic_lic.models.context_mixing.vectors import LANES
from lic_lic.primitives.records import Record, made_once, new_record

_DECAY = 0.995
_DAMPING = 0.05
_MAX_STEP = 0.25
# Added to whatever decays, so that it never becomes a denormal number.
_TINY = 1e-12


@made_once
def new_fits(count: int, groups: int) -> Record:
    """`count` fits. They share their `inputs`, which the caller sets."""
    size = groups * LANES
    return new_record(
        inputs=(np.float32, size),
        weights=(np.float32, (count, size)),
        gradients=(np.float32, (count, size)),
        covariances=(np.float32, (count, size, size)),
        turns=(np.int64, count),
    )


@helper
def fitted_value(fits: Record, fit: Int) -> Float:
    size = fits.inputs.size
    products = broadcast(np.float32(0), LANES)
    for start in range(0, size, LANES):
        products += load(fits.inputs, start, LANES) * load(fits.weights, fit * size + start, LANES)
    return total(products)


@helper
def refit(fits: Record, fit: Int, error: Float, weight: Float, solver_steps: Int) -> None:
    """Learn that the last prediction was too low by `error`."""
    size, first = fits.inputs.size, fit * fits.inputs.size
    gradients, covariances = fits.gradients, fits.covariances
    for start in range(0, size, LANES):
        weighted = load(fits.inputs, start, LANES) * weight
        at = first + start
        store(gradients, at, load(gradients, at, LANES) * _DECAY + (weighted * error + _TINY))
        for row in range(size):
            at = (first + row) * size + start
            update = weighted * fits.inputs[row] + _TINY
            store(covariances, at, load(covariances, at, LANES) * _DECAY + update)
    for _ in range(solver_steps):
        turn = fits.turns[fit]
        fits.turns[fit] = turn + 1 if turn + 1 < size else 0
        row = (first + turn) * size
        step = load(gradients, first + turn, 1) / (load(covariances, row + turn, 1) + _DAMPING)
        # The sum with 1 rounds a tiny step to zero.
        step = (minimum(maximum(step, -_MAX_STEP), _MAX_STEP) + 1) - 1
        store(fits.weights, first + turn, load(fits.weights, first + turn, 1) + step)
        for start in range(0, size, LANES):
            change = load(covariances, row + start, LANES) * step[0]
            store(gradients, first + start, load(gradients, first + start, LANES) - change)
