"""A network with one hidden layer of rectified units, which learns by RMSProp as it is used.

It works on a batch of samples. Inputs, outputs and their gradients are [quantity, sample]. The
first layer, which is most of the work, is evaluated on 16-bit integers, two to a lane.
"""

from typing import TypeAlias

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import (
    Lanes,
    broadcast,
    convert,
    first_half,
    interleave,
    load,
    maximum,
    multiply_halves,
    second_half,
    select,
    square_root,
    store,
)
from lic_lic.models.cascade.neighbours import BATCH, MOST_CHANNELS
from lic_lic.primitives.records import Record, floats, integers, made_once, new_record
from lic_lic.primitives.vectors import clamped, item, snapped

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


#: One set of weights for each channel, and working room that they share.
Network: TypeAlias = Record


@made_once
def new_network() -> Network:
    network = new_record(
        weights=floats(MOST_CHANNELS, _ROWS, _HIDDEN),  # a row for each output, then each input
        powers=floats(MOST_CHANNELS, _ROWS, _HIDDEN),  # the mean square of each weight's gradient
        paired_weights=integers(MOST_CHANNELS, _MOST_INPUTS // 2, _HIDDEN),
        inputs=floats(_MOST_INPUTS, BATCH),
        paired_inputs=integers(_MOST_INPUTS // 2, BATCH),
        outputs=floats(_OUTPUTS, BATCH),
        hidden=floats(_HIDDEN, BATCH),
        activity=floats(BATCH, _HIDDEN),
        blame=floats(BATCH, _HIDDEN),
        gradient=floats(_ROWS, _HIDDEN),
    )
    # Small weights from Lehmer's generator, and smaller ones towards the outputs.
    draws = [pow(48_271, index + 9, 2**31 - 1) % 257 - 128 for index in range(_ROWS * _HIDDEN)]
    network["weights"] = np.array(draws, np.float32).reshape(_ROWS, _HIDDEN) / 1024
    network["weights"][:, :_OUTPUTS] /= 8
    return network


@helper
def evaluate(network: Network, channel: Int, input_count: Int, count: Int) -> None:
    """Fill `count` samples of `outputs`, from an even `input_count` of rows of `inputs`.

    Before its first lesson, the network says 0 to everything.
    """
    inputs, hidden, weights = network.inputs, network.hidden, network.weights[channel]
    for at in range(0, input_count * BATCH, 2 * BATCH):
        low, high = load(inputs, at, BATCH), load(inputs, at + BATCH, BATCH)
        store(network.paired_inputs, at >> 1, _paired(low, high, _INPUT_UNIT))
    paired_weights = network.paired_weights[channel]
    for sample in range(0, count, _STRETCH):
        _first_layer(paired_weights, network.paired_inputs, input_count // 2, hidden, sample)
        first = second = third = broadcast(np.float32(0), _STRETCH)
        for unit in range(_HIDDEN):
            activity = load(hidden, unit * BATCH + sample, _STRETCH)
            first += activity * item(weights, unit)
            second += activity * item(weights, _HIDDEN + unit)
            third += activity * item(weights, 2 * _HIDDEN + unit)
        store(network.outputs, sample, first)
        store(network.outputs, BATCH + sample, second)
        store(network.outputs, 2 * BATCH + sample, third)


@helper
def _paired(low: Lanes, high: Lanes, unit: Int) -> Lanes:
    return (convert(low * unit, np.int32) & 0xFFFF) | (convert(high * unit, np.int32) << 16)


@helper
def _first_layer(weights: Array, inputs: Array, pairs: Int, hidden: Array, sample: Int) -> None:
    for unit in range(0, _HIDDEN, _BLOCK):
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
def learn(network: Network, channel: Int, input_count: Int, count: Int, lesson: Int) -> None:
    """Take a step, once `outputs` has been overwritten with the gradient of the log-likelihood."""
    weights, powers, wishes = network.weights[channel], network.powers[channel], network.outputs
    activity, blame, gradient = network.activity, network.blame, network.gradient
    _transpose(network.hidden, activity, count)
    for sample in range(count):
        owed = broadcast(np.float32(0), _HIDDEN)
        for output in range(_OUTPUTS - 1):  # The last only fills a block.
            owed += load(weights, output * _HIDDEN, _HIDDEN) * item(wishes, output * BATCH + sample)
        is_active = load(activity, sample * _HIDDEN, _HIDDEN) > 0
        store(blame, sample * _HIDDEN, select(is_active, owed, 0))
    _multiply(wishes, activity, gradient, _OUTPUTS, count)
    _multiply(network.inputs, blame, gradient[_OUTPUTS:], input_count, count)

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
def _transpose(by_unit: Array, by_sample: Array, count: Int) -> None:
    """In squares of four by four."""
    for unit in range(0, _HIDDEN, 4):
        for sample in range(0, count, 4):
            at, to = unit * BATCH + sample, sample * _HIDDEN + unit
            even = interleave(load(by_unit, at, 4), load(by_unit, at + 2 * BATCH, 4))
            odd = interleave(load(by_unit, at + BATCH, 4), load(by_unit, at + 3 * BATCH, 4))
            early = interleave(first_half(even), first_half(odd))
            late = interleave(second_half(even), second_half(odd))
            store(by_sample, to, first_half(early))
            store(by_sample, to + _HIDDEN, second_half(early))
            store(by_sample, to + 2 * _HIDDEN, first_half(late))
            store(by_sample, to + 3 * _HIDDEN, second_half(late))


@helper
def _multiply(left: Array, right: Array, product: Array, rows: Int, count: Int) -> None:
    """Multiply matrices of [row, sample] and [sample, unit]."""
    for row in range(0, rows, _BLOCK):
        first = second = third = fourth = broadcast(np.float32(0), _HIDDEN)
        for sample in range(count):
            factors, at = load(right, sample * _HIDDEN, _HIDDEN), row * BATCH + sample
            first += factors * item(left, at)
            second += factors * item(left, at + BATCH)
            third += factors * item(left, at + 2 * BATCH)
            fourth += factors * item(left, at + 3 * BATCH)
        store(product, row * _HIDDEN, first)
        store(product, (row + 1) * _HIDDEN, second)
        store(product, (row + 2) * _HIDDEN, third)
        store(product, (row + 3) * _HIDDEN, fourth)
