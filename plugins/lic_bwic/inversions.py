"""Inversion ranks (Arnavut): for each byte value, the gaps between its occurrences.

A gap counts only greater bytes, since a reader who takes the values in order has placed all the
smaller ones. Both directions take time in the logarithm of the alphabet for each byte.

>>> counts, ranks = to_ranks(np.array([1, 1, 2, 3, 1, 2, 4, 3, 4, 2, 4], np.uint8))
>>> counts[1:5].tolist(), ranks.tolist()
([3, 3, 2, 3], [0, 0, 2, 0, 1, 3, 0, 1, 0, 0, 0])
>>> from_ranks(counts, ranks).tolist()
[1, 1, 2, 3, 1, 2, 4, 3, 4, 2, 4]
"""

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import load, store

ALPHABET = 256

_NIBBLES = 16
# Row n has a 1 for each nibble that is less than n.
_LESS = np.tri(_NIBBLES, k=-1, dtype=np.int32)


def to_ranks(column: Array) -> tuple[Array, Array]:
    """Return how often each byte value occurs, and the ranks of one value after another."""
    counts, next_rank, skipped = np.zeros((3, ALPHABET), np.int64)
    tally = np.zeros(ALPHABET + _NIBBLES, np.int32)
    ranks = np.empty(column.size, np.uint32)
    _count_inversions(column, counts, next_rank, skipped, tally, ranks)
    return counts, ranks


def from_ranks(counts: Array, ranks: Array) -> Array:
    """Undo `to_ranks`, given counts that sum to the number of ranks. Overwrites `ranks`."""
    bounds = np.concatenate([[0], np.cumsum(counts)])
    if not _place_each_value(ranks, bounds):
        raise PayloadError("the inversion ranks skip more bytes than the block has")
    _merge_values(ranks, np.empty_like(ranks), bounds)
    return ranks.astype(np.uint8)


@kernel
def _count_inversions(
    column: Array, counts: Array, next_rank: Array, skipped: Array, tally: Array, ranks: Array
) -> None:
    for position in range(column.size):
        counts[column[position]] += 1
    for value in range(1, ALPHABET):
        next_rank[value] = next_rank[value - 1] + counts[value - 1]
    for position in range(column.size):
        value = column[position]
        greater = _add_and_count_greater(tally, np.int64(value))
        ranks[np.uint64(next_rank[value])] = greater - skipped[value]
        next_rank[value] += 1
        skipped[value] = greater


@helper
def _add_and_count_greater(tally: Array, value: Int) -> Int:
    """Note one more `value`, and return how many greater bytes have been noted.

    `tally` has, for each byte, the greater ones that share its high nibble; and after those, for
    each high nibble, the bytes with a greater one.
    """
    high, low = value >> 4, value & 15
    greater = np.int64(tally[np.uint64(value)]) + np.int64(tally[np.uint64(ALPHABET + high)])
    _add_to_less(tally, value - low, low)
    _add_to_less(tally, ALPHABET, high)
    return greater


@helper
def _add_to_less(tally: Array, start: Int, nibble: Int) -> None:
    store(tally, start, load(tally, start, _NIBBLES) + load(_LESS, nibble * _NIBBLES, _NIBBLES))


# While a block is rebuilt, a group of neighbouring values is a list of entries in the block's
# order. An entry holds its byte in the low 8 bits, and above them how many bytes greater than the
# whole group come before it.


@kernel
def _place_each_value(entries: Array, bounds: Array) -> bool:
    """Turn the ranks into groups of one value. Returns whether they all fit in the block."""
    for value in range(ALPHABET):
        greater: Int = 0
        for position in range(bounds[value], bounds[value + 1]):
            greater += np.int64(entries[np.uint64(position)])
            entries[np.uint64(position)] = greater << 8 | value
        if greater > entries.size - bounds[value + 1]:
            return False
    return True


@kernel
def _merge_values(entries: Array, spare: Array, bounds: Array) -> None:
    """Merge neighbouring groups until one is left: after eight rounds, in `entries` again."""
    width = 1
    while width < ALPHABET:
        for first in range(0, ALPHABET, 2 * width):
            start, middle, end = bounds[first], bounds[first + width], bounds[first + 2 * width]
            _merge(entries[start:middle], entries[middle:end], spare[start:end])
        entries, spare = spare, entries
        width *= 2


@helper
def _merge(lower: Array, upper: Array, merged: Array) -> None:
    low = high = np.int64(0)
    while low < lower.size and high < upper.size:
        # The upper group's bytes are now inside the group, and no longer count as greater.
        from_lower = np.int64(lower[np.uint64(low)]) - (high << 8)
        from_upper = np.int64(upper[np.uint64(high)])
        merged[np.uint64(low + high)] = min(from_lower, from_upper)
        lower_first = np.int64(from_lower < from_upper)
        low += lower_first
        high += 1 - lower_first
    for rest in range(low, lower.size):
        merged[np.uint64(rest + high)] = np.int64(lower[np.uint64(rest)]) - (high << 8)
    for rest in range(high, upper.size):
        merged[np.uint64(lower.size + rest)] = upper[np.uint64(rest)]
