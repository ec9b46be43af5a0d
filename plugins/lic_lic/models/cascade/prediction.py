"""The two linear stages of prediction, and the network's view of the neighbourhood.

Each function works on the batch of samples from row `top` down. `places` is the part of
`neighbours.Addresses` that it reads.
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import Lanes, absolute, broadcast, load, store
from lic_lic.models.cascade.logarithms import rough_log2
from lic_lic.models.cascade.neighbours import BATCH, GROUP
from lic_lic.primitives.vectors import clamped, item, snapped

_TRACKING_RATE = 0.5
_TRACKING_LEAK = 0.99
_LEAST_ENERGY = 8.0
_TRACKING_GRID = 2.0**-19

_SCALE_GROUPS = 3
_LEAST_ERROR = 0.12
_LARGEST_INPUT = 3


@helper
def fitted_value(history: Array, places: Array, top: Int, weights: Array) -> Lanes:
    """The weighted sum of an even number of neighbours."""
    # Two sums, so that an addition need not wait for the one before.
    even = odd = broadcast(np.float32(0), BATCH)
    for tap in range(0, len(places), 2):
        even += _neighbours(history, places, top, tap) * item(weights, tap)
        odd += _neighbours(history, places, top, tap + 1) * item(weights, tap + 1)
    return even + odd


@helper
def _neighbours(history: Array, places: Array, top: Int, index: Int) -> Lanes:
    return load(history, item(places, index) + top, BATCH)


@helper
def tracked_change(history: Array, places: Array, top: Int, filters: Array) -> tuple[Lanes, Lanes]:
    """The tracking filter's correction, and the energy of its inputs.

    This is a normalised least-mean-squares filter. A sample takes the mean of the weights that its
    west and north-east neighbours left behind; `filters` has them by [input, 1 + row].
    """
    change, energy = broadcast(np.float32(0), BATCH), broadcast(np.float32(_LEAST_ENERGY), BATCH)
    for index in range(len(places)):
        residual = _neighbours(history, places, top, index)
        change += _inherited(filters, index, top) * residual
        energy += residual * residual
    return change, energy


@helper
def _inherited(filters: Array, index: Int, top: Int) -> Lanes:
    at = index * filters.shape[1] + top
    return (load(filters, at, BATCH) + load(filters, at + 1, BATCH)) * (_TRACKING_LEAK / 2)


@helper
def track(history: Array, places: Array, top: Int, filters: Array, miss: Lanes) -> None:
    """Adapt the tracking filters. `miss` is their error over the energy."""
    step = miss * _TRACKING_RATE
    for index in range(len(places)):
        moved = _inherited(filters, index, top) + step * _neighbours(history, places, top, index)
        store(filters, index * filters.shape[1] + top + 1, snapped(moved, _TRACKING_GRID))


@helper
def describe_errors(history: Array, places: Array, top: Int, inputs: Array) -> Lanes:
    """Give the network the size of each group of errors. Returns the usual error here."""
    usual_error = broadcast(np.float32(0), BATCH)
    for group in range(len(places) // GROUP):
        size = broadcast(np.float32(GROUP * _LEAST_ERROR), BATCH)
        for member in range(GROUP):
            size += absolute(_neighbours(history, places, top, group * GROUP + member))
        if group < _SCALE_GROUPS:
            usual_error += size * (1 / (GROUP * _SCALE_GROUPS))
        store(inputs, group * BATCH, size)
    log_usual = rough_log2(usual_error * GROUP)
    for at in range(0, len(places) // GROUP * BATCH, BATCH):
        store(inputs, at, rough_log2(load(inputs, at, BATCH)) - log_usual)
    return usual_error


@helper
def describe_slopes(history: Array, places: Array, top: Int, inputs: Array, unit: Lanes) -> None:
    for pair in range(len(places) // 2):
        slope = _neighbours(history, places, top, 2 * pair)
        slope -= _neighbours(history, places, top, 2 * pair + 1)
        store(inputs, pair * BATCH, clamped(slope * unit, -_LARGEST_INPUT, _LARGEST_INPUT))


#: How many inputs `describe_guess` writes.
GUESS_INPUTS = 5


@helper
def describe_guess(
    inputs: Array, guess: Lanes, correction: Lanes, usual_error: Lanes, unit: Lanes, highest: Int
) -> None:
    """A constant, the usual error, the correction, the brightness, and how near clipping it is."""
    store(inputs, 0, broadcast(np.float32(1), BATCH))
    store(inputs, BATCH, rough_log2(usual_error) * 0.5)
    store(inputs, 2 * BATCH, clamped(correction * unit * 4, -_LARGEST_INPUT, _LARGEST_INPUT))
    store(inputs, 3 * BATCH, guess * (2 / highest) - 1)
    store(inputs, 4 * BATCH, 1 / (1 + guess * unit) - 1 / (1 + (highest - guess) * unit))
