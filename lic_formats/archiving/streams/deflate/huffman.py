"""The code lengths that writers give to symbols of known frequencies.

Huffman's method leaves ties open, and must be bent where a code would grow too long. Both are
settled here as zlib settles them. That takes its very heap, for the order of equal nodes.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.archiving.streams.coding import at
from lic_formats.archiving.streams.deflate.syntax import SYMBOLS
from lic_formats.toolkit.jit import Array, Int, helper, routine

#: A node's weight is ``frequency << _HEIGHT_BITS | height``: of equal nodes, the lower goes first.
_HEIGHT_BITS = 9
_HEIGHTS = (1 << _HEIGHT_BITS) - 1


class Tree(NamedTuple):
    """Room to work in. Nodes are numbered from the leaves, which are the symbols."""

    weights: Array
    parents: Array
    depths: Array
    heap: Array
    #: The nodes as they left the heap, lightest first.
    order: Array
    #: How many codes have each length.
    counts: Array


def tree() -> Tree:
    return Tree(*np.zeros((len(Tree._fields), 2 * SYMBOLS), np.int64))


@routine
def zlib_lengths(frequencies: Array, longest: Int, lengths: Array, tree: Tree) -> None:
    symbols = frequencies.size
    merged = _merge(tree, _gather_leaves(frequencies, tree), symbols)
    tree.counts[:16] = 0
    too_deep = 0
    for index in range(merged - 1, -1, -1):
        node = tree.order[index]
        depth = tree.depths[tree.parents[node]] + 1
        too_deep += depth > longest
        tree.depths[node] = min(depth, longest)
        tree.counts[min(depth, longest)] += node < symbols
    for _ in range((too_deep + 1) // 2):
        length = longest - 1
        while tree.counts[length] == 0:
            length -= 1
        tree.counts[length] -= 1
        tree.counts[length + 1] += 2
        tree.counts[longest] -= 1
    lengths[:] = 0
    length, left = longest + 1, 0
    for node in tree.order[:merged]:
        if node < symbols:
            while left == 0:
                length -= 1
                left = tree.counts[length]
            left -= 1
            lengths[node] = length if too_deep else tree.depths[node]


@routine
def sort_lengths(frequencies: Array, lengths: Array, ordered: Array, tree: Tree) -> None:
    """Deal the last `zlib_lengths` out anew as libdeflate does: by frequency, then by symbol."""
    size = 0
    for symbol in range(lengths.size):
        ordered[symbol] = 0
        if lengths[symbol]:
            size += 1
            tree.heap[size] = symbol
            tree.weights[symbol] = frequencies[symbol] << _HEIGHT_BITS | symbol
    _make_heap(tree, size)
    for length in range(15, 0, -1):
        for _ in range(tree.counts[length]):
            ordered[_pop(tree, size)] = length
            size -= 1


@helper
def _gather_leaves(frequencies: Array, tree: Tree) -> Int:
    """Put the used symbols on the heap, and low unused ones until there are two."""
    size, last = 0, -1
    for symbol in range(frequencies.size):
        if frequencies[symbol]:
            size, last = size + 1, symbol
            tree.heap[size] = symbol
            tree.weights[symbol] = frequencies[symbol] << _HEIGHT_BITS
    while size < 2:
        symbol = last + 1 if last < 2 else 0
        size, last = size + 1, max(last, symbol)
        tree.heap[size] = symbol
        tree.weights[symbol] = 1 << _HEIGHT_BITS
    _make_heap(tree, size)
    return size


@helper
def _merge(tree: Tree, leaves: Int, node: Int) -> Int:
    """Join the two lightest nodes until one is left. Return how many are below it."""
    for step in range(leaves - 1):
        first = _pop(tree, leaves - step)
        second = tree.heap[1]
        tree.order[2 * step], tree.order[2 * step + 1] = first, second
        tree.parents[first] = tree.parents[second] = tree.heap[1] = node + step
        one, other = tree.weights[first], tree.weights[second]
        height = max(one & _HEIGHTS, other & _HEIGHTS) + 1
        tree.weights[node + step] = (one & ~_HEIGHTS) + (other & ~_HEIGHTS) + height
        _sift_down(tree, 1, leaves - step - 1)
    tree.depths[tree.heap[1]] = 0
    return 2 * (leaves - 1)


@helper
def _make_heap(tree: Tree, size: Int) -> None:
    for place in range(size // 2, 0, -1):
        _sift_down(tree, place, size)


@helper
def _pop(tree: Tree, size: Int) -> Int:
    lightest = tree.heap[1]
    tree.heap[1] = tree.heap[size]
    _sift_down(tree, 1, size - 1)
    return lightest


@routine
def _sift_down(tree: Tree, place: Int, size: Int) -> None:
    heap, weights = tree.heap, tree.weights
    node = at(heap, place)
    while 2 * place <= size:
        child = 2 * place
        if child < size:
            child += at(weights, at(heap, child + 1)) <= at(weights, at(heap, child))
        if at(weights, node) <= at(weights, at(heap, child)):
            break
        heap[place] = at(heap, child)
        place = child
    heap[place] = node
