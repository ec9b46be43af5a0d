"""Writes raw Deflate (RFC 1951), several times as fast as zlib's fastest level.

It is for streams in which Huffman codes gain most: parsing is greedy, with one probe of a hash
table, and takes only matches that pay. Any inflater reads the result.

>>> import zlib
>>> parts = [np.arange(900).astype(np.uint8), np.zeros(5, np.uint8)]
>>> zlib.decompress(deflated(parts), -15) == b"".join(parts)
True
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine
from lic_formats.toolkit.lanes import first_one
from lic_lic.entropy import huffman
from lic_lic.primitives.hashing import multiplicative_hash
from lic_lic.primitives.vectors import BITS_OF_ONE, MANTISSA_BITS
from lic_lic.primitives.words import WORD_BYTES, load_word, low_bits, store_word

_WINDOW, _MAX_MATCH = 32_768, 258
_SHORT_MATCH, _LONG_MATCH = 3, 7
_HIGH_ENTROPY = 5.3  # bits per byte
_PROBES = 1024
_HASH_BITS = 14
#: Of the positions that a match covers, the last so many enter the hash table.
_HASHED_IN_MATCH = 6
#: A block ends when it is full, or with its part if it has enough tokens by then.
_MIN_TOKENS, _MAX_TOKENS = 256, 1 << 14

# One table holds three alphabets: literals and lengths, distances, and the header's code lengths.
_END_OF_BLOCK, _FIRST_LENGTH, _DISTANCES, _HEADER, _SYMBOLS = 256, 257, 286, 316, 335
_SOME_ZEROS, _MANY_ZEROS = _HEADER + 17, _HEADER + 18
_HEADER_ORDER = np.array([16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15])
_MAX_CODE, _MAX_HEADER_CODE = 15, 7
_MAX_HEADER = 300  # bytes
_DYNAMIC_BLOCK = 2
# A token is a symbol, and from these bits on the count and the value of its extra bits.
_EXTRA_COUNT, _EXTRA = 9, 13


class _Block(NamedTuple):
    tokens: Array
    header_tokens: Array
    counts: Array  # [symbol]
    codes: Array  # [symbol], as `huffman` gives them
    scratch: Array


def deflated(parts: Sequence[Array]) -> bytes:
    """Join the parts. Each gets codes of its own."""
    data = np.concatenate([*parts, np.zeros(_MAX_MATCH + WORD_BYTES, np.uint8)])
    ends = np.cumsum([part.size for part in parts], dtype=np.int64)
    tokens = np.empty(_MAX_TOKENS + 2, np.int32)
    header_tokens, counts, codes = np.empty((3, _SYMBOLS), np.int32)
    block = _Block(tokens, header_tokens, counts, codes, huffman.new_scratch(_DISTANCES))
    blocks = len(parts) + data.size // _MAX_TOKENS
    packed = np.empty(2 * data.size + blocks * _MAX_HEADER, np.uint8)
    hash_table = np.zeros(1 << _HASH_BITS, np.uint32)
    size = _deflate(data, ends, hash_table, block, packed)
    return packed[:size].tobytes()


@kernel
def _deflate(data: Array, ends: Array, hash_table: Array, block: _Block, packed: Array) -> Int:
    at = count = position = np.int64(0)
    packed[0] = 0
    block.counts[:] = 0
    for part in range(ends.size):
        min_match = _min_match(data[at : ends[part]], block.codes)
        while at < ends[part]:
            at, count = _parse(data, at, ends[part], min_match, hash_table, block, count)
            if count >= _MIN_TOKENS and at < ends[-1]:
                position, count = _write_block(block, count, False, packed, position), np.int64(0)
    return _write_block(block, count, True, packed, position) + 7 >> 3


@helper
def _min_match(part: Array, counts: Array) -> Int:
    """Short matches pay only where literals are expensive."""
    counts[:] = 0
    probes = part[:: part.size // _PROBES | 1]
    for byte in probes:
        counts[byte] += 1
    bits = 0
    for count in counts:
        bits += count * (_fixed_log2(probes.size) - _fixed_log2(count))
    return _SHORT_MATCH if bits >= _HIGH_ENTROPY * 2**MANTISSA_BITS * probes.size else _LONG_MATCH


@helper
def _fixed_log2(value: Int) -> Int:
    """Nearly the logarithm, in fixed point with MANTISSA_BITS after the point."""
    return np.int64(np.float32(value).view(np.int32)) - BITS_OF_ONE


@helper
def _parse(
    data: Array, at: Int, end: Int, min_match: Int, hash_table: Array, block: _Block, count: Int
) -> tuple[Int, Int]:
    """Add tokens until the part ends or the block is full. Return `at` and `count` by then."""
    tokens, counts, unused = block.tokens, block.counts, 64 - 8 * min_match
    while at < end and count < _MAX_TOKENS:
        word = load_word(data, at)
        key = multiplicative_hash(word << unused, _HASH_BITS)
        distance = at - np.int64(hash_table[key])
        hash_table[key] = at
        is_equal = (load_word(data, at - distance) ^ word) << unused == 0
        if is_equal and 0 < distance <= _WINDOW and at + min_match <= end:
            length = min(_match_length(data, at, distance), end - at)
            _add(tokens, count, counts, _length_token(length))
            _add(tokens, count + 1, counts, _token(_DISTANCES, distance - 1, 1))
            at, count = at + length, count + 2
            for inside in range(at - min(length - 1, _HASHED_IN_MATCH), at):
                key = multiplicative_hash(load_word(data, inside) << unused, _HASH_BITS)
                hash_table[key] = inside
        else:
            _add(tokens, count, counts, word & 255)
            at, count = at + 1, count + 1
    return at, count


@helper
def _match_length(data: Array, at: Int, distance: Int) -> Int:
    for length in range(0, _MAX_MATCH, WORD_BYTES):
        differing = load_word(data, at + length) ^ load_word(data, at + length - distance)
        if differing:
            return min(length + (first_one(differing) >> 3), _MAX_MATCH)
    return _MAX_MATCH


@helper
def _length_token(length: Int) -> Int:
    return _DISTANCES - 1 if length == _MAX_MATCH else _token(_FIRST_LENGTH, length - 3, 2)


@helper
def _token(first_symbol: Int, value: Int, leading_bits: Int) -> Int:
    """A symbol gives a value's octave and its `leading_bits` after the first (section 3.2.5)."""
    extra = max((_fixed_log2(value | 1) >> MANTISSA_BITS) - leading_bits, 0)
    symbol = first_symbol + (extra << leading_bits) + (value >> extra)
    return symbol | extra << _EXTRA_COUNT | low_bits(value, extra) << _EXTRA


