"""The encoder's fit of a linear predictor to a channel, by reweighted least squares.

A sample costs about the logarithm of its error, so each counts by the inverse square of the errors
around it. Sums are taken in a fixed order: every processor finds the same weights.
"""

import functools

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import absolute, broadcast, convert, load, store, total
from lic_lic.models.cascade.neighbours import AVERAGE, REACH, VALUE, Order, Place, fitted_taps, west

LARGEST_WEIGHT = 8

# The fit looks at short runs of pixels, spread over the tile, and sums them a block at a time.
RUN = 16
_MOST_RUNS = 2048
_BLOCK = 16 * RUN
ROUNDS = 3
# Errors below this are all about as cheap.
_ERROR_FLOOR = 0.3
# Both keep the equations solvable when taps are equal or all zero.
_RIDGE = 1.0
_RELATIVE_RIDGE = 1e-6


def fit(planes: Array, channel: int, order: Order, most_runs: int = _MOST_RUNS) -> list[int]:
    """The weights of the channel's `fitted_taps`, in units of 1 / ``order.unit``.

    The planes are `padded`.
    """
    offsets = term_offsets(channel, order, len(planes), *planes.shape[1:])
    starts = run_starts(planes.shape, 1, most_runs)
    return rounded(refined(np.zeros(len(offsets) - 1), planes, starts, offsets, ROUNDS), order)


def padded(planes: Array) -> Array:
    """Planes that have room for some runs."""
    if planes.shape[-2] > 4 * REACH and planes.shape[-1] >= 2 * REACH + RUN:
        return planes
    rows, columns = planes.shape[-2:]
    taller = planes.take(np.arange(-REACH, rows + REACH), -2, mode="clip")
    return taller.take(np.arange(-REACH, columns + REACH + RUN), -1, mode="clip")


@functools.lru_cache(maxsize=32)
def term_offsets(channel: int, order: Order, per_slice: int, rows: int, columns: int) -> Array:
    """Where the two samples of each tap lie, and last those of the target.

    A slice has `per_slice` planes. If the order reads running means, they are the second half.
    """
    kind, source, down, right, back = _terms(channel, order)
    plane = source + (kind == AVERAGE) * (per_slice // 2) - back * per_slice
    return np.ascontiguousarray((plane * rows + down) * columns + right)


@functools.cache
def _terms(channel: int, order: Order) -> Array:
    terms = [*fitted_taps(channel, order), (Place(VALUE, channel), west(channel))]
    return np.moveaxis(np.array(terms, np.int64), -1, 0)


def refined(weights: Array, planes: Array, starts: Array, offsets: Array, rounds: int) -> Array:
    """Better weights for the runs at `starts`."""
    weights = weights.copy()
    blocks = np.empty((2, len(offsets), _BLOCK), np.float32)
    sums = np.empty((len(offsets), len(offsets)))
    _fit(planes.ravel(), starts, offsets, blocks, sums, weights, rounds)
    return weights


def rounded(weights: Array, order: Order) -> list[int]:
    return [round(weight * order.unit) for weight in weights.tolist()]


@functools.lru_cache(maxsize=8)
def run_starts(shape: tuple[int, ...], depth: int, most: int) -> Array:
    """Where the runs start in `depth` slices of this shape. All their neighbours are inside."""
    planes, rows, columns = shape
    across, down = (columns - 2 * REACH) // RUN, rows - 2 * REACH
    runs = depth * down * across
    chosen = np.arange(min(runs, most), dtype=np.int64)
    step = runs // len(chosen)
    # The squares scatter the runs, which even steps could line up in a few columns.
    row, run = np.divmod(chosen * runs // len(chosen) + chosen * chosen // 7 % step, across)
    starts: Array = (row + REACH) * columns + run * RUN + REACH
    if depth > 1:
        starts += row // down * (planes * rows - down) * columns
    return starts


@kernel
def _fit(
    planes: Array,
    starts: Array,
    offsets: Array,
    blocks: Array,
    sums: Array,
    weights: Array,
    rounds: int,
) -> None:
    terms, weighted = blocks[0], blocks[1]
    for _ in range(rounds):
        for row in range(len(sums)):
            for column in range(len(sums)):
                sums[row, column] = 0
        filled = 0
        for run in range(len(starts)):
            _gather(planes, starts[run], offsets, weights, terms, weighted, filled)
            filled += RUN
            if filled == _BLOCK or run == len(starts) - 1:
                _add_products(terms, weighted, filled, sums)
                filled = 0
        _solve(sums, weights)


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
    """Put a run's taps and target in `terms`, and the same times their importance in `weighted`."""
    error = broadcast(np.float32(0), RUN)
    for index in range(len(offsets)):
        term = convert(load(planes, start + offsets[index, 0], RUN), np.float32)
        term -= convert(load(planes, start + offsets[index, 1], RUN), np.float32)
        store(terms, index * _BLOCK + column, term)
        error += term * (weights[index] if index < len(weights) else -1.0)
    usual = total(absolute(error)) / RUN + _ERROR_FLOOR
    importance = 2 / ((absolute(error) + (usual + _ERROR_FLOOR)) * usual)
    for index in range(len(offsets)):
        at = index * _BLOCK + column
        store(weighted, at, load(terms, at, RUN) * importance)


@helper
def _add_products(terms: Array, weighted: Array, filled: Int, sums: Array) -> None:
    """Add a block to the upper triangle of the normal equations."""
    for row in range(len(sums)):
        for column in range(row, len(sums)):
            products = broadcast(np.float32(0), RUN)
            for at in range(0, filled, RUN):
                left = load(weighted, row * _BLOCK + at, RUN)
                products += left * load(terms, column * _BLOCK + at, RUN)
            sums[row, column] += total(products)


@helper
def _solve(sums: Array, weights: Array) -> None:
    """Gaussian elimination on the upper triangle. The last column is the right-hand side."""
    count = len(weights)
    for row in range(count):
        sums[row, row] += _RIDGE + _RELATIVE_RIDGE * sums[row, row]
    for pivot in range(count):
        if sums[pivot, pivot] < _RIDGE / 2:
            # Only rounding takes a pivot this low: the tap adds nothing to those before it.
            for column in range(pivot, count + 1):
                sums[pivot, column] = column == pivot
        for row in range(pivot + 1, count):
            factor = sums[pivot, row] / sums[pivot, pivot]
            for column in range(row, count + 1):
                sums[row, column] -= factor * sums[pivot, column]
    for row in range(count - 1, -1, -1):
        rest = sums[row, count]
        for column in range(row + 1, count):
            rest -= sums[row, column] * weights[column]
        weights[row] = min(max(rest / sums[row, row], -LARGEST_WEIGHT), LARGEST_WEIGHT)
