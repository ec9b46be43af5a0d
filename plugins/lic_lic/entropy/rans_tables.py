"""The static tables of `rans`: histograms quantised, coded, and normalised to frequencies.

A histogram is sent as *roots*: the rounded square roots of its scaled counts. A row of roots has
the escape's first, and then those of the tokens.
"""

import numpy as np

from lic_formats.toolkit.arithmetic import Coder
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine
from lic_formats.toolkit.lanes import load, store
from lic_formats.toolkit.symbols import bit_length, code_residual, number_models
from lic_lic.entropy.rans import BATCH, ESCAPE, FREQUENCY, LANE_NUMBERS, SLOTS, SYMBOL, TOKENS

SYMBOLS = 1 + TOKENS
#: A count is uncertain by about its root, so roots need no finer steps than this scale gives.
_FINEST_SCALE = 0.2
#: Squared roots add up to at most about this.
_LARGEST_TOTAL = 2.0 * SLOTS
#: A token that deserves less than this part of a slot is escaped.
_LEAST_SLOTS = 0.3
_LARGEST_ROOT = 63

# The contexts in which numbers are coded. Those of roots go by the root that was predicted.
_COEFFICIENT, _LENGTH, _ROOT = range(3)
_NUMBER_BITS = 16


def quantise(counts: Array) -> Array:
    """Histograms of tokens as rows of roots."""
    totals = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    scales = np.minimum(_LARGEST_TOTAL / totals, _FINEST_SCALE)
    kept = counts * (counts * SLOTS >= _LEAST_SLOTS * totals)
    symbols = np.hstack([counts.sum(axis=1, keepdims=True) - kept.sum(axis=1, keepdims=True), kept])
    roots: Array = np.maximum(np.rint(np.sqrt(symbols * scales)).astype(np.int32), symbols > 0)
    return roots


def code_tables(coder: Coder, coefficients: Array, roots: Array) -> None:
    """Write a model's signed coefficients and the rows of roots, or read into them."""
    _code_tables(coder, number_models(_ROOT + 8, _NUMBER_BITS, memory=256), coefficients, roots)


@kernel
def _code_tables(coder: Coder, models: Array, coefficients: Array, roots: Array) -> None:
    for index in range(coefficients.size):
        coefficients[index] = _code(coder, models, _COEFFICIENT, coefficients[index], 0)
    length: Int = np.int64(0)
    for context in range(len(roots)):
        row, previous = roots[context], roots[max(context - 1, 0)]
        used = np.int64(SYMBOLS)
        while used and row[used - 1] == 0:
            used -= 1
        length = min(max(_code(coder, models, _LENGTH, used, length), 0), SYMBOLS)
        # A root is predicted to be the previous row's, scaled as the few before it were.
        row_sum = above_sum = 4
        for symbol in range(length):
            above = previous[symbol] if context else 0
            expected = min((2 * above * row_sum + above_sum) // (2 * above_sum), _LARGEST_ROOT)
            root = _code(coder, models, _ROOT + bit_length(expected), row[symbol], expected)
            row[symbol] = min(max(root, 0), _LARGEST_ROOT)
            row_sum = row_sum // 2 + 8 * row[symbol] + 2
            above_sum = above_sum // 2 + 8 * above + 2


@routine
def _code(coder: Coder, models: Array, context: Int, number: Int, expected: Int) -> Int:
    return expected + code_residual(coder, models, context, number - expected)


def encoding_table(roots: Array) -> Array:
    """For each context and token: its symbol, frequency and cumulative frequency."""
    table = np.empty((len(roots), TOKENS), np.int32)
    _build_table(roots, table.reshape(-1), False)
    return table


def decoding_table(roots: Array) -> Array:
    """For each context and slot: its symbol, the frequency, and its offset within the symbol."""
    table = np.empty(len(roots) * SLOTS + BATCH, np.int32)
    _build_table(roots, table, True)
    return table


@kernel
def _build_table(roots: Array, table: Array, decoding: bool) -> None:
    """Normalise: a symbol in use gets one slot, and the rest go by what each deserves beyond it."""
    for context in range(len(roots)):
        row, squares, spare, excess = roots[context], 0, SLOTS, 0
        for root in row:
            squares, spare = squares + root * root, spare - (root > 0)
        for root in row:
            excess += _excess(root, squares)
        start = shared = cumulative = escape = 0
        for index in range(SYMBOLS):
            # A context that is given no roots has token 0 alone.
            frequency = SLOTS if squares == 0 and index == 1 else 0
            if row[index]:
                cumulative += _excess(row[index], squares)
                frequency = 1 + (2 * cumulative * spare + excess) // (2 * excess) - shared
                shared += frequency - 1
            fields = (index - 1 if index else ESCAPE) << SYMBOL | frequency << FREQUENCY
            if decoding:
                for offset in range(0, frequency, BATCH):
                    entries = load(LANE_NUMBERS, 0, BATCH) + (fields + offset)
                    store(table, context * SLOTS + start + offset, entries)
            elif index:
                table[context * TOKENS + index - 1] = fields + start if frequency else escape
            else:
                escape = fields
            start += frequency


@helper
def _excess(root: Int, squares: Int) -> Int:
    return max(root * root * SLOTS - squares, 0)
