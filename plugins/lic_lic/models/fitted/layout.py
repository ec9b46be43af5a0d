"""How a tile is laid out for coding: as planes, green first, in a shape with long diagonals.

A thin tile has diagonals of a sample or two, which would leave the vectors empty. So a tall one is
transposed, and a wide one is cut into pieces that are stacked into about a square. Small
slices are laid side by side. A flat tile is a stack of one slice.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic.models.fitted.neighbours import BATCH, SKEW

_TALLEST = 8  # times the width
_WIDEST = 64  # times the height
# Each run starts without a slice before it, and its edges meet those of the next.
_SHORTEST_RUN = 32
_POOR_FILL = 0.5
_GOOD_FILL = 0.85  # of what the most runs reach


class _Folding(NamedTuple):
    transposed: bool
    pieces: int
    rows: int
    columns: int  # of one piece


def blank_planes(shape: tuple[int, ...]) -> Array:
    return np.zeros(planes_shape(shape), np.uint16)


def planes_shape(shape: tuple[int, ...]) -> tuple[int, int, int, int]:
    folding = _folding(shape)
    return shape[0], shape[3], folding.pieces * folding.rows, folding.columns


def to_planes(stack: Array) -> Array:
    """A copy of the slices, as (slice, channel, row, column)."""
    transposed, pieces, rows, columns = _folding(stack.shape)
    planes = blank_planes(stack.shape)
    for place, channel in enumerate(_coding_order(stack.shape[3])):
        samples = stack[..., channel].swapaxes(1, 2) if transposed else stack[..., channel]
        if missing := pieces * columns - samples.shape[2]:
            samples = np.pad(samples, ((0, 0), (0, 0), (0, missing)), "edge")
        stacked = samples.reshape(-1, rows, pieces, columns).swapaxes(1, 2)
        planes[:, place].reshape(stacked.shape)[:] = stacked
    return planes


def to_stack(planes: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    transposed, pieces, rows, columns = _folding(shape)
    stack = np.empty(shape, dtype)
    for place, channel in enumerate(_coding_order(shape[3])):
        samples = stack[..., channel].swapaxes(1, 2) if transposed else stack[..., channel]
        joined = planes[:, place].reshape(-1, pieces, rows, columns).swapaxes(1, 2)
        samples[:] = joined.reshape(len(stack), rows, -1)[..., : samples.shape[2]]
    return stack


def side_by_side(planes: Array, runs: int) -> Array:
    """Cut the slices into runs, the longer ones first, and lay those next to each other."""
    if runs == 1:
        return planes
    wide = np.zeros(wide_shape(planes.shape, runs), planes.dtype)
    for run, place in _runs(planes, wide, runs):
        place[:] = run
    return wide


def one_after_another(wide: Array, runs: int, depth: int) -> Array:
    """Undo `side_by_side`."""
    if runs == 1:
        return wide
    planes = np.empty((depth, *wide.shape[1:3], wide.shape[3] // runs), wide.dtype)
    for run, place in _runs(planes, wide, runs):
        run[:] = place
    return planes


def wide_shape(shape: tuple[int, ...], runs: int) -> tuple[int, int, int, int]:
    return -(-shape[0] // runs), shape[1], shape[2], runs * shape[3]


def last_columns(shape: tuple[int, ...], runs: int) -> int:
    """How much of the last wide slice the runs fill."""
    return ((shape[0] - 1) % runs + 1) * shape[3]


def most_runs(depth: int) -> int:
    return max(depth // _SHORTEST_RUN, 1)


def best_runs(shape: tuple[int, ...]) -> int:
    """The fewest runs that fill the vectors well, or else the most that are long enough."""
    depth, _, rows, columns = shape
    most = most_runs(depth)
    if _fill(rows, columns) >= _POOR_FILL:
        return 1
    enough = _GOOD_FILL * _fill(rows, most * columns)
    return next(runs for runs in range(1, most + 1) if _fill(rows, runs * columns) >= enough)


def _fill(rows: int, columns: int) -> float:
    """About what share of the vectors' lanes hold a sample."""
    mean_length = rows * columns / (columns + SKEW * (rows - 1))
    longest = min(rows, -(-columns // SKEW))
    return mean_length / (BATCH if longest <= BATCH else mean_length + BATCH / 2)


def _runs(planes: Array, wide: Array, runs: int) -> Iterator[tuple[Array, Array]]:
    """Views of each run, and of its place in the wide slices."""
    for run, place in zip(np.array_split(planes, runs), np.split(wide, runs, axis=3), strict=True):
        yield run, place[: len(run)]


def _coding_order(channels: int) -> tuple[int, ...]:
    return ((1, 0, 2, 3) if channels >= 3 else (0, 1))[:channels]


def _folding(shape: tuple[int, ...]) -> _Folding:
    transposed = shape[1] > _TALLEST * shape[2]
    rows, columns = (shape[2], shape[1]) if transposed else shape[1:3]
    pieces = math.isqrt(columns // rows) if columns > _WIDEST * rows else 1
    return _Folding(transposed, pieces, rows, -(-columns // pieces))
