"""CALIC's continuous-tone mode: predict, cancel the bias, and code the error by its energy."""

from typing import NamedTuple

import numpy as np

from lic_calic.bias import bias_context, bias_table, expected_error, learn_error
from lic_formats.toolkit.arithmetic import Coder
from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.predictors import Neighbours, gradient_adjusted, gradients, wrap
from lic_formats.toolkit.symbols import code_residual, number_models

#: The error energies at which a new level starts. The paper's end at 140.
_ENERGY_CUTS = (5, 15, 25, 42, 60, 85, 140, 280, 560, 1120, 2240)
_LEVELS = np.searchsorted(_ENERGY_CUTS, np.arange(_ENERGY_CUTS[-1] + 1), "right").astype(np.uint8)

#: Errors lie differently after an escape, which rules out one or two values, and beside a sample
#: that is clipped to black or white. So each level has a model for each of the four cases.
_MODELS_PER_LEVEL = 4
_MEMORY = 1024


class ContinuousModel(NamedTuple):
    bits: int
    #: By how many bits gradients are shifted down to meet thresholds that were set for 8 bits.
    scale: int
    biases: Array
    errors: Array


def continuous_model(bits: int, scale: int) -> ContinuousModel:
    errors = number_models(_MODELS_PER_LEVEL * (len(_ENERGY_CUTS) + 1), bits, _MEMORY)
    return ContinuousModel(bits, scale, bias_table(), errors)


@helper
def energy_level(energy: Int) -> Int:
    return np.int64(_LEVELS[np.uint64(min(energy, _LEVELS.size - 1))])


@helper
def code_continuous(
    coder: Coder,
    model: ContinuousModel,
    near: Neighbours,
    west_error: Int,
    escaped: Int,
    sample: Int,
) -> tuple[Int, Int]:
    """Code `sample`. Return it, and what GAP missed it by."""
    white = (1 << model.bits) - 1
    horizontal, vertical = gradients(near)
    prediction = gradient_adjusted(near, (vertical >> model.scale) - (horizontal >> model.scale))
    energy = horizontal + vertical + 2 * abs(west_error)
    level = energy_level(energy >> model.scale)

    context = bias_context(near, prediction, level)
    bias = expected_error(model.biases, context)
    corrected = min(max(prediction + bias, 0), 16 * white)
    guess = (corrected + 8) >> 4

    # Errors lean the way of the bias, and of what was just rounded off. Flipping the sign of those
    # that lean down lets all share one lopsided model.
    sign = -1 if bias + corrected - 16 * guess < 0 else 1
    clipped = (min(near.west, near.north) == 0) | (max(near.west, near.north) == white)
    error_model = _MODELS_PER_LEVEL * level + 2 * np.int64(clipped) + np.int64(escaped)
    error = code_residual(
        coder, model.errors, error_model, wrap(sign * (sample - guess), model.bits)
    )
    coded = (guess + sign * error) & white

    # An error far beyond the local energy is a new edge, and says nothing about bias.
    learn_error(model.biases, context, 16 * coded - prediction, 2 * energy + 8)
    return coded, coded - ((prediction + 8) >> 4)
