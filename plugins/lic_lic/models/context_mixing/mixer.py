"""Logistic mixing, as in PAQ: the probability of one bit, from counters in many contexts.

Each context owns a counter in one hash table, whose stretched probability (its logit, in base 2) is
an input. The caller adds eight inputs of its own. Their weighted sum is the bit's logit. The
weights are the sum of a shared set and of those that the caller selects, so a selected set starts
from all that the shared one has learned.
"""

import numpy as np

from lic_formats.toolkit.arithmetic import CERTAIN, Coder, code_bit
from lic_formats.toolkit.jit import Array, Float, Int, helper
from lic_formats.toolkit.lanes import (
    Lanes,
    broadcast,
    convert,
    gather,
    load,
    maximum,
    minimum,
    scatter,
    select,
    square_root,
    store,
    total,
)
from lic_lic.models.context_mixing.vectors import LANES
from lic_lic.primitives.records import Record, made_once, new_record
from lic_lic.primitives.vectors import rough_exp2, rough_log2

#: The caller's sets are numbered from 1 to below this.
WEIGHT_SETS = 256

# A counter is an int32: 17 bits of probability, 7 of count, and 7 that check its context.
_PROBABILITY_SHIFT = 14
_PROBABILITY_ONE = (1 << 17) - 1
_COUNT_SHIFT = 7
_CHECK_SHIFT = 25
_FIELD = 127
_PSEUDO_COUNT = 0.4

# A set's rate falls with the squared errors that it has seen, down to a floor.
_RATE = 0.004
_RATE_FLOOR = 0.0002
_INITIAL_SQUARES = 2.0
_SHARED_RATE = 2.0
_NEGLIGIBLE_ERROR = 0.005
_MAX_LOGIT = 15.9


@made_once
def new_mixer(initial_weights: tuple[tuple[float, ...], ...]) -> Record:
    """`initial_weights` has a row for the caller's inputs, and one for each group of contexts."""
    groups, inputs = len(initial_weights) - 1, len(initial_weights) * LANES
    mixer = new_record(
        keys=(np.int32, (groups, LANES)),
        counters=(np.int32, (groups, LANES)),
        inputs=(np.float32, inputs),
        weights=(np.float32, (WEIGHT_SETS, inputs)),
        squared_errors=(np.float32, WEIGHT_SETS),
    )
    mixer.weights[0] = np.ravel(initial_weights)
    mixer.squared_errors[:] = _INITIAL_SQUARES
    return mixer


@helper
def set_contexts(mixer: Record, group: Int, keys: Lanes) -> None:
    """Name eight contexts by their hashes."""
    store(mixer.keys, group * LANES, keys)


@helper
def code_mixed_bit(
    coder: Coder, mixer: Record, table: Array, bit: Int, extra_inputs: Lanes, sets: tuple[Int, ...]
) -> Int:
    """Code a bit in the contexts that were set, and learn from it."""
    weights, inputs = mixer.weights, mixer.inputs
    store(inputs, 0, extra_inputs)
    for start in range(0, mixer.keys.size, LANES):
        keys = load(mixer.keys, start, LANES)
        check = (keys >> _CHECK_SHIFT) & _FIELD
        counters = gather(table, 0, keys & (table.size - 1))
        counters = select((counters & _FIELD) == check, counters, check)
        store(mixer.counters, start, counters)
        store(inputs, LANES + start, _stretch(counters))

    products = broadcast(np.float32(0), LANES)
    for start in range(0, inputs.size, LANES):
        weight = load(weights, start, LANES)
        for chosen in sets:
            weight += load(weights, chosen * inputs.size + start, LANES)
        products += weight * load(inputs, start, LANES)
    logit = broadcast(total(products), 1)
    logit = minimum(maximum(logit, -_MAX_LOGIT), _MAX_LOGIT)
    probability = (1 - 1 / (1 + rough_exp2(logit)))[0]

    bit = code_bit(coder, bit, np.int64(probability * np.float32(CERTAIN - 2)) + 1)

    error = np.float32(bit) - probability
    if abs(error) > _NEGLIGIBLE_ERROR:
        _train(mixer, np.int64(0), error, np.float32(_SHARED_RATE))
        for chosen in sets:
            _train(mixer, chosen, error, np.float32(1))
    for start in range(0, mixer.keys.size, LANES):
        slots = load(mixer.keys, start, LANES) & (table.size - 1)
        scatter(table, 0, slots, _updated(load(mixer.counters, start, LANES), bit))
    return bit


@helper
def _train(mixer: Record, chosen: Int, error: Float, gain: Float) -> None:
    squares = load(mixer.squared_errors, chosen, 1) + error * error
    store(mixer.squared_errors, chosen, squares)
    step = ((_RATE / square_root(squares) + _RATE_FLOOR) * (error * gain))[0]
    for start in range(0, mixer.inputs.size, LANES):
        at = chosen * mixer.inputs.size + start
        moved = load(mixer.weights, at, LANES) + load(mixer.inputs, start, LANES) * step
        store(mixer.weights, at, moved)


@helper
def _stretch(counters: Lanes) -> Lanes:
    count = convert((counters >> _COUNT_SHIFT) & _FIELD, np.float32)
    ones = convert(counters >> _PROBABILITY_SHIFT, np.float32) * (count * (1 / _PROBABILITY_ONE))
    return rough_log2(ones + _PSEUDO_COUNT) - rough_log2(count - ones + _PSEUDO_COUNT)


@helper
def _updated(counters: Lanes, bit: Int) -> Lanes:
    count = minimum(((counters >> _COUNT_SHIFT) & _FIELD) + 1, _FIELD)
    probability = counters >> _PROBABILITY_SHIFT
    distance = convert(bit * _PROBABILITY_ONE - probability, np.float32)
    probability += convert(distance / convert(count, np.float32), np.int32)
    return (probability << _PROBABILITY_SHIFT) | (count << _COUNT_SHIFT) | (counters & _FIELD)
