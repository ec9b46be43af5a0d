"""Small patches from all over a block, and what they tell about it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_PATCHES = 128
_SIDE = 6
#: The golden ratio in 32 bits. Its multiples spread evenly and follow no grid.
_GOLDEN = 0x9E3779B9
#: Where some samples are nodata, the fullest of this many times as many patches are taken.
_OVERSAMPLING = 4
#: If less of the patches differs from a background, patches are sought where something does.
_NEARLY_EMPTY = 1 / 16
_REPEAT_SHARE = 1 / 8
#: How often differences may be taken along one axis.
HIGHEST_ORDER = 3


class Roughness(NamedTuple):
    #: How often to take differences between slices, rows and columns, to leave the least.
    orders: tuple[int, ...]
    #: The mean size of what they leave, in each patch where they leave anything.
    errors: NDArray[np.float64]


def patches(block: NDArray[Any], nodata: NDArray[Any] | None = None) -> Any:
    """An array of (patches, rows, columns), each of one channel of a block."""
    return block.take(_indices(block, nodata))


def boxes(block: NDArray[Any], nodata: NDArray[Any] | None = None) -> Any:
    """Patches as (patches, slices, rows, columns), with the same positions in an adjacent slice."""
    indices, size = _indices(block, nodata), block[0].size
    if len(block) == 1:
        return block.take(indices[:, None])
    adjacent = np.where(indices < size, indices + size, indices - size)
    return block.take(np.stack([adjacent, indices], 1))


def _indices(block: NDArray[Any], nodata: NDArray[Any] | None) -> Any:
    depth, height, width, channels = block.shape
    rows = min(height, max(_SIDE, _SIDE**2 // width))
    columns = min(width, _SIDE**2 // rows)
    cells = (depth, height // rows, width // columns, channels)
    within = np.add.outer(np.arange(rows) * width, np.arange(columns)) * channels

    def of_cells(numbers: NDArray[Any]) -> Any:
        z, row, column, channel = np.unravel_index(numbers, cells)
        corners = np.ravel_multi_index((z, row * rows, column * columns, channel), block.shape)
        return np.add.outer(corners, within)

    count = _PATCHES * (1 if nodata is None else _OVERSAMPLING)
    chosen = of_cells(_stratified(math.prod(cells), count))
    if nodata is not None:
        missing = np.count_nonzero(nodata.take(chosen), axis=(1, 2))
        chosen = chosen[missing <= np.sort(missing)[len(missing) // _OVERSAMPLING]]
        chosen = chosen[_stratified(len(chosen), _PATCHES)]

    found = block.take(chosen)
    background = np.sort(found[:, 0, 0])[len(found) // 2]
    if np.count_nonzero(found != background) >= _NEARLY_EMPTY * found.size:
        return chosen
    others = np.flatnonzero(block != background)
    z, y, x, channel = np.unravel_index(others[_stratified(len(others), _PATCHES)], block.shape)
    busy = np.ravel_multi_index((z, y // rows, x // columns, channel), cells, mode="clip")
    return np.concatenate([chosen[::_OVERSAMPLING], of_cells(distinct(busy))])


def distinct(numbers: NDArray[Any]) -> Any:
    """What `np.unique` gives. That hashes, which takes ten times as long."""
    rising = np.sort(numbers, axis=None)
    return rising[np.append(True, rising[1:] != rising[:-1])] if rising.size else rising


def has_repeats(block: NDArray[Any], nodata: NDArray[Any] | None) -> bool:
    """Whether samples often equal the one before along some axis, and not by chance.

    Then their low bits are no noise, however rough they look. A background does not count.
    """
    indices = _stratified(block.size, _PATCHES * _SIDE)
    indices = indices if nodata is None else indices[nodata.take(indices) == 0]
    if not indices.size:
        return False
    samples, stride = block.take(indices), 1
    values, counts = np.unique(samples, return_counts=True)
    counted = samples != values[counts.argmax()]
    indices, samples = indices[counted], samples[counted]
    for length in block.shape[::-1]:
        steps = samples - block.take(indices - stride, mode="wrap")
        repeats = np.count_nonzero(steps == 0) - np.count_nonzero((steps == 1) | (~steps == 0))
        if length > 1 and repeats > _REPEAT_SHARE * len(indices) + 1:
            return True
        stride *= length
    return False


def is_flat(patches: NDArray[Any], ignored: NDArray[Any]) -> bool:
    """Whether most samples, other than those `ignored`, equal the one before, as labels do."""
    samples, counted = patches.ravel(), ~ignored.ravel()[1:]
    return bool(2 * np.count_nonzero((samples[1:] == samples[:-1]) & counted) >= counted.sum())


def roughness(boxes: NDArray[np.float64]) -> Roughness:
    """Take differences, along the axis where they leave least, for as long as that helps."""
    orders, least = [0, 0, 0], np.inf
    while True:
        trials = [
            (float(log2(_mean_sizes(steps) + 1).mean()), axis, steps)
            for axis, order in enumerate(orders)
            if order < HIGHEST_ORDER and boxes.shape[axis + 1] > 1
            for steps in [np.diff(boxes, axis=axis + 1)]
        ]
        if not trials or min(trials)[0] >= least:
            errors = _mean_sizes(boxes)
            return Roughness(tuple(orders), errors[errors > 0])
        least, axis, boxes = min(trials)
        orders[axis] += 1


def _mean_sizes(boxes: NDArray[np.float64]) -> Any:
    return np.abs(boxes).reshape(len(boxes), -1).mean(axis=1)


def log2(numbers: NDArray[np.float64]) -> Any:
    """Within 0.09 of the logarithm, and unlike libm's the same on every machine."""
    return (numbers.view(np.int64) - (1023 << 52)) / 2**52


def _stratified(total: int, wanted: int) -> Any:
    """One number below `total` from each of `wanted` equal ranges, or all of them."""
    count = max(min(total, wanted), 1)
    order = np.arange(min(total, wanted))
    return order * total // count + (order * _GOLDEN % 2**32 * (total // count) >> 32)
