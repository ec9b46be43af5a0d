"""The sorting and refinement passes, for both directions.

A coefficient is significant in a bit plane once its magnitude has a 1 there or above. Three lists
hold the insignificant coefficients (LIP), the insignificant sets (LIS) and the significant
coefficients (LSP). Each block gives its number of planes, and then in each from the highest down:

1. every insignificant coefficient is tested, and gives its sign if it has become significant;
2. every set is tested, and split if it has: all descendants of a node into its four children and
   the set of the rest, and that set into the descendants of each child;
3. every coefficient that was significant before gives its next bit.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import CERTAIN, Coder, code_bit, exhausted, is_decoding
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine
from lic_formats.toolkit.symbols import (
    bit_length,
    bit_models,
    code_adaptive_bit,
    code_symbol,
    symbol_models,
)

# A set is listed as twice its node, plus its kind.
_DESCENDANTS, _BEYOND_CHILDREN = range(2)

# A decision's context is its kind, its plane, and the known size of the coefficients near it.
_RETEST, _REFINEMENT, _FIRST_REFINEMENT, _SET_TEST = range(4)
_CHILD_TEST = _SET_TEST + 2
_KINDS = _CHILD_TEST + 4
_PLANES = 8
_SIZES = 24
_MEMORY = 511

# The wavelet makes no coefficient 16 times as large as the samples' range.
_GROWTH_BITS = 4


class _Nodes(NamedTuple):
    """The block at hand."""

    #: What is to be coded. All zero in a decoder.
    magnitudes: Array
    #: By a set's number in the list, the bitwise or of its magnitudes. All zero in a decoder.
    set_bits: Array
    #: The bits of each magnitude that have been coded.
    known: Array
    negative: Array
    present: Array


class _Lists(NamedTuple):
    insignificant: Array
    sets: Array
    significant: Array
    #: How many entries each of the three has.
    lengths: Array


_INSIGNIFICANT, _SETS, _SIGNIFICANT = range(3)


def code_blocks(coder: Coder, blocks: Array, present: Array, bits: int) -> None:
    """Code the ``int32`` coefficients of a Forest. A decoder's are zero at first."""
    size = blocks.shape[1]
    magnitudes, set_bits, known = np.zeros((3, size), np.int32)
    nodes = _Nodes(magnitudes, set_bits, known, np.zeros(size, np.int8), np.zeros(size, np.bool_))
    # No coefficient is listed twice at a time, and no set is ever appended twice.
    insignificant, sets, significant = np.zeros((3, size), np.uint32)
    lists = _Lists(insignificant, sets, significant, np.zeros(3, np.int64))
    plane_counts = symbol_models(1, bits + _GROWTH_BITS + 1)
    _code_blocks(
        coder, plane_counts, bit_models(_PLANES * _KINDS * _SIZES), nodes, lists, blocks, present
    )


@kernel
def _code_blocks(
    coder: Coder,
    plane_counts: Array,
    models: Array,
    nodes: _Nodes,
    lists: _Lists,
    blocks: Array,
    present: Array,
) -> None:
    for index in range(blocks.shape[0]):
        if exhausted(coder):
            return
        block = blocks[index]
        planes = code_symbol(coder, plane_counts, 0, _load(nodes, block, present[index]))
        if not is_decoding(coder):
            _summarise_sets(nodes)
        _start_lists(nodes, lists)
        for plane in range(planes - 1, -1, -1):
            already_significant = lists.lengths[_SIGNIFICANT]
            _test_coefficients(coder, models, nodes, lists, plane)
            _test_sets(coder, models, nodes, lists, plane)
            _refine(coder, models, nodes, lists.significant[:already_significant], plane)
        for node in range(block.size):
            block[node] = -nodes.known[node] if nodes.negative[node] else nodes.known[node]


@helper
def _load(nodes: _Nodes, block: Array, present: Array) -> Int:
    """Make a block the one at hand, and return how many bit planes it has."""
    all_bits = 0
    for node in range(block.size):
        nodes.magnitudes[node] = abs(block[node])
        all_bits |= abs(block[node])
    for node in range(block.size):
        nodes.negative[node], nodes.present[node] = block[node] < 0, present[node]
    nodes.known[:] = 0
    return bit_length(all_bits)


@helper
def _summarise_sets(nodes: _Nodes) -> None:
    parents = nodes.known.size // 4
    for node in range(parents - 1, 0, -1):
        children = beyond = 0
        for child in range(4 * node, 4 * node + 4):
            children |= _at(nodes.magnitudes, child)
            if child < parents:
                beyond |= _at(nodes.set_bits, 2 * child + _DESCENDANTS)
        nodes.set_bits[2 * node + _DESCENDANTS] = children | beyond
        nodes.set_bits[2 * node + _BEYOND_CHILDREN] = beyond


