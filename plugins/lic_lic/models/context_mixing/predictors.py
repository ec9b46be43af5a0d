"""Eight numeric predictions of a sample, one to a lane, and the scale of each one's error."""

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
from lic_lic.models.context_mixing.buffer import (
    NORTH,
    NORTH_EAST,
    NORTH_NORTH,
    NORTH_WEST,
    WEST,
    WEST_WEST,
)
from lic_lic.models.context_mixing.features import PixelFeatures
from lic_lic.models.context_mixing.hash_tables import floats_of
from lic_lic.models.context_mixing.least_squares import fitted_value, new_fits, refit
from lic_lic.models.context_mixing.vectors import LANES, lane_numbers
from lic_lic.primitives.records import Record

#: The lanes of five predictions. OLS is the least-squares one, GRADIENT is W + N - NW.
OLS, CROSS_CHANNEL, GRADIENT, FROM_WEST, FROM_NORTH = range(5)
MAX_CHANNELS = 4
_ALPHA = 3

# Errors are kept for each channel and column, behind their running mean and with a column to spare
# on either side. The columns of a wider tile share.
_MAX_COLUMNS = 4096
_INITIAL_ERROR = 8.0
_SCALE_FLOOR = 0.2
_SCALE_NEARBY = 0.15
_SCALE_RECENT = 0.3
_SCALE_EARLIER = 0.4
_RECENT_RATE = 0.2
_TINY = 1e-6
_SLOPE_PRIOR = 0.5
_CLOSENESS_FLOOR = 2.0
_VARIANCE_FLOOR = 4.0
_OUTLIER_DAMPING = 0.1


class PredictorBank(NamedTuple):
    """What is learned from the samples of literals."""

    #: The bits from one channel of a colour to the next.
    spacing: int
    #: The largest value that each channel can have.
    maxima: Array
    fits: Record
    errors: Array


class ChannelFeatures(NamedTuple):
    """What a pixel's earlier channels tell about the next."""

    #: How far the neighbours lie above the pixel in the last channel, and in the one before it.
    diffs: Lanes
    older_diffs: Lanes
    #: How far they lie from it in all channels.
    distances: Lanes
    #: The last channel's residuals, before and after its own `offsets` were added.
    offsets: Lanes
    residuals: Lanes


class Predictions(NamedTuple):
    """The predictions for one sample."""

    values: Lanes
    scales: Lanes
    #: The values before the last channel's residuals were added as `offsets`.
    uncorrected: Lanes
    around: Lanes
    fit: Int


def new_predictor_bank(depths: list[int], spacing: int, stride: int, groups: int) -> PredictorBank:
    errors = floats_of(_INITIAL_ERROR, (min(stride, _MAX_COLUMNS) + 3) * MAX_CHANNELS * LANES)
    maxima = np.array([(1 << depth) - 1 for depth in depths], np.int64)
    return PredictorBank(spacing, maxima, new_fits(2 * MAX_CHANNELS, groups), errors)


@helper
def no_features() -> ChannelFeatures:
    zeros = broadcast(np.float32(0), LANES)
    return ChannelFeatures(zeros, zeros, zeros, zeros, zeros)


@helper
def is_textured(pixel: PixelFeatures) -> Int:
    """1 where neither west nor north has an equal among the four nearest, as in a photograph."""
    near = pixel.near
    equals = (bit_mask(near == near[WEST]) & 0b1110) | (bit_mask(near == near[NORTH]) & 0b1101)
    return np.int64(equals == 0)


@helper
def samples_of(bank: PredictorBank, colours: Lanes, channel: Int) -> Lanes:
    return (colours >> channel * bank.spacing) & ((1 << bank.spacing) - 1)


