"""Spelling out a colour that nobody offered: channel by channel, in hexadecimal digits.

The predictions suit photographs and gradients. The contexts hold the digits so far, and so remember
which colours the picture uses. In a hurry, a sample is coded by its distance from one prediction.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_bit
from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import (
    Lanes,
    bit_mask,
    convert,
    lanes_like,
    minimum,
    select,
    store,
)
from lic_formats.toolkit.predictors import wrap
from lic_formats.toolkit.symbols import bit_length, code_residual, number_models
from lic_lic.models.context_mixing.canvas import (
    NORTH,
    NORTH_EAST,
    NORTH_NORTH,
    NORTH_WEST,
    WEST,
    WEST_WEST,
)
from lic_lic.models.context_mixing.digits import (
    DIGIT_BITS,
    DIGITS,
    Panel,
    Question,
    code_digit,
    new_panel,
)
from lic_lic.models.context_mixing.effort import Effort
from lic_lic.models.context_mixing.habits import HABIT_SITUATIONS, form_habit, habit_of
from lic_lic.models.context_mixing.memory import Tables
from lic_lic.models.context_mixing.orders import ORDER_2, ORDER_4, Recall
from lic_lic.models.context_mixing.predictions import (
    BLENDED,
    FITTED,
    FROM_NORTH,
    FROM_WEST,
    MOST_CHANNELS,
    PLANE,
    Forecast,
    Predictor,
    forecast,
    is_busy,
    learn_sample,
    new_predictor,
    no_clues,
    samples_of,
)
from lic_lic.models.context_mixing.scene import ALL_SPELLED, Scene
from lic_lic.models.context_mixing.tallies import chance_of, new_tallies, risk_of, tally
from lic_lic.models.context_mixing.vectors import (
    LANES,
    half_octaves,
    joined,
    lane_numbers,
)
from lic_lic.primitives.records import made_once

_SPREAD_STEPS = 32


class Speller(NamedTuple):
    """What is learned from the colours that were spelled out."""

    predictor: Predictor
    panel: Panel
    #: The models for samples that are coded in a hurry.
    residuals: Array
    habits: Array
    tallies: Array
    last_colour: Array


def new_speller(
    depths: list[int], spacing: int, stride: int, tables: Tables, effort: Effort
) -> Speller:
    return Speller(
        new_predictor(depths, spacing, stride, effort),
        new_panel(tables, effort),
        _new_residuals(spacing),
        tables.habits,
        new_tallies(HABIT_SITUATIONS),
        np.zeros(1, np.int32),
    )


@made_once
def _new_residuals(spacing: int) -> Array:
    return number_models(MOST_CHANNELS * _SPREAD_STEPS, spacing)


@helper
def spell_colour(
    coder: Coder,
    speller: Speller,
    effort: Effort,
    memory: Recall,
    scene: Scene,
    refused: Lanes,
    refusals: Int,
    hurried: bool,
    actual: Int,
) -> Int:
    """Code a colour that is none of the first `refusals` lanes of `refused`."""
    predictor, keys = speller.predictor, speller.panel.experts.keys
    last_colour, clues = speller.last_colour[0], no_clues()
    # The refused colours that agree with all that has been spelled.
    rivals = (1 << refusals) - 1
    colour = surprise = 0
    for channel in range(predictor.tops.size):
        top, first_bit = predictor.tops[channel], channel * predictor.spacing
        wanted = actual >> first_bit & top
        made = forecast(predictor, scene, channel, clues, last_colour, hurried)
        steps = minimum(half_octaves(made.spreads * 8), _SPREAD_STEPS - 1)
        rival_samples = samples_of(predictor, refused, channel)
        rounded = convert(made.values + 0.5, np.int32)
        habit = habit_of(speller.habits, channel, colour, rounded, surprise)
        contested = rivals & bit_mask(rival_samples == habit.sample)
        habit_situation = habit.situation + (contested != 0)
        risk = risk_of(speller.tallies, habit_situation)
        habitual = risk < effort.habit_risk and not code_bit(
            coder, wanted != habit.sample, chance_of(risk)
        )
        if habitual:
            sample, rivals = habit.sample & top, contested
        elif hurried:
            guess = np.int64(made.values[FITTED] + np.float32(0.5))
            residual = wrap(wanted - guess, predictor.spacing)
            context = channel * _SPREAD_STEPS + steps[FITTED]
            sample = guess + code_residual(coder, speller.residuals, context, residual) & top
        else:
            main, further = _contexts(
                memory, scene, made, channel, colour, first_bit - predictor.spacing, last_colour
            )
            situation = is_busy(scene) + 2 * surprise + 8 * (scene.outcomes == ALL_SPELLED)
            situation += 16 * min(max(steps[FITTED] - 2, 0) >> 2, 3)
            sample = 0
            for place in range((bit_length(top) - 1) // DIGIT_BITS, -1, -1):
                shift = place * DIGIT_BITS
                hashes = joined(main, sample * 4 + place)
                for index in range(min(keys.size, LANES)):
                    keys[index] = hashes[index]
                if keys.size > LANES:
                    store(keys, LANES, joined(further, sample * 4 + place))
                doubted = _digit_mask(rival_samples >> shift, rivals)
                barred = -2 << min(top >> shift, DIGITS - 1)
                if place == 0 and channel == predictor.tops.size - 1:
                    barred |= doubted
                unit = np.float32(1) / np.float32(1 << shift)
                centres = (made.values + (0.5 - sample)) * unit
                stage = first_bit // DIGIT_BITS + place
                question = Question(
                    stage, situation, centres, made.spreads * unit, steps, doubted, barred
                )
                digit = code_digit(coder, speller.panel, question, wanted >> shift & DIGITS - 1)
                sample |= digit << shift & top
                rivals &= bit_mask(rival_samples >> shift == sample >> shift)
        tally(speller.tallies, habit_situation, np.int64(1), sample != habit.sample)
        form_habit(speller.habits, habit, sample)
        refits = 0 if habitual or scene.column & effort.hurries else effort.refits
        clues = learn_sample(predictor, scene, channel, clues, made, sample, refits)
        surprise = 1 + min(int(abs(clues.misses[FITTED]) / made.spreads[FITTED]), 2)
        colour |= sample << first_bit
    speller.last_colour[0] = colour
    return speller.last_colour[0]


@helper
def _digit_mask(samples: Lanes, lanes: Int) -> Int:
    """Which digits the samples in some lanes end in."""
    bits = ((lanes >> lane_numbers()) & 1) << (samples & DIGITS - 1)
    mask = 0
    for lane in range(LANES):
        mask |= bits[lane]
    return mask


@helper
def _contexts(
    memory: Recall,
    scene: Scene,
    made: Forecast,
    channel: Int,
    colour: Int,
    last_bit: Int,
    last_colour: Int,
) -> tuple[Lanes, Lanes]:
    """Hash sixteen contexts. Most include the earlier channels, which are `colour`."""
    near, lanes = scene.near, lane_numbers()
    rounded = convert(made.values + 0.5, np.int32)
    main = (
        0,
        near[WEST],
        near[NORTH],
        rounded[BLENDED],
        memory.hashes[ORDER_2],
        rounded[FITTED] >> 3,
        scene.matched,
        rounded[FROM_WEST] >> 4 | rounded[FROM_NORTH] >> 4 << 16,
    )
    further = (
        near[NORTH_EAST],
        near[NORTH_WEST],
        last_colour,
        memory.hashes[ORDER_4],
        near[WEST] * 31 + near[WEST_WEST],
        near[NORTH] * 31 + near[NORTH_NORTH],
        rounded[PLANE],
        colour >> last_bit if channel > 1 else scene.column,
    )
    alone = lanes + 2 * LANES * channel
    with_colour = joined(alone, colour)
    return (
        joined(select(lanes == 3, alone, with_colour), lanes_like(near, main)),
        joined(select(lanes >= 6, alone, with_colour) + LANES, lanes_like(near, further)),
    )