@helper
def _start_lists(nodes: _Nodes, lists: _Lists) -> None:
    lists.lengths[:] = 0
    for node in range(4):
        if nodes.present[node]:
            _append(lists.insignificant, lists.lengths, _INSIGNIFICANT, node)
        if 0 < 4 * node < nodes.known.size:
            _append(lists.sets, lists.lengths, _SETS, 2 * node + _DESCENDANTS)


@routine
def _test_coefficients(
    coder: Coder, models: Array, nodes: _Nodes, lists: _Lists, plane: int
) -> None:
    listed, lists.lengths[_INSIGNIFICANT] = lists.lengths[_INSIGNIFICANT], 0
    for index in range(listed):
        node = np.int64(lists.insignificant[index])
        context = _context(_RETEST, _family(nodes, node), plane)
        _test_coefficient(coder, models, nodes, lists, node, context, plane)


@routine
def _test_sets(coder: Coder, models: Array, nodes: _Nodes, lists: _Lists, plane: int) -> None:
    index = kept = 0
    while index < lists.lengths[_SETS]:
        entry = np.int64(lists.sets[index])
        node, kind = entry >> 1, entry & 1
        index += 1
        nearby = _family(nodes, 4 * node if kind == _BEYOND_CHILDREN else node)
        nearby += 2 * _at(nodes.known, node)
        context = _context(_SET_TEST + kind, nearby, plane)
        significant = _at(nodes.set_bits, entry) >> plane != 0
        if not code_adaptive_bit(coder, models, context, significant, _MEMORY):
            lists.sets[kept] = entry
            kept += 1
        elif kind == _BEYOND_CHILDREN:
            for child in range(4 * node, 4 * node + 4):
                _append(lists.sets, lists.lengths, _SETS, 2 * child + _DESCENDANTS)
        else:
            _test_children(coder, models, nodes, lists, node, plane)
            if 16 * node < nodes.known.size:
                _append(lists.sets, lists.lengths, _SETS, 2 * node + _BEYOND_CHILDREN)
    lists.lengths[_SETS] = kept


@routine
def _refine(coder: Coder, models: Array, nodes: _Nodes, significant: Array, plane: int) -> None:
    for index in range(significant.size):
        node = np.int64(significant[index])
        known = _at(nodes.known, node)
        kind = _REFINEMENT + (known == 2 << plane)
        context = _context(kind, (_family(nodes, node) - known) >> 1, plane)
        bit = (_at(nodes.magnitudes, node) >> plane) & 1
        bit = code_adaptive_bit(coder, models, context, bit, _MEMORY)
        nodes.known[np.uint64(node)] = known | bit << plane


@helper
def _test_children(
    coder: Coder, models: Array, nodes: _Nodes, lists: _Lists, parent: Int, plane: Int
) -> None:
    nearby, found = _family(nodes, parent) >> 1, 0
    is_last_level = 16 * parent >= nodes.known.size
    for child in range(4 * parent, 4 * parent + 4):
        if nodes.present[np.uint64(child)]:
            # In the last level one of the four is significant, so every miss is a clue.
            misses = child & 3 if is_last_level and not found else 0
            context = _context(_CHILD_TEST + misses, nearby + (found << plane), plane)
            found += _test_coefficient(coder, models, nodes, lists, child, context, plane)


@helper
def _test_coefficient(
    coder: Coder, models: Array, nodes: _Nodes, lists: _Lists, node: Int, context: Int, plane: Int
) -> Int:
    """Code whether a coefficient has become significant, and put it on the list it belongs to."""
    bit = (_at(nodes.magnitudes, node) >> plane) & 1
    significant = code_adaptive_bit(coder, models, context, bit, _MEMORY)
    if significant:
        here = np.uint64(node)
        nodes.negative[here] = code_bit(coder, nodes.negative[here], CERTAIN // 2)
        nodes.known[here] = 1 << plane
        _append(lists.significant, lists.lengths, _SIGNIFICANT, node)
    else:
        _append(lists.insignificant, lists.lengths, _INSIGNIFICANT, node)
    return significant


@helper
def _family(nodes: _Nodes, node: Int) -> Int:
    """The sum of the known magnitudes of a node, its three siblings and its parent."""
    known, first = nodes.known, node & ~3
    siblings = _at(known, first) + _at(known, first + 1) + _at(known, first + 2)
    return siblings + _at(known, first + 3) + _at(known, node >> 2)


@helper
def _context(kind: Int, nearby: Int, plane: Int) -> Int:
    return (min(plane, _PLANES - 1) * _KINDS + kind) * _SIZES + min(nearby >> plane, _SIZES - 1)


@helper
def _append(entries: Array, lengths: Array, which: Int, entry: Int) -> None:
    entries[np.uint64(lengths[which])] = entry
    lengths[which] += 1


@helper
def _at(values: Array, index: Int) -> Int:
    return np.int64(values[np.uint64(index)])
