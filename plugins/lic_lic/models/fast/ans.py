"""Tokens to bits and back, by tabled asymmetric numeral systems (Duda, 2013).

Four states take turns, so that none waits for its table. The decoder reads bits from the low end
of each byte: zeros up to a one, the four states, and then for each residual its state's bits and
its raw bits. The encoder writes all that backwards, starting with the last residual.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import convert, load, store
from lic_lic.models.fast.residuals import BLOCK, Line
from lic_lic.models.fast.tokens import (
    LANES,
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
#: The order in which states are dealt to the tokens. Any odd step visits them all.
_DEALING_ORDER = (np.arange(STATES) * (STATES * 5 // 8 + 3) % STATES).astype(np.uint16)
_MOST_BLOCK_BYTES = 3 * BLOCK

# Where the fields of a decoder's entry start, above the count of the state's bits.
_ALL_BITS, _LEADING, _NEXT_STATE = 8, 16, 22
# A decoder keeps what it read in the scratch rows that an encoder fills.
_TABLES, _ENTRIES, _WORDS = SYMBOLS, RAW_BITS, RAW_COUNTS


class _Tables(NamedTuple):
    """The decoder's entry for each context and state, and the encoder's rules for each symbol."""

    entries: Array
    #: Plus a state, this has in its upper half how many bits the state must shed.
    shedding: Array
    #: Plus what is left of the state, this is the place of the next in `successors`.
    finding: Array
    successors: Array


def write(residuals: Array, line: Line, frequencies: Array) -> bytes:
    """Code the residuals. Each context's frequencies add up to STATES."""
    data = np.empty((residuals.itemsize + 1) * residuals.size + 4 * WORD_BYTES, np.uint8)
    scratch = new_scratch(line, residuals.itemsize)
    return data[_write(residuals, line, scratch, _tables(frequencies), data) :].tobytes()


def read(payload: bytes, residuals: Array, line: Line, frequencies: Array) -> None:
    """Fill in the residuals that `write` was given."""
    data = np.zeros(len(payload) + _MOST_BLOCK_BYTES + 2 * WORD_BYTES, np.uint8)
    data[: len(payload)] = np.frombuffer(payload, np.uint8)
    start = (int(data[0]) & -int(data[0])).bit_length()
    scratch = new_scratch(line, residuals.itemsize)
    entries = _tables(frequencies).entries
    if not _read(residuals, line, scratch, entries, data, start, 8 * len(payload)):
        raise PayloadError("the payload does not end with its last pixel")


def _tables(frequencies: Array) -> _Tables:
    by_context = np.array(frequencies.reshape(-1, frequencies.shape[-1]), np.int64)
    count = len(by_context)
    shedding, finding = np.empty((2, count << TOKEN_BITS), np.int64)
    tables = _Tables(
        np.empty(count * STATES, np.uint32), shedding, finding, np.empty(count * STATES, np.uint16)
    )
    _fill_tables(by_context, _DEALING_ORDER, np.empty(STATES, np.uint8), tables)
    return tables


@kernel
def _fill_tables(frequencies: Array, order: Array, owners: Array, tables: _Tables) -> None:
    """Deal out the states. Counts `frequencies` up to twice their values on the way."""
    for context in range(len(frequencies)):
        ranks, first_symbol, first_state = frequencies[context], context << TOKEN_BITS, 0
        for token in range(ranks.size):
            frequency, shift = ranks[token], 0
            while 0 < frequency << shift < STATES:
                shift += 1
            tables.shedding[first_symbol + token] = (shift << 16) - (frequency << shift)
            tables.finding[first_symbol + token] = context * STATES + first_state - frequency
            for place in range(first_state, first_state + frequency):
                owners[order[np.uint64(place)]] = token
            first_state += frequency
        for state in range(STATES):
            owner = owners[state]
            symbol, rank = np.uint64(first_symbol + owner), ranks[owner]
            ranks[owner] = rank + 1
            tables.successors[np.uint64(tables.finding[symbol] + rank)] = STATES + state
            shift = (tables.shedding[symbol] >> 16) + 1
            shift -= rank << shift >= 2 * STATES
            leading, raw_count = split_token(np.int64(owner))
            counts = shift | (shift + raw_count) << _ALL_BITS
            following = (rank << shift) - STATES << _NEXT_STATE
            tables.entries[context * STATES + state] = counts | leading << _LEADING | following


