"""What a call costs when there is almost nothing to code."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lic_formats.bench.interface import Contender
from lic_formats.bench.measuring import Cost, mean_cost
from lic_formats.bench.subjects import Array

ICON_SIDE = 16
ICONS = 64
SLICE_SHAPE = 30, 40
SLICES = 1000


def tiny_slices(pattern: Array) -> Array:
    return _pieces(pattern, SLICES, *SLICE_SHAPE)


def side_by_side(stack: Array) -> Array:
    """The same samples as one image, as nearly square as their count allows.

    >>> side_by_side(np.arange(8).reshape(4, 1, 2)).tolist()
    [[0, 1, 2, 3], [4, 5, 6, 7]]
    """
    count, height, width, *channels = stack.shape
    columns = max(it for it in range(1, math.isqrt(count) + 1) if count % it == 0)
    grid = stack.reshape(-1, columns, height, width, *channels).swapaxes(1, 2)
    return grid.reshape(-1, columns * width, *channels)


def icon_costs(
    contenders: Sequence[Contender], pattern: Array, threads: int, repeats: int
) -> dict[tuple[str, str], Cost]:
    """By label, and by the interface that is called."""
    costs, icons = {}, list(_pieces(pattern, ICONS, ICON_SIDE, ICON_SIDE))
    for contender in contenders:
        for way, it in {"Pillow": contender.in_pillow, "functions": contender}.items():
            if it and it.takes(icons[0]):
                costs[contender.label, way] = mean_cost(it, icons, threads, repeats)
                if contender.is_peer:  # Its functions are Pillow's, if it is there at all.
                    break
    return costs


def slice_costs(
    contenders: Sequence[Contender], stack: Array, threads: int, repeats: int
) -> Iterator[tuple[str, str, int, Cost]]:
    """The label, the arrangement of the slices, the number of threads and the cost of each run."""
    runs = [("stack", stack, 1), ("stack", stack, threads), ("one image", side_by_side(stack), 1)]
    for contender in contenders:
        for kind, subject, count in runs[:1] if contender.is_peer else runs:
            if suited := contender.suited_to(subject):
                yield suited.label, kind, count, mean_cost(suited, [subject], count, repeats)


def _pieces(pattern: Array, count: int, height: int, width: int) -> Array:
    """Cut the picture into a grid and take its cells evenly. A small picture wraps around.

    >>> _pieces(np.arange(8).reshape(2, 4), 2, 1, 2).tolist()
    [[[0, 1]], [[4, 5]]]
    """
    rows, columns = max(len(pattern) // height, 1), max(pattern.shape[1] // width, 1)
    spread = max(rows * columns, count)
    row, column = np.divmod(np.arange(count) * spread // count, columns)
    # Each further round over the grid starts a row lower, so that its pieces are new ones.
    top = row % rows * height + row // rows
    y = (top[:, None] + np.arange(height)) % len(pattern)
    x = (column[:, None] * width + np.arange(width)) % pattern.shape[1]
    return np.ascontiguousarray(pattern[y[:, :, None], x[:, None, :]])
