"""The MED model's bits: four interleaved tANS states, so that none waits for its table.

A decoder reads zeros up to a one, the four states, and then for each pair the bits of its state and
the extra bits of its upper and its lower residual. The encoder writes all that backwards.
"""

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import load, store
from lic_lic.entropy import tans
from lic_lic.entropy.tans import RANK_SHIFT, BitBuffer, flush
from lic_lic.entropy.tans_frequencies import STATE_BITS, STATES
from lic_lic.models.med import tokens
from lic_lic.models.med.colour_transform import BLOCK
from lic_lic.models.med.residuals import PairLayout, clear_margins
from lic_lic.models.med.tokens import EXTRA_BITS, EXTRA_COUNTS, KEYS, LANES, extra_count
from lic_lic.primitives.vectors import item
from lic_lic.primitives.words import WORD_BYTES, low_bits, peek

_MAX_PAIR_BYTES = 5

# Where the fields of a decoder's entry start, above the count of the state's bits.
_SYMBOL, _ALL_BITS, _NEXT_STATE = 4, 14, 21
# A decoder keeps what it read in the scratch rows that an encoder fills.
_TABLES, _ENTRIES, _WORDS = KEYS, EXTRA_BITS, EXTRA_COUNTS


def write(residuals: Array, layout: PairLayout, frequencies: Array, starts: Array) -> Array:
    data = np.empty(_MAX_PAIR_BYTES * (layout.end - layout.start) + 4 * WORD_BYTES, np.uint8)
    table = tans.encoding_table(frequencies, starts)
    scratch = tokens.new_scratch(layout, residuals.itemsize)
    return data[_write(residuals, layout, scratch, table, data) :]


def read(
    payload: bytes, residuals: Array, layout: PairLayout, frequencies: Array, starts: Array
) -> None:
    """Fill in the residuals that `write` was given. Uses up `frequencies`."""
    data = np.frombuffer(payload + bytes(_MAX_PAIR_BYTES * BLOCK + 2 * WORD_BYTES), np.uint8)
    first = payload[0] if payload else 0
    entries = np.empty((starts.size + 1) * STATES, np.uint32)
    lower_bits = frequencies.shape[1].bit_length() // 2
    _fill_decoding_table(frequencies, starts, np.empty(STATES, np.int32), lower_bits, entries)
    scratch, start = tokens.new_scratch(layout, residuals.itemsize), (first & -first).bit_length()
    if not _read(residuals, layout, scratch, entries, data, start, 8 * len(payload)):
        raise PayloadError("the payload does not end with its last pixel")


@kernel
def _fill_decoding_table(
    frequencies: Array, starts: Array, scratch: Array, lower_bits: int, entries: Array
) -> None:
    cluster = -1
    for context in range(starts.size + 1):
        if context and not starts[context - 1]:
            tans.repeat(entries[(context - 1) * STATES :], np.int64(STATES))
            continue
        cluster += 1
        own = entries[context * STATES :]
        tans.list_states(frequencies[cluster], scratch, own)
        for state in range(STATES):  # Apart, this loop runs on vectors.
            listed = np.int64(own[state])
            own[state] = _entry(listed >> RANK_SHIFT, low_bits(listed, RANK_SHIFT), lower_bits)


@helper
def _entry(rank: Int, symbol: Int, lower_bits: Int) -> Int:
    """FSE's decoding entry, which also counts the extra bits that follow the symbol."""
    shift = tans.renormalising_bits(np.int32(rank))
    extra_bits = extra_count(symbol >> lower_bits) + extra_count(low_bits(symbol, lower_bits))
    following = ((rank << shift) - STATES) << _NEXT_STATE
    return shift | (shift + extra_bits) << _ALL_BITS | symbol << _SYMBOL | following


