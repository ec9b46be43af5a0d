"""Coding a colour that was no candidate as a literal: channel by channel, in nibbles.

The predictions suit photographs and gradients. The contexts hold the nibbles so far, and so learn
which colours the picture uses. In photo mode, a sample is coded as one prediction's residual.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_bit
from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import Lanes, bit_mask, convert, lanes_like, minimum, select, store
from lic_formats.toolkit.predictors import wrap
from lic_formats.toolkit.symbols import bit_length, code_residual, number_models
from lic_lic.models.context_mixing.buffer import (
    NORTH,
    NORTH_EAST,
    NORTH_NORTH,
    NORTH_WEST,
    WEST,
    WEST_WEST,
)
from lic_lic.models.context_mixing.features import ALL_LITERALS, PixelFeatures
from lic_lic.models.context_mixing.hash_tables import HashTables
from lic_lic.models.context_mixing.hashed_prediction import (
    HASHED_CONTEXTS,
    predict_hashed,
    update_hashed,
)
from lic_lic.models.context_mixing.miss_counters import (
    fixed_point,
    miss_rate_of,
    new_miss_counters,
    update_counter,
)
from lic_lic.models.context_mixing.nibbles import (
    NIBBLE_BITS,
    SYMBOLS,
    NibbleMixer,
    NibbleQuery,
    code_nibble,
    new_nibble_mixer,
)
from lic_lic.models.context_mixing.orders import ORDER_2, ORDER_4, OrderLookup
from lic_lic.models.context_mixing.predictors import (
    CROSS_CHANNEL,
    FROM_NORTH,
    FROM_WEST,
    GRADIENT,
    MAX_CHANNELS,
    OLS,
    PredictorBank,
    is_textured,
    new_predictor_bank,
    no_features,
    predict,
    samples_of,
    update_predictors,
)
from lic_lic.models.context_mixing.settings import MixingSettings
from lic_lic.models.context_mixing.vectors import LANES, half_octaves, hash_combine, lane_numbers
from lic_lic.primitives.records import made_once

_SCALE_BUCKETS = 32


class LiteralModel(NamedTuple):
    """What is learned from literals."""

    bank: PredictorBank
    mixer: NibbleMixer
    #: The distributions of residuals in photo mode.
    residuals: Array
    hashed_samples: Array
    miss_counters: Array
    last_colour: Array


def new_literal_model(
    depths: list[int], spacing: int, stride: int, tables: HashTables, settings: MixingSettings
) -> LiteralModel:
    return LiteralModel(
        new_predictor_bank(depths, spacing, stride, settings.regressor_groups),
        new_nibble_mixer(tables, settings),
        _new_residuals(spacing),
        tables.hashed_samples,
        new_miss_counters(HASHED_CONTEXTS),
        np.zeros(1, np.int32),
    )


@made_once
def _new_residuals(spacing: int) -> Array:
    return number_models(MAX_CHANNELS * _SCALE_BUCKETS, spacing)


@helper
def code_literal(
    coder: Coder,
    literals: LiteralModel,
    settings: MixingSettings,
    orders: OrderLookup,
    pixel: PixelFeatures,
    rejected: Lanes,
    rejections: Int,
    in_photo: bool,
    actual: Int,
) -> Int:
    """Code a colour that is none of the first `rejections` lanes of `rejected`."""
    bank, keys = literals.bank, literals.mixer.experts.keys
    last_colour, earlier = literals.last_colour[0], no_features()
    # The rejected candidates that agree with all that has been coded.
    rivals = (1 << rejections) - 1
    colour = error_level = 0
    for channel in range(bank.maxima.size):
        limit, first_bit = bank.maxima[channel], channel * bank.spacing
        wanted = actual >> first_bit & limit
        predicted = predict(bank, pixel, channel, earlier, last_colour, in_photo)
        buckets = minimum(half_octaves(predicted.scales * 8), _SCALE_BUCKETS - 1)
        rival_samples = samples_of(bank, rejected, channel)
        rounded = convert(predicted.values + 0.5, np.int32)
        hashed = predict_hashed(literals.hashed_samples, channel, colour, rounded, error_level)
        contested = rivals & bit_mask(rival_samples == hashed.sample)
        hashed_context = hashed.context + (contested != 0)
        miss_rate = miss_rate_of(literals.miss_counters, hashed_context)
        hit = miss_rate < settings.hashed_threshold and not code_bit(
            coder, wanted != hashed.sample, fixed_point(miss_rate)
        )
        if hit:
            sample, rivals = hashed.sample & limit, contested
        elif in_photo:
            centre = np.int64(predicted.values[OLS] + np.float32(0.5))
            residual = wrap(wanted - centre, bank.spacing)
            context = channel * _SCALE_BUCKETS + buckets[OLS]
            sample = centre + code_residual(coder, literals.residuals, context, residual) & limit
        else:
            last_bit = first_bit - bank.spacing
            main, extra = _contexts(orders, pixel, rounded, channel, colour, last_bit, last_colour)
            selector = is_textured(pixel) + 2 * error_level + 8 * (pixel.outcomes == ALL_LITERALS)
            selector += 16 * min(max(buckets[OLS] - 2, 0) >> 2, 3)
            sample = 0
            for index in range((bit_length(limit) - 1) // NIBBLE_BITS, -1, -1):
                shift = index * NIBBLE_BITS
                hashes = hash_combine(main, sample * 4 + index)
                for lane in range(min(keys.size, LANES)):
                    keys[lane] = hashes[lane]
                if keys.size > LANES:
                    store(keys, LANES, hash_combine(extra, sample * 4 + index))
                penalised = _nibble_mask(rival_samples >> shift, rivals)
                excluded = -2 << min(limit >> shift, SYMBOLS - 1)
                if index == 0 and channel == bank.maxima.size - 1:
                    excluded |= penalised
                unit = np.float32(1) / np.float32(1 << shift)
                centres, scales = (
                    (predicted.values + (0.5 - sample)) * unit,
                    predicted.scales * unit,
                )
                position = first_bit // NIBBLE_BITS + index
                query = NibbleQuery(
                    position, selector, centres, scales, buckets, penalised, excluded
                )
                nibble = code_nibble(coder, literals.mixer, query, wanted >> shift & SYMBOLS - 1)
                sample |= nibble << shift & limit
                rivals &= bit_mask(rival_samples >> shift == sample >> shift)
        update_counter(literals.miss_counters, hashed_context, np.int64(1), sample != hashed.sample)
        update_hashed(literals.hashed_samples, hashed, sample)
        steps = 0 if hit or pixel.column & settings.photo_mode else settings.solver_steps
        earlier = update_predictors(bank, pixel, channel, earlier, predicted, sample, steps)
        error_level = 1 + min(int(abs(earlier.residuals[OLS]) / predicted.scales[OLS]), 2)
        colour |= sample << first_bit
    literals.last_colour[0] = colour
    return literals.last_colour[0]


@helper
def _nibble_mask(samples: Lanes, lanes: Int) -> Int:
    """Which nibbles the samples in some lanes end in."""
    bits = ((lanes >> lane_numbers()) & 1) << (samples & SYMBOLS - 1)
    mask = 0
    for lane in range(LANES):
        mask |= bits[lane]
    return mask


@helper
def _contexts(
    orders: OrderLookup,
    pixel: PixelFeatures,
    rounded: Lanes,
    channel: Int,
    colour: Int,
    last_bit: Int,
    last_colour: Int,
) -> tuple[Lanes, Lanes]:
    """Hash sixteen contexts. Most include the earlier channels, which are `colour`."""
    near, lanes = pixel.near, lane_numbers()
    main = (
        0,
        near[WEST],
        near[NORTH],
        rounded[CROSS_CHANNEL],
        orders.hashes[ORDER_2],
        rounded[OLS] >> 3,
        pixel.matched,
        rounded[FROM_WEST] >> 4 | rounded[FROM_NORTH] >> 4 << 16,
    )
    extra = (
        near[NORTH_EAST],
        near[NORTH_WEST],
        last_colour,
        orders.hashes[ORDER_4],
        near[WEST] * 31 + near[WEST_WEST],
        near[NORTH] * 31 + near[NORTH_NORTH],
        rounded[GRADIENT],
        colour >> last_bit if channel > 1 else pixel.column,
    )
    alone = lanes + 2 * LANES * channel
    with_colour = hash_combine(alone, colour)
    return (
        hash_combine(select(lanes == 3, alone, with_colour), lanes_like(near, main)),
        hash_combine(select(lanes >= 6, alone, with_colour) + LANES, lanes_like(near, extra)),
    )
