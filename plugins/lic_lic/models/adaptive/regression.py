"""Linear predictors, fitted by weighted least squares to the pixels around the current one.

A pixel gives one vector of *terms*: its neighbours in every channel, and last its own samples, all
less the west pixel. One factorisation of the terms' covariance therefore yields a predictor for
each channel, from the neighbours and the channels before it.

Covariances are summed per block of a few columns, and fade with each row. A fit adds up all blocks,
faded by their distance, and serves for one block. Only the upper triangle is kept, as panels of 16
columns one after another.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper, routine
from lic_formats.toolkit.lanes import broadcast, load, store
from lic_lic.models.adaptive.floats import (
    LANES,
    Record,
    aligned_zeros,
    floats,
    flushed,
    record,
    tamed,
)
from lic_lic.models.adaptive.history import NEIGHBOURS, PIXEL, WEST


class Design(NamedTuple):
    terms: int  # a multiple of LANES
    neighbours: int  # at most; fewer if the terms have no room
    block: int  # a power of two
    row_fade: float
    block_fade: float
    row_share: float  # how much the whole row's covariance counts
    ridge: float


GREY = (Design(32, 30, 8, 0.93, 0.6, 0.05, 1.0), Design(16, 12, 2, 0.8, 0.65, 0.02, 1.0))
COLOUR = (Design(48, 30, 8, 0.95, 0.7, 0.05, 1.0), Design(16, 12, 2, 0.82, 0.7, 0.02, 1.0))
REGRESSIONS = 2

_MOST_TERMS = 48
_LONGEST_BLOCK = 16
_MOST_CELLS = _MOST_TERMS * (_MOST_TERMS + LANES) // 2
_RELATIVE_RIDGE = 1e-5
_LARGEST_CELL = 2.0**60
_LARGEST_WEIGHT = 64.0

_REGRESSION = record(
    sources=(np.int64, _MOST_TERMS),
    terms=floats(_LONGEST_BLOCK, _MOST_TERMS),
    importance=floats(_LONGEST_BLOCK),
    left=floats(_MOST_CELLS),
    whole_row=floats(_MOST_CELLS),
    reduced=floats(_MOST_CELLS),
    factors=floats(_MOST_TERMS, _MOST_TERMS),
    weights=floats(_MOST_TERMS, PIXEL),
    predictions=floats(PIXEL),
    size=np.int64,
    first_own=np.int64,
    block=np.int64,
    blocks=np.int64,
    cells=np.int64,
    start=np.int64,
    row_fade=np.float32,
    block_fade=np.float32,
    row_share=np.float32,
    ridge=np.float32,
)


def new_regressions(width: int, channels: int) -> tuple[Array, Array]:
    """The predictors, and their sums: per block, its own covariance and that from it rightwards."""
    regressions = aligned_zeros(REGRESSIONS, _REGRESSION)
    end = 0
    for regression, design in zip(regressions, GREY if channels == 1 else COLOUR, strict=True):
        first_own = design.terms - channels
        sources = (NEIGHBOURS[1 : design.neighbours, None] + range(channels)).ravel()[:first_own]
        regression["sources"] = WEST  # a spare term is always zero
        regression["sources"][: sources.size] = sources
        regression["size"], regression["first_own"] = design.terms, first_own
        regression["blocks"] = blocks = -(-width // design.block)
        regression["cells"] = cells = design.terms * (design.terms + LANES) // 2
        regression["start"] = end
        for name in "block", "row_fade", "block_fade", "row_share", "ridge":
            regression[name] = getattr(design, name)
        end += 2 * cells * (blocks + 1)
    return regressions, aligned_zeros(end, np.float32)


@routine
def start_row(regression: Record, sums: Array) -> None:
    cells, fade = regression.cells, regression.block_fade
    share = regression.row_share / regression.blocks
    for cell in range(0, cells, LANES):
        store(regression.left, cell, broadcast(np.float32(0), LANES))
        store(regression.whole_row, cell, broadcast(np.float32(0), LANES))
    for block in range(regression.blocks - 1, -1, -1):
        own = regression.start + 2 * cells * block
        for cell in range(0, cells, LANES):
            covariance = load(sums, own + cell, LANES)
            beyond = load(sums, own + 3 * cells + cell, LANES)
            store(sums, own + cells + cell, flushed(covariance + beyond * fade))
            whole = load(regression.whole_row, cell, LANES)
            store(regression.whole_row, cell, whole + covariance * share)


@routine
def fit(regression: Record, sums: Array, block: Int) -> None:
    """Find the weights for a block: factorise the covariance as L D L', then substitute back."""
    size, reduced, factors = regression.size, regression.reduced, regression.factors
    rightwards = regression.start + regression.cells * (2 * block + 1)
    for cell in range(0, regression.cells, LANES):
        near = load(regression.left, cell, LANES) + load(sums, rightwards + cell, LANES)
        store(reduced, cell, near + load(regression.whole_row, cell, LANES))

    for row in range(size):
        first_column = row & -LANES
        diagonal = np.uint64(_panel(first_column) + row * LANES + row - first_column)
        ridge = np.float32(regression.ridge + reduced[diagonal] * _RELATIVE_RIDGE)
        inverse = np.float32(0)
        for column in range(first_column, size, LANES):
            panel = _panel(column)
            cells = load(reduced, panel + row * LANES, LANES)
            for above in range(row):
                cells -= load(reduced, panel + above * LANES, LANES) * factors[above, row]
            cells = tamed(cells, _LARGEST_CELL)
            store(reduced, panel + row * LANES, cells)
            if column == first_column:
                inverse = np.float32(1) / (abs(reduced[diagonal]) + ridge)
            store(factors, row * _MOST_TERMS + column, tamed(cells * inverse, _LARGEST_WEIGHT))

    weights, first_own = regression.weights, regression.first_own
    for row in range(size):
        store(weights, row * PIXEL, broadcast(np.float32(0), PIXEL))
    for channel in range(size - first_own):
        weights[first_own + channel, channel] = -1
    for column in range(size - 1, -1, -1):
        known = tamed(load(weights, column * PIXEL, PIXEL), _LARGEST_WEIGHT)
        store(weights, column * PIXEL, known)
        for row in range(column):
            rest = load(weights, row * PIXEL, PIXEL)
            store(weights, row * PIXEL, rest - known * factors[row, np.uint64(column)])


