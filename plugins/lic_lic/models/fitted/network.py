"""A network with one hidden layer of rectified units, which learns by RMSProp as it is used.

It works on a batch of samples. Inputs, outputs and their gradients are [quantity, sample].
"""

import functools
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import broadcast, load, maximum, select, square_root, store
from lic_lic.models.fitted.floats import snapped
from lic_lic.models.fitted.neighbours import BATCH

_HIDDEN = 16
# Matrices are multiplied this many rows at a time, so there is room for a multiple of it.
_BLOCK = 4
_OUTPUTS = 4
_MOST_INPUTS = 32
_ROWS = _OUTPUTS + _MOST_INPUTS

_FIRST_RATE = 0.025
_LAST_RATE = 0.001
_RATE_FALLS_AFTER = 40  # lessons
_POWER_DECAY = 0.02
_LEAST_POWER = 0.01
_WEIGHT_GRID = 2.0**-20


class Network(NamedTuple):
    """One set of weights for each channel, and working room that they share."""

    weights: Array  # [channel, row, hidden unit]: a row for each output, then for each input
    powers: Array  # the same: the mean square of each weight's gradient
    inputs: Array
    outputs: Array
    hidden: Array  # [unit, sample]
    work: Array  # three matrices for `learn`


def new_network(channels: int) -> Network:
    return Network(
        weights=np.repeat(_first_weights(), channels, axis=0),
        powers=np.zeros((channels, _ROWS, _HIDDEN), np.float32),
        inputs=np.zeros((_MOST_INPUTS, BATCH), np.float32),
        outputs=np.zeros((_OUTPUTS, BATCH), np.float32),
        hidden=np.zeros((_HIDDEN, BATCH), np.float32),
        work=np.zeros((3, max(_ROWS, BATCH), _HIDDEN), np.float32),
    )


@functools.cache
def _first_weights() -> Array:
    """Small weights from Lehmer's generator, and smaller ones towards the outputs."""
    draws = [pow(48_271, index + 9, 2**31 - 1) % 257 - 128 for index in range(_ROWS * _HIDDEN)]
    weights = np.array(draws, np.float32).reshape(1, _ROWS, _HIDDEN) / 1024
    weights[:, :_OUTPUTS] /= 8
    return weights


@helper
def evaluate(network: Network, channel: Int, input_count: Int) -> None:
    """Fill `outputs` from the first `input_count` rows of `inputs`."""
    weights, hidden = network.weights[channel], network.hidden
    _multiply(weights[_OUTPUTS:], 1, _HIDDEN, network.inputs, hidden, _HIDDEN, input_count)
    for unit in range(_HIDDEN):
        store(hidden, unit * BATCH, maximum(load(hidden, unit * BATCH, BATCH), 0))
    _multiply(weights, _HIDDEN, 1, hidden, network.outputs, _OUTPUTS, _HIDDEN)


@helper
def learn(network: Network, channel: Int, input_count: Int, lesson: Int) -> None:
    """Take a step, once `outputs` has been overwritten with the gradient of the log-likelihood."""
    weights, powers, wishes = network.weights[channel], network.powers[channel], network.outputs
    activity, blame, gradient = network.work[0], network.work[1], network.work[2]
    _multiply(wishes, 1, BATCH, weights, blame, BATCH, _OUTPUTS)
    for sample in range(BATCH):
        for unit in range(_HIDDEN):
            activity[sample, unit] = network.hidden[unit, sample]
    for at in range(0, BATCH * _HIDDEN, _HIDDEN):
        store(blame, at, select(load(activity, at, _HIDDEN) > 0, load(blame, at, _HIDDEN), 0))
    _multiply(wishes, BATCH, 1, activity, gradient, _OUTPUTS, BATCH)
    _multiply(network.inputs, BATCH, 1, blame, gradient[_OUTPUTS:], input_count, BATCH)

    rate = _LAST_RATE + _FIRST_RATE / np.sqrt(1 + lesson / _RATE_FALLS_AFTER)
    decay = max(_POWER_DECAY, 1 / (lesson + 1))
    for at in range(0, (_OUTPUTS + input_count) * _HIDDEN, _HIDDEN):
        slope, power = load(gradient, at, _HIDDEN), load(powers, at, _HIDDEN)
        power += (slope * slope + _LEAST_POWER - power) * decay
        store(powers, at, power)
        moved = load(weights, at, _HIDDEN) + slope * rate / square_root(power)
        store(weights, at, snapped(moved, _WEIGHT_GRID))


@helper
def _multiply(
    left: Array, down: Int, across: Int, right: Array, product: Array, rows: Int, terms: Int
) -> None:
    """Multiply matrices. The left one's element (row, term) is at row * down + term * across."""
    width = right.shape[1]
    for row in range(0, rows, _BLOCK):
        for column in range(0, width, _HIDDEN):
            first = second = third = fourth = broadcast(np.float32(0), _HIDDEN)
            for term in range(terms):
                factors, at = (
                    load(right, term * width + column, _HIDDEN),
                    row * down + term * across,
                )
                first += factors * load(left, at, 1)[0]
                second += factors * load(left, at + down, 1)[0]
                third += factors * load(left, at + 2 * down, 1)[0]
                fourth += factors * load(left, at + 3 * down, 1)[0]
            store(product, row * width + column, first)
            store(product, (row + 1) * width + column, second)
            store(product, (row + 2) * width + column, third)
            store(product, (row + 3) * width + column, fourth)
