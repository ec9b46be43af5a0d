"""How a tile is laid out for coding: as planes, green first, in a shape with long diagonals.

A thin tile has diagonals of a sample or two, which would leave the vectors empty. So a tall one is
transposed, and a wide one is cut into pieces that are stacked into about a square. A long
sequence of small slices is cut into segments, which are laid side by side.
A flat tile is a stack of one slice.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_lic.models.cascade.neighbours import BATCH, SKEW

_TALLEST = 8  # times the width
_WIDEST = 64  # times the height
# Each segment starts without a slice before it, and its edges meet those of the next.
_MIN_SEGMENT = 32
_POOR_OCCUPANCY = 0.5
_GOOD_OCCUPANCY = 0.85  # of what the most segments reach


class _Folding(NamedTuple):
    channels: int
    rows: int
    length: int  # of a row before it is cut
    pieces: int
    columns: int  # of one piece
    # From one sample of a slice to the next:
    row_step: int
    column_step: int


def planes_shape(shape: tuple[int, ...]) -> tuple[int, int, int, int]:
    folding = _folding(shape)
    return shape[0], shape[3], folding.pieces * folding.rows, folding.columns


def to_planes(stack: Array) -> Array:
    """A copy of the slices, as (slice, channel, row, column)."""
    planes, samples = np.empty(planes_shape(stack.shape), np.uint16), stack.ravel()
    samples.setflags(write=False)
    _gather_planes(samples, _folding(stack.shape), planes)
    return planes


def to_stack(planes: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    stack = np.empty(shape, dtype)
    _scatter_planes(planes, _folding(shape), stack.ravel())
    return stack


@kernel
def _gather_planes(samples: Array, folding: _Folding, planes: Array) -> None:
    """The last piece repeats its last column to the end."""
    for index in range(len(planes)):
        for y in range(planes.shape[2]):
            for plane in range(planes.shape[1]):
                start, count = _source_of(folding, index, plane, y)
                row = planes[index, plane, y]
                for x in range(count):
                    row[np.uint64(x)] = samples[np.uint64(start + x * folding.column_step)]
                for x in range(count, row.size):
                    row[x] = row[count - 1]


@kernel
def _scatter_planes(planes: Array, folding: _Folding, samples: Array) -> None:
    for index in range(len(planes)):
        for y in range(planes.shape[2]):
            for plane in range(planes.shape[1]):
                start, count = _source_of(folding, index, plane, y)
                row = planes[index, plane, y]
                for x in range(count):
                    samples[np.uint64(start + x * folding.column_step)] = row[np.uint64(x)]


@helper
def _source_of(folding: _Folding, index: Int, plane: Int, y: Int) -> tuple[Int, Int]:
    """Where a plane's row starts among the slices' samples, and how many of them it has."""
    channels, rows, length, _, columns, row_step, column_step = folding
    piece, row = divmod(y, rows)
    channel = 1 - plane if channels >= 3 and plane < 2 else plane
    start = index * rows * length * channels + row * row_step + piece * columns * column_step
    return start + channel, min(columns, length - piece * columns)


def side_by_side(planes: Array, segments: int) -> Array:
    """Cut the slices into segments, the longer ones first, and lay those next to each other."""
    if segments == 1:
        return planes
    wide = np.zeros(wide_shape(planes.shape, segments), planes.dtype)
    for segment, target in _segments(planes, wide, segments):
        target[:] = segment
    return wide


def one_after_another(wide: Array, segments: int, depth: int) -> Array:
    """Undo `side_by_side`."""
    if segments == 1:
        return wide
    planes = np.empty((depth, *wide.shape[1:3], wide.shape[3] // segments), wide.dtype)
    for segment, target in _segments(planes, wide, segments):
        segment[:] = target
    return planes


def wide_shape(shape: tuple[int, ...], segments: int) -> tuple[int, int, int, int]:
    return -(-shape[0] // segments), shape[1], shape[2], segments * shape[3]


def last_columns(shape: tuple[int, ...], segments: int) -> int:
    """How much of the last wide slice the segments fill."""
    return ((shape[0] - 1) % segments + 1) * shape[3]


def max_segments(depth: int) -> int:
    return max(depth // _MIN_SEGMENT, 1)


def best_segments(shape: tuple[int, ...]) -> int:
    """The fewest segments that fill the vectors well, or else the most that are long enough."""
    depth, _, rows, columns = shape
    limit = max_segments(depth)
    if _occupancy(rows, columns) >= _POOR_OCCUPANCY:
        return 1
    enough = _GOOD_OCCUPANCY * _occupancy(rows, limit * columns)
    return next(n for n in range(1, limit + 1) if _occupancy(rows, n * columns) >= enough)


def _occupancy(rows: int, columns: int) -> float:
    """About what share of the vectors' lanes hold a sample."""
    mean_length = rows * columns / (columns + SKEW * (rows - 1))
    longest = min(rows, -(-columns // SKEW))
    return mean_length / (BATCH if longest <= BATCH else mean_length + BATCH / 2)


def _segments(planes: Array, wide: Array, segments: int) -> Iterator[tuple[Array, Array]]:
    """Views of each segment, and of its place in the wide slices."""
    targets = np.split(wide, segments, axis=3)
    for segment, target in zip(np.array_split(planes, segments), targets, strict=True):
        yield segment, target[: len(segment)]


@functools.lru_cache(maxsize=32)
def _folding(shape: tuple[int, ...]) -> _Folding:
    _, height, width, channels = map(int, shape)
    rows, length, steps = height, width, (width * channels, channels)
    if height > _TALLEST * width:
        rows, length, steps = width, height, (channels, width * channels)
    pieces = math.isqrt(length // rows) if length > _WIDEST * rows else 1
    return _Folding(channels, rows, length, pieces, -(-length // pieces), *steps)
