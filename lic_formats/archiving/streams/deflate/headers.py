"""Codes the blocks' headers, once their tokens are known."""

from typing import NamedTuple

import numpy as np

from lic_formats.archiving.streams.coding import (
    COUNT,
    Contexts,
    at,
    code_count,
    code_expected,
    code_flag,
)
from lic_formats.archiving.streams.deflate import huffman, syntax, tokens
from lic_formats.archiving.streams.deflate.syntax import (
    DISTANCES,
    FEW_ZEROS,
    MANY_ZEROS,
    REPEAT,
    RUN_SYMBOLS,
    SYMBOLS,
)
from lic_formats.toolkit.arithmetic import Coder, code_bits
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine

_ALPHABETS = 3
_contexts = Contexts(tokens.CONTEXTS)
_IS_LONG_FORM = _contexts.take()
_PADDING = _contexts.take(1 + COUNT)
_UNUSED_CODES = _contexts.take(_ALPHABETS * COUNT)
_IS_SORTED = _contexts.take(_ALPHABETS)
_IS_EXACT = _contexts.take(2 * _ALPHABETS)
_IS_PREDICTED = _contexts.take(_ALPHABETS * 16 * 3)
_IS_AS_BEFORE = _contexts.take(2)
_IS_LONGER = _contexts.take(16)
_DIFFERENCE = _contexts.take(2 * COUNT)
_IS_GREEDY_RUN = _contexts.take(8)
_IS_CROSSING_RUN = _contexts.take()
_RUN_KIND = _contexts.take(4 * COUNT)
CONTEXTS = _contexts.size


class Room(NamedTuple):
    tree: huffman.Tree
    frequencies: Array
    by_zlib: Array
    by_libdeflate: Array


def room() -> Room:
    return Room(huffman.tree(), np.zeros(SYMBOLS, np.int64), *np.zeros((2, SYMBOLS), np.uint8))


@kernel
def code_headers(
    coder: Coder, models: Array, room: Room, blocks: Array, tokens: Array, plain: Array
) -> bool:
    """Code all that `code_tokens` leaves open. Return whether a decoder found it sound."""
    count = position = 0
    for index in range(blocks.size):
        block, own = blocks[index], tokens[count : count + blocks[index].tokens]
        count += block.tokens
        position = _count_symbols(coder, models, own, plain, position, room.frequencies)
        if block.kind == syntax.STORED or (block.is_final and block.closes):
            block.padding = code_expected(coder, models, _PADDING, block.padding, 0)
        if block.kind == syntax.FIXED:
            for symbol in range(SYMBOLS):
                block.lengths[symbol] = syntax.FIXED_LENGTHS[symbol]
        elif block.kind == syntax.DYNAMIC and block.opens:  # noqa: SIM102
            if not _code_header(coder, models, room, block):
                return False
    return True


@helper
def _count_symbols(
    coder: Coder, models: Array, tokens: Array, plain: Array, position: Int, frequencies: Array
) -> Int:
    """Count a block's symbols, and for that code how each length of 258 is written."""
    frequencies[:] = 0
    frequencies[syntax.END_OF_BLOCK] = 1
    for index in range(tokens.size):
        token = at(tokens, index)
        if token == syntax.LITERAL:
            frequencies[plain[np.uint64(position)]] += 1
        else:
            if syntax.length_of(token) == syntax.LONGEST:
                is_long = code_flag(coder, models, _IS_LONG_FORM, token >= syntax.LONG_FORM)
                token |= syntax.LONG_FORM * is_long
                tokens[index] = token
            frequencies[257 + syntax.length_index(token)] += 1
            frequencies[DISTANCES + syntax.distance_index(syntax.distance_of(token))] += 1
        position += syntax.length_of(token)
    return position


@helper
def _code_header(coder: Coder, models: Array, room: Room, block: Int) -> bool:
    literals, distances = block.lengths[:DISTANCES], block.lengths[DISTANCES:]
    _code_lengths(coder, models, room, 0, room.frequencies[:DISTANCES], literals)
    _code_lengths(coder, models, room, 1, room.frequencies[DISTANCES:], distances)
    block.literal_codes = _code_size(coder, models, 0, block.literal_codes, literals, 257)
    block.distance_codes = _code_size(coder, models, 1, block.distance_codes, distances, 1)
    frequencies = room.frequencies[:RUN_SYMBOLS]
    if not _code_runs(coder, models, block, frequencies):
        return False
    _code_lengths(coder, models, room, 2, frequencies, block.run_lengths[:])
    as_written = room.by_zlib[:RUN_SYMBOLS]
    for index in range(RUN_SYMBOLS):
        as_written[index] = block.run_lengths[syntax.RUN_ORDER[index]]
    block.run_codes = _code_size(coder, models, 2, block.run_codes, as_written, 4)
    return True


