"""Reference slices, for a stack that is coded as one tall tile.

The same pixel of the slice before is then a slice's height further up. Before each row, the rows
of earlier slices that are near it are copied into lines of the history, below the current row.
There they are neighbours like any other, at offsets that never change.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper, routine
from lic_formats.toolkit.lanes import absolute, gather, load, select, total
from lic_lic.models.wls.floats import IOTA, scalar_log2
from lic_lic.models.wls.history import LINES, MARGIN, NEIGHBOURS, PIXEL, ROW, START
from lic_lic.primitives.records import Record

#: In place of a number of slices back: the running mean of all earlier ones.
RUNNING_MEAN = 0
#: The running mean is that of all slices up to this many. From then on, old ones decay.
_MEAN_SLICES = 16
# Adding this rounds to multiples of 1/64, so that no mean dwindles to a denormal number.
_MEAN_ROUNDER = np.float32(3 << 16)
_MIN_ERROR = 0.15

#: Each line's slices back, and rows down from there.
_LINES = (
    *((1, down) for down in range(-2, 3)),
    *((back, down) for back in (2, RUNNING_MEAN) for down in range(-1, 2)),
    *((3, 0), (4, 0)),
)
_LINE_TABLE = np.array(_LINES, np.int64).reshape(LINES, 2)
# (down, right), nearest first.
_DIAMOND = (
    *((0, 0), (0, -1), (-1, 0), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)),
    *((0, -2), (-2, 0), (0, 2), (2, 0)),
)


def reference_offsets(back: int, count: int) -> list[int]:
    """The offsets of the same pixel in an earlier slice, and of those nearest to it."""
    return [
        (1 + _LINES.index((back, down))) * ROW + right * PIXEL for down, right in _DIAMOND[:count]
    ]


_SAME, *_AROUND = reference_offsets(1, 9)
# Those whose own pixel is coded by now, and then the others.
_RING = np.array([_AROUND[index] for index in (0, 1, 4, 5, 2, 3, 6, 7)], np.int64)
#: The neighbours that vote in a stack, and how near each counts as being.
DEEP_VOTERS = np.array(
    [
        *(*NEIGHBOURS[:2], _SAME, *NEIGHBOURS[2:4], *_RING[4:6], *reference_offsets(2, 1)),
        *(*NEIGHBOURS[4:8], *_RING[:2], *_RING[6:]),
    ]
)
DEEP_PROXIMITY = np.float32(1) / np.array([1, 1, 1, 2, 2, 2, 2, 4, 4, 4, 5, 5, 2, 2, 3, 3], "f4")


class ReferenceRows(NamedTuple):
    """What is kept of the latest rows besides their samples, as [row % length, column, channel]."""

    errors: Array
    means: Array


def new_references(slice_height: int, width: int, channels: int) -> ReferenceRows:
    rows = slice_height + MARGIN if slice_height else 0
    return ReferenceRows(*np.zeros((2, rows, width, channels), np.float32))


@routine
def fetch_lines(history: Record, strip: Array, references: ReferenceRows, y: Int) -> None:
    """Fill the lines for row `y`, of a slice after the first. That stands for any before it."""
    height, (_, width, channels) = history.slice_height, strip.shape
    for line in range(LINES):
        back, down = _LINE_TABLE[line, 0], _LINE_TABLE[line, 1]
        row = min(max(y - min(max(back, 1), y // height) * height + down, 0), y - 1)
        for x in range(-MARGIN, width + MARGIN):
            # West of a row's first pixel is, as in the history, the first of the row above.
            source = max(row - 1, 0) if x < 0 and down == 0 else row
            column, kept = min(max(x, 0), width - 1), source % len(references.errors)
            position = START + (1 + line) * ROW + x * PIXEL
            for channel in range(channels):
                mean = references.means[kept, column, channel]
                sample = np.float32(strip[source, column, channel])
                history.values[position + channel] = mean if back == RUNNING_MEAN else sample
                history.errors[position + channel] = references.errors[kept, column, channel]


@routine
def keep_row(history: Record, references: ReferenceRows, y: Int) -> None:
    """Note the errors of the row just coded, and move the running means towards it."""
    rows, width, channels = references.errors.shape
    here, before = y % rows, (y + MARGIN) % rows
    rate = np.float32(1) / np.float32(min(y // history.slice_height + 1, _MEAN_SLICES))
    for x in range(width):
        for channel in range(channels):
            position, mean = START + x * PIXEL + channel, references.means[before, x, channel]
            mean += (history.values[position] - mean) * rate
            references.means[here, x, channel] = (mean + _MEAN_ROUNDER) - _MEAN_ROUNDER
            references.errors[here, x, channel] = history.errors[position]


@helper
def reference_inputs(inputs: Array, history: Record, here: Int, scale: Float) -> None:
    """Two inputs: the previous slice's errors around the sample, and their growth from here on."""
    sizes = absolute(gather(history.errors, here, load(_RING, 0, 8))) + _MIN_ERROR
    behind = total(select(load(IOTA, 0, 8) < 4, sizes, 0))
    ahead = total(sizes) - behind + abs(history.errors[here + _SAME]) * np.float32(2)
    inputs[0] = scalar_log2(ahead / (6 * scale)) * 0.5
    inputs[1] = scalar_log2(ahead / (1.5 * behind))
