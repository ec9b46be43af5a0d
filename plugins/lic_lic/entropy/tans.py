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
from lic_lic.entropy.tans_tables import STATE_BITS, STATES
from lic_lic.models.med.colours import BLOCK
from lic_lic.models.med.residuals import Lines, clear_margins
from lic_lic.models.med.tokens import (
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
from lic_lic.primitives.words import WORD_BYTES, load_word, low_bits, store_word

#: In a list of states sorted by symbol, each lies this far after the one before, which scatters a
#: symbol's states evenly.
_DEALING_STEP = 1265
_MOST_PAIR_BYTES = 5

# Where the fields of a decoder's entry start, above the count of the state's bits.
_SYMBOL, _ALL_BITS, _NEXT_STATE = 4, 14, 21
# A decoder keeps what it read in the scratch rows that an encoder fills.
_TABLES, _ENTRIES, _WORDS = KEYS, RAW_BITS, RAW_COUNTS
# The encoder's tables share an array, which spares its loop a register. For each key there are two
# numbers to add. With the state, the first gives how many bits to shed, in its upper half. With
# what is left of the state, the second gives the place of the next state, later in the array,
# where it is read as 16-bit numbers.
_SHEDDING, _FINDING = range(2)

#: The bits that wait to be written, and how many they are.
_Waiting: TypeAlias = tuple[Int, Int]


def write(residuals: Array, lines: Lines, frequencies: Array, starts: Array) -> Array:
    """Code the residuals as bytes.

    `starts` tells of each context but the first whether it takes the next row of `frequencies`.
    """
    data = np.empty(_MOST_PAIR_BYTES * (lines.end - lines.start) + 4 * WORD_BYTES, np.uint8)
    groups, symbols = frequencies.shape
    rules = np.empty(2 * (starts.size + 1) * symbols + groups * STATES // 2, np.int32)
    _list_rules(frequencies, starts, np.empty(STATES + symbols, np.int32), rules)
    return data[_write(residuals, lines, new_scratch(lines, residuals.itemsize), rules, data) :]


def read(payload: bytes, residuals: Array, lines: Lines, frequencies: Array, starts: Array) -> None:
    """Fill in the residuals that `write` was given. Uses up `frequencies`."""
    data = np.frombuffer(payload + bytes(_MOST_PAIR_BYTES * BLOCK + 2 * WORD_BYTES), np.uint8)
    first = payload[0] if payload else 0
    entries = np.empty((starts.size + 1) * STATES, np.uint32)
    lower_bits = frequencies.shape[1].bit_length() // 2
    _list_entries(frequencies, starts, np.empty(STATES, np.int32), lower_bits, entries)
    scratch, start = new_scratch(lines, residuals.itemsize), (first & -first).bit_length()
    if not _read(residuals, lines, scratch, entries, data, start, 8 * len(payload)):
        raise PayloadError("the payload does not end with its last pixel")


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
    return _item(symbols, state * _DEALING_STEP & STATES - 1)


@helper
def _shift(number: Int) -> Int:
    """How many doublings bring a number into the range from STATES to 2 * STATES - 1."""
    return STATE_BITS + 127 - (np.int64(np.float32(number).view(np.int32)) >> 23)


@kernel
def _list_rules(frequencies: Array, starts: Array, spare: Array, rules: Array) -> None:
    """Give each key its two numbers, and list each symbol's states in rising order."""
    count, group = frequencies.shape[1], -1
    symbols, places = spare[:STATES], spare[STATES:]
    place, successors = 4 * (starts.size + 1) * count, rules.view(np.uint16)
    for context in range(starts.size + 1):
        own = rules[2 * context * count :]
        if context and not starts[context - 1]:
            _repeat(rules[2 * (context - 1) * count :], 2 * count)
            continue
        group += 1
        for symbol in range(count):
            frequency = frequencies[group, symbol]
            shift = _shift(max(frequency, 1))
            own[2 * symbol + _SHEDDING] = (shift << 16) - (frequency << shift)
            own[2 * symbol + _FINDING] = place - frequency
            places[symbol] = place
            place += frequency
        _sort_symbols(frequencies[group], symbols)
        for state in range(STATES):
            owner = np.uint64(_symbol_of(symbols, state))
            successors[np.uint64(places[owner])] = STATES + state
            places[owner] += 1


@kernel
def _list_entries(
    ranks: Array, starts: Array, symbols: Array, lower_bits: int, entries: Array
) -> None:
    """Work out what a decoder does in each state. `ranks` start as the frequencies."""
    group = -1
    for context in range(starts.size + 1):
        if context and not starts[context - 1]:
            _repeat(entries[(context - 1) * STATES :], np.int64(STATES))
            continue
        group += 1
        own, own_ranks = entries[context * STATES :], ranks[group]
        _sort_symbols(own_ranks, symbols)
        for state in range(STATES):
            symbol = _symbol_of(symbols, state)
            own[state] = _item(own_ranks, symbol) << _ALL_BITS | symbol
            own_ranks[np.uint64(symbol)] += 1
        for state in range(STATES):  # Apart, this loop runs on vectors.
            own[state] = _entry(
                np.int64(own[state]) >> _ALL_BITS,
                low_bits(np.int64(own[state]), _ALL_BITS),
                lower_bits,
            )


@helper
def _entry(rank: Int, symbol: Int, lower_bits: Int) -> Int:
    shift = _shift(np.int32(rank))
    raw_bits = raw_count(symbol >> lower_bits) + raw_count(low_bits(symbol, lower_bits))
    following = ((rank << shift) - STATES) << _NEXT_STATE
    return shift | (shift + raw_bits) << _ALL_BITS | symbol << _SYMBOL | following


@helper
def _repeat(table: Array, count: Int) -> None:
    """Copy a table's first `count` numbers to just behind them."""
    for at in range(0, count, LANES):
        store(table, count + at, load(table, at, LANES))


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
    successor = _item(rules.view(np.uint16), (state >> shed) + _item(rules, rule + _FINDING))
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
    clear_margins(residuals, lines)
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
