"""The encoder's fit of each channel's predictor: iteratively reweighted least squares, on patches.

A sample costs about the logarithm of its error, so each is measured in units of the errors around
it in the iteration before. The scaled regressors are rounded to int16, and their products summed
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
    regressors,
    value_pairs,
)
from lic_lic.primitives.prediction import median_edge

# A patch is a run of pixels with all their neighbours.
_RUN = 16
_ABOVE, _BELOW, _LEFT, _RIGHT = 2, 1, 4, 2
_PATCH_ROWS, _PATCH_COLUMNS = _ABOVE + 1 + _BELOW, _LEFT + _RUN + _RIGHT
#: One pixel in this many is looked at, within the bounds that follow.
_SUBSAMPLING = 48
_FEWEST_RUNS, _MOST_RUNS = 64, 512
#: Each iteration looks at one patch in so many.
_STRIDES = (4, 4, 2, 1)

#: Errors below this are all about as cheap.
_ERROR_FLOOR = 0.3
#: No regressor is more than this many units, or a few samples beside an edge would decide the fit.
_LEVERAGE = 16
#: Regressors are scaled to at most this, and multiplied in blocks whose sums then fit an int32.
_LARGEST_REGRESSOR, _BLOCK = 2040, 32 * _RUN
#: Keeps the equations solvable when regressors are equal or all zero.
_RIDGE = (_LARGEST_REGRESSOR / _LEVERAGE) ** 2
_LARGEST_WEIGHT = 8
#: MED takes time, so the last iteration leaves it out if it has less weight.
_LEAST_MED_WEIGHT = 0.15


class _LeastSquares(NamedTuple):
    """The normal equations of some regressors. The last is the target."""

    weights: Array
    gram: Array  # [regressor, regressor]: sums of products
    run: Array  # [regressor, sample]
    block: Array  # [regressor, sample], scaled
    pairs: Array  # the same memory as int32


def patches(stack: Array, references: int) -> Array:
    """Patches of the slices that have `references` before them: (plane, patch, row, column)."""
    depth, height, width, channels = stack.shape
    rows, across = max(height - _ABOVE, 1), max(width - _PATCH_COLUMNS + 1, 1)
    pixels = (depth - references) * height * width
    count = min(max(pixels // (_RUN * _SUBSAMPLING), _FEWEST_RUNS), _MOST_RUNS, -(-pixels // _RUN))
    order = np.arange(count)
    slices, tops = np.divmod((2 * order + 1) * (depth - references) * rows // (2 * count), rows)
    corners = (slices * height + tops) * width + (order * GOLDEN % 2**32 * across >> 32)
    inside = np.add.outer(np.arange(_PATCH_ROWS) * width, np.arange(_PATCH_COLUMNS))
    offsets, samples = np.add.outer(corners * channels, inside * channels), stack.reshape(-1)
    planes = [
        samples[(references - back) * stack[0].size + channel :].take(offsets, mode="clip")
        for back in range(references + 1)
        for channel in coding_order(channels)
    ]
    return np.array(planes, np.uint16)


def fit(patches: Array, channel: int, channels: int) -> Array:
    """The weights of a channel's `regressors`."""
    planes, offsets = _sample_offsets(channel, channels, len(patches) // channels - 1)
    count = len(planes)
    block = np.empty((count, _BLOCK), np.int16)
    gram, run = np.empty((count, count)), np.empty((count, _RUN), np.float32)
    equations = _LeastSquares(np.zeros(count, np.float32), gram, run, block, block.view(np.int32))
    _fit(patches, planes * patches[0].size + offsets, equations)
    weights: Array = np.rint(equations.weights[:-1] * (1 << WEIGHT_BITS)).astype(np.int32)
    return weights


@functools.cache
def _sample_offsets(channel: int, channels: int, references: int) -> Array:
    """The planes, and the offsets in a patch, of both samples of each regressor and the target."""
    centre = _ABOVE * _PATCH_COLUMNS + _LEFT
    samples = np.array(
        [
            (plane, centre + down * _PATCH_COLUMNS + right - west)
            for plane, down, right in value_pairs(channel, channels, references)
            for west in range(2)
        ]
    )
    differences = samples[np.transpose(regressors(channel, channels, references))]
    both = np.append(differences, [[(channel, centre), samples[0]]], axis=0)
    offsets: Array = both.transpose(2, 0, 1).copy()
    return offsets


@kernel
def _fit(patches: Array, offsets: Array, equations: _LeastSquares) -> None:
    equations.weights[-1] = -1
    for stride in _STRIDES:
        for row in range(len(offsets)):
            for column in range(len(offsets)):
                equations.gram[row, column] = _RIDGE * (row == column)
        with_med = stride != _STRIDES[-1] or abs(equations.weights[0]) >= _LEAST_MED_WEIGHT
        filled = 0
        for patch in range(0, patches.shape[1], stride):
            start = patch * _PATCH_ROWS * _PATCH_COLUMNS
            _scale_run(patches, start, offsets, equations, filled, with_med)
            filled += _RUN
            if filled == _BLOCK or patch + stride >= patches.shape[1]:
                _add_block(equations, filled)
                filled = 0
        _eliminate(equations.gram)
        for row in range(len(offsets) - 1):
            weight = equations.gram[row, -1] / equations.gram[row, row]
            equations.weights[row] = min(max(weight, -_LARGEST_WEIGHT), _LARGEST_WEIGHT)


@helper
def _scale_run(
    patches: Array, start: Int, offsets: Array, equations: _LeastSquares, at: Int, with_med: bool
) -> None:
    # Regressors are relative to west, so west itself is zero.
    errors = largest = zero = broadcast(np.float32(0), _RUN)
    for index in range(len(offsets)):
        sample = convert(load(patches, start + offsets[index, 0], _RUN), np.int32)
        base = convert(load(patches, start + offsets[index, 1], _RUN), np.int32)
        regressor = convert(sample - base, np.float32)
        store(equations.run, index * _RUN, regressor)
        errors += regressor * equations.weights[index]
        largest = maximum(largest, absolute(regressor))
    north = load(equations.run, NORTH * _RUN, _RUN)
    med = median_edge(zero, north, load(equations.run, NORTH_WEST * _RUN, _RUN))
    store(equations.run, 0, med * np.float32(with_med))
    errors += med * equations.weights[0]
    mean_error = total(absolute(errors)) / _RUN + _ERROR_FLOOR
    unit = square_root((absolute(errors) + (mean_error + _ERROR_FLOOR)) * (mean_error / 2))
    scale = _LARGEST_REGRESSOR / maximum(unit * _LEVERAGE, largest)
    for index in range(len(offsets)):
        scaled = convert(load(equations.run, index * _RUN, _RUN) * scale, np.int32)
        store(equations.block, index * _BLOCK + at, convert(scaled, np.int16))


@helper
def _add_block(equations: _LeastSquares, filled: Int) -> None:
    pairs, count = equations.pairs, len(equations.gram)
    for row in range(count):
        for at in range(filled, _BLOCK, _RUN):
            store(equations.block, row * _BLOCK + at, broadcast(np.int16(0), _RUN))
        for column in range(row + 1):
            products = broadcast(np.int32(0), _RUN)
            for at in range(0, _BLOCK // 2, _RUN):
                left = load(pairs, row * _BLOCK // 2 + at, _RUN)
                products += multiply_halves(left, load(pairs, column * _BLOCK // 2 + at, _RUN))
            equations.gram[row, column] += total(products)
            equations.gram[column, row] = equations.gram[row, column]


@helper
def _eliminate(gram: Array) -> None:
    """Gauss-Jordan, after which a row has one unknown and the target. The ridge bounds pivots."""
    for pivot in range(len(gram) - 1):
        for row in range(len(gram) - 1):
            factor = (row != pivot) * gram[row, pivot] / gram[pivot, pivot]
            for column in range(pivot + 1, len(gram)):
                at = row * len(gram) + column
                above = load(gram, pivot * len(gram) + column, 1)
                store(gram, at, load(gram, at, 1) - above * factor)
