"""A perceptron with one hidden layer of ReLUs, trained online by RMSProp.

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
from lic_lic.models.cascade.neighbours import BATCH, MAX_CHANNELS
from lic_lic.primitives.records import Record, floats, integers, made_once, new_record
from lic_lic.primitives.vectors import clamped, item, snapped

_HIDDEN = 16
# Matrices are multiplied this many rows at a time, so there is room for a multiple of it.
_BLOCK = 4
_OUTPUTS = 4
_MAX_INPUTS = 40
_ROWS = _OUTPUTS + _MAX_INPUTS

# What 1 is as an integer. No input reaches 64, so both kinds fit 16 bits.
_INPUT_UNIT, _WEIGHT_UNIT = 512, 2048
_MAX_WEIGHT = 15
# The samples whose sums for a block of units fit the processor's registers.
_CHUNK = 16

_DECAYING_RATE = 0.025
_BASE_RATE = 0.001
_RATE_DECAY_STEPS = 40
_RMS_DECAY = 0.02
_RMS_EPSILON = 0.01
_WEIGHT_GRID = 2.0**-20


#: One set of weights for each channel, and working room that they share.
Network: TypeAlias = Record


@made_once
def new_network() -> Network:
    network = new_record(
        weights=floats(MAX_CHANNELS, _ROWS, _HIDDEN),  # a row for each output, then each input
        mean_squares=floats(MAX_CHANNELS, _ROWS, _HIDDEN),  # of each weight's gradient
        packed_weights=integers(MAX_CHANNELS, _MAX_INPUTS // 2, _HIDDEN),
        inputs=floats(_MAX_INPUTS, BATCH),
        packed_inputs=integers(_MAX_INPUTS // 2, BATCH),
        outputs=floats(_OUTPUTS, BATCH),
        hidden=floats(_HIDDEN, BATCH),
        activations=floats(BATCH, _HIDDEN),
        hidden_gradient=floats(BATCH, _HIDDEN),
        gradient=floats(_ROWS, _HIDDEN),
    )
    # Small weights from Lehmer's generator, and smaller ones towards the outputs.
    draws = [pow(48_271, index + 9, 2**31 - 1) % 257 - 128 for index in range(_ROWS * _HIDDEN)]
    network["weights"] = np.array(draws, np.float32).reshape(_ROWS, _HIDDEN) / 1024
    network["weights"][:, :_OUTPUTS] /= 8
    return network


@helper
def forward(network: Network, channel: Int, input_count: Int, count: Int) -> None:
    """Fill `count` samples of `outputs`, from an even `input_count` of rows of `inputs`.

    Before its first training step, every output is 0.
    """
    inputs, hidden, weights = network.inputs, network.hidden, network.weights[channel]
    for at in range(0, input_count * BATCH, 2 * BATCH):
        low, high = load(inputs, at, BATCH), load(inputs, at + BATCH, BATCH)
        store(network.packed_inputs, at >> 1, _packed(low, high, _INPUT_UNIT))
    packed_weights = network.packed_weights[channel]
    for sample in range(0, count, _CHUNK):
        _first_layer(packed_weights, network.packed_inputs, input_count // 2, hidden, sample)
        first = second = third = broadcast(np.float32(0), _CHUNK)
        for unit in range(_HIDDEN):
            activations = load(hidden, unit * BATCH + sample, _CHUNK)
            first += activations * item(weights, unit)
            second += activations * item(weights, _HIDDEN + unit)
            third += activations * item(weights, 2 * _HIDDEN + unit)
        store(network.outputs, sample, first)
        store(network.outputs, BATCH + sample, second)
        store(network.outputs, 2 * BATCH + sample, third)


@helper
def _packed(low: Lanes, high: Lanes, unit: Int) -> Lanes:
    return (convert(low * unit, np.int32) & 0xFFFF) | (convert(high * unit, np.int32) << 16)


@helper
def _first_layer(weights: Array, inputs: Array, pairs: Int, hidden: Array, sample: Int) -> None:
    for unit in range(0, _HIDDEN, _BLOCK):
        first = second = third = fourth = broadcast(np.int32(0), _CHUNK)
        for pair in range(pairs):
            values, at = load(inputs, pair * BATCH + sample, _CHUNK), pair * _HIDDEN + unit
            first += multiply_halves(values, item(weights, at))
            second += multiply_halves(values, item(weights, at + 1))
            third += multiply_halves(values, item(weights, at + 2))
            fourth += multiply_halves(values, item(weights, at + 3))
        store(hidden, unit * BATCH + sample, _relu(first))
        store(hidden, (unit + 1) * BATCH + sample, _relu(second))
        store(hidden, (unit + 2) * BATCH + sample, _relu(third))
        store(hidden, (unit + 3) * BATCH + sample, _relu(fourth))


@helper
def _relu(sums: Lanes) -> Lanes:
    return convert(maximum(sums, 0), np.float32) * (1 / (_INPUT_UNIT * _WEIGHT_UNIT))


@helper
def train(network: Network, channel: Int, input_count: Int, count: Int, step: Int) -> None:
    """Take a step, once `outputs` has been overwritten with the gradient of the log-likelihood."""
    weights, mean_squares = network.weights[channel], network.mean_squares[channel]
    output_gradient, hidden_gradient = network.outputs, network.hidden_gradient
    activations, gradient = network.activations, network.gradient
    _transpose(network.hidden, activations, count)
    for sample in range(count):
        delta = broadcast(np.float32(0), _HIDDEN)
        for output in range(_OUTPUTS - 1):  # The last only fills a block.
            row = load(weights, output * _HIDDEN, _HIDDEN)
            delta += row * item(output_gradient, output * BATCH + sample)
        is_active = load(activations, sample * _HIDDEN, _HIDDEN) > 0
        store(hidden_gradient, sample * _HIDDEN, select(is_active, delta, 0))
    _matmul(output_gradient, activations, gradient, _OUTPUTS, count)
    _matmul(network.inputs, hidden_gradient, gradient[_OUTPUTS:], input_count, count)

    rate = _BASE_RATE + _DECAYING_RATE / np.sqrt(1 + step / _RATE_DECAY_STEPS)
    decay = max(_RMS_DECAY, 1 / (step + 1))
    for at in range(0, (_OUTPUTS + input_count) * _HIDDEN, _HIDDEN):
        grad, mean_square = load(gradient, at, _HIDDEN), load(mean_squares, at, _HIDDEN)
        mean_square += (grad * grad + _RMS_EPSILON - mean_square) * decay
        store(mean_squares, at, mean_square)
        moved = load(weights, at, _HIDDEN) + grad * rate / square_root(mean_square)
        store(weights, at, snapped(clamped(moved, -_MAX_WEIGHT, _MAX_WEIGHT), _WEIGHT_GRID))
    for pair in range(input_count // 2):
        at = (_OUTPUTS + 2 * pair) * _HIDDEN
        low, high = load(weights, at, _HIDDEN), load(weights, at + _HIDDEN, _HIDDEN)
        store(network.packed_weights[channel], pair * _HIDDEN, _packed(low, high, _WEIGHT_UNIT))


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
def _matmul(left: Array, right: Array, product: Array, rows: Int, count: Int) -> None:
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
