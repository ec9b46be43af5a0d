"""Tabled asymmetric numeral systems (Duda, 2013), arranged as in Zstandard's FSE.

An encoder takes the symbols last to first, with states from STATES to 2 * STATES - 1, and fills its
bytes from the end. A decoder counts states from 0, and reads from the low end of each byte.
`starts` tells of each context but the first whether it takes the next row of `frequencies`.
"""

from typing import TypeAlias

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import load, store
from lic_lic.entropy.tans_frequencies import STATE_BITS, STATES
from lic_lic.primitives.vectors import floor_log2, item
from lic_lic.primitives.words import WORD_BYTES, low_bits, store_word

#: The bits that wait to be written, and how many they are.
BitBuffer: TypeAlias = tuple[Int, Int]
#: Where `list_states` puts a state's rank, above its symbol.
RANK_SHIFT = 14

#: Stepping by this through a sorted list of symbols spreads each evenly over the states.
_SPREAD_STEP = 1265
# The encoder's tables share an array, which spares its loop a register. Each context and symbol has
# FSE's deltaNbBits and deltaFindState. Behind all those lie the next states, as 16-bit numbers.
_DELTA_BITS, _DELTA_STATE = range(2)
_LANES = 16


def encoding_table(frequencies: Array, starts: Array) -> Array:
    clusters, symbols = frequencies.shape
    table = np.empty(2 * (starts.size + 1) * symbols + clusters * STATES // 2, np.int32)
    _fill_encoding_table(frequencies, starts, np.empty(STATES + symbols, np.int32), table)
    return table


@kernel
def _fill_encoding_table(frequencies: Array, starts: Array, scratch: Array, table: Array) -> None:
    """Give each symbol its two deltas, and list its states in rising order."""
    count, cluster = frequencies.shape[1], -1
    symbols, places = scratch[:STATES], scratch[STATES:]
    place, next_states = 4 * (starts.size + 1) * count, table.view(np.uint16)
    for context in range(starts.size + 1):
        own = table[2 * context * count :]
        if context and not starts[context - 1]:
            repeat(table[2 * (context - 1) * count :], 2 * count)
            continue
        cluster += 1
        for symbol in range(count):
            frequency = frequencies[cluster, symbol]
            shift = renormalising_bits(max(frequency, 1))
            own[2 * symbol + _DELTA_BITS] = (shift << 16) - (frequency << shift)
            own[2 * symbol + _DELTA_STATE] = place - frequency
            places[symbol] = place
            place += frequency
        _sort_symbols(frequencies[cluster], symbols)
        for state in range(STATES):
            owner = np.uint64(_symbol_of(symbols, state))
            next_states[np.uint64(places[owner])] = STATES + state
            places[owner] += 1


@helper
def list_states(ranks: Array, scratch: Array, table: Array) -> None:
    """Give each state its symbol and its rank. `ranks` count up from the frequencies."""
    _sort_symbols(ranks, scratch)
    for state in range(STATES):
        symbol = _symbol_of(scratch, state)
        table[state] = np.int64(item(ranks, symbol)) << RANK_SHIFT | symbol
        ranks[np.uint64(symbol)] += 1


@helper
def _sort_symbols(frequencies: Array, symbols: Array) -> None:
    """List every symbol as often as its frequency says."""
    end = np.uint64(0)
    for symbol in range(frequencies.size):
        for _ in range(frequencies[symbol]):
            symbols[end] = symbol
            end += np.uint64(1)


@helper
def _symbol_of(symbols: Array, state: Int) -> Int:
    return np.int64(item(symbols, state * _SPREAD_STEP & STATES - 1))


@helper
def renormalising_bits(rank: Int) -> Int:
    """How many doublings bring a number into the range from STATES to 2 * STATES - 1."""
    return STATE_BITS - floor_log2(rank)


@helper
def repeat(table: Array, count: Int) -> None:
    """Copy a context's `count` numbers to the next context, just behind them."""
    for at in range(0, count, _LANES):
        store(table, count + at, load(table, at, _LANES))


@helper
def put_symbol(table: Array, key: Int, state: Int, buffer: BitBuffer) -> tuple[Int, BitBuffer]:
    """Encode `key`, which is context * symbols + symbol. Return the next state, and the buffer."""
    bits, count = buffer
    shift = (state + item(table, 2 * key + _DELTA_BITS)) >> 16
    following = item(table.view(np.uint16), (state >> shift) + item(table, 2 * key + _DELTA_STATE))
    return np.int64(following), (bits << shift | low_bits(state, shift), count + shift)


@helper
def flush(data: Array, position: Int, buffer: BitBuffer) -> tuple[Int, BitBuffer]:
    """Move the buffer's whole bytes into `data`, before `position`."""
    bits, count = buffer
    store_word(data, position - WORD_BYTES, bits << (-count & 63))
    return position - (count >> 3), (bits, count & 7)
