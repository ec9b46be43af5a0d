"""The two linear stages of prediction, and the network's input features.

Each function works on the batch of samples from row `top` down. `taps` is the part of
`neighbours.Addresses` that it reads.
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import Lanes, absolute, broadcast, convert, load, reinterpret, store
from lic_lic.models.cascade.neighbours import BATCH, GROUP, load_tap
from lic_lic.primitives.vectors import EXPONENT_BIAS, MANTISSA_BITS, clamped, item, snapped

_NLMS_RATE = 0.5
_NLMS_LEAK = 0.99
_NLMS_EPSILON = 8.0
_NLMS_GRID = 2.0**-19

_SCALE_GROUPS = 3
_MIN_ERROR = 0.12
_MAX_INPUT = 3
_OCTAVE = 1 << MANTISSA_BITS


@helper
def mitchell_log2(values: Lanes) -> Lanes:
    """Exact at powers of two and linear between. It rounds otherwise than `vectors.rough_log2`."""
    return convert(reinterpret(values, np.int32), np.float32) * (1 / _OCTAVE) - EXPONENT_BIAS


@helper
def mitchell_exp2(values: Lanes) -> Lanes:
    """The inverse of `mitchell_log2`, from -126 to 127."""
    return reinterpret(convert((values + EXPONENT_BIAS) * _OCTAVE, np.int32), np.float32)


@helper
def static_prediction(history: Array, taps: Array, top: Int, weights: Array) -> Lanes:
    """The weighted sum of an even number of neighbours."""
    # Two sums, so that an addition need not wait for the one before.
    even = odd = broadcast(np.float32(0), BATCH)
    for index in range(0, len(taps), 2):
        even += load_tap(history, taps, top, index) * item(weights, index)
        odd += load_tap(history, taps, top, index + 1) * item(weights, index + 1)
    return even + odd


@helper
def nlms_correction(history: Array, taps: Array, top: Int, filters: Array) -> tuple[Lanes, Lanes]:
    """The NLMS filter's correction, and the energy of its inputs.

    A sample takes the mean of the weights that its west and north-east neighbours left behind.
    `filters` has them by [tap, 1 + row].
    """
    correction = broadcast(np.float32(0), BATCH)
    energy = broadcast(np.float32(_NLMS_EPSILON), BATCH)
    for index in range(len(taps)):
        residual = load_tap(history, taps, top, index)
        correction += _inherited(filters, index, top) * residual
        energy += residual * residual
    return correction, energy


@helper
def _inherited(filters: Array, index: Int, top: Int) -> Lanes:
    at = index * filters.shape[1] + top
    return (load(filters, at, BATCH) + load(filters, at + 1, BATCH)) * (_NLMS_LEAK / 2)


@helper
def nlms_update(history: Array, taps: Array, top: Int, filters: Array, error: Lanes) -> None:
    """Adapt the filters. `error` has been divided by the energy."""
    step = error * _NLMS_RATE
    for index in range(len(taps)):
        moved = _inherited(filters, index, top) + step * load_tap(history, taps, top, index)
        store(filters, index * filters.shape[1] + top + 1, snapped(moved, _NLMS_GRID))


@helper
def error_features(history: Array, taps: Array, top: Int, inputs: Array) -> Lanes:
    """Give the network the size of each group of errors. Returns the mean local error."""
    local_error = broadcast(np.float32(0), BATCH)
    for group in range(len(taps) // GROUP):
        size = broadcast(np.float32(GROUP * _MIN_ERROR), BATCH)
        for member in range(GROUP):
            size += absolute(load_tap(history, taps, top, group * GROUP + member))
        if group < _SCALE_GROUPS:
            local_error += size * (1 / (GROUP * _SCALE_GROUPS))
        store(inputs, group * BATCH, size)
    log_local = mitchell_log2(local_error * GROUP)
    for at in range(0, len(taps) // GROUP * BATCH, BATCH):
        store(inputs, at, mitchell_log2(load(inputs, at, BATCH)) - log_local)
    return local_error


@helper
def difference_features(history: Array, taps: Array, top: Int, inputs: Array, gain: Lanes) -> None:
    for pair in range(len(taps) // 2):
        difference = load_tap(history, taps, top, 2 * pair)
        difference -= load_tap(history, taps, top, 2 * pair + 1)
        store(inputs, pair * BATCH, clamped(difference * gain, -_MAX_INPUT, _MAX_INPUT))


#: How many inputs `prediction_features` writes.
PREDICTION_FEATURES = 5


@helper
def prediction_features(
    inputs: Array, linear: Lanes, correction: Lanes, local_error: Lanes, gain: Lanes, highest: Int
) -> None:
    """A constant, the local error, the correction, the brightness, and how near clipping it is."""
    store(inputs, 0, broadcast(np.float32(1), BATCH))
    store(inputs, BATCH, mitchell_log2(local_error) * 0.5)
    store(inputs, 2 * BATCH, clamped(correction * gain * 4, -_MAX_INPUT, _MAX_INPUT))
    store(inputs, 3 * BATCH, linear * (2 / highest) - 1)
    store(inputs, 4 * BATCH, 1 / (1 + linear * gain) - 1 / (1 + (highest - linear) * gain))