@routine
def _code_size(
    coder: Coder, models: Array, alphabet: Int, size: Int, lengths: Array, fewest: Int
) -> Int:
    """Code how many lengths a header lists, by the zeros that it could have left off."""
    needed = lengths.size
    while needed > fewest and lengths[needed - 1] == 0:
        needed -= 1
    unused = code_count(coder, models, _UNUSED_CODES + alphabet * COUNT, size - needed)
    return min(needed + unused, lengths.size)


@routine
def _code_lengths(
    coder: Coder, models: Array, room: Room, alphabet: Int, frequencies: Array, lengths: Array
) -> None:
    longest = 7 if alphabet == 2 else 15
    by_zlib, by_libdeflate = room.by_zlib[: lengths.size], room.by_libdeflate[: lengths.size]
    huffman.zlib_lengths(frequencies, longest, by_zlib, room.tree)
    is_exact = _differences(lengths, by_zlib) == 0
    predicted, is_sorted = by_zlib, False
    is_exact = code_flag(coder, models, _IS_EXACT + 2 * alphabet, is_exact)
    if not is_exact:
        huffman.sort_lengths(frequencies, by_zlib, by_libdeflate, room.tree)
        misses = _differences(lengths, by_libdeflate)
        is_sorted = misses < _differences(lengths, by_zlib)
        if code_flag(coder, models, _IS_SORTED + alphabet, is_sorted):
            predicted = by_libdeflate
            is_exact = code_flag(coder, models, _IS_EXACT + 2 * alphabet + 1, misses == 0)
    before = state = 0
    for symbol in range(lengths.size):
        length = expected = at(predicted, symbol)
        if not is_exact:
            actual = at(lengths, symbol)
            context = _IS_PREDICTED + (alphabet * 16 + expected) * 3 + state
            if not code_flag(coder, models, context, actual == expected):
                length = _code_other_length(coder, models, actual, expected, before) & longest
            state = 2 if length != expected else max(state - 1, 0)
        lengths[symbol] = before = length


@helper
def _code_other_length(coder: Coder, models: Array, length: Int, expected: Int, before: Int) -> Int:
    """Optimisers even out neighbouring lengths, so that the header has longer runs."""
    is_near = abs(before - expected) == 1
    if before != expected and code_flag(coder, models, _IS_AS_BEFORE + is_near, length == before):
        return before
    sign = 1 if code_flag(coder, models, _IS_LONGER + expected, length > expected) else -1
    context = _DIFFERENCE + (expected == 0) * COUNT
    return expected + sign * (1 + code_count(coder, models, context, abs(length - expected) - 1))


@helper
def _differences(one: Array, other: Array) -> Int:
    count = 0
    for index in range(one.size):
        count += one[index] != other[index]
    return count


@helper
def _code_runs(coder: Coder, models: Array, block: Int, frequencies: Array) -> bool:
    """Code how the header spells the lengths. zlib ends a run with its alphabet; others go on."""
    frequencies[:] = 0
    place, border, total = 0, block.literal_codes, block.literal_codes + block.distance_codes
    while place < total:
        run = at(block.runs, place)
        first, end = (0, border) if place < border else (border, total)
        greedy = _greedy_run(block, place, first, end)
        crossing = _greedy_run(block, place, 0, total)
        kind = max((greedy & 31) - 15, 0)
        if code_flag(
            coder, models, _IS_GREEDY_RUN + 2 * kind + (greedy != crossing), run == greedy
        ):
            run = greedy
        elif greedy != crossing and code_flag(coder, models, _IS_CROSSING_RUN, run == crossing):
            run = crossing
        else:
            kind = code_count(coder, models, _RUN_KIND + kind * COUNT, max((run & 31) - 15, 0))
            if kind > 3:
                return False
            symbol = 15 + kind if kind else at(block.lengths, syntax.symbol_at(block, place))
            bits = at(syntax.RUN_EXTRA_BITS, symbol)
            run = (code_bits(coder, run >> 5, bits) << 5 if kind else 0) | symbol
        block.runs[place] = run
        frequencies[run & 31] += 1
        place += syntax.run_size(run)
    return bool(place == total)


@routine
def _greedy_run(block: Int, place: Int, first: Int, end: Int) -> Int:
    """The longest run at `place`, for a writer who sees only the places from `first` to `end`."""
    length, size = at(block.lengths, syntax.symbol_at(block, place)), 1
    limit = min(end - place, 6 if length else 138)
    while size < limit and block.lengths[syntax.symbol_at(block, place + size)] == length:
        size += 1
    if size < 3:
        return length
    if length == 0:
        return (size - 3) << 5 | FEW_ZEROS if size < 11 else (size - 11) << 5 | MANY_ZEROS
    repeats = place > first and block.lengths[syntax.symbol_at(block, place - 1)] == length
    return (size - 3) << 5 | REPEAT if repeats else length
