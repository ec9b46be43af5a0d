"""The encoder's fit of a predictor to each channel, on small patches from all over a stack.

A sample costs about the logarithm of its error, so each is measured in units of the errors around
it, which the round before tells. The scaled terms are rounded to int16, and their products summed
exactly: every processor finds the same weights.
"""

import functools
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import (
    absolute,
    broadcast,
    convert,
    load,
    maximum,
    multiply_halves,
    square_root,
    store,
    total,
)
from lic_lic.analysis.sampling import GOLDEN
from lic_lic.models.linear.neighbours import (
    NORTH,
    NORTH_WEST,
    WEIGHT_BITS,
    coding_order,
    median_edge,
    terms,
    value_pairs,
)

# A patch is a run of pixels with all their neighbours.
_RUN = 16
_ABOVE, _BELOW, _LEFT, _RIGHT = 2, 1, 4, 2
_PATCH_ROWS, _PATCH_COLUMNS = _ABOVE + 1 + _BELOW, _LEFT + _RUN + _RIGHT
#: One pixel in this many is looked at, within the bounds that follow.
_SPARSENESS = 48
_FEWEST_RUNS, _MOST_RUNS = 64, 512
#: Each round looks at one patch in so many.
_ROUNDS = (4, 4, 2, 1)

#: Errors below this are all about as cheap.
_ERROR_FLOOR = 0.3
#: No term is more than this many units, or the few samples beside a cliff would decide the fit.
_LEVERAGE = 16
#: Terms are scaled to at most this, and multiplied in blocks whose sums then fit an int32.
_LARGEST_TERM, _BLOCK = 2040, 32 * _RUN
#: Keeps the equations solvable when terms are equal or all zero.
_RIDGE = (_LARGEST_TERM / _LEVERAGE) ** 2
_LARGEST_WEIGHT = 8
#: The median edge detector takes time, so the last round leaves it out if it has less weight.
_LEAST_EDGE_WEIGHT = 0.15


class _Equations(NamedTuple):
    """Least squares over some terms. The last is the target."""

    weights: Array
    sums: Array  # [term, term]: of products
    run: Array  # [term, sample]
    block: Array  # [term, sample], scaled
    pairs: Array  # the same memory as int32


