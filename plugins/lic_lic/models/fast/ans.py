"""Tokens to bits and back, by tabled asymmetric numeral systems (Duda, 2013).

Each residual in the first half of a block is paired with the one half a block later. Four states
take turns, so that none waits for its table. The decoder reads bits from the low end of each byte:
zeros up to a one, the four states, and then for each pair the bits of its two states and the raw
bits of its two residuals. The encoder writes all that backwards, starting with the last pair.
"""

from typing import TypeAlias

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import Lanes, convert, load, store
from lic_lic.models.fast.residuals import BLOCK, Line
from lic_lic.models.fast.tokens import (
    LANES,
    MOST_SYMBOLS,
    RAW_BITS,
    RAW_COUNTS,
    SYMBOLS,
    TOKEN_BITS,
    contexts,
    new_scratch,
    split_token,
    tokenise,
)
from lic_lic.models.fast.words import WORD_BYTES, load_word, low_bits, store_word

STATE_BITS = 10
#: What the frequencies of a context's tokens add up to.
STATES = 1 << STATE_BITS
#: Each state's place in a list of states sorted by token. The step scatters a token's evenly.
_DEALING_ORDER = np.arange(STATES) * 633 % STATES
#: How many doublings bring each number into the range from STATES to 2 * STATES - 1.
_SHIFTS = STATE_BITS + 1 - np.frexp(np.arange(2 * STATES))[1].astype(np.int64)
_MOST_BLOCK_BYTES = 3 * BLOCK
_HALF = BLOCK // 2

# Where the fields of a decoder's entry start, above the count of the state's bits.
_ALL_BITS, _LEADING, _NEXT_STATE = 8, 16, 22
# A decoder keeps what it read in the scratch rows that an encoder fills.
_TABLES, _ENTRIES, _WORDS = SYMBOLS, RAW_BITS, RAW_COUNTS
# The encoder's tables share an array, which spares its loop two registers. For each symbol there
# are two numbers to add. With the state, the first gives how many bits to shed, in its upper half.
# With what is left of the state, the second gives the place of the next state.
_SHEDDING, _FINDING, _SUCCESSORS = 0, MOST_SYMBOLS, 2 * MOST_SYMBOLS

#: Where the bytes written so far start, the bits that wait, and how many those are.
_Output: TypeAlias = tuple[Int, Int, Int]


def write(residuals: Array, line: Line, frequencies: Array, groups: Array) -> bytes:
    """Code the residuals. `groups` gives each context's row of `frequencies`."""
    data = np.empty((residuals.itemsize + 1) * residuals.size + 4 * WORD_BYTES, np.uint8)
    scratch = new_scratch(line, residuals.itemsize)
    rules = np.empty(_SUCCESSORS + len(frequencies) * STATES, np.int32)
    symbols = rules[:_SUCCESSORS].reshape(2, -1, 1 << TOKEN_BITS)[:, : groups.size]
    shifts = _SHIFTS[frequencies]
    firsts = frequencies.cumsum().reshape(frequencies.shape) - frequencies
    symbols[0, :, : frequencies.shape[1]] = ((shifts << 16) - (frequencies << shifts))[groups]
    symbols[1, :, : frequencies.shape[1]] = (_SUCCESSORS + firsts - frequencies)[groups]
    _list_successors(_owners(frequencies), firsts, rules[_SUCCESSORS:])
    return data[_write(residuals, line, scratch, rules, data) :].tobytes()


def read(payload: bytes, residuals: Array, line: Line, frequencies: Array, groups: Array) -> None:
    """Fill in the residuals that `write` was given."""
    data = np.zeros(len(payload) + _MOST_BLOCK_BYTES + 2 * WORD_BYTES, np.uint8)
    data[: len(payload)] = np.frombuffer(payload, np.uint8)
    start = (int(data[0]) & -int(data[0])).bit_length()
    scratch = new_scratch(line, residuals.itemsize)
    entries = np.empty((len(frequencies), STATES), np.uint32)
    _list_entries(_owners(frequencies), frequencies.astype(np.int64), _SHIFTS, entries)
    if not _read(residuals, line, scratch, entries[groups].ravel(), data, start, 8 * len(payload)):
        raise PayloadError("the payload does not end with its last pixel")


def _owners(frequencies: Array) -> Array:
    """For each row of frequencies, the token that each state stands for."""
    tokens = np.indices(frequencies.shape, np.uint8)[1]
    return tokens.repeat(frequencies.ravel()).reshape(-1, STATES).take(_DEALING_ORDER, axis=1)


@kernel
def _list_successors(owners: Array, places: Array, successors: Array) -> None:
    """List each token's states in rising order, from its place on. Uses up `places`."""
    for group in range(len(owners)):
        for state, token in enumerate(owners[group]):
            successors[np.uint64(places[group, token])] = STATES + state
            places[group, token] += 1


@kernel
def _list_entries(owners: Array, ranks: Array, shifts: Array, entries: Array) -> None:
    """Work out what a decoder does in each state. `ranks` start as the frequencies."""
    for group in range(len(owners)):
        for state, token in enumerate(owners[group]):
            rank = ranks[group, token]
            ranks[group, token] += 1
            shift = shifts[np.uint64(rank)]
            leading, raw_count = split_token(np.int64(token))
            counts = shift | (shift + raw_count) << _ALL_BITS
            following = ((rank << shift) - STATES) << _NEXT_STATE
            entries[group, np.uint64(state)] = counts | leading << _LEADING | following