@kernel
def _write(residuals: Array, layout: PairLayout, scratch: Array, table: Array, data: Array) -> Int:
    """Fill `data` from its end, and return where the bytes start."""
    first = second = third = fourth = np.int64(STATES)
    position, buffer = np.int64(data.size), (np.int64(0), np.int64(0))
    # Two pairs of 8-bit residuals fit a word, but only one of 16-bit ones.
    wide = np.iinfo(residuals.dtype).bits > 8
    for block in range(layout.end - BLOCK, layout.start - 1, -BLOCK):
        for offset in range(0, BLOCK, LANES):
            extra_bits, extra_counts = tokens.tokenise(residuals, layout, scratch, block, offset)
            store(scratch, EXTRA_BITS + offset, extra_bits)
            store(scratch, EXTRA_COUNTS + offset, extra_counts)
        for at in range(BLOCK - 4, -1, -4):
            fourth, buffer = _put_pair(table, scratch, at + 3, fourth, buffer)
            if wide:
                position, buffer = flush(data, position, buffer)
            third, buffer = _put_pair(table, scratch, at + 2, third, buffer)
            position, buffer = flush(data, position, buffer)
            second, buffer = _put_pair(table, scratch, at + 1, second, buffer)
            if wide:
                position, buffer = flush(data, position, buffer)
            first, buffer = _put_pair(table, scratch, at, first, buffer)
            position, buffer = flush(data, position, buffer)
    bits, count = buffer
    for state in (fourth, third, second, first):
        bits = bits << STATE_BITS | (state - STATES)
    count += 4 * STATE_BITS + 1
    padding = -count % 8
    return flush(data, position, ((bits << 1 | 1) << padding, count + padding))[0]


@helper
def _put_pair(
    table: Array, scratch: Array, at: Int, state: Int, buffer: BitBuffer
) -> tuple[Int, BitBuffer]:
    bits, count = buffer
    extra = np.int64(item(scratch, EXTRA_COUNTS + at))
    buffer = bits << extra | np.int64(item(scratch, EXTRA_BITS + at)), count + extra
    return tans.put_symbol(table, np.int64(item(scratch, KEYS + at)), state, buffer)


@kernel
def _read(
    residuals: Array,
    layout: PairLayout,
    scratch: Array,
    entries: Array,
    data: Array,
    start: Int,
    end: Int,
) -> bool:
    """Decode from bit `start` on, and tell whether that led to bit `end` and states of 0."""
    clear_margins(residuals, layout)
    bits, mask = peek(data, start), STATES - 1
    first, second = bits & mask, bits >> STATE_BITS & mask
    third, fourth = bits >> 2 * STATE_BITS & mask, bits >> 3 * STATE_BITS & mask
    position = start + 4 * STATE_BITS
    for block in range(layout.start, layout.end, BLOCK):
        if position > end:
            return False
        for offset in range(0, BLOCK, LANES):
            tables = tokens.contexts(residuals, layout, scratch, block, offset) << STATE_BITS
            store(scratch, _TABLES + offset, tables)
        for at in range(0, BLOCK, 4):
            first, position = _take_pair(entries, scratch, at, first, data, position)
            second, position = _take_pair(entries, scratch, at + 1, second, data, position)
            third, position = _take_pair(entries, scratch, at + 2, third, data, position)
            fourth, position = _take_pair(entries, scratch, at + 3, fourth, data, position)
        for offset in range(0, BLOCK, LANES):
            _assemble(residuals, layout, scratch, block, offset)
    return bool(position == end and first | second | third | fourth == 0)


@helper
def _take_pair(
    entries: Array, scratch: Array, at: Int, state: Int, data: Array, position: Int
) -> tuple[Int, Int]:
    """Advance a state, and leave the rest of the work to `_assemble`."""
    entry = np.int64(item(entries, np.int64(item(scratch, _TABLES + at)) + state))
    bits, count = peek(data, position), low_bits(entry, _SYMBOL)
    scratch[np.uint64(_ENTRIES + at)] = entry
    scratch[np.uint64(_WORDS + at)] = bits >> count
    all_bits = low_bits(entry >> _ALL_BITS, _NEXT_STATE - _ALL_BITS)
    return (entry >> _NEXT_STATE) + low_bits(bits, count), position + all_bits


@helper
def _assemble(
    residuals: Array, layout: PairLayout, scratch: Array, block: Int, offset: Int
) -> None:
    symbols = load(scratch, _ENTRIES + offset, LANES) >> _SYMBOL
    shift = tokens.token_bits(residuals)
    words, mask = load(scratch, _WORDS + offset, LANES), (1 << shift) - 1
    words = tokens.detokenise(residuals, block + offset, symbols >> shift & mask, words)
    tokens.detokenise(residuals, block + offset + layout.lower, symbols & mask, words)
