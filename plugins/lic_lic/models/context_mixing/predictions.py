"""Eight numeric predictions of a sample, one to a lane, and how far each is likely to be off."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper
from lic_formats.toolkit.lanes import (
    Lanes,
    absolute,
    bit_mask,
    broadcast,
    convert,
    lanes_like,
    load,
    maximum,
    minimum,
    select,
    store,
    total,
)
from lic_lic.models.context_mixing.canvas import (
    NORTH,
    NORTH_EAST,
    NORTH_NORTH,
    NORTH_WEST,
    WEST,
    WEST_WEST,
)
from lic_lic.models.context_mixing.effort import Effort
from lic_lic.models.context_mixing.memory import floats_of
from lic_lic.models.context_mixing.regression import fitted_value, new_fits, refit
from lic_lic.models.context_mixing.scene import Scene
from lic_lic.models.context_mixing.vectors import (
    LANES,
    lane_numbers,
)
from lic_lic.primitives.records import Record

#: The lanes of four predictions. PLANE is west + north - north-west.
FITTED, BLENDED, PLANE, FROM_WEST, FROM_NORTH = range(5)
MOST_CHANNELS = 4
_ALPHA = 3

# Errors are kept for each channel and column, behind their running mean and with a column to spare
# on either side. The columns of a wider tile share.
_COLUMNS = 4096
_FIRST_ERROR = 8.0
_SPREAD_FLOOR = 0.2
_SPREAD_NEARBY = 0.15
_SPREAD_RECENT = 0.3
_SPREAD_EARLIER = 0.4
_RECENT_RATE = 0.2
_TINY = 1e-6
_SLOPE_PRIOR = 0.5
_CLOSENESS_FLOOR = 2.0
_IMPORTANCE_FLOOR = 4.0
_OUTLIER_DAMPING = 0.1


class Predictor(NamedTuple):
    """What is learned from the samples that were spelled out."""

    #: The bits from one channel of a colour to the next.
    spacing: int
    #: The largest value that each channel can have.
    tops: Array
    fits: Record
    errors: Array


class Clues(NamedTuple):
    """What a pixel's earlier channels tell about the next."""

    #: How far the neighbours lie above the pixel in the last channel, and in the one before it.
    gaps: Lanes
    older_gaps: Lanes
    #: How far they lie from it in all channels.
    distances: Lanes
    #: The last channel's errors, without and with the help of those before.
    shifts: Lanes
    misses: Lanes


class Forecast(NamedTuple):
    """The predictions for one sample."""

    values: Lanes
    spreads: Lanes
    #: The values before the earlier channels' errors were added.
    unshifted: Lanes
    around: Lanes
    fit: Int


def new_predictor(depths: list[int], spacing: int, stride: int, effort: Effort) -> Predictor:
    errors = floats_of(_FIRST_ERROR, (min(stride, _COLUMNS) + 3) * MOST_CHANNELS * LANES)
    tops = np.array([(1 << depth) - 1 for depth in depths], np.int64)
    return Predictor(spacing, tops, new_fits(2 * MOST_CHANNELS, effort.regressor_groups), errors)


@helper
def no_clues() -> Clues:
    zeros = broadcast(np.float32(0), LANES)
    return Clues(zeros, zeros, zeros, zeros, zeros)


@helper
def is_busy(scene: Scene) -> Int:
    """1 where neither west nor north has an equal among the four nearest, as in a photograph."""
    near = scene.near
    equals = (bit_mask(near == near[WEST]) & 0b1110) | (bit_mask(near == near[NORTH]) & 0b1101)
    return np.int64(equals == 0)


@helper
def samples_of(predictor: Predictor, colours: Lanes, channel: Int) -> Lanes:
    return (colours >> channel * predictor.spacing) & ((1 << predictor.spacing) - 1)


