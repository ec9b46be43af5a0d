"""The encoder's fit of a static predictor to a channel, by iteratively reweighted least squares.

A sample costs about the logarithm of its error, so each counts by the inverse square of the errors
around it. Sums are taken in a fixed order: every processor finds the same weights.
"""

import functools

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import absolute, broadcast, convert, load, store, total
from lic_lic.models.cascade.neighbours import AVERAGE, RADIUS, PredictorOrder, term_table

MAX_WEIGHT = 8

# The fit looks at short strips of a row, spread over the tile, and sums them a block at a time.
STRIP = 16
_MAX_STRIPS = 2048
_BLOCK = 16 * STRIP
ITERATIONS = 3
# Errors below this are all about as cheap.
_ERROR_FLOOR = 0.3
# Both keep the equations solvable when regressors are equal or all zero.
_RIDGE = 1.0
_RELATIVE_RIDGE = 1e-6


def fit(planes: Array, channel: int, order: PredictorOrder, limit: int = _MAX_STRIPS) -> list[int]:
    """The weights of a channel's regressors, in 1 / ``order.unit``, from `padded` planes."""
    offsets = term_offsets(channel, order, len(planes), *planes.shape[1:])
    starts = strip_starts(planes.shape, 1, limit)
    return quantised(refit(np.zeros(len(offsets) - 1), planes, starts, offsets, ITERATIONS), order)


def padded(planes: Array) -> Array:
    """Planes that have room for some strips."""
    if planes.shape[-2] > 4 * RADIUS and planes.shape[-1] >= 2 * RADIUS + STRIP:
        return planes
    rows, columns = planes.shape[-2:]
    taller = planes.take(np.arange(-RADIUS, rows + RADIUS), -2, mode="clip")
    return taller.take(np.arange(-RADIUS, columns + RADIUS + STRIP), -1, mode="clip")


@functools.lru_cache(maxsize=32)
def term_offsets(
    channel: int, order: PredictorOrder, per_slice: int, rows: int, columns: int
) -> Array:
    """Where the two taps of each regressor lie, and last those of the target.

    A slice has `per_slice` planes. If the order reads running means, they are the second half.
    """
    kind, source, dy, dx, back = term_table(channel, order)
    plane = source + (kind == AVERAGE) * (per_slice // 2) - back * per_slice
    return np.ascontiguousarray((plane * rows + dy) * columns + dx)


def refit(weights: Array, planes: Array, starts: Array, offsets: Array, iterations: int) -> Array:
    """Better weights for the strips at `starts`."""
    weights = weights.copy()
    blocks = np.empty((2, len(offsets), _BLOCK), np.float32)
    normal = np.empty((len(offsets), len(offsets)))
    _fit(planes.ravel(), starts, offsets, blocks, normal, weights, iterations)
    return weights


def quantised(weights: Array, order: PredictorOrder) -> list[int]:
    return [round(weight * order.unit) for weight in weights.tolist()]


@functools.lru_cache(maxsize=8)
def strip_starts(shape: tuple[int, ...], depth: int, limit: int) -> Array:
    """Where the strips start in `depth` slices of this shape. All their neighbours are inside."""
    planes, rows, columns = shape
    across, down = (columns - 2 * RADIUS) // STRIP, rows - 2 * RADIUS
    strips = depth * down * across
    chosen = np.arange(min(strips, limit), dtype=np.int64)
    step = strips // len(chosen)
    # The squares scatter the strips, which even steps could line up in a few columns.
    row, strip = np.divmod(chosen * strips // len(chosen) + chosen * chosen // 7 % step, across)
    starts: Array = (row + RADIUS) * columns + strip * STRIP + RADIUS
    if depth > 1:
        starts += row // down * (planes * rows - down) * columns
    return starts


@kernel
def _fit(
    planes: Array,
    starts: Array,
    offsets: Array,
    blocks: Array,
    normal: Array,
    weights: Array,
    iterations: int,
) -> None:
    terms, weighted = blocks[0], blocks[1]
    for _ in range(iterations):
        for row in range(len(normal)):
            for column in range(len(normal)):
                normal[row, column] = 0
        filled = 0
        for strip in range(len(starts)):
            _gather(planes, starts[strip], offsets, weights, terms, weighted, filled)
            filled += STRIP
            if filled == _BLOCK or strip == len(starts) - 1:
                _add_products(terms, weighted, filled, normal)
                filled = 0
        _solve(normal, weights)


@helper
def _gather(
    planes: Array,
    start: Int,
    offsets: Array,
    weights: Array,
    terms: Array,
    weighted: Array,
    column: Int,
) -> None:
    """Put a strip's regressors and target in `terms`, and times the IRLS weights in `weighted`."""
    error = broadcast(np.float32(0), STRIP)
    for index in range(len(offsets)):
        term = convert(load(planes, start + offsets[index, 0], STRIP), np.float32)
        term -= convert(load(planes, start + offsets[index, 1], STRIP), np.float32)
        store(terms, index * _BLOCK + column, term)
        error += term * (weights[index] if index < len(weights) else -1.0)
    mean_error = total(absolute(error)) / STRIP + _ERROR_FLOOR
    sample_weight = 2 / ((absolute(error) + (mean_error + _ERROR_FLOOR)) * mean_error)
    for index in range(len(offsets)):
        at = index * _BLOCK + column
        store(weighted, at, load(terms, at, STRIP) * sample_weight)


@helper
def _add_products(terms: Array, weighted: Array, filled: Int, normal: Array) -> None:
    """Add a block to the upper triangle of the normal equations."""
    for row in range(len(normal)):
        for column in range(row, len(normal)):
            products = broadcast(np.float32(0), STRIP)
            for at in range(0, filled, STRIP):
                left = load(weighted, row * _BLOCK + at, STRIP)
                products += left * load(terms, column * _BLOCK + at, STRIP)
            normal[row, column] += total(products)


@helper
def _solve(normal: Array, weights: Array) -> None:
    """Gaussian elimination on the upper triangle. The last column is the right-hand side."""
    count = len(weights)
    for row in range(count):
        normal[row, row] += _RIDGE + _RELATIVE_RIDGE * normal[row, row]
    for pivot in range(count):
        if normal[pivot, pivot] < _RIDGE / 2:
            # Only rounding takes a pivot this low: the regressor adds nothing to those before.
            for column in range(pivot, count + 1):
                normal[pivot, column] = column == pivot
        for row in range(pivot + 1, count):
            factor = normal[pivot, row] / normal[pivot, pivot]
            for column in range(row, count + 1):
                normal[row, column] -= factor * normal[pivot, column]
    for row in range(count - 1, -1, -1):
        rest = normal[row, count]
        for column in range(row + 1, count):
            rest -= normal[row, column] * weights[column]
        weights[row] = min(max(rest / normal[row, row], -MAX_WEIGHT), MAX_WEIGHT)
