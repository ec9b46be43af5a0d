"""Inflates a segment, and keeps all that its writer chose."""

from typing import NamedTuple

import numpy as np

from lic_formats.archiving.streams.coding import at
from lic_formats.archiving.streams.deflate import syntax
from lic_formats.archiving.streams.deflate.syntax import (
    DISTANCES,
    END_OF_BLOCK,
    LITERAL,
    LONGEST,
    MOST_TOKENS,
    SYMBOLS,
)
from lic_formats.archiving.streams.interface import MOST_PLAIN, USUAL_PLAIN
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine

#: Why a stream is refused, by the negative number that stands for it.
FAULTS = {
    -1: "is cut short",
    -2: "has a block with an invalid header",
    -3: "has a code that its block does not define",
    -4: "refers to bytes before its start",
}
_CUT_SHORT, _BAD_HEADER, _BAD_CODE, _TOO_FAR = FAULTS
_USUAL_TOKENS = MOST_TOKENS // 2
#: A table has an entry for each value of this many bits, and behind them one for each of 15 bits,
#: which only longer codes fill. An entry is ``symbol << 4 | length``, or 0.
_QUICK_BITS = 10
_QUICK = 1 << _QUICK_BITS


class Tables(NamedTuple):
    literals: Array
    distances: Array
    codes: Array
    firsts: Array


def tables() -> Tables:
    decoding = (np.zeros(_QUICK + (1 << 15), np.uint16) for _ in range(2))
    return Tables(next(decoding), next(decoding), np.zeros(SYMBOLS, int), np.zeros(16, int))


@kernel
def read_segment(
    data: Array, bit: int, tables: Tables, blocks: Array, tokens: Array, plain: Array, start: int
) -> tuple[int, int, int, int]:
    """Read from `bit` on, and append to the `start` bytes of `plain`.

    The first block goes on from the last segment unless it `opens`. Return the next bit or a fault,
    the numbers of blocks and tokens, and the end of the plain bytes.
    """
    count, end, index = 0, start, 0
    for index in range(blocks.size):
        block, first = blocks[index], count
        if index > 0 or block.opens:
            bit = _read_header(data, bit, block, tables)
        if bit < 0:
            break
        if block.kind == syntax.STORED:
            bit, count, end = _read_stored(data, bit, block, tokens, count, plain, end)
        else:
            limit = start + MOST_PLAIN - LONGEST
            bit, count, end = _read_tokens(
                data, bit, block, tables, tokens, count, plain, end, limit
            )
        block.tokens = count - first
        if bit < 0 or not block.closes:
            break
        if block.is_final and block.kind != syntax.STORED:
            block.padding, bit = _take(data, bit, -bit & 7)
        if block.is_final or count >= _USUAL_TOKENS or end - start >= USUAL_PLAIN:
            break
    return (_CUT_SHORT if bit > 8 * data.size else bit), index + 1, count, end


@helper
def _peek(data: Array, bit: Int) -> Int:
    """At least 48 bits. Zeros follow the data."""
    first, window = bit >> 3, 0
    if first + 8 <= data.size:
        for index in range(8):
            window |= at(data, first + index) << 8 * index
    else:
        for index in range(data.size - first):
            window |= at(data, first + index) << 8 * index
    return window >> (bit & 7)


@routine
def _take(data: Array, bit: Int, count: Int) -> tuple[Int, Int]:
    return _peek(data, bit) & ((1 << count) - 1), bit + count


@routine
def _fill_table(table: Array, lengths: Array, tables: Tables) -> bool:
    if not syntax.assign_codes(lengths, tables.codes, tables.firsts):
        return False
    table[:_QUICK] = 0
    # An incomplete code leaves entries unwritten, so those of the last block must go.
    space = 0
    for length in lengths:
        space += (1 << 15 >> length) if length else 0
    if space < 1 << 15:
        table[:] = 0
    for symbol in range(lengths.size):
        length = at(lengths, symbol)
        first, size = (0, _QUICK) if length <= _QUICK_BITS else (_QUICK, 1 << 15)
        if length:
            for index in range(at(tables.codes, symbol), size, 1 << length):
                table[np.uint64(first + index)] = symbol << 4 | length
    return True


@helper
def _look_up(table: Array, window: Int) -> tuple[Int, Int]:
    """The symbol that `window` starts with, and its bits, which are 0 if there is none."""
    entry = at(table, window & (_QUICK - 1))
    if entry == 0:
        entry = at(table, _QUICK + (window & 32767))
    return entry >> 4, entry & 15


