"""Symbols to bits and back, by tabled asymmetric numeral systems (Duda, 2013).

Four states take turns, so that none waits for its table. The decoder reads bits from the low end of
each byte: zeros up to a one, the four states, and then for each pair the bits of its state and the
raw bits of its upper and its lower residual. The encoder writes all that backwards, starting with
the last pair.
"""

from typing import TypeAlias

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import load, store
from lic_lic.models.fast.colours import BLOCK
from lic_lic.models.fast.residuals import Lines
from lic_lic.models.fast.tokens import (
    KEYS,
    LANES,
    RAW_BITS,
    RAW_COUNTS,
    contexts,
    join,
    new_scratch,
    raw_count,
    token_bits,
    tokenise,
)
from lic_lic.models.fast.words import WORD_BYTES, load_word, low_bits, store_word

STATE_BITS = 11
#: What the frequencies of a context's symbols add up to.
STATES = 1 << STATE_BITS
#: Each state's place in a list of states sorted by symbol. The step scatters a symbol's evenly.
_DEALING_ORDER = np.arange(STATES) * 1265 % STATES
#: How many doublings bring each number into the range from STATES to 2 * STATES - 1.
_SHIFTS = STATE_BITS + 1 - np.frexp(np.arange(2 * STATES))[1].astype(np.int64)
_MOST_PAIR_BYTES = 5

# Where the fields of a decoder's entry start, above the count of the state's bits.
_SYMBOL, _ALL_BITS, _NEXT_STATE = 4, 14, 21
# A decoder keeps what it read in the scratch rows that an encoder fills.
_TABLES, _ENTRIES, _WORDS = KEYS, RAW_BITS, RAW_COUNTS
# The encoder's tables share an array, which spares its loop a register. For each key there are two
# numbers to add. With the state, the first gives how many bits to shed, in its upper half. With
# what is left of the state, the second gives the place of the next state, later in the array.
_SHEDDING, _FINDING = range(2)

#: The bits that wait to be written, and how many they are.
_Waiting: TypeAlias = tuple[Int, Int]


def write(residuals: Array, lines: Lines, frequencies: Array, groups: Array) -> Array:
    """Code the residuals as bytes. `groups` gives each context's row of `frequencies`."""
    data = np.empty(_MOST_PAIR_BYTES * (lines.end - lines.start) + 4 * WORD_BYTES, np.uint8)
    successors = 2 * groups.size * frequencies.shape[1]
    rules = np.empty(successors + len(frequencies) * STATES, np.int32)
    shifts = _SHIFTS[frequencies]
    firsts = successors + frequencies.cumsum().reshape(frequencies.shape) - frequencies
    addends = np.dstack([(shifts << 16) - (frequencies << shifts), firsts - frequencies])
    rules[:successors] = addends.astype(np.int32)[groups].ravel()
    _list_successors(_sorted_symbols(frequencies), _DEALING_ORDER, firsts, rules)
    return data[_write(residuals, lines, new_scratch(lines, residuals.itemsize), rules, data) :]


def read(payload: bytes, residuals: Array, lines: Lines, frequencies: Array, groups: Array) -> None:
    """Fill in the residuals that `write` was given."""
    data = np.frombuffer(payload + bytes(_MOST_PAIR_BYTES * BLOCK + 2 * WORD_BYTES), np.uint8)
    start = (int(data[0]) & -int(data[0])).bit_length()
    scratch = new_scratch(lines, residuals.itemsize)
    entries = np.empty((len(frequencies), STATES), np.uint32)
    symbols, ranks = _sorted_symbols(frequencies), frequencies.copy()
    _list_entries(symbols, _DEALING_ORDER, ranks, _SHIFTS, token_bits(residuals), entries)
    if not _read(residuals, lines, scratch, entries[groups].ravel(), data, start, 8 * len(payload)):
        raise PayloadError("the payload does not end with its last pixel")


def _sorted_symbols(frequencies: Array) -> Array:
    """For each row of frequencies, every symbol as often as it says."""
    symbols: Array = np.indices(frequencies.shape, np.uint16)[1]
    return np.asarray(symbols.repeat(frequencies.ravel()).reshape(-1, STATES))


@kernel
def _list_successors(symbols: Array, order: Array, places: Array, rules: Array) -> None:
    """List each symbol's states in rising order, from its place on. Uses up `places`."""
    for group in range(len(symbols)):
        for state in range(STATES):
            symbol = symbols[group, np.uint64(order[state])]
            rules[np.uint64(places[group, symbol])] = STATES + state
            places[group, symbol] += 1


@kernel
def _list_entries(
    symbols: Array, order: Array, ranks: Array, shifts: Array, lower_bits: int, entries: Array
) -> None:
    """Work out what a decoder does in each state. `ranks` start as the frequencies."""
    for group in range(len(symbols)):
        for state in range(STATES):
            symbol = np.int64(symbols[group, np.uint64(order[state])])
            rank = ranks[group, symbol]
            ranks[group, symbol] += 1
            shift = shifts[np.uint64(rank)]
            raw_bits = raw_count(symbol >> lower_bits) + raw_count(low_bits(symbol, lower_bits))
            counts = shift | (shift + raw_bits) << _ALL_BITS
            following = ((rank << shift) - STATES) << _NEXT_STATE
            entries[group, state] = counts | symbol << _SYMBOL | following


