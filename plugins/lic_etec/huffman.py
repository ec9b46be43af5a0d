"""A canonical Huffman code for a sequence of bytes.

=======  ======  ==========================================================================
count    number  how many bytes are coded
lengths  sized   the code length of 0, 1, 2 ... in half bytes, high half first; 0 for unused
codes    sized   highest bit first, filled up with zeros
=======  ======  ==========================================================================

Codes count upwards, in order of length and then of value.
"""

import heapq

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array, kernel

LONGEST_CODE = 15
_VALUES = 256


def encode(values: Array) -> bytes:
    counts = np.bincount(values, minlength=_VALUES)
    lengths = code_lengths(counts)
    order, spans = _canonical_order(lengths)
    codes = np.zeros(_VALUES, np.int64)
    codes[order] = (np.cumsum(spans) - spans) // spans
    packed = np.zeros((int((counts * lengths).sum()) + 7) // 8, np.uint8)
    _pack(values, codes, lengths, packed)
    table = (16 * lengths[::2] + lengths[1::2]).astype(np.uint8).tobytes().rstrip(b"\0")
    return number(values.size) + sized(table) + sized(packed.tobytes())


def decode(fields: FieldReader, most: int) -> Array:
    """Read one sequence of at most `most` bytes."""
    count = fields.number(most, "the number of Huffman codes")
    table = fields.take(fields.number(_VALUES // 2, "the size of a Huffman table"))
    pairs = np.frombuffer(table.ljust(_VALUES // 2, b"\0"), np.uint8).astype(np.int64)
    lengths = np.stack([pairs >> 4, pairs & 15], axis=1).ravel()
    order, spans = _canonical_order(lengths)
    if spans.sum() > 1 << LONGEST_CODE:
        raise PayloadError("a Huffman table has more codes than fit their lengths")
    packed = np.frombuffer(fields.sized(), np.uint8)
    if count > 8 * packed.size:
        raise PayloadError("the payload ends before its last pixel")
    values = np.empty(count, np.uint8)
    used_bits = _unpack(packed, np.repeat(order.astype(np.uint8), spans), lengths, values)
    if used_bits < 0 or (used_bits + 7) // 8 != packed.size:
        raise PayloadError("the Huffman codes do not match their table and their number")
    return values


def code_lengths(counts: Array) -> Array:
    """Huffman's lengths, for counts that are halved until no code is too long.

    >>> code_lengths(np.array([5, 0, 1, 1, 3])).tolist()
    [1, 0, 3, 3, 2]
    """
    trees = [(count, [value]) for value, count in enumerate(counts.tolist()) if count]
    lengths = [int(count > 0 and len(trees) == 1) for count in counts.tolist()]
    heapq.heapify(trees)
    while len(trees) > 1:
        (count, values), (other_count, other_values) = heapq.heappop(trees), heapq.heappop(trees)
        for value in values + other_values:
            lengths[value] += 1
        heapq.heappush(trees, (count + other_count, values + other_values))
    if max(lengths) > LONGEST_CODE:
        return code_lengths((counts + 1) // 2)
    return np.array(lengths, np.int64)


def _canonical_order(lengths: Array) -> tuple[Array, Array]:
    """The values that have codes, and how many words of LONGEST_CODE bits begin with each."""
    order = np.argsort(lengths, kind="stable")[np.count_nonzero(lengths == 0) :]
    return order, 1 << (LONGEST_CODE - lengths[order])


@kernel
def _pack(values: Array, codes: Array, lengths: Array, packed: Array) -> None:
    window = held = position = 0
    for index in range(values.size):
        length = lengths[values[index]]
        window = (window & 255) << length | codes[values[index]]
        held += length
        while held >= 8:
            held -= 8
            packed[position] = (window >> held) & 255
            position += 1
    if held:
        packed[position] = (window << (8 - held)) & 255


@kernel
def _unpack(packed: Array, value_of_word: Array, lengths: Array, values: Array) -> int:
    """Return how many bits the values took, or -1 at a word that is no code."""
    window = held = position = 0
    for index in range(values.size):
        if held < LONGEST_CODE:
            window &= (1 << held) - 1
            for _ in range(4):
                window = window << 8 | (packed[position] if position < packed.size else 0)
                held, position = held + 8, position + 1
        word = (window >> (held - LONGEST_CODE)) & ((1 << LONGEST_CODE) - 1)
        if word >= value_of_word.size:
            return -1
        values[index] = value_of_word[word]
        held -= lengths[value_of_word[word]]
    return 8 * position - held
