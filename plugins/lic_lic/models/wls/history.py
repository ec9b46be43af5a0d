"""The row buffer: the last few rows' samples, and how well each was predicted.

A pixel has a position in the flat arrays, and its samples follow it. The rows slide up as coding
goes down, so a neighbour is always at the same offset from it.
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import load, store
from lic_lic.primitives.records import Record, aligned_zeros, floats, record

#: A wider tile is coded in vertical strips, one after another.
STRIP_WIDTH = 4096
#: How far the neighbours reach.
MARGIN = 4
#: The distance between the positions of two pixels, and of two rows.
PIXEL = 4
ROW = (STRIP_WIDTH + 4 * MARGIN) * PIXEL
#: The position of the current row's first pixel.
START = MARGIN * ROW + MARGIN * PIXEL
WEST, NORTH, NORTH_EAST = -PIXEL, -ROW, PIXEL - ROW
#: How many statistics of a sample's coding are kept. See `record_stats`.
STATS = 4
PIXEL_STATS = PIXEL * STATS

_BY_DISTANCE = sorted(
    (up * up + right * right, up, right)
    for up in range(MARGIN + 1)
    for right in range(-MARGIN, MARGIN + 1 if up else 0)
)
#: The offsets of the 40 pixels already coded around a pixel, nearest first.
NEIGHBOURS = np.array([right * PIXEL - up * ROW for _, up, right in _BY_DISTANCE], np.int64)
#: One over the square of each one's distance.
PROXIMITY = np.array([1 / square for square, _, _ in _BY_DISTANCE], np.float32)

#: Below the current row there is room for this many lines of reference slices.
LINES = 13

_POSITIONS = (MARGIN + 1) * ROW
_WITH_LINES = _POSITIONS + LINES * ROW
_HISTORY = record(
    values=floats(_WITH_LINES),
    errors=floats(_WITH_LINES),
    stats=floats(_POSITIONS * STATS),
    smoothed_stats=floats(_POSITIONS * STATS),
    lowest=(np.int64, PIXEL),
    highest=(np.int64, PIXEL),
    channels=np.int64,
    width=np.int64,
    slice_height=np.int64,  # 0 in a flat tile
)


def new_history(width: int, ranges: list[tuple[int, int]], slice_height: int = 0) -> Array:
    """The history above a strip's first row, for channels with these lowest and highest values."""
    history = aligned_zeros(1, _HISTORY)
    history["width"], history["channels"] = width, len(ranges)
    history["slice_height"] = slice_height
    for channel, (lowest, highest) in enumerate(ranges):
        history["lowest"][0, channel], history["highest"][0, channel] = lowest, highest
        rows = history["values"][0, :_POSITIONS].reshape(MARGIN + 1, -1, PIXEL)
        rows[:, : 2 * MARGIN + 1, channel] = (lowest + highest) // 2
    return history


@routine
def _copy_pixels(history: Record, source: Int, target: Int, count: Int) -> None:
    """Copy from left to right, so a target one pixel on from the source repeats that pixel."""
    for offset in range(0, count * PIXEL, PIXEL):
        old, new = source + offset, target + offset
        store(history.values, new, load(history.values, old, PIXEL))
        store(history.errors, new, load(history.errors, old, PIXEL))
        store(history.stats, new * STATS, load(history.stats, old * STATS, PIXEL_STATS))
        smoothed = load(history.smoothed_stats, old * STATS, PIXEL_STATS)
        store(history.smoothed_stats, new * STATS, smoothed)


@helper
def pad_rows_above(history: Record, position: Int) -> None:
    """In the first row, let the pixel just coded stand for those above and ahead of it."""
    for above in range(position - MARGIN * ROW, position, ROW):
        _copy_pixels(history, position, above, np.int64(1))
        _copy_pixels(history, above, above + PIXEL, MARGIN + 1)


@helper
def slide_rows(history: Record) -> None:
    """End a row. Its first and last pixels fill the margins."""
    last = START + (history.width - 1) * PIXEL
    for distance in range(PIXEL, (MARGIN + 1) * PIXEL, PIXEL):
        _copy_pixels(history, last, last + distance, np.int64(1))
        _copy_pixels(history, np.int64(START), START - distance, np.int64(1))
    for row in range(0, MARGIN * ROW, ROW):
        _copy_pixels(history, row + ROW, row, history.width + 2 * MARGIN)