@kernel
def _write(residuals: Array, lines: Lines, scratch: Array, rules: Array, data: Array) -> Int:
    """Fill `data` from its end, and return where the bytes start."""
    first = second = third = fourth = np.int64(STATES)
    position, waiting = np.int64(data.size), (np.int64(0), np.int64(0))
    # Two pairs of 8-bit residuals fit a word, but only one of 16-bit ones.
    wide = np.iinfo(residuals.dtype).bits > 8
    for block in range(lines.end - BLOCK, lines.start - 1, -BLOCK):
        for offset in range(0, BLOCK, LANES):
            raw_bits, raw_counts = tokenise(residuals, lines, scratch, block, offset)
            store(scratch, RAW_BITS + offset, raw_bits)
            store(scratch, RAW_COUNTS + offset, raw_counts)
        for at in range(BLOCK - 4, -1, -4):
            fourth, waiting = _put_pair(rules, scratch, at + 3, fourth, waiting)
            if wide:
                position, waiting = _flush(data, position, waiting)
            third, waiting = _put_pair(rules, scratch, at + 2, third, waiting)
            position, waiting = _flush(data, position, waiting)
            second, waiting = _put_pair(rules, scratch, at + 1, second, waiting)
            if wide:
                position, waiting = _flush(data, position, waiting)
            first, waiting = _put_pair(rules, scratch, at, first, waiting)
            position, waiting = _flush(data, position, waiting)
    bits, count = waiting
    for state in (fourth, third, second, first):
        bits = bits << STATE_BITS | (state - STATES)
    count += 4 * STATE_BITS + 1
    padding = -count % 8
    return _flush(data, position, ((bits << 1 | 1) << padding, count + padding))[0]


@helper
def _put_pair(
    rules: Array, scratch: Array, at: Int, state: Int, waiting: _Waiting
) -> tuple[Int, _Waiting]:
    bits, count = waiting
    rule, raw = 2 * _item(scratch, KEYS + at), _item(scratch, RAW_COUNTS + at)
    shed = (state + _item(rules, rule + _SHEDDING)) >> 16
    bits = (bits << raw | _item(scratch, RAW_BITS + at)) << shed | low_bits(state, shed)
    successor = _item(rules, (state >> shed) + _item(rules, rule + _FINDING))
    return successor, (bits, count + raw + shed)


@helper
def _flush(data: Array, position: Int, waiting: _Waiting) -> tuple[Int, _Waiting]:
    """Move the whole bytes among the waiting bits into `data`, before `position`."""
    bits, count = waiting
    store_word(data, position - WORD_BYTES, bits << (-count & 63))
    return position - (count >> 3), (bits, count & 7)


@kernel
def _read(
    residuals: Array,
    lines: Lines,
    scratch: Array,
    entries: Array,
    data: Array,
    start: Int,
    end: Int,
) -> bool:
    """Decode from bit `start` on, and tell whether that led to bit `end` and the first states."""
    bits, mask = _peek(data, start), STATES - 1
    first, second = bits & mask, bits >> STATE_BITS & mask
    third, fourth = bits >> 2 * STATE_BITS & mask, bits >> 3 * STATE_BITS & mask
    position = start + 4 * STATE_BITS
    for block in range(lines.start, lines.end, BLOCK):
        if position > end:
            return False
        for offset in range(0, BLOCK, LANES):
            tables = contexts(residuals, lines, scratch, block, offset) << STATE_BITS
            store(scratch, _TABLES + offset, tables)
        for at in range(0, BLOCK, 4):
            first, position = _take_pair(entries, scratch, at, first, data, position)
            second, position = _take_pair(entries, scratch, at + 1, second, data, position)
            third, position = _take_pair(entries, scratch, at + 2, third, data, position)
            fourth, position = _take_pair(entries, scratch, at + 3, fourth, data, position)
        for offset in range(0, BLOCK, LANES):
            _assemble(residuals, lines, scratch, block, offset)
    return bool(position == end and first | second | third | fourth == 0)


@helper
def _peek(data: Array, position: Int) -> Int:
    return load_word(data, position >> 3) >> (position & 7)


@helper
def _take_pair(
    entries: Array, scratch: Array, at: Int, state: Int, data: Array, position: Int
) -> tuple[Int, Int]:
    """Advance a state, and leave the rest of the work to `_assemble`."""
    entry = _item(entries, _item(scratch, _TABLES + at) + state)
    bits, count = _peek(data, position), low_bits(entry, _SYMBOL)
    scratch[np.uint64(_ENTRIES + at)] = entry
    scratch[np.uint64(_WORDS + at)] = bits >> count
    all_bits = low_bits(entry >> _ALL_BITS, _NEXT_STATE - _ALL_BITS)
    return (entry >> _NEXT_STATE) + low_bits(bits, count), position + all_bits


@helper
def _assemble(residuals: Array, lines: Lines, scratch: Array, block: Int, offset: Int) -> None:
    symbols, shift = load(scratch, _ENTRIES + offset, LANES) >> _SYMBOL, token_bits(residuals)
    words, mask = load(scratch, _WORDS + offset, LANES), (1 << shift) - 1
    words = join(residuals, block + offset, symbols >> shift & mask, words)
    join(residuals, block + offset + lines.lower, symbols & mask, words)


@helper
def _item(array: Array, index: Int) -> Int:
    """Read without numba's allowance for negative indices."""
    return np.int64(array[np.uint64(index)])
