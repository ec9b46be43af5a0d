"""The sorting and refinement passes, for both directions.

A coefficient is significant in a bit plane once its magnitude has a 1 there or above. Three lists
hold the insignificant coefficients (LIP), the insignificant sets (LIS) and the significant
coefficients (LSP). In each plane, from the highest down:

1. every insignificant coefficient is tested, and gives its sign if it has become significant;
2. every set is tested, and split if it has: all descendants of a node into its four children and
   the set of the rest, and that set into the descendants of each child;
3. every coefficient that was significant before gives its next bit.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import CERTAIN, Coder, code_bit, exhausted
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.symbols import bit_models, code_adaptive_bit
from lic_spiht.trees import Forest

# A set is listed as twice its node, plus its kind.
_DESCENDANTS, _BEYOND_CHILDREN = range(2)

# A decision's context is its kind, and how large the coefficients near it are known to be.
_RETEST, _REFINEMENT, _FIRST_REFINEMENT, _SET_TEST = range(4)
_CHILD_TEST = _SET_TEST + 2
_KINDS = _CHILD_TEST + 4
_SIZES = 24
_MEMORY = 511


class _Nodes(NamedTuple):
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


def code_planes(coder: Coder, forest: Forest, planes: int, coefficients: Array | None) -> Array:
    """Write the forest's `coefficients`, or read them if there are none. Returns them."""
    nodes = _nodes(forest, coefficients)
    lists, models = _first_lists(forest, nodes.present), bit_models(_KINDS * _SIZES)
    for plane in reversed(range(planes)):
        already_significant = int(lists.lengths[_SIGNIFICANT])
        _test_coefficients(coder, models, nodes, lists, plane)
        _test_sets(coder, models, nodes, lists, plane)
        _refine(coder, models, nodes, lists.significant[:already_significant], plane)
    if coefficients is not None:
        return coefficients
    return np.multiply(nodes.known, 1 - 2 * nodes.negative, out=nodes.known)


def _nodes(forest: Forest, coefficients: Array | None) -> _Nodes:
    known, set_bits = np.zeros(forest.size, np.int32), np.zeros(forest.size // 2, np.int32)
    if coefficients is None:
        magnitudes, negative = np.zeros(forest.size, np.int32), np.zeros(forest.size, np.int8)
    else:
        magnitudes, negative = np.abs(coefficients), (coefficients < 0).view(np.int8)
        _summarise_sets(magnitudes, set_bits, forest.groups)
    return _Nodes(magnitudes, set_bits, known, negative, forest.present())


def _first_lists(forest: Forest, present: Array) -> _Lists:
    low_band = np.flatnonzero(present[: 4 * forest.groups])
    roots = np.arange(forest.groups, min(4 * forest.groups, forest.size // 4))
    # No coefficient is listed twice at a time, and no set is ever appended twice.
    sizes = forest.size, forest.size // 2, forest.size
    insignificant, sets, significant = (np.empty(size, np.uint32) for size in sizes)
    insignificant[: low_band.size] = low_band
    sets[: roots.size] = 2 * roots + _DESCENDANTS
    return _Lists(insignificant, sets, significant, np.array([low_band.size, roots.size, 0]))


@kernel
def _summarise_sets(magnitudes: Array, set_bits: Array, first_root: int) -> None:
    parents = magnitudes.size // 4
    for node in range(parents - 1, first_root - 1, -1):
        children = beyond = 0
        for child in range(4 * node, 4 * node + 4):
            children |= magnitudes[child]
            if child < parents:
                beyond |= set_bits[2 * child + _DESCENDANTS]
        set_bits[2 * node + _DESCENDANTS] = children | beyond
        set_bits[2 * node + _BEYOND_CHILDREN] = beyond


@kernel
def _test_coefficients(
    coder: Coder, models: Array, nodes: _Nodes, lists: _Lists, plane: int
) -> None:
    listed, lists.lengths[_INSIGNIFICANT] = lists.lengths[_INSIGNIFICANT], 0
    for index in range(listed):
        if exhausted(coder):
            return
        node = np.int64(lists.insignificant[index])
        context = _context(_RETEST, _family(nodes, node), plane)
        _test_coefficient(coder, models, nodes, lists, node, context, plane)


@kernel
def _test_sets(coder: Coder, models: Array, nodes: _Nodes, lists: _Lists, plane: int) -> None:
    index = kept = 0
    while index < lists.lengths[_SETS] and not exhausted(coder):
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


@kernel
def _refine(coder: Coder, models: Array, nodes: _Nodes, significant: Array, plane: int) -> None:
    for index in range(significant.size):
        if exhausted(coder):
            return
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
            # In the last level one of the four is significant, so each miss makes the next likelier.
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
    return kind * _SIZES + min(nearby >> plane, _SIZES - 1)


@helper
def _append(entries: Array, lengths: Array, which: Int, entry: Int) -> None:
    entries[np.uint64(lengths[which])] = entry
    lengths[which] += 1


@helper
def _at(values: Array, index: Int) -> Int:
    return np.int64(values[np.uint64(index)])
