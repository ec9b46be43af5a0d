"""Writes a segment's blocks and tokens as Deflate's bits."""

import numpy as np

from lic_formats.archiving.streams.coding import at
from lic_formats.archiving.streams.deflate import syntax
from lic_formats.archiving.streams.deflate.syntax import DISTANCES, END_OF_BLOCK, LITERAL, SYMBOLS
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine

#: The size of `write_segment`'s scratch array.
SCRATCH = SYMBOLS + 16


@kernel
def write_segment(
    packed: Array, bit: int, scratch: Array, blocks: Array, tokens: Array, plain: Array
) -> int:
    """Write from `bit` on, in a byte whose higher bits are zero. Return the next bit."""
    codes, firsts = scratch[:SYMBOLS], scratch[SYMBOLS:]
    count = position = 0
    for index in range(blocks.size):
        block = blocks[index]
        if block.opens:
            bit = _put_field(packed, bit, block.kind << 1 | block.is_final, 3)
        if block.kind == syntax.STORED:
            bit = _put_field(packed, bit, block.padding, -bit & 7)
            bit = _put_field(packed, bit, ~block.tokens << 16 | block.tokens, 32)
            for offset in range(block.tokens):
                packed[np.uint64((bit >> 3) + offset)] = at(plain, position + offset)
            bit += 8 * block.tokens
            packed[bit >> 3] = 0
            position += block.tokens
        else:
            if block.opens and block.kind == syntax.DYNAMIC:
                bit = _write_lengths(packed, bit, block, codes, firsts)
            lengths = block.lengths
            syntax.assign_codes(lengths[:DISTANCES], codes[:DISTANCES], firsts)
            syntax.assign_codes(lengths[DISTANCES:], codes[DISTANCES:], firsts)
            for token in tokens[count : count + block.tokens]:
                bits, size = _spell(np.int64(token), at(plain, position), codes, lengths)
                bit = _put(packed, bit, bits, size)
                position += syntax.length_of(token)
            if block.closes:
                bit = _put_field(packed, bit, at(codes, END_OF_BLOCK), at(lengths, END_OF_BLOCK))
            if block.closes and block.is_final:
                bit = _put_field(packed, bit, block.padding, -bit & 7)
        count += block.tokens
    return bit


@helper
def _put(packed: Array, bit: Int, bits: Int, size: Int) -> Int:
    window = at(packed, bit >> 3) | bits << (bit & 7)
    for index in range(8):
        packed[np.uint64((bit >> 3) + index)] = window >> 8 * index & 255
    return bit + size


@routine
def _put_field(packed: Array, bit: Int, value: Int, size: Int) -> Int:
    return _put(packed, bit, value & ((1 << size) - 1), size)


@helper
def _spell(token: Int, byte: Int, codes: Array, lengths: Array) -> tuple[Int, Int]:
    """A token's bits, and how many they are."""
    if token == LITERAL:
        return at(codes, byte), at(lengths, byte)
    index = syntax.length_index(token)
    bits, size = at(codes, 257 + index), at(lengths, 257 + index)
    bits |= (syntax.length_of(token) - at(syntax.LENGTH_BASES, index)) << size
    size += at(syntax.LENGTH_EXTRA_BITS, index)
    index = syntax.distance_index(syntax.distance_of(token))
    bits |= at(codes, DISTANCES + index) << size
    size += at(lengths, DISTANCES + index)
    bits |= (syntax.distance_of(token) - at(syntax.DISTANCE_BASES, index)) << size
    return bits, size + at(syntax.DISTANCE_EXTRA_BITS, index)


@helper
def _write_lengths(packed: Array, bit: Int, block: Int, codes: Array, firsts: Array) -> Int:
    bit = _put_field(packed, bit, block.literal_codes - 257, 5)
    bit = _put_field(packed, bit, block.distance_codes - 1, 5)
    bit = _put_field(packed, bit, block.run_codes - 4, 4)
    for index in range(block.run_codes):
        bit = _put_field(packed, bit, at(block.run_lengths, syntax.RUN_ORDER[index]), 3)
    syntax.assign_codes(block.run_lengths[:], codes, firsts)
    place = 0
    while place < block.literal_codes + block.distance_codes:
        run = at(block.runs, place)
        bit = _put_field(packed, bit, at(codes, run & 31), at(block.run_lengths, run & 31))
        bit = _put_field(packed, bit, run >> 5, at(syntax.RUN_EXTRA_BITS, run & 31))
        place += syntax.run_size(run)
    return bit
