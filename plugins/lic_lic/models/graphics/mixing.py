"""Logistic mixing: the probability of one decision, from what happened in many contexts.

Each context owns a counter in one hash table. A counter gives two inputs: its odds, and how far it
leans to one side. The caller adds eight inputs of its own. Their weighted sum is the logarithm of
the decision's odds. The weights are the sum of four sets, which the caller picks: what a general
set has learned then serves a special one from its first use.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import CERTAIN, Coder, code_bit
from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import (
    Lanes,
    broadcast,
    convert,
    load,
    maximum,
    minimum,
    select,
    square_root,
    store,
    total,
)
from lic_lic.models.graphics.vectors import LANES, gather, rough_exp2, rough_log2, scatter

MOST_GROUPS = 4
#: Each kind of decision has this many weight sets, of which it always uses the first.
SETS_PER_KIND = 256
OFFER, GUESS, BIT = range(3)

# A counter is an int32: 17 bits of probability, 7 of count, and 7 that check its context.
_CHANCE_SHIFT = 14
_CHANCE_ONE = 1 << 17
_COUNT_SHIFT = 7
_FIELD = 127
_COUNT_LIMIT = 127
_PSEUDO_COUNT = 0.3
_LEAN_DAMPING = 1.5
_LEAN_SCALE = 2.0

# A set's rate falls with the squared errors that it has seen, down to a floor.
_RATE = 0.015
_RATE_FLOOR = 0.0005
_FIRST_ERRORS = 1.0
_SHARED_RATE = 1.0
_NEGLIGIBLE_ERROR = 0.001
_LARGEST_LOG_ODDS = 15.9
_FIRST_ODDS_WEIGHT = 0.25
_FIRST_LEAN_WEIGHT = 0.1


class Mixer(NamedTuple):
    """The counters, the weights, and the decision in hand."""

    counters: Array
    #: One row for each set. Its last entry sums the set's squared errors.
    weights: Array
    #: The hashed contexts of the decision, and behind them their counters.
    keys: Array
    inputs: Array


def new_mixer(groups: int, table_bits: int, own_weights: Array) -> Mixer:
    """`own_weights` has, for each kind of decision, the first weights of the caller's inputs."""
    width = LANES * (1 + 2 * groups)
    weights = np.zeros((len(own_weights) * SETS_PER_KIND, width + LANES), np.float32)
    first = np.repeat([_FIRST_ODDS_WEIGHT, _FIRST_LEAN_WEIGHT], LANES) / groups
    weights[::SETS_PER_KIND, :LANES] = own_weights
    weights[::SETS_PER_KIND, LANES:width] = np.tile(first, groups)
    return Mixer(
        np.zeros(1 << table_bits, np.int32),
        weights,
        np.zeros(2 * MOST_GROUPS * LANES, np.int32),
        np.zeros(width, np.float32),
    )


@helper
def set_contexts(mixer: Mixer, group: Int, keys: Lanes) -> None:
    """Name eight contexts. Keys that differ only in their last four bits share a cache line."""
    store(mixer.keys, group * LANES, keys)


@helper
def decide(
    coder: Coder, mixer: Mixer, bit: Int, own_inputs: Lanes, kind: Int, sets: tuple[Int, Int, Int]
) -> Int:
    """Code a bit in the contexts that were set, and learn from it."""
    weights, inputs = mixer.weights, mixer.inputs
    groups = inputs.size // (2 * LANES)
    store(inputs, 0, own_inputs)
    for group in range(groups):
        _read_counters(mixer, group)

    row = weights.shape[1]
    shared = kind * SETS_PER_KIND * row
    rows = (shared, shared + sets[0] * row, shared + sets[1] * row, shared + sets[2] * row)
    products = broadcast(np.float32(0), LANES)
    for start in range(0, inputs.size, LANES):
        weight = load(weights, rows[0] + start, LANES) + load(weights, rows[1] + start, LANES)
        weight += load(weights, rows[2] + start, LANES) + load(weights, rows[3] + start, LANES)
        products += weight * load(inputs, start, LANES)
    log_odds = broadcast(total(products), 1)
    log_odds = minimum(maximum(log_odds, -_LARGEST_LOG_ODDS), _LARGEST_LOG_ODDS)
    chance = (1 - 1 / (1 + rough_exp2(log_odds)))[0]

    bit = code_bit(coder, bit, np.int64(chance * np.float32(CERTAIN - 2)) + 1)

    error = np.float32(bit) - chance
    if abs(error) > _NEGLIGIBLE_ERROR:
        steps = (
            _step(weights, shared + row - 1, error) * np.float32(_SHARED_RATE),
            _step(weights, rows[1] + row - 1, error),
            _step(weights, rows[2] + row - 1, error),
            _step(weights, rows[3] + row - 1, error),
        )
        for start in range(0, inputs.size, LANES):
            values = load(inputs, start, LANES)
            for which in range(4):
                at = rows[which] + start
                store(weights, at, load(weights, at, LANES) + values * steps[which])
    for group in range(groups):
        _update_counters(mixer, group, bit)
    return bit


@helper
def _step(weights: Array, at: Int, error: Int) -> Int:
    errors = load(weights, at, 1) + error * error
    store(weights, at, errors)
    return ((_RATE / square_root(errors + _FIRST_ERRORS) + _RATE_FLOOR) * error)[0]


@helper
def _read_counters(mixer: Mixer, group: Int) -> None:
    keys = load(mixer.keys, group * LANES, LANES)
    check = (keys >> 25) & _FIELD
    counters = gather(mixer.counters, keys & (mixer.counters.size - 1))
    counters = select((counters & _FIELD) == check, counters, check)
    store(mixer.keys, (MOST_GROUPS + group) * LANES, counters)

    count = convert((counters >> _COUNT_SHIFT) & _FIELD, np.float32)
    ones = convert(counters >> _CHANCE_SHIFT, np.float32) * (count * (1 / (_CHANCE_ONE - 1)))
    zeros = count - ones
    odds = rough_log2(ones + _PSEUDO_COUNT) - rough_log2(zeros + _PSEUDO_COUNT)
    store(mixer.inputs, (1 + 2 * group) * LANES, odds)
    lean = (ones - zeros) * _LEAN_SCALE / (count + _LEAN_DAMPING)
    store(mixer.inputs, (2 + 2 * group) * LANES, lean)


@helper
def _update_counters(mixer: Mixer, group: Int, bit: Int) -> None:
    counters = load(mixer.keys, (MOST_GROUPS + group) * LANES, LANES)
    count = minimum(((counters >> _COUNT_SHIFT) & _FIELD) + 1, _COUNT_LIMIT)
    chance = counters >> _CHANCE_SHIFT
    distance = convert(bit * (_CHANCE_ONE - 1) - chance, np.float32)
    chance += convert(distance / convert(count, np.float32), np.int32)
    slots = load(mixer.keys, group * LANES, LANES) & (mixer.counters.size - 1)
    counters = (chance << _CHANCE_SHIFT) | (count << _COUNT_SHIFT) | (counters & _FIELD)
    scatter(mixer.counters, slots, counters)