@helper
def _add(tokens: Array, place: Int, counts: Array, token: Int) -> None:
    tokens[np.uint64(place)] = token
    counts[np.uint64(low_bits(token, _EXTRA_COUNT))] += 1


@routine
def _write_block(block: _Block, count: Int, is_last: bool, packed: Array, position: Int) -> Int:
    """Write the tokens with codes that suit them (section 3.2.7), and clear their counts."""
    tokens, header_tokens, counts, codes, scratch = block
    _add(tokens, count, counts, np.int64(_END_OF_BLOCK))
    for first, end in (0, _DISTANCES), (_DISTANCES, _HEADER):
        huffman.assign(counts[first:end], np.int64(_MAX_CODE), codes[first:end], scratch)
    header_count = _list_code_lengths(codes[:_HEADER], header_tokens, counts)
    huffman.assign(counts[_HEADER:], np.int64(_MAX_HEADER_CODE), codes[_HEADER:], scratch)
    counts[:] = 0

    sizes = _DISTANCES - 257 | _HEADER - _DISTANCES - 1 << 5 | _HEADER_ORDER.size - 4 << 10
    position = _put(packed, position, is_last | _DYNAMIC_BLOCK << 1 | sizes << 3, 17)
    for symbol in _HEADER_ORDER:
        position = _put(packed, position, huffman.length_of(codes[_HEADER + symbol]), 3)
    position = _write_tokens(header_tokens[:header_count], codes, packed, position)
    return _write_tokens(tokens[: count + 1], codes, packed, position)


@helper
def _list_code_lengths(codes: Array, tokens: Array, counts: Array) -> Int:
    at = count = np.int64(0)
    while at < codes.size:
        zeros = 0
        while at + zeros < codes.size and codes[at + zeros] == 0 and zeros < 138:
            zeros += 1
        if zeros >= 11:
            token = _MANY_ZEROS | 7 << _EXTRA_COUNT | zeros - 11 << _EXTRA
        elif zeros >= 3:
            token = _SOME_ZEROS | 3 << _EXTRA_COUNT | zeros - 3 << _EXTRA
        else:
            token = _HEADER + huffman.length_of(codes[at])
        _add(tokens, count, counts, token)
        at, count = at + (zeros if zeros >= 3 else 1), count + 1
    return count


@routine
def _write_tokens(tokens: Array, codes: Array, packed: Array, position: Int) -> Int:
    at, filled = position >> 3, position & 7
    bit_buffer = np.int64(packed[at])
    for token in tokens:
        code = codes[np.uint64(low_bits(token, _EXTRA_COUNT))]
        length = huffman.length_of(code)
        bit_buffer |= (huffman.bits_of(code) | token >> _EXTRA << length) << filled
        filled += length + low_bits(token >> _EXTRA_COUNT, _EXTRA - _EXTRA_COUNT)
        store_word(packed, at, bit_buffer)
        at, bit_buffer, filled = at + (filled >> 3), bit_buffer >> (filled & 56), filled & 7
    return 8 * at + filled


@helper
def _put(packed: Array, position: Int, bits: Int, count: Int) -> Int:
    """Write at a bit's position. The rest of its byte is zeros."""
    store_word(packed, position >> 3, packed[position >> 3] | np.int64(bits) << (position & 7))
    return position + count
