"""A small neural network that starts untrained and learns from each sample it has helped to code.

Its layers are all 32 wide. Their inputs lie side by side in one row of `signals`, and their weights
one below another, so a row of weights has the index of the signal that it multiplies. After every
few samples the weights take one step of RMSprop: along their slopes, each over its usual size.
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import Lanes, broadcast, load, maximum, select, store
from lic_lic.models.wls.floats import flushed, inverse_root, tamed
from lic_lic.primitives.records import Record, aligned_zeros, floats, record
from lic_lic.primitives.vectors import item

INPUTS = 68
WIDTH = 32

_HIDDEN_LAYERS = 2
_SIGNALS = INPUTS + _HIDDEN_LAYERS * WIDTH
_BATCH = 16
_TRANSPOSE_EVERY = 8
_FIRST_RATE = 0.003
_LAST_RATE = 0.0003
_RATE_STEPS = 500.0
_POWER_FADE = 0.995
_LEAST_POWER = 1e-4
_LEAK = 0.0625
_FIRST_SPREAD = 0.08
_HIDDEN_SPREAD = 0.2
_LARGEST_WEIGHT = 8.0
_LARGEST_SIGNAL = 64.0

_NETWORK = record(
    weights=floats(_SIGNALS, WIDTH),
    transposed=floats(_HIDDEN_LAYERS * WIDTH, WIDTH),
    power=floats(_SIGNALS, WIDTH),  # the mean square of each weight's slope
    signals=floats(_BATCH, _SIGNALS),
    slopes=floats(_BATCH, _HIDDEN_LAYERS + 1, WIDTH),
    outputs=floats(WIDTH),
    filled=np.int64,  # how many samples the batch has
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
    """Compute `outputs` from the inputs, which begin the row ``signals[filled]``."""
    signals, first = network.signals[network.filled], 0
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
    """The sum of `count` rows, each times its amount, in two chains that run side by side."""
    even = odd = broadcast(np.float32(0), WIDTH)
    for pair in range(count >> 1):
        even += load(rows, 2 * pair * WIDTH, WIDTH) * item(amounts, 2 * pair)
        odd += load(rows, (2 * pair + 1) * WIDTH, WIDTH) * item(amounts, 2 * pair + 1)
    return even + odd


@routine
def learn(network: Record, output_slopes: Array) -> None:
    """Take how much each of the last outputs, by growing, would have shortened the code."""
    signals, slopes = network.signals[network.filled], network.slopes[network.filled]
    store(slopes, _HIDDEN_LAYERS * WIDTH, load(output_slopes, 0, WIDTH))
    for layer in range(_HIDDEN_LAYERS - 1, -1, -1):
        back = _combine(network.transposed[layer * WIDTH :], slopes[layer + 1], np.int64(WIDTH))
        active = load(signals, INPUTS + layer * WIDTH, WIDTH) > 0
        store(slopes, layer * WIDTH, flushed(select(active, back, back * _LEAK)))
        slopes[layer, 0] = 0  # the bias has no inputs
    network.filled += 1
    if network.filled == _BATCH:
        _step(network)
        network.filled = 0


@routine
def _step(network: Record) -> None:
    network.steps += 1
    rate = _LAST_RATE + _FIRST_RATE / np.sqrt(1 + network.steps / _RATE_STEPS)
    fresh = max(1 - _POWER_FADE, 1 / network.steps)
    for row in range(0, _SIGNALS, 4):
        layer = max(0, (row - INPUTS) // WIDTH + 1)
        first = second = third = fourth = broadcast(np.float32(0), WIDTH)
        for sample in range(network.filled):
            slopes = load(network.slopes, (sample * (_HIDDEN_LAYERS + 1) + layer) * WIDTH, WIDTH)
            signals = load(network.signals, sample * _SIGNALS + row, 4)
            first += slopes * signals[0]
            second += slopes * signals[1]
            third += slopes * signals[2]
            fourth += slopes * signals[3]
        at = row * WIDTH
        for summed in first, second, third, fourth:
            slope = flushed(summed)
            power = load(network.power, at, WIDTH) * (1 - fresh) + slope * slope * fresh
            power = maximum(power, _LEAST_POWER)
            weights = load(network.weights, at, WIDTH) + slope * inverse_root(power) * rate
            store(network.power, at, power)
            store(network.weights, at, tamed(weights, _LARGEST_WEIGHT))
            at += WIDTH
    # The backward pass does as well with weights that are a few steps old.
    if network.steps % _TRANSPOSE_EVERY == 1:
        for row in range(_HIDDEN_LAYERS * WIDTH):
            for column in range(WIDTH):
                weight = network.weights[INPUTS + row, column]
                network.transposed[(row & -WIDTH) + column, row & WIDTH - 1] = weight