def patches(stack: Array, references: int) -> Array:
    """Patches of the slices that have `references` before them: (plane, patch, row, column)."""
    depth, height, width, channels = stack.shape
    rows, across = max(height - _ABOVE, 1), max(width - _PATCH_COLUMNS + 1, 1)
    pixels = (depth - references) * height * width
    count = min(max(pixels // (_RUN * _SPARSENESS), _FEWEST_RUNS), _MOST_RUNS, -(-pixels // _RUN))
    order = np.arange(count)
    slices, tops = np.divmod((2 * order + 1) * (depth - references) * rows // (2 * count), rows)
    corners = (slices * height + tops) * width + (order * GOLDEN % 2**32 * across >> 32)
    inside = np.add.outer(np.arange(_PATCH_ROWS) * width, np.arange(_PATCH_COLUMNS))
    places, samples = np.add.outer(corners * channels, inside * channels), stack.reshape(-1)
    planes = [
        samples[(references - back) * stack[0].size + channel :].take(places, mode="clip")
        for back in range(references + 1)
        for channel in coding_order(channels)
    ]
    return np.array(planes, np.uint16)


def fit(patches: Array, channel: int, channels: int) -> Array:
    """The weights of a channel's `terms`."""
    planes, places = _places(channel, channels, len(patches) // channels - 1)
    count = len(planes)
    block = np.empty((count, _BLOCK), np.int16)
    sums, run = np.empty((count, count)), np.empty((count, _RUN), np.float32)
    equations = _Equations(np.zeros(count, np.float32), sums, run, block, block.view(np.int32))
    _fit(patches, planes * patches[0].size + places, equations)
    weights: Array = np.rint(equations.weights[:-1] * (1 << WEIGHT_BITS)).astype(np.int32)
    return weights


@functools.cache
def _places(channel: int, channels: int, references: int) -> Array:
    """The planes, and the places in a patch, of both samples of each term and of the target."""
    centre = _ABOVE * _PATCH_COLUMNS + _LEFT
    samples = np.array(
        [
            (plane, centre + down * _PATCH_COLUMNS + right - west)
            for plane, down, right in value_pairs(channel, channels, references)
            for west in range(2)
        ]
    )
    differences = samples[np.transpose(terms(channel, channels, references))]
    both = np.append(differences, [[(channel, centre), samples[0]]], axis=0)
    places: Array = both.transpose(2, 0, 1).copy()
    return places


@kernel
def _fit(patches: Array, offsets: Array, equations: _Equations) -> None:
    equations.weights[-1] = -1
    for stride in _ROUNDS:
        for row in range(len(offsets)):
            for column in range(len(offsets)):
                equations.sums[row, column] = _RIDGE * (row == column)
        with_edges = stride != _ROUNDS[-1] or abs(equations.weights[0]) >= _LEAST_EDGE_WEIGHT
        filled = 0
        for patch in range(0, patches.shape[1], stride):
            _scale_run(
                patches,
                patch * _PATCH_ROWS * _PATCH_COLUMNS,
                offsets,
                equations,
                filled,
                with_edges,
            )
            filled += _RUN
            if filled == _BLOCK or patch + stride >= patches.shape[1]:
                _add_block(equations, filled)
                filled = 0
        _eliminate(equations.sums)
        for row in range(len(offsets) - 1):
            weight = equations.sums[row, -1] / equations.sums[row, row]
            equations.weights[row] = min(max(weight, -_LARGEST_WEIGHT), _LARGEST_WEIGHT)


@helper
def _scale_run(
    patches: Array, start: Int, offsets: Array, equations: _Equations, at: Int, with_edges: bool
) -> None:
    errors = largest = broadcast(np.float32(0), _RUN)
    for index in range(len(offsets)):
        sample = convert(load(patches, start + offsets[index, 0], _RUN), np.int32)
        base = convert(load(patches, start + offsets[index, 1], _RUN), np.int32)
        term = convert(sample - base, np.float32)
        store(equations.run, index * _RUN, term)
        errors += term * equations.weights[index]
        largest = maximum(largest, absolute(term))
    north = load(equations.run, NORTH * _RUN, _RUN)
    edge = median_edge(north, load(equations.run, NORTH_WEST * _RUN, _RUN))
    store(equations.run, 0, edge * np.float32(with_edges))
    errors += edge * equations.weights[0]
    usual = total(absolute(errors)) / _RUN + _ERROR_FLOOR
    unit = square_root((absolute(errors) + (usual + _ERROR_FLOOR)) * (usual / 2))
    scale = _LARGEST_TERM / maximum(unit * _LEVERAGE, largest)
    for index in range(len(offsets)):
        scaled = convert(load(equations.run, index * _RUN, _RUN) * scale, np.int32)
        store(equations.block, index * _BLOCK + at, convert(scaled, np.int16))


@helper
def _add_block(equations: _Equations, filled: Int) -> None:
    pairs, count = equations.pairs, len(equations.sums)
    for row in range(count):
        for at in range(filled, _BLOCK, _RUN):
            store(equations.block, row * _BLOCK + at, broadcast(np.int16(0), _RUN))
        for column in range(row + 1):
            products = broadcast(np.int32(0), _RUN)
            for at in range(0, _BLOCK // 2, _RUN):
                left = load(pairs, row * _BLOCK // 2 + at, _RUN)
                products += multiply_halves(left, load(pairs, column * _BLOCK // 2 + at, _RUN))
            equations.sums[row, column] += total(products)
            equations.sums[column, row] = equations.sums[row, column]


@helper
def _eliminate(sums: Array) -> None:
    """Gauss-Jordan, after which each row has one term and the target. The ridge bounds pivots."""
    for pivot in range(len(sums) - 1):
        for row in range(len(sums) - 1):
            factor = (row != pivot) * sums[row, pivot] / sums[pivot, pivot]
            for column in range(pivot + 1, len(sums)):
                at = row * len(sums) + column
                store(
                    sums, at, load(sums, at, 1) - load(sums, pivot * len(sums) + column, 1) * factor
                )
