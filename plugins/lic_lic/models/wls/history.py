"""The last few rows: their samples, and how well each was predicted.

A pixel has a *place* in the flat arrays, and its samples follow it. The rows slide up as coding
goes down, so a neighbour is always at the same offset from it.
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import load, store
from lic_lic.primitives.records import Record, aligned_zeros, floats, record

WIDEST = 4096
#: How far the neighbours reach.
MARGIN = 4
#: The distance between the places of two pixels, and of two rows.
PIXEL = 4
ROW = (WIDEST + 4 * MARGIN) * PIXEL
#: The place of the current row's first pixel.
START = MARGIN * ROW + MARGIN * PIXEL
WEST, NORTH, NORTH_EAST = -PIXEL, -ROW, PIXEL - ROW
#: A sample's *trace* is a few figures on how it was coded.
TRACE = 4
PIXEL_TRACES = PIXEL * TRACE

_BY_DISTANCE = sorted(
    (up * up + right * right, up, right)
    for up in range(MARGIN + 1)
    for right in range(-MARGIN, MARGIN + 1 if up else 0)
)
#: The offsets of the 40 pixels already coded around a pixel, nearest first.
NEIGHBOURS = np.array([right * PIXEL - up * ROW for _, up, right in _BY_DISTANCE], np.int64)
#: One over the square of each one's distance.
NEARNESS = np.array([1 / square for square, _, _ in _BY_DISTANCE], np.float32)

#: Below the current row there is room for this many lines of `references`.
LINES = 13

_PLACES = (MARGIN + 1) * ROW
_PLACES_WITH_LINES = _PLACES + LINES * ROW
_HISTORY = record(
    values=floats(_PLACES_WITH_LINES),
    errors=floats(_PLACES_WITH_LINES),
    traces=floats(_PLACES * TRACE),
    smoothed_traces=floats(_PLACES * TRACE),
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
        rows = history["values"][0, :_PLACES].reshape(MARGIN + 1, -1, PIXEL)
        rows[:, : 2 * MARGIN + 1, channel] = (lowest + highest) // 2
    return history


@routine
def _copy_pixels(history: Record, source: Int, target: Int, count: Int) -> None:
    """Copy from left to right, so a target one pixel on from the source repeats that pixel."""
    for offset in range(0, count * PIXEL, PIXEL):
        old, new = source + offset, target + offset
        store(history.values, new, load(history.values, old, PIXEL))
        store(history.errors, new, load(history.errors, old, PIXEL))
        store(history.traces, new * TRACE, load(history.traces, old * TRACE, PIXEL_TRACES))
        smoothed = load(history.smoothed_traces, old * TRACE, PIXEL_TRACES)
        store(history.smoothed_traces, new * TRACE, smoothed)


@helper
def invent_rows_above(history: Record, place: Int) -> None:
    """In the first row, let the pixel just coded stand for those above and ahead of it."""
    for above in range(place - MARGIN * ROW, place, ROW):
        _copy_pixels(history, place, above, np.int64(1))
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
