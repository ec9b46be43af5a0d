"""Canonical Huffman codes of a limited length, as Deflate has them (RFC 1951, section 3.2.2).

>>> codes = np.empty(5, np.int32)
>>> assign(np.array([5, 0, 1, 1, 2]), 15, codes, new_scratch(5))
>>> [f"{bits_of(it):b}".zfill(length_of(it))[::-1] for it in codes if it]
['0', '110', '111', '10']
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, routine

_LENGTH_BITS = 4
_SYMBOL_BITS = 9
_SORTING_GAPS = (57, 23, 10, 4, 1)


def new_scratch(symbols: int) -> Array:
    return np.empty((3, 2 * symbols + (1 << _LENGTH_BITS)), np.int64)


@helper
def length_of(code: Int) -> Int:
    return code & (1 << _LENGTH_BITS) - 1


@helper
def bits_of(code: Int) -> Int:
    """The first bit is the lowest."""
    return code >> _LENGTH_BITS


@routine
def assign(counts: Array, max_length: Int, codes: Array, scratch: Array) -> None:
    """Give each symbol that occurs a code, and others 0. At least two get one."""
    leaves, weights, depths = scratch[0], scratch[1], scratch[2]
    used = 0
    for symbol in range(counts.size):
        if counts[symbol] or counts.size - symbol <= 2 - used:
            leaves[used] = np.int64(counts[symbol]) << _SYMBOL_BITS | symbol
            used += 1
    _sort(leaves[:used])
    floor = 1
    while True:  # Raising the rarest weights flattens the tree.
        for leaf in range(used):
            weights[leaf] = max(leaves[leaf] >> _SYMBOL_BITS, floor)
        if _build_tree(weights, used, depths) <= max_length:
            break
        floor *= 2
    codes[:] = 0
    for leaf in range(used):
        codes[leaves[leaf] & (1 << _SYMBOL_BITS) - 1] = depths[leaf]
    _canonical_codes(codes, max_length, weights)


@helper
def _sort(values: Array) -> None:
    """Shellsort."""
    for gap in _SORTING_GAPS:
        for start in range(gap, values.size):
            value, at = values[start], start
            while at >= gap and values[at - gap] > value:
                values[at] = values[at - gap]
                at -= gap
            values[at] = value


@helper
def _build_tree(weights: Array, leaves: Int, depths: Array) -> Int:
    """From the leaves' rising weights, find their depths. Return the greatest."""
    leaf, joined, root = 0, leaves, 2 * leaves - 2
    for node in range(leaves, root + 1):
        weights[node] = 0
        for _ in range(2):
            if leaf < leaves and (joined == node or weights[leaf] <= weights[joined]):
                child, leaf = leaf, leaf + 1
            else:
                child, joined = joined, joined + 1
            weights[node] += weights[child]
            depths[child] = node  # Its parent, for now.
    depths[root] = deepest = 0
    for node in range(root - 1, -1, -1):
        depths[node] = depths[depths[node]] + 1
        deepest = max(deepest, depths[node])
    return deepest


@helper
def _canonical_codes(codes: Array, max_length: Int, next_code: Array) -> None:
    """Turn lengths into codes, which count up by length and then by symbol."""
    for length in range(max_length + 1):
        next_code[length] = 0
    for symbol in range(codes.size):
        next_code[codes[symbol]] += 1
    first = 0
    for length in range(1, max_length + 1):
        next_code[length], first = first, 2 * (first + next_code[length])
    for symbol in range(codes.size):
        length, reversed_bits = codes[symbol], 0
        for place in range(length):
            reversed_bits = 2 * reversed_bits + (next_code[length] >> place & 1)
        next_code[length] += 1
        codes[symbol] = reversed_bits << _LENGTH_BITS | length