@helper
def _panel(column: Int) -> Int:
    """Where the panel that begins with `column` is kept."""
    return column * (column + LANES) >> 1


@helper
def start_pixel(regression: Record, history: Record, place: Int, x: Int) -> None:
    """Apply the weights to the neighbours."""
    terms, values = regression.terms[x & regression.block - 1], history.values
    predictions = load(values, place + WEST, PIXEL)
    for term in range(regression.first_own):
        source = regression.sources[term]
        west = values[np.uint64(place + WEST + (source & PIXEL - 1))]
        terms[term] = difference = values[np.uint64(place + source)] - west
        predictions += load(regression.weights, term * PIXEL, PIXEL) * difference
    store(regression.predictions, 0, predictions)


@helper
def add_sample(regression: Record, x: Int, channel: Int, difference: Float) -> None:
    """Let a sample, less its west neighbour, correct the predictions of the later channels."""
    term = regression.first_own + channel
    regression.terms[x & regression.block - 1, term] = difference
    correction = load(regression.weights, term * PIXEL, PIXEL) * difference
    store(regression.predictions, 0, load(regression.predictions, 0, PIXEL) + correction)


@routine
def end_block(regression: Record, sums: Array, block: Int, pixels: Int) -> None:
    """Add the block's pixels to its covariance."""
    own, terms = regression.start + 2 * regression.cells * block, regression.terms
    for column in range(0, regression.size, LANES):
        for row in range(0, column + LANES, 4):
            cell = _panel(column) + row * LANES
            first = second = third = fourth = broadcast(np.float32(0), LANES)
            for pixel in range(pixels):
                weighted = load(terms, pixel * _MOST_TERMS + column, LANES)
                weighted *= regression.importance[pixel]
                others = load(terms, pixel * _MOST_TERMS + row, 4)
                first += weighted * others[0]
                second += weighted * others[1]
                third += weighted * others[2]
                fourth += weighted * others[3]
            for products in first, second, third, fourth:
                faded = load(sums, own + cell, LANES) * regression.row_fade
                covariance = flushed(faded + products)
                store(sums, own + cell, covariance)
                left = load(regression.left, cell, LANES) * regression.block_fade
                store(regression.left, cell, flushed(left + covariance))
                cell += LANES
