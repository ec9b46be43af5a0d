"""How often each context has each symbol: from counts to weights, to bytes, and to tables.

A symbol's frequency goes by the square of its weight. A row of weights has the escape's first, and
then those of the tokens.
"""

import numpy as np

from lic_formats.toolkit.arithmetic import Coder
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine
from lic_formats.toolkit.lanes import load, store
from lic_formats.toolkit.symbols import bit_length, code_residual, number_models
from lic_lic.entropy.rans import (
    BATCH,
    ESCAPE,
    FREQUENCY,
    LANE_NUMBERS,
    SLOTS,
    SYMBOL,
    TOKENS,
)

SYMBOLS = 1 + TOKENS
#: A count is uncertain by about its root, so weights need no finer steps than this scale gives.
_FINEST_SCALE = 0.2
#: Squared weights add up to at most about this.
_LARGEST_TOTAL = 2.0 * SLOTS
#: A token that deserves less than this part of a slot is escaped.
_LEAST_SLOTS = 0.3
_HEAVIEST = 63

# The contexts in which numbers are coded. Those of weights go by the weight that was expected.
_PLAIN, _LENGTH, _WEIGHT = range(3)
_NUMBER_BITS = 16


def weigh(counts: Array) -> Array:
    """Rows of tokens' counts as rows of weights."""
    totals = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    scales = np.minimum(_LARGEST_TOTAL / totals, _FINEST_SCALE)
    own = counts * (counts * SLOTS >= _LEAST_SLOTS * totals)
    symbols = np.hstack([counts.sum(axis=1, keepdims=True) - own.sum(axis=1, keepdims=True), own])
    weights: Array = np.maximum(np.rint(np.sqrt(symbols * scales)).astype(np.int32), symbols > 0)
    return weights


def code_tables(coder: Coder, numbers: Array, weights: Array) -> None:
    """Write some signed numbers and the rows of weights, or read into them."""
    _code_tables(coder, number_models(_WEIGHT + 8, _NUMBER_BITS, memory=256), numbers, weights)


@kernel
def _code_tables(coder: Coder, models: Array, numbers: Array, weights: Array) -> None:
    for index in range(numbers.size):
        numbers[index] = _code(coder, models, _PLAIN, numbers[index], 0)
    length: Int = np.int64(0)
    for context in range(len(weights)):
        row, before = weights[context], weights[max(context - 1, 0)]
        used = np.int64(SYMBOLS)
        while used and row[used - 1] == 0:
            used -= 1
        length = min(max(_code(coder, models, _LENGTH, used, length), 0), SYMBOLS)
        # A weight is expected to be the last row's, scaled as the few before it were.
        ours = theirs = 4
        for symbol in range(length):
            above = before[symbol] if context else 0
            expected = min((2 * above * ours + theirs) // (2 * theirs), _HEAVIEST)
            weight = _code(coder, models, _WEIGHT + bit_length(expected), row[symbol], expected)
            row[symbol] = min(max(weight, 0), _HEAVIEST)
            ours, theirs = ours // 2 + 8 * row[symbol] + 2, theirs // 2 + 8 * above + 2


@routine
def _code(coder: Coder, models: Array, context: Int, number: Int, expected: Int) -> Int:
    return expected + code_residual(coder, models, context, number - expected)


def rules(weights: Array) -> Array:
    """How an encoder codes each token of each context."""
    table = np.empty((len(weights), TOKENS), np.int32)
    _tabulate(weights, table.reshape(-1), False)
    return table


def entries(weights: Array) -> Array:
    """What a decoder finds in each slot of each context."""
    table = np.empty(len(weights) * SLOTS + BATCH, np.int32)
    _tabulate(weights, table, True)
    return table


@kernel
def _tabulate(weights: Array, table: Array, decoding: bool) -> None:
    """Every symbol with a weight gets one slot. The rest go by what each deserves beyond that."""
    for context in range(len(weights)):
        row, squares, spare, excess = weights[context], 0, SLOTS, 0
        for weight in row:
            squares, spare = squares + weight * weight, spare - (weight > 0)
        for weight in row:
            excess += _excess(weight, squares)
        start = shared = passed = escape = 0
        for place in range(SYMBOLS):
            # A context that is given no weights has token 0 alone.
            frequency = SLOTS if squares == 0 and place == 1 else 0
            if row[place]:
                passed += _excess(row[place], squares)
                frequency = 1 + (2 * passed * spare + excess) // (2 * excess) - shared
                shared += frequency - 1
            fields = (place - 1 if place else ESCAPE) << SYMBOL | frequency << FREQUENCY
            if decoding:
                for rank in range(0, frequency, BATCH):
                    ranked = load(LANE_NUMBERS, 0, BATCH) + (fields + rank)
                    store(table, context * SLOTS + start + rank, ranked)
            elif place:
                table[context * TOKENS + place - 1] = fields + start if frequency else escape
            else:
                escape = fields
            start += frequency


@helper
def _excess(weight: Int, squares: Int) -> Int:
    return max(weight * weight * SLOTS - squares, 0)
