"""A small neural network that starts untrained and learns from each sample it has helped to code.

Its layers are all 32 wide. Their inputs lie side by side in one row of `signals`, and their weights
one below another, so a row of weights has the index of the signal that it multiplies. Every few
samples, Adam (Kingma and Ba, 2015) takes one step.
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import Lanes, broadcast, load, maximum, select, store
from lic_lic.models.adaptive.floats import (
    Record,
    aligned_zeros,
    floats,
    flushed,
    inverse_root,
    record,
    tamed,
)

INPUTS = 96
WIDTH = 32

_HIDDEN_LAYERS = 2
_SIGNALS = INPUTS + _HIDDEN_LAYERS * WIDTH
_BATCH = 16
_TRANSPOSE_EVERY = 8
_FIRST_RATE = 0.006
_LAST_RATE = 0.0005
_RATE_HALVED_AT = 1000.0
_MOMENTUM = 0.8
_POWER_FADE = 0.998
_LEAST_POWER = 1e-4
_LEAK = 0.0625
_FIRST_SPREAD = 0.15
_HIDDEN_SPREAD = 0.25
_LARGEST_WEIGHT = 8.0
_LARGEST_SIGNAL = 64.0

_NETWORK = record(
    weights=floats(_SIGNALS, WIDTH),
    transposed=floats(_HIDDEN_LAYERS * WIDTH, WIDTH),
    momentum=floats(_SIGNALS, WIDTH),
    power=floats(_SIGNALS, WIDTH),
    signals=floats(_BATCH, _SIGNALS),
    slopes=floats(_HIDDEN_LAYERS + 1, _BATCH, WIDTH),
    inputs=floats(INPUTS),
    outputs=floats(WIDTH),
    filled=np.int64,
    steps=np.int64,
)


def new_networks(count: int) -> Array:
    """Networks whose hidden weights are scattered, and whose outputs are zero."""
    networks = aligned_zeros(count, _NETWORK)
    scrambled = np.arange(1, (_SIGNALS - WIDTH) * WIDTH + 1, dtype=np.uint32)
    for _ in range(3):
        scrambled *= np.uint32(0x9E3779B1)
        scrambled ^= scrambled >> 15
    uniform = ((scrambled >> 16) / 32768 - 1).reshape(-1, WIDTH)
    networks["weights"][:, :INPUTS] = uniform[:INPUTS] * _FIRST_SPREAD
    networks["weights"][:, INPUTS:-WIDTH] = uniform[INPUTS:] * _HIDDEN_SPREAD
    return networks


@routine
def evaluate(network: Record) -> None:
    """Compute `outputs` from `inputs`."""
    signals = network.signals[network.filled]
    for first in range(0, INPUTS, WIDTH):
        store(signals, first, flushed(load(network.inputs, first, WIDTH)))
    first = 0
    for end in range(INPUTS, _SIGNALS + 1, WIDTH):
        sums = _combine(network.weights[first:], signals[first:], end - first)
        if end == _SIGNALS:
            store(network.outputs, 0, tamed(sums, _LARGEST_SIGNAL))
        else:
            store(signals, end, tamed(maximum(sums, sums * _LEAK), _LARGEST_SIGNAL))
            signals[end] = 1  # the next layer's bias
        first = end


@helper
def _combine(rows: Array, amounts: Array, count: Int) -> Lanes:
    """The sum of `count` rows, each times its amount, in four chains that run side by side."""
    first = second = third = fourth = broadcast(np.float32(0), WIDTH)
    for group in range(count >> 2):
        row = 4 * group
        first += load(rows, row * WIDTH, WIDTH) * load(amounts, row, 1)[0]
        second += load(rows, (row + 1) * WIDTH, WIDTH) * load(amounts, row + 1, 1)[0]
        third += load(rows, (row + 2) * WIDTH, WIDTH) * load(amounts, row + 2, 1)[0]
        fourth += load(rows, (row + 3) * WIDTH, WIDTH) * load(amounts, row + 3, 1)[0]
    return (first + second) + (third + fourth)


@routine
def learn(network: Record, slopes: Lanes) -> None:
    """Take how much each of the last outputs, by growing, would have shortened the code."""
    sample = network.filled
    store(network.slopes[_HIDDEN_LAYERS, sample], 0, slopes)
    for layer in range(_HIDDEN_LAYERS - 1, -1, -1):
        back = _combine(
            network.transposed[layer * WIDTH :], network.slopes[layer + 1, sample], np.int64(WIDTH)
        )
        active = load(network.signals[sample], INPUTS + layer * WIDTH, WIDTH) > 0
        store(network.slopes[layer, sample], 0, flushed(select(active, back, back * _LEAK)))
        network.slopes[layer, sample, 0] = 0
    network.filled = (sample + 1) % _BATCH
    if network.filled == 0:
        _step(network)


@routine
def _step(network: Record) -> None:
    network.steps += 1
    rate = _LAST_RATE + _FIRST_RATE / np.sqrt(1 + network.steps / _RATE_HALVED_AT)
    fresh = max(1 - _POWER_FADE, 1 / network.steps)
    for row in range(_SIGNALS):
        layer = max(0, (row - INPUTS) // WIDTH + 1)
        even = odd = broadcast(np.float32(0), WIDTH)
        for sample in range(0, _BATCH, 2):
            at = (layer * _BATCH + sample) * WIDTH
            even += load(network.slopes, at, WIDTH) * load(network.signals, sample * _SIGNALS + row, 1)[0]
            odd += load(network.slopes, at + WIDTH, WIDTH) * load(network.signals, (sample + 1) * _SIGNALS + row, 1)[0]
        slope, at = flushed(even + odd), row * WIDTH
        momentum = flushed(load(network.momentum, at, WIDTH) * _MOMENTUM + slope)
        power = load(network.power, at, WIDTH) * (1 - fresh) + slope * slope * fresh
        power = maximum(power, _LEAST_POWER)
        change = momentum * inverse_root(power) * (rate * (1 - _MOMENTUM))
        store(network.momentum, at, momentum)
        store(network.power, at, power)
        store(network.weights, at, tamed(load(network.weights, at, WIDTH) + change, _LARGEST_WEIGHT))
    # The backward pass does as well with weights that are a few steps old.
    if network.steps % _TRANSPOSE_EVERY == 1:
        for first in range(0, _HIDDEN_LAYERS * WIDTH, WIDTH):
            for row in range(WIDTH):
                for column in range(WIDTH):
                    weight = network.weights[INPUTS + first + row, column]
                    network.transposed[first + column, row] = weight