@helper
def _read_header(data: Array, bit: Int, block: Int, tables: Tables) -> Int:
    head, bit = _take(data, bit, 3)
    block.is_final, block.kind, block.opens, block.padding = head & 1, head >> 1, 1, 0
    if bit > 8 * data.size:
        return _CUT_SHORT
    if block.kind == syntax.DYNAMIC:
        return _read_lengths(data, bit, block, tables)
    for symbol in range(SYMBOLS):
        block.lengths[symbol] = syntax.FIXED_LENGTHS[symbol]
    return bit if block.kind < syntax.DYNAMIC else _BAD_HEADER


@helper
def _read_lengths(data: Array, bit: Int, block: Int, tables: Tables) -> Int:
    sizes, bit = _take(data, bit, 14)
    block.literal_codes = 257 + (sizes & 31)
    block.distance_codes = 1 + (sizes >> 5 & 31)
    block.run_codes = 4 + (sizes >> 10)
    block.run_lengths[:] = 0
    block.lengths[:] = 0
    for index in range(block.run_codes):
        block.run_lengths[syntax.RUN_ORDER[index]], bit = _take(data, bit, 3)
    is_sound = _fill_table(tables.literals, block.run_lengths[:], tables)
    place, length, total = 0, 0, block.literal_codes + block.distance_codes
    while is_sound and place < total:
        symbol, used = _look_up(tables.literals, _take(data, bit, 15)[0])
        extra, bit = _take(data, bit + used, at(syntax.RUN_EXTRA_BITS, symbol))
        run = extra << 5 | symbol
        block.runs[place] = run
        after = place + syntax.run_size(run)
        is_sound = used > 0 and after <= total and (place > 0 or symbol != syntax.REPEAT)
        if symbol != syntax.REPEAT:
            length = symbol if symbol < syntax.REPEAT else 0
        for index in range(place, min(after, total)):
            block.lengths[syntax.symbol_at(block, index)] = length
        place = after
    return _CUT_SHORT if bit > 8 * data.size else bit if is_sound else _BAD_HEADER


@helper
def _read_stored(
    data: Array, bit: Int, block: Int, tokens: Array, count: Int, plain: Array, end: Int
) -> tuple[Int, Int, Int]:
    block.padding, bit = _take(data, bit, -bit & 7)
    block.closes = 1
    sizes, bit = _take(data, bit, 32)
    size = sizes & 65535
    if bit + 8 * size > 8 * data.size:
        return _CUT_SHORT, count, end
    if sizes >> 16 != size ^ 65535:
        return _BAD_HEADER, count, end
    for index in range(size):
        plain[np.uint64(end + index)] = at(data, (bit >> 3) + index)
    tokens[count : count + size] = LITERAL
    return bit + 8 * size, count + size, end + size


@helper
def _read_tokens(
    data: Array,
    bit: Int,
    block: Int,
    tables: Tables,
    tokens: Array,
    count: Int,
    plain: Array,
    end: Int,
    limit: Int,
) -> tuple[Int, Int, Int]:
    block.closes = 0
    if not (
        _fill_table(tables.literals, block.lengths[:DISTANCES], tables)
        and _fill_table(tables.distances, block.lengths[DISTANCES:], tables)
    ):
        return _BAD_HEADER, count, end
    while count < MOST_TOKENS and end <= limit:
        window = _peek(data, bit)
        symbol, used = _look_up(tables.literals, window)
        bit += used
        if bit > 8 * data.size:
            return _CUT_SHORT, count, end
        if used == 0 or symbol > 285:
            return _BAD_CODE, count, end
        if symbol == END_OF_BLOCK:
            block.closes = 1
            break
        if symbol < END_OF_BLOCK:
            plain[np.uint64(end)] = symbol
            token = LITERAL
        else:
            token, used = _read_match(window >> used, symbol - 257, tables.distances)
            bit += used
            distance = syntax.distance_of(token)
            if token == 0 or distance > end:
                return (_TOO_FAR if token else _BAD_CODE), count, end
            for index in range(end, end + syntax.length_of(token)):
                plain[np.uint64(index)] = at(plain, index - distance)
        tokens[np.uint64(count)] = token
        count += 1
        end += syntax.length_of(token)
    return bit, count, end


@helper
def _read_match(window: Int, index: Int, distances: Array) -> tuple[Int, Int]:
    """The token whose length symbol has been read, or 0, and the further bits that it takes."""
    length_bits = at(syntax.LENGTH_EXTRA_BITS, index)
    length = at(syntax.LENGTH_BASES, index) + (window & ((1 << length_bits) - 1))
    symbol, used = _look_up(distances, window >> length_bits)
    if used == 0 or symbol >= syntax.DISTANCE_BASES.size:
        return 0, 0
    distance_bits = at(syntax.DISTANCE_EXTRA_BITS, symbol)
    extra = window >> (length_bits + used) & ((1 << distance_bits) - 1)
    form = syntax.LONG_FORM if length == LONGEST and length_bits else 0
    token = form | length << 16 | (at(syntax.DISTANCE_BASES, symbol) + extra)
    return token, length_bits + used + distance_bits