@kernel
def _write(residuals: Array, line: Line, scratch: Array, tables: _Tables, data: Array) -> Int:
    """Fill `data` from its end, and return where the bytes start."""
    first = second = third = fourth = np.int64(STATES)
    position, bits, count = np.int64(data.size), np.int64(0), np.int64(0)
    for block in range(line.end - BLOCK, line.start - 1, -BLOCK):
        tokenise(residuals, line, scratch, block)
        for at in range(BLOCK - 4, -1, -4):
            fourth, bits, count = _put(tables, scratch, at + 3, fourth, bits, count)
            third, bits, count = _put(tables, scratch, at + 2, third, bits, count)
            position, count = _flush(data, position, bits, count)
            second, bits, count = _put(tables, scratch, at + 1, second, bits, count)
            first, bits, count = _put(tables, scratch, at, first, bits, count)
            position, count = _flush(data, position, bits, count)
    for state in (fourth, third, second, first):
        bits = bits << STATE_BITS | state - STATES
    count += 4 * STATE_BITS + 1
    padding = -count % 8
    return _flush(data, position, (bits << 1 | 1) << padding, count + padding)[0]


@helper
def _put(
    tables: _Tables, scratch: Array, at: Int, state: Int, bits: Int, count: Int
) -> tuple[Int, Int, Int]:
    symbol = scratch[np.uint64(SYMBOLS + at)]
    raw_count = np.int64(scratch[np.uint64(RAW_COUNTS + at)])
    shed = (state + tables.shedding[symbol]) >> 16
    bits = bits << raw_count | np.int64(scratch[np.uint64(RAW_BITS + at)])
    successor = tables.successors[np.uint64((state >> shed) + tables.finding[symbol])]
    return np.int64(successor), bits << shed | low_bits(state, shed), count + raw_count + shed


@helper
def _flush(data: Array, position: Int, bits: Int, count: Int) -> tuple[Int, Int]:
    """Move the whole bytes among the lowest `count` bits into `data`, before `position`."""
    store_word(data, position - WORD_BYTES, bits << (-count & 63))
    return position - (count >> 3), count & 7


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
        for at in range(0, BLOCK, 4):
            first, bits, position = _take(
                entries, scratch, at, first, _peek(data, position), position
            )
            second, _, position = _take(entries, scratch, at + 1, second, bits, position)
            third, bits, position = _take(
                entries, scratch, at + 2, third, _peek(data, position), position
            )
            fourth, _, position = _take(entries, scratch, at + 3, fourth, bits, position)
        _assemble(residuals, scratch, block)
    return bool(position == end and first | second | third | fourth == 0)


@helper
def _peek(data: Array, position: Int) -> Int:
    return load_word(data, position >> 3) >> (position & 7)


@helper
def _take(
    entries: Array, scratch: Array, at: Int, state: Int, bits: Int, position: Int
) -> tuple[Int, Int, Int]:
    """Advance a state, and leave the rest of the work to `_assemble`."""
    entry = np.int64(entries[np.uint64(scratch[np.uint64(_TABLES + at)] + state)])
    scratch[np.uint64(_ENTRIES + at)] = entry
    scratch[np.uint64(_WORDS + at)] = bits
    used = entry >> _ALL_BITS & 255
    return (entry >> _NEXT_STATE) + low_bits(bits, entry & 255), bits >> used, position + used


@helper
def _assemble(residuals: Array, scratch: Array, block: Int) -> None:
    for offset in range(0, BLOCK, LANES):
        entries = load(scratch, _ENTRIES + offset, LANES)
        state_bits = entries & 255
        raw_counts = (entries >> _ALL_BITS & 255) - state_bits
        raw = load(scratch, _WORDS + offset, LANES) >> state_bits & ((1 << raw_counts) - 1)
        values = (entries >> _LEADING & 7) << raw_counts | raw
        store(residuals, block + offset, convert(values, residuals.dtype.type))
