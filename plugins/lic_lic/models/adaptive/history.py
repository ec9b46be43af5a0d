"""The last few rows: their samples, and how well each was predicted.

A sample has a *place* in the flat arrays. The rows slide up as coding goes down, so a neighbour is
always at the same offset from it.
"""

import numpy as np

from lic_formats.toolkit.jit import Int, routine
from lic_formats.toolkit.lanes import load, store
from lic_lic.models.adaptive.floats import Record, floats, record

WIDEST = 4096
MARGIN = 4
#: The distance between the places of two pixels, and of two rows.
PIXEL = 4
ROW = (WIDEST + 4 * MARGIN) * PIXEL
#: The place of the current row's first sample.
START = MARGIN * ROW + MARGIN * PIXEL
#: How many figures a sample's trace has.
TRACE = 8
PIXEL_TRACES = PIXEL * TRACE

_PLACES = (MARGIN + 1) * ROW

HISTORY = record(
    values=floats(_PLACES),
    errors=floats(_PLACES),
    traces=floats(_PLACES * TRACE),
    lowest=(np.int64, PIXEL),
    highest=(np.int64, PIXEL),
    channels=np.int64,
    width=np.int64,
    height=np.int64,
)

WEST, NORTH, NORTH_WEST, NORTH_EAST = -PIXEL, -ROW, -ROW - PIXEL, -ROW + PIXEL

_BY_DISTANCE = sorted(
    (up * up + right * right, up, right)
    for up in range(MARGIN + 1)
    for right in range(-MARGIN, MARGIN + 1 if up else 0)
)
#: The offsets of the 40 pixels already coded around a pixel, nearest first.
NEIGHBOURS = np.array([right * PIXEL - up * ROW for _, up, right in _BY_DISTANCE])
#: One over the square of each one's distance.
NEARNESS = np.array([1 / square for square, _, _ in _BY_DISTANCE], np.float32)


@routine
def copy_pixel(history: Record, source: Int, target: Int) -> None:
    store(history.values, target, load(history.values, source, PIXEL))
    store(history.errors, target, load(history.errors, source, PIXEL))
    store(history.traces, target * TRACE, load(history.traces, source * TRACE, PIXEL_TRACES))


@routine
def invent_rows_above(history: Record, place: Int) -> None:
    """In the first row, let the pixel just coded stand for those above and ahead of it."""
    for up in range(1, MARGIN + 1):
        for right in range(MARGIN + 2):
            copy_pixel(history, place, place - up * ROW + right * PIXEL)


@routine
def slide_rows(history: Record) -> None:
    """End a row. Its first and last pixels fill the margins."""
    last = START + (history.width - 1) * PIXEL
    for distance in range(PIXEL, (MARGIN + 1) * PIXEL, PIXEL):
        copy_pixel(history, last, last + distance)
        copy_pixel(history, START, START - distance)
    for row in range(0, MARGIN * ROW, ROW):
        for place in range(row, row + (history.width + 2 * MARGIN) * PIXEL, PIXEL):
            copy_pixel(history, place + ROW, place)
