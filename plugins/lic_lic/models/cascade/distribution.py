"""The distribution of a sample: what the network's outputs mean, and how they should change.

With z the distance from the mean in units of the scale, u = z / sqrt(1 + z**2) runs from -1 to 1.
So does s(u) = (3u - u**3) / 2, which is Student's distribution with four degrees of freedom, and
s(s(u)), whose tails are light. The model mixes the two. The lowest and the highest value also get
all that lies beyond them, which suits clipped highlights and shadows.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper
from lic_formats.toolkit.lanes import Lanes, load, maximum, select, square_root, store
from lic_lic.models.cascade.logarithms import rough_exp2, rough_log2
from lic_lic.models.cascade.neighbours import BATCH
from lic_lic.primitives.vectors import clamped, snapped

#: Predictions are multiples of this.
MEAN_GRID = 2.0**-8

# The network's outputs. At zero they give the linear guess and a usual scale and shape.
_SHIFT, _LOG_SCALE, _TAILS = range(3)
_SHIFT_GAIN = 0.5
_USUAL_LOG_SCALE = 1.2
_USUAL_TAILS = 0.35

_LEAST_LOG_SCALE, _GREATEST_LOG_SCALE = -6, 18
_LEAST_TAILS = 0.045
_LEAST_CHANCE = 1e-6
_LARGEST_GRADIENT = 6
_GRADIENT_GRID = 2.0**-16
_LN_2 = 0.69


class Forecast(NamedTuple):
    """The distributions of a batch of samples."""

    mean: Lanes
    scale: Lanes
    tails: Lanes  # the square root of the heavy component's share


@helper
def forecast(outputs: Array, guess: Lanes, usual_error: Lanes, highest: Int) -> Forecast:
    shift = load(outputs, _SHIFT * BATCH, BATCH) * usual_error * _SHIFT_GAIN
    log_scale = load(outputs, _LOG_SCALE * BATCH, BATCH) + rough_log2(usual_error)
    return Forecast(
        snapped(clamped(guess + shift, -highest, 2 * highest), MEAN_GRID),
        rough_exp2(clamped(log_scale + _USUAL_LOG_SCALE, _LEAST_LOG_SCALE, _GREATEST_LOG_SCALE)),
        clamped(load(outputs, _TAILS * BATCH, BATCH) + _USUAL_TAILS, _LEAST_TAILS, 1),
    )


@helper
def _steepened(level: Lanes) -> Lanes:
    return level * (1.5 - 0.5 * level * level)


@helper
def doubled_heavy(bounded: Lanes) -> Lanes:
    """2 s(u)."""
    return bounded * (3 - bounded * bounded)


@helper
def mixture(heavy_share: Lanes | Float) -> tuple[Lanes | Float, Lanes | Float]:
    """The mixture's linear and cubic coefficients, as a polynomial in `doubled_heavy`."""
    return (3 - heavy_share) * 0.25, (heavy_share - 1) * 0.0625


@helper
def cumulative(bounded: Lanes, heavy_share: Float) -> Lanes:
    """The distribution function, from -1 to 1, at u = `bounded`."""
    heavy = doubled_heavy(bounded)
    linear, cubic = mixture(heavy_share)
    return heavy * (linear + heavy * heavy * cubic)


@helper
def _edge(distance: Lanes, heavy_share: Lanes, inside: Lanes, end: Float) -> tuple[Lanes, ...]:
    """At one edge of a value: `cumulative`, and its derivatives by z and by the heavy share."""
    shrink = 1 / square_root(1 + distance * distance)
    bounded = select(inside, distance * shrink, end)
    heavy = _steepened(bounded)
    light = _steepened(heavy)
    heavy_density = 1.5 * (1 - bounded * bounded) * shrink * shrink * shrink
    density = heavy_density * (heavy_share + (1 - heavy_share) * 1.5 * (1 - heavy * heavy))
    return light + (heavy - light) * heavy_share, density, heavy - light


@helper
def store_gradient(
    outputs: Array,
    expected: Forecast,
    values: Lanes,
    usual_error: Lanes,
    highest: Int,
    present: Lanes,
) -> None:
    """Replace the outputs by the gradient of the values' log-likelihood, or 0 if not `present`."""
    mean, scale, tails = expected
    sharpness, heavy_share = 1 / scale, tails * tails
    lower, upper = (values - mean - 0.5) * sharpness, (values - mean + 0.5) * sharpness
    below, density_below, heavier_below = _edge(lower, heavy_share, values > 0, -1)
    above, density_above, heavier_above = _edge(upper, heavy_share, values < highest, 1)
    per_chance = select(present, 1 / (maximum(above - below, 0) + _LEAST_CHANCE), 0)

    shift = (density_below - density_above) * sharpness * usual_error * _SHIFT_GAIN
    # Far out the densities round to zero. A value there must still widen the scale.
    far = select(lower * upper > 16, np.float32(4 * _LEAST_CHANCE) + 0 * lower, 0)
    widen = (density_below * lower - density_above * upper + far) * _LN_2
    fatten = (heavier_above - heavier_below) * 2 * tails
    # An output that has reached its limit is not pushed further.
    widen = select(scale > 2.0**_LEAST_LOG_SCALE, widen, maximum(widen, 0))
    fatten = select(select(fatten > 0, 1 - tails, tails - _LEAST_TAILS) > 0, fatten, 0)
    _store_wish(outputs, _SHIFT, shift * per_chance)
    _store_wish(outputs, _LOG_SCALE, widen * per_chance)
    _store_wish(outputs, _TAILS, fatten * per_chance)
    _store_wish(outputs, _TAILS + 1, 0 * per_chance)


@helper
def _store_wish(outputs: Array, output: Int, wish: Lanes) -> None:
    limited = clamped(wish, -_LARGEST_GRADIENT, _LARGEST_GRADIENT)
    store(outputs, output * BATCH, snapped(limited, _GRADIENT_GRID))
