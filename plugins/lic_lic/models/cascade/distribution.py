"""The distribution of a sample: what the network's outputs mean, and their gradient.

With z the distance from the mean in units of the scale, u = z / sqrt(1 + z**2) runs from -1 to 1.
So does the smoothstep s(u) = (3u - u**3) / 2, which is the CDF of Student's t with four degrees of
freedom, and s(s(u)), whose tails are light. The model mixes the two. The lowest and the highest
value also get all that lies beyond them, which suits clipped highlights and shadows.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper
from lic_formats.toolkit.lanes import Lanes, load, maximum, select, square_root, store
from lic_lic.models.cascade.neighbours import BATCH
from lic_lic.models.cascade.prediction import mitchell_exp2, mitchell_log2
from lic_lic.primitives.vectors import clamped, snapped

#: Predictions are multiples of this.
MEAN_GRID = 2.0**-8

# The network's outputs. At zero they give the linear prediction and a usual scale and shape.
_SHIFT, _LOG_SCALE, _TAILS = range(3)
_SHIFT_GAIN = 0.5
_LOG_SCALE_BIAS = 1.2
_TAILS_BIAS = 0.35

_MIN_LOG_SCALE, _MAX_LOG_SCALE = -6, 18
_MIN_TAILS = 0.045
_MIN_PROBABILITY = 1e-6
_MAX_GRADIENT = 6
_GRADIENT_GRID = 2.0**-16
_LN_2 = 0.69


class Distribution(NamedTuple):
    """The distributions of a batch of samples."""

    mean: Lanes
    scale: Lanes
    tails: Lanes  # the square root of the heavy component's weight


@helper
def from_outputs(outputs: Array, linear: Lanes, local_error: Lanes, highest: Int) -> Distribution:
    shift = load(outputs, _SHIFT * BATCH, BATCH) * local_error * _SHIFT_GAIN
    log_scale = load(outputs, _LOG_SCALE * BATCH, BATCH) + mitchell_log2(local_error)
    log_scale = clamped(log_scale + _LOG_SCALE_BIAS, _MIN_LOG_SCALE, _MAX_LOG_SCALE)
    return Distribution(
        snapped(clamped(linear + shift, -highest, 2 * highest), MEAN_GRID),
        mitchell_exp2(log_scale),
        clamped(load(outputs, _TAILS * BATCH, BATCH) + _TAILS_BIAS, _MIN_TAILS, 1),
    )


@helper
def _smoothstep(u: Lanes) -> Lanes:
    return u * (1.5 - 0.5 * u * u)


@helper
def doubled_smoothstep(squashed: Lanes) -> Lanes:
    """2 s(u)."""
    return squashed * (3 - squashed * squashed)


@helper
def mixture_terms(heavy_weight: Lanes | Float) -> tuple[Lanes | Float, Lanes | Float]:
    """The mixture's linear and cubic coefficients, as a polynomial in `doubled_smoothstep`."""
    return (3 - heavy_weight) * 0.25, (heavy_weight - 1) * 0.0625


@helper
def _edge(distance: Lanes, heavy_weight: Lanes, inside: Lanes, end: Float) -> tuple[Lanes, ...]:
    """At one edge of a value: the CDF from -1 to 1, and its derivatives by z and heavy weight."""
    inv_norm = 1 / square_root(1 + distance * distance)
    squashed = select(inside, distance * inv_norm, end)
    heavy = _smoothstep(squashed)
    light = _smoothstep(heavy)
    heavy_density = 1.5 * (1 - squashed * squashed) * inv_norm * inv_norm * inv_norm
    density = heavy_density * (heavy_weight + (1 - heavy_weight) * 1.5 * (1 - heavy * heavy))
    return light + (heavy - light) * heavy_weight, density, heavy - light


@helper
def store_gradient(
    outputs: Array,
    predicted: Distribution,
    values: Lanes,
    local_error: Lanes,
    highest: Int,
    active: Lanes,
) -> None:
    """Replace the outputs by the gradient of the values' log-likelihood, or 0 if not `active`."""
    mean, scale, tails = predicted
    inv_scale, heavy_weight = 1 / scale, tails * tails
    lower, upper = (values - mean - 0.5) * inv_scale, (values - mean + 0.5) * inv_scale
    below, density_below, by_weight_below = _edge(lower, heavy_weight, values > 0, -1)
    above, density_above, by_weight_above = _edge(upper, heavy_weight, values < highest, 1)
    inv_p = select(active, 1 / (maximum(above - below, 0) + _MIN_PROBABILITY), 0)

    d_shift = (density_below - density_above) * inv_scale * local_error * _SHIFT_GAIN
    # Far out the densities round to zero. A value there must still widen the scale.
    far = select(lower * upper > 16, np.float32(4 * _MIN_PROBABILITY) + 0 * lower, 0)
    d_log_scale = (density_below * lower - density_above * upper + far) * _LN_2
    d_tails = (by_weight_above - by_weight_below) * 2 * tails
    # An output that has reached its limit is not pushed further.
    d_log_scale = select(scale > 2.0**_MIN_LOG_SCALE, d_log_scale, maximum(d_log_scale, 0))
    d_tails = select(select(d_tails > 0, 1 - tails, tails - _MIN_TAILS) > 0, d_tails, 0)
    _store_clipped(outputs, _SHIFT, d_shift * inv_p)
    _store_clipped(outputs, _LOG_SCALE, d_log_scale * inv_p)
    _store_clipped(outputs, _TAILS, d_tails * inv_p)
    _store_clipped(outputs, _TAILS + 1, 0 * inv_p)


@helper
def _store_clipped(outputs: Array, output: Int, gradient: Lanes) -> None:
    clipped = clamped(gradient, -_MAX_GRADIENT, _MAX_GRADIENT)
    store(outputs, output * BATCH, snapped(clipped, _GRADIENT_GRID))
