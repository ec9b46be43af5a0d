"""The slices before, for a stack that is coded as one tall tile.

The same pixel of the slice before is then a slice's height further up. Before each row, the rows
of earlier slices that are near it are copied into *lines* of the history, below the current row.
There they are neighbours like any other, at offsets that never change.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper, routine
from lic_formats.toolkit.lanes import absolute, broadcast, gather, load, select, total
from lic_lic.models.wls.floats import COUNTING, log2
from lic_lic.models.wls.history import LINES, MARGIN, NEIGHBOURS, PIXEL, ROW, START
from lic_lic.primitives.records import Record

#: In place of a number of slices back: the running mean of all earlier ones.
AVERAGE = 0
#: The running mean is that of all slices up to this many. From then on, old ones fade.
_AVERAGED_SLICES = 16
# Adding this rounds to multiples of 1/64, so that no mean dwindles to a denormal number.
_AVERAGE_ROUNDER = np.float32(3 << 16)
_LEAST_ERROR = 0.15

#: Each line's slices back, and rows down from there.
_LINES = (
    *((1, down) for down in range(-2, 3)),
    *((back, down) for back in (2, AVERAGE) for down in range(-1, 2)),
    *((3, 0), (4, 0)),
)
_LINE_TABLE = np.array(_LINES, np.int64).reshape(LINES, 2)
# (down, right), nearest first.
_ACROSS = (
    *((0, 0), (0, -1), (-1, 0), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)),
    *((0, -2), (-2, 0), (0, 2), (2, 0)),
)


def across(back: int, count: int) -> list[int]:
    """The offsets of the same pixel in an earlier slice, and of those nearest to it."""
    return [
        (1 + _LINES.index((back, down))) * ROW + right * PIXEL for down, right in _ACROSS[:count]
    ]


_SAME, *_AROUND = across(1, 9)
# Those whose own pixel is coded by now, and then the others.
_RING = np.array([_AROUND[index] for index in (0, 1, 4, 5, 2, 3, 6, 7)], np.int64)
#: The neighbours that give clues, and how near each counts as being.
CLUE_NEIGHBOURS = np.array(
    [
        *(*NEIGHBOURS[:2], _SAME, *NEIGHBOURS[2:4], *_RING[4:6], *across(2, 1)),
        *(*NEIGHBOURS[4:8], *_RING[:2], *_RING[6:]),
    ]
)
CLUE_NEARNESS = np.float32(1) / np.array([1, 1, 1, 2, 2, 2, 2, 4, 4, 4, 5, 5, 2, 2, 3, 3], "f4")


class Carried(NamedTuple):
    """What is kept of the latest rows besides their samples, as [row % length, column, channel]."""

    errors: Array
    means: Array


def new_carried(slice_height: int, width: int, channels: int) -> Carried:
    rows = slice_height + MARGIN if slice_height else 0
    return Carried(*np.zeros((2, rows, width, channels), np.float32))


@routine
def fetch_lines(history: Record, strip: Array, carried: Carried, y: Int) -> None:
    """Fill the lines for row `y`, of a slice after the first. That stands for any before it."""
    height, (_, width, channels) = history.slice_height, strip.shape
    for line in range(LINES):
        back, down = _LINE_TABLE[line, 0], _LINE_TABLE[line, 1]
        row = min(max(y - min(max(back, 1), y // height) * height + down, 0), y - 1)
        for x in range(-MARGIN, width + MARGIN):
            # West of a row's first pixel is, as in the history, the first of the row above.
            source = max(row - 1, 0) if x < 0 and down == 0 else row
            column, kept = min(max(x, 0), width - 1), source % len(carried.errors)
            place = START + (1 + line) * ROW + x * PIXEL
            for channel in range(channels):
                mean, sample = carried.means[kept, column, channel], strip[source, column, channel]
                history.values[place + channel] = mean if back == AVERAGE else np.float32(sample)
                history.errors[place + channel] = carried.errors[kept, column, channel]


@routine
def keep_row(history: Record, carried: Carried, y: Int) -> None:
    """Note the errors of the row just coded, and move the running means towards it."""
    rows, width, channels = carried.errors.shape
    here, before = y % rows, (y + MARGIN) % rows
    rate = np.float32(1) / np.float32(min(y // history.slice_height + 1, _AVERAGED_SLICES))
    for x in range(width):
        for channel in range(channels):
            place, mean = START + x * PIXEL + channel, carried.means[before, x, channel]
            mean += (history.values[place] - mean) * rate
            carried.means[here, x, channel] = (mean + _AVERAGE_ROUNDER) - _AVERAGE_ROUNDER
            carried.errors[here, x, channel] = history.errors[place]


@helper
def describe_slice_before(inputs: Array, history: Record, here: Int, scale: Float) -> None:
    """Two inputs: how large its errors were around the sample, and how they grew from here on."""
    sizes = absolute(gather(history.errors, here, load(_RING, 0, 8))) + _LEAST_ERROR
    behind = total(select(load(COUNTING, 0, 8) < 4, sizes, 0))
    ahead = total(sizes) - behind + abs(history.errors[here + _SAME]) * np.float32(2)
    inputs[0] = log2(broadcast(np.float32(ahead / (6 * scale)), PIXEL))[0] * 0.5
    inputs[1] = log2(broadcast(np.float32(ahead / (1.5 * behind)), PIXEL))[0]