@helper
def predict(
    bank: PredictorBank,
    pixel: PixelFeatures,
    channel: Int,
    earlier: ChannelFeatures,
    last_literal: Int,
    in_photo: bool,
) -> Predictions:
    """`in_photo` leaves out the CROSS_CHANNEL prediction."""
    fits, fit = bank.fits, 2 * channel + is_textured(pixel)
    around = convert(samples_of(bank, pixel.near, channel), np.float32)
    west, north = around[WEST], around[NORTH]
    base = (west + north) * np.float32(0.5)
    far = convert(samples_of(bank, pixel.far, channel), np.float32) - base
    store(fits.inputs, 0, around - base)
    store(fits.inputs, LANES, earlier.diffs if channel else far)
    if fits.inputs.size > 2 * LANES:
        # Text with subpixel anti-aliasing carries on from a neighbour's last channel.
        last = samples_of(bank, pixel.near, bank.maxima.size - 1)
        tint = convert(last, np.float32) - around
        tint -= (tint[WEST] + tint[NORTH]) * np.float32(0.5)
        third = earlier.older_diffs if channel > 1 else far if channel else tint
        store(fits.inputs, 2 * LANES, third)

    shift, limit = channel * bank.spacing, bank.maxima[channel]
    uncorrected = lanes_like(
        around,
        (
            base + fitted_value(fits, fit),
            north + north - around[NORTH_NORTH],
            west + north - around[NORTH_WEST],
            west,
            north,
            pixel.matched >> shift & limit,
            west + around[NORTH_EAST] - north,
            last_literal >> shift & limit if channel else west + west - around[WEST_WEST],
        ),
    )
    values = uncorrected + earlier.offsets
    if channel and not in_photo:
        linear = _cross_channel(around, earlier, channel)
        values = select(lane_numbers() == CROSS_CHANNEL, linear, values)

    errors, at = bank.errors, _error_index(pixel, channel)
    nearby = load(errors, at - MAX_CHANNELS * LANES, LANES) + load(errors, at, LANES)
    nearby += load(errors, at + MAX_CHANNELS * LANES, LANES)
    scales = nearby * _SCALE_NEARBY + load(errors, channel * LANES, LANES) * _SCALE_RECENT
    scales += absolute(earlier.residuals) * (_SCALE_EARLIER if channel == 2 else 0.0) + _SCALE_FLOOR
    return Predictions(minimum(maximum(values, 0), limit), scales, uncorrected, around, fit)


@helper
def update_predictors(
    bank: PredictorBank,
    pixel: PixelFeatures,
    channel: Int,
    earlier: ChannelFeatures,
    predicted: Predictions,
    sample: Int,
    solver_steps: Int,
) -> ChannelFeatures:
    """Take in the true sample, and return the features for the next channel."""
    errors, residuals = bank.errors, sample - predicted.values
    store(errors, _error_index(pixel, channel), absolute(residuals))
    recent = load(errors, channel * LANES, LANES)
    store(errors, channel * LANES, recent + (absolute(residuals) + _TINY - recent) * _RECENT_RATE)

    offsets, scales = sample - predicted.uncorrected, predicted.scales
    variances = scales * scales + offsets * offsets * _OUTLIER_DAMPING + _VARIANCE_FLOOR
    if solver_steps:
        refit(bank.fits, predicted.fit, offsets[OLS], np.float32(1) / variances[OLS], solver_steps)

    # The fit has the earlier channels among its inputs, and alpha does not follow the colour.
    offsets = select(lane_numbers() > (OLS if channel + 1 < _ALPHA else LANES), offsets, 0)
    diffs = predicted.around - sample
    distances = earlier.distances + absolute(diffs)
    return ChannelFeatures(diffs, earlier.diffs, distances, offsets, residuals)


@helper
def _error_index(pixel: PixelFeatures, channel: Int) -> Int:
    return (((pixel.column & (_MAX_COLUMNS - 1)) + 2) * MAX_CHANNELS + channel) * LANES


@helper
def _cross_channel(around: Lanes, earlier: ChannelFeatures, channel: Int) -> Float:
    """Where an anti-aliased edge blends two colours, each channel is linear in the last one.

    The line is fitted to the neighbours, above all to those that are like the pixel so far.
    """
    closeness = 1 / (earlier.distances + _CLOSENESS_FLOOR)
    closeness *= closeness
    closeness *= np.float32(1) / total(closeness)
    mean_diff, mean = total(closeness * earlier.diffs), total(closeness * around)
    weighted = closeness * (earlier.diffs - mean_diff)
    covariance = total(weighted * (around - mean)) + (_SLOPE_PRIOR if channel < _ALPHA else 0.0)
    variance = total(weighted * (earlier.diffs - mean_diff)) + _SLOPE_PRIOR
    return mean - mean_diff * covariance / variance
