"""A small perceptron with leaky ReLUs, trained online by RMSprop on mini-batches.

Its layers are all 32 wide. Their inputs lie side by side in one row of `activations`, and their
weights one below another, so a row of weights has the index of the activation that it multiplies.
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import Lanes, broadcast, load, maximum, select, store
from lic_lic.models.wls.floats import bounded, flushed, rsqrt
from lic_lic.primitives.records import Record, aligned_zeros, floats, record
from lic_lic.primitives.vectors import item

INPUTS = 68
WIDTH = 32

_HIDDEN_LAYERS = 2
_UNITS = INPUTS + _HIDDEN_LAYERS * WIDTH
_BATCH = 16
_TRANSPOSE_EVERY = 8
_DECAYING_RATE = 0.003
_BASE_RATE = 0.0003
_RATE_STEPS = 500.0
_RMS_DECAY = 0.995
_MIN_MEAN_SQUARE = 1e-4
_LEAK = 0.0625
_INPUT_INIT = 0.08
_HIDDEN_INIT = 0.2
_MAX_WEIGHT = 8.0
_MAX_ACTIVATION = 64.0

_NETWORK = record(
    weights=floats(_UNITS, WIDTH),
    transposed=floats(_HIDDEN_LAYERS * WIDTH, WIDTH),
    mean_square=floats(_UNITS, WIDTH),  # of each weight's gradient
    activations=floats(_BATCH, _UNITS),
    gradients=floats(_BATCH, _HIDDEN_LAYERS + 1, WIDTH),
    outputs=floats(WIDTH),
    filled=np.int64,  # how many samples the batch has
    steps=np.int64,
)


def new_networks(count: int) -> Array:
    """Networks whose hidden weights are pseudo-random, and whose outputs are zero."""
    networks = aligned_zeros(count, _NETWORK)
    hashes = np.arange(1, (_UNITS - WIDTH) * WIDTH + 1, dtype=np.uint32)
    for _ in range(3):
        hashes *= np.uint32(0x9E3779B1)
        hashes ^= hashes >> 15
    uniform = ((hashes >> 16) / 32768 - 1).reshape(-1, WIDTH)
    networks["weights"][:, :INPUTS] = uniform[:INPUTS] * _INPUT_INIT
    networks["weights"][:, INPUTS:-WIDTH] = uniform[INPUTS:] * _HIDDEN_INIT
    return networks


@routine
def forward(network: Record) -> None:
    """Compute `outputs` from the inputs, which begin the row ``activations[filled]``."""
    activations, first = network.activations[network.filled], 0
    for end in range(INPUTS, _UNITS + 1, WIDTH):
        sums = _matvec(network.weights[first:], activations[first:], end - first)
        if end == _UNITS:
            store(network.outputs, 0, bounded(sums, _MAX_ACTIVATION))
        else:
            store(activations, end, bounded(maximum(sums, sums * _LEAK), _MAX_ACTIVATION))
            activations[end] = 1  # the next layer's bias
        first = end


@helper
def _matvec(rows: Array, vector: Array, count: Int) -> Lanes:
    """The sum of `count` rows, each times its item of `vector`, in two parallel chains."""
    even = odd = broadcast(np.float32(0), WIDTH)
    for pair in range(count >> 1):
        even += load(rows, 2 * pair * WIDTH, WIDTH) * item(vector, 2 * pair)
        odd += load(rows, (2 * pair + 1) * WIDTH, WIDTH) * item(vector, 2 * pair + 1)
    return even + odd


@routine
def backward(network: Record, output_gradients: Array) -> None:
    """Backpropagate the log-likelihood's gradient, and ascend it if the mini-batch is full."""
    activations, gradients = network.activations[network.filled], network.gradients[network.filled]
    store(gradients, _HIDDEN_LAYERS * WIDTH, load(output_gradients, 0, WIDTH))
    for layer in range(_HIDDEN_LAYERS - 1, -1, -1):
        back = _matvec(network.transposed[layer * WIDTH :], gradients[layer + 1], np.int64(WIDTH))
        active = load(activations, INPUTS + layer * WIDTH, WIDTH) > 0
        store(gradients, layer * WIDTH, flushed(select(active, back, back * _LEAK)))
        gradients[layer, 0] = 0  # the bias has no inputs
    network.filled += 1
    if network.filled == _BATCH:
        _rmsprop_step(network)
        network.filled = 0


@routine
def _rmsprop_step(network: Record) -> None:
    network.steps += 1
    rate = _BASE_RATE + _DECAYING_RATE / np.sqrt(1 + network.steps / _RATE_STEPS)
    fresh = max(1 - _RMS_DECAY, 1 / network.steps)
    for row in range(0, _UNITS, 4):
        layer = max(0, (row - INPUTS) // WIDTH + 1)
        first = second = third = fourth = broadcast(np.float32(0), WIDTH)
        for sample in range(network.filled):
            at = (sample * (_HIDDEN_LAYERS + 1) + layer) * WIDTH
            gradients = load(network.gradients, at, WIDTH)
            activations = load(network.activations, sample * _UNITS + row, 4)
            first += gradients * activations[0]
            second += gradients * activations[1]
            third += gradients * activations[2]
            fourth += gradients * activations[3]
        at = row * WIDTH
        for summed in first, second, third, fourth:
            gradient = flushed(summed)
            old = load(network.mean_square, at, WIDTH)
            mean_square = maximum(old * (1 - fresh) + gradient * gradient * fresh, _MIN_MEAN_SQUARE)
            weights = load(network.weights, at, WIDTH) + gradient * rsqrt(mean_square) * rate
            store(network.mean_square, at, mean_square)
            store(network.weights, at, bounded(weights, _MAX_WEIGHT))
            at += WIDTH
    # The backward pass does as well with weights that are a few steps old.
    if network.steps % _TRANSPOSE_EVERY == 1:
        for row in range(_HIDDEN_LAYERS * WIDTH):
            for column in range(WIDTH):
                weight = network.weights[INPUTS + row, column]
                network.transposed[(row & -WIDTH) + column, row & WIDTH - 1] = weight