@kernel
def _write(residuals: Array, line: Line, scratch: Array, rules: Array, data: Array) -> Int:
    """Fill `data` from its end, and return where the bytes start."""
    first = second = third = fourth = np.int64(STATES)
    output = (np.int64(data.size), np.int64(0), np.int64(0))
    for block in range(line.end - BLOCK, line.start - 1, -BLOCK):
        for offset in range(0, _HALF, LANES):
            early, early_count = tokenise(residuals, line, scratch, block, offset)
            late, late_count = tokenise(residuals, line, scratch, block, offset + _HALF)
            store(scratch, RAW_BITS + offset, early | late << early_count)
            store(scratch, RAW_COUNTS + offset, early_count + late_count)
        for at in range(_HALF - 2, -1, -2):
            third, fourth, output = _put_pair(rules, scratch, at + 1, third, fourth, data, output)
            first, second, output = _put_pair(rules, scratch, at, first, second, data, output)
    position, bits, count = output
    for state in (fourth, third, second, first):
        bits = bits << STATE_BITS | (state - STATES)
    count += 4 * STATE_BITS + 1
    padding = -count % 8
    return _flush(data, position, (bits << 1 | 1) << padding, count + padding)[0]


@helper
def _put_pair(
    rules: Array, scratch: Array, at: Int, early: Int, late: Int, data: Array, output: _Output
) -> tuple[Int, Int, _Output]:
    position, bits, count = output
    raw_count = _item(scratch, RAW_COUNTS + at)
    bits = bits << raw_count | _item(scratch, RAW_BITS + at)
    late, bits, late_count = _shed(rules, _item(scratch, SYMBOLS + _HALF + at), late, bits)
    early, bits, early_count = _shed(rules, _item(scratch, SYMBOLS + at), early, bits)
    return early, late, _flush(data, position, bits, count + raw_count + late_count + early_count)


@helper
def _shed(rules: Array, symbol: Int, state: Int, bits: Int) -> tuple[Int, Int, Int]:
    count = (state + _item(rules, _SHEDDING + symbol)) >> 16
    successor = _item(rules, (state >> count) + _item(rules, _FINDING + symbol))
    return successor, bits << count | low_bits(state, count), count


@helper
def _flush(data: Array, position: Int, bits: Int, count: Int) -> _Output:
    """Move the whole bytes among the lowest `count` bits into `data`, before `position`."""
    store_word(data, position - WORD_BYTES, bits << (-count & 63))
    return position - (count >> 3), bits, count & 7


@kernel
def _read(
    residuals: Array, line: Line, scratch: Array, entries: Array, data: Array, start: Int, end: Int
) -> bool:
    """Decode from bit `start` on, and tell whether that led to bit `end` and the first states."""
    bits, mask = _peek(data, start), STATES - 1
    first, second = bits & mask, bits >> STATE_BITS & mask
    third, fourth = bits >> 2 * STATE_BITS & mask, bits >> 3 * STATE_BITS & mask
    position = start + 4 * STATE_BITS
    for block in range(line.start, line.end, BLOCK):
        if position > end:
            return False
        for offset in range(0, BLOCK, LANES):
            tables = contexts(residuals, line, scratch, block, offset) << STATE_BITS
            store(scratch, _TABLES + offset, tables)
        for at in range(0, _HALF, 2):
            first, second, position = _take_pair(
                entries, scratch, at, first, second, data, position
            )
            third, fourth, position = _take_pair(
                entries, scratch, at + 1, third, fourth, data, position
            )
        for offset in range(0, _HALF, LANES):
            words = load(scratch, _WORDS + offset, LANES)
            words = _assemble(residuals, scratch, block, offset, words)
            _assemble(residuals, scratch, block, offset + _HALF, words)
    return bool(position == end and first | second | third | fourth == 0)


@helper
def _peek(data: Array, position: Int) -> Int:
    return load_word(data, position >> 3) >> (position & 7)


@helper
def _take_pair(
    entries: Array, scratch: Array, at: Int, early: Int, late: Int, data: Array, position: Int
) -> tuple[Int, Int, Int]:
    """Advance two states, and leave the rest of the work to `_assemble`."""
    early, bits, early_count = _take(entries, scratch, at, early, _peek(data, position))
    late, bits, late_count = _take(entries, scratch, _HALF + at, late, bits)
    scratch[np.uint64(_WORDS + at)] = bits
    return early, late, position + early_count + late_count


@helper
def _take(entries: Array, scratch: Array, at: Int, state: Int, bits: Int) -> tuple[Int, Int, Int]:
    entry = _item(entries, _item(scratch, _TABLES + at) + state)
    scratch[np.uint64(_ENTRIES + at)] = entry
    count = entry & 63
    return (entry >> _NEXT_STATE) + low_bits(bits, count), bits >> count, entry >> _ALL_BITS & 255


@helper
def _assemble(residuals: Array, scratch: Array, block: Int, offset: Int, words: Lanes) -> Lanes:
    """Join a vector's leading bits and raw bits. Return what is left of the words."""
    entries = load(scratch, _ENTRIES + offset, LANES)
    raw_counts = ((entries >> _ALL_BITS) - entries) & 255
    values = (entries >> _LEADING & 7) << raw_counts | words & ((1 << raw_counts) - 1)
    store(residuals, block + offset, convert(values, residuals.dtype.type))
    return words >> raw_counts


@helper
def _item(array: Array, index: Int) -> Int:
    """Read without numba's allowance for negative indices."""
    return np.int64(array[np.uint64(index)])
