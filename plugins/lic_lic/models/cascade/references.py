"""The reference slices, as a video coder has reference frames, and their way to the history.

The buffer holds whole planes by diagonal, each diagonal with the repeated ends that it had in the
history. A slice overwrites the oldest plane of each kind as it goes. That is safe, because the
history has by then fetched those diagonals.
"""

import functools
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import load, store
from lic_lic.models.cascade import neighbours
from lic_lic.models.cascade.neighbours import AVERAGE, RADIUS, RING, SKEW, VALUE, PredictorOrder
from lic_lic.primitives.vectors import snapped

#: The running mean is that of all slices up to this many. From then on, old ones fade.
AVERAGED_SLICES = 16
_AVERAGE_GRID = 2.0**-6
_LANES = 8

# The columns of `References.lines`. A kind and channel has `_COUNT` planes, from `_PLANE` on.
_KIND, _CHANNEL, _BACK, _PLANE, _COUNT = range(5)


class References(NamedTuple):
    planes: Array  # [plane, diagonal * stride + RADIUS + row]
    stride: int
    lines: Array  # [fetched line, field]


def new_references(channels: int, rows: int, columns: int, order: PredictorOrder) -> References:
    lines, planes = _line_table(channels, order)
    # Diagonals start ever further down, so they need not be a whole column apart.
    stride = min(rows, columns // SKEW + 1) + 2 * RADIUS + _LANES
    size = (columns + SKEW * rows) * stride + rows
    return References(np.zeros((planes, size), np.float32), stride, lines)


@functools.cache
def _line_table(channels: int, order: PredictorOrder) -> tuple[Array, int]:
    """`References.lines`, and how many planes. A kind and channel's lines count back from 1."""
    fetched = neighbours.fetched_lines(channels, order)
    kind, channel, back = fetched.T
    counts = ((kind[:, None] == kind) & (channel[:, None] == channel)).sum(axis=1)
    return np.column_stack([fetched, np.arange(len(back)) + 1 - back, counts]).copy(), len(back)


@helper
def _slot(history: Array, diagonal: Int) -> tuple[Int, Int]:
    """The first line of a diagonal in the history, and the one after its last."""
    per_diagonal = len(history) // RING
    return diagonal % RING * per_diagonal, (diagonal % RING + 1) * per_diagonal


@routine
def fetch(
    refs: References, history: Array, index: Int, diagonal: Int, rows: Int, columns: Int
) -> None:
    """Put a diagonal of the slices before slice `index` in the history.

    The first slice stands for those before it, and itself sees zeros.
    """
    first, end = neighbours.rows_of(diagonal, rows, columns)
    if first >= end:
        return
    start = _slot(history, diagonal)[1] - len(refs.lines)
    for line in range(len(refs.lines)):
        fields = refs.lines[line]
        position = np.uint32(max(index - fields[_BACK], 0)) % np.uint32(fields[_COUNT])
        source = (fields[_PLANE] + position) * refs.planes.shape[1] + diagonal * refs.stride
        target = (start + line) * history.shape[1]
        for row in range(first, end + 2 * RADIUS, _LANES):
            store(history, target + row, load(refs.planes, source + row, _LANES))


@routine
def save(
    refs: References, history: Array, index: Int, channel: Int, diagonal: Int, first: Int, end: Int
) -> None:
    """Put a channel's finished diagonal in the buffer."""
    own = _slot(history, diagonal)[0] + channel * neighbours.KINDS
    for line in range(len(refs.lines)):
        fields = refs.lines[line]
        if fields[_CHANNEL] != channel or fields[_BACK] != 1:
            continue
        position = np.uint32(index) % np.uint32(fields[_COUNT])
        target = (fields[_PLANE] + position) * refs.planes.shape[1] + diagonal * refs.stride
        averaging = fields[_KIND] == AVERAGE
        source = (own + (VALUE if averaging else fields[_KIND])) * history.shape[1]
        rate = np.float32(1) / np.float32(min(index + 1, AVERAGED_SLICES))
        for row in range(first, end + 2 * RADIUS, _LANES):
            fresh = load(history, source + row, _LANES)
            if averaging:
                mean = load(refs.planes, target + row, _LANES)
                fresh = snapped(mean + (fresh - mean) * rate, _AVERAGE_GRID)
            store(refs.planes, target + row, fresh)
