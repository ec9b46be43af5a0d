"""A network with one hidden layer of rectified units, which learns by RMSProp as it is used.

It works on a batch of samples. Inputs, outputs and their gradients are [quantity, sample]. The
first layer, which is most of the work, is evaluated on 16-bit integers, two to a lane.
"""

import functools
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import (
    Lanes,
    broadcast,
    convert,
    load,
    maximum,
    multiply_halves,
    select,
    square_root,
    store,
)
from lic_lic.models.fitted.neighbours import BATCH
from lic_lic.models.records import aligned_zeros
from lic_lic.models.vectors import clamped, item, snapped

_HIDDEN = 16
# Matrices are multiplied this many rows at a time, so there is room for a multiple of it.
_BLOCK = 4
_OUTPUTS = 4
_MOST_INPUTS = 40
_ROWS = _OUTPUTS + _MOST_INPUTS

# What 1 is as an integer. No input reaches 64, so both kinds fit 16 bits.
_INPUT_UNIT, _WEIGHT_UNIT = 512, 2048
_LARGEST_WEIGHT = 15
# The samples whose sums for a block of units fit the processor's registers.
_STRETCH = 16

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
    paired_weights: Array  # [channel, pair of inputs, hidden unit]
    inputs: Array
    paired_inputs: Array
    outputs: Array
    hidden: Array  # [unit, sample]
    work: Array  # three matrices for `learn`


def new_network(channels: int) -> Network:
    weights = aligned_zeros((channels, _ROWS, _HIDDEN))
    weights[:] = _first_weights()
    return Network(
        weights=weights,
        powers=aligned_zeros((channels, _ROWS, _HIDDEN)),
        paired_weights=aligned_zeros((channels, _MOST_INPUTS // 2, _HIDDEN), np.int32),
        inputs=aligned_zeros((_MOST_INPUTS, BATCH)),
        paired_inputs=aligned_zeros((_MOST_INPUTS // 2, BATCH), np.int32),
        outputs=aligned_zeros((_OUTPUTS, BATCH)),
        hidden=aligned_zeros((_HIDDEN, BATCH)),
        work=aligned_zeros((3, max(_ROWS, BATCH), _HIDDEN)),
    )


@functools.cache
def _first_weights() -> Array:
    """Small weights from Lehmer's generator, and smaller ones towards the outputs."""
    draws = [pow(48_271, index + 9, 2**31 - 1) % 257 - 128 for index in range(_ROWS * _HIDDEN)]
    weights = np.array(draws, np.float32).reshape(_ROWS, _HIDDEN) / 1024
    weights[:_OUTPUTS] /= 8
    return weights


@helper
def evaluate(network: Network, channel: Int, input_count: Int) -> None:
    """Fill `outputs` from the first `input_count` rows of `inputs`, an even number.

    Before its first lesson, the network says 0 to everything.
    """
    inputs, hidden, weights = network.inputs, network.hidden, network.weights[channel]
    for at in range(0, input_count * BATCH, 2 * BATCH):
        low, high = load(inputs, at, BATCH), load(inputs, at + BATCH, BATCH)
        store(network.paired_inputs, at >> 1, _paired(low, high, _INPUT_UNIT))
    _first_layer(network.paired_weights[channel], network.paired_inputs, input_count // 2, hidden)
    first = second = third = broadcast(np.float32(0), BATCH)
    for unit in range(_HIDDEN):
        activity = load(hidden, unit * BATCH, BATCH)
        first += activity * item(weights, unit)
        second += activity * item(weights, _HIDDEN + unit)
        third += activity * item(weights, 2 * _HIDDEN + unit)
    store(network.outputs, 0, first)
    store(network.outputs, BATCH, second)
    store(network.outputs, 2 * BATCH, third)


@helper
def _paired(low: Lanes, high: Lanes, unit: Int) -> Lanes:
    return (convert(low * unit, np.int32) & 0xFFFF) | (convert(high * unit, np.int32) << 16)


@helper
def _first_layer(weights: Array, inputs: Array, pairs: Int, hidden: Array) -> None:
    for unit in range(0, _HIDDEN, _BLOCK):
        for sample in range(0, BATCH, _STRETCH):
            first = second = third = fourth = broadcast(np.int32(0), _STRETCH)
            for pair in range(pairs):
                values, at = load(inputs, pair * BATCH + sample, _STRETCH), pair * _HIDDEN + unit
                first += multiply_halves(values, item(weights, at))
                second += multiply_halves(values, item(weights, at + 1))
                third += multiply_halves(values, item(weights, at + 2))
                fourth += multiply_halves(values, item(weights, at + 3))
            store(hidden, unit * BATCH + sample, _rectified(first))
            store(hidden, (unit + 1) * BATCH + sample, _rectified(second))
            store(hidden, (unit + 2) * BATCH + sample, _rectified(third))
            store(hidden, (unit + 3) * BATCH + sample, _rectified(fourth))


@helper
def _rectified(sums: Lanes) -> Lanes:
    return convert(maximum(sums, 0), np.float32) * (1 / (_INPUT_UNIT * _WEIGHT_UNIT))


@helper
def learn(network: Network, channel: Int, input_count: Int, lesson: Int) -> None:
    """Take a step, once `outputs` has been overwritten with the gradient of the log-likelihood."""
    weights, powers, wishes = network.weights[channel], network.powers[channel], network.outputs
    activity, blame, gradient = network.work[0], network.work[1], network.work[2]
    _multiply(wishes, 1, BATCH, weights, blame, BATCH, _OUTPUTS)
    for sample in range(BATCH):
        for unit in range(_HIDDEN):
            store(activity, sample * _HIDDEN + unit, load(network.hidden, unit * BATCH + sample, 1))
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
        store(weights, at, snapped(clamped(moved, -_LARGEST_WEIGHT, _LARGEST_WEIGHT), _WEIGHT_GRID))
    for pair in range(input_count // 2):
        at = (_OUTPUTS + 2 * pair) * _HIDDEN
        low, high = load(weights, at, _HIDDEN), load(weights, at + _HIDDEN, _HIDDEN)
        store(network.paired_weights[channel], pair * _HIDDEN, _paired(low, high, _WEIGHT_UNIT))


@helper
def _multiply(
    left: Array, down: Int, across: Int, right: Array, product: Array, rows: Int, terms: Int
) -> None:
    """Multiply matrices. The left one's element (row, term) is at row * down + term * across."""
    for row in range(0, rows, _BLOCK):
        first = second = third = fourth = broadcast(np.float32(0), _HIDDEN)
        for term in range(terms):
            factors, at = load(right, term * _HIDDEN, _HIDDEN), row * down + term * across
            first += factors * item(left, at)
            second += factors * item(left, at + down)
            third += factors * item(left, at + 2 * down)
            fourth += factors * item(left, at + 3 * down)
        store(product, row * _HIDDEN, first)
        store(product, (row + 1) * _HIDDEN, second)
        store(product, (row + 2) * _HIDDEN, third)
        store(product, (row + 3) * _HIDDEN, fourth)