@helper
def forecast(
    predictor: Predictor, scene: Scene, channel: Int, clues: Clues, last_spelled: Int, hurried: bool
) -> Forecast:
    """A `hurried` forecast leaves out the BLENDED value."""
    fits, fit = predictor.fits, 2 * channel + is_busy(scene)
    around = convert(samples_of(predictor, scene.near, channel), np.float32)
    west, north = around[WEST], around[NORTH]
    base = (west + north) * np.float32(0.5)
    far = convert(samples_of(predictor, scene.far, channel), np.float32) - base
    store(fits.inputs, 0, around - base)
    store(fits.inputs, LANES, clues.gaps if channel else far)
    if fits.inputs.size > 2 * LANES:
        # Text that is smoothed by subpixels carries on from a neighbour's last channel.
        last = samples_of(predictor, scene.near, predictor.tops.size - 1)
        tint = convert(last, np.float32) - around
        tint -= (tint[WEST] + tint[NORTH]) * np.float32(0.5)
        store(fits.inputs, 2 * LANES, clues.older_gaps if channel > 1 else far if channel else tint)

    shift, top = channel * predictor.spacing, predictor.tops[channel]
    unshifted = lanes_like(
        around,
        (
            base + fitted_value(fits, fit),
            north + north - around[NORTH_NORTH],
            west + north - around[NORTH_WEST],
            west,
            north,
            scene.matched >> shift & top,
            west + around[NORTH_EAST] - north,
            last_spelled >> shift & top if channel else west + west - around[WEST_WEST],
        ),
    )
    values = unshifted + clues.shifts
    if channel and not hurried:
        values = select(lane_numbers() == BLENDED, _blended(around, clues, channel), values)

    errors, at = predictor.errors, _error_index(scene, channel)
    nearby = load(errors, at - MOST_CHANNELS * LANES, LANES) + load(errors, at, LANES)
    nearby += load(errors, at + MOST_CHANNELS * LANES, LANES)
    spreads = nearby * _SPREAD_NEARBY + load(errors, channel * LANES, LANES) * _SPREAD_RECENT
    spreads += absolute(clues.misses) * (_SPREAD_EARLIER if channel == 2 else 0.0) + _SPREAD_FLOOR
    return Forecast(minimum(maximum(values, 0), top), spreads, unshifted, around, fit)


@helper
def learn_sample(
    predictor: Predictor,
    scene: Scene,
    channel: Int,
    clues: Clues,
    made: Forecast,
    sample: Int,
    refits: Int,
) -> Clues:
    """Take in the true sample, and return the clues for the next channel."""
    errors, misses = predictor.errors, sample - made.values
    store(errors, _error_index(scene, channel), absolute(misses))
    recent = load(errors, channel * LANES, LANES)
    store(errors, channel * LANES, recent + (absolute(misses) + _TINY - recent) * _RECENT_RATE)

    shifts = sample - made.unshifted
    variances = made.spreads * made.spreads + shifts * shifts * _OUTLIER_DAMPING + _IMPORTANCE_FLOOR
    if refits:
        refit(predictor.fits, made.fit, shifts[FITTED], np.float32(1) / variances[FITTED], refits)

    # The fit has the earlier channels among its inputs, and alpha does not follow the colour.
    shifts = select(lane_numbers() > (FITTED if channel + 1 < _ALPHA else LANES), shifts, 0)
    gaps = made.around - sample
    return Clues(gaps, clues.gaps, clues.distances + absolute(gaps), shifts, misses)


@helper
def _error_index(scene: Scene, channel: Int) -> Int:
    return (((scene.column & (_COLUMNS - 1)) + 2) * MOST_CHANNELS + channel) * LANES


@helper
def _blended(around: Lanes, clues: Clues, channel: Int) -> Float:
    """Where a smooth edge blends two colours, each channel is a straight line in the last one.

    The line is fitted to the neighbours, above all to those that are like the pixel so far.
    """
    closeness = 1 / (clues.distances + _CLOSENESS_FLOOR)
    closeness *= closeness
    closeness *= np.float32(1) / total(closeness)
    mean_gap, mean = total(closeness * clues.gaps), total(closeness * around)
    weighted = closeness * (clues.gaps - mean_gap)
    covariance = total(weighted * (around - mean)) + (_SLOPE_PRIOR if channel < _ALPHA else 0.0)
    return mean - mean_gap * covariance / (total(weighted * (clues.gaps - mean_gap)) + _SLOPE_PRIOR)
