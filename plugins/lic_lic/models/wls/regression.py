"""Linear predictors, fitted by weighted least squares to the pixels around the current one.

A pixel gives one vector of *terms*: its neighbours in every channel, and last its own samples, all
less the west pixel. One factorisation of the terms' covariance therefore predicts every channel
from the neighbours, and says how a surprise in one channel moves the later ones.

Covariances are summed per block of a few columns, and fade with each row. A fit adds up all blocks,
faded by their distance, and serves for one block. Only the upper triangle is kept, as panels of 16
columns one after another. In a stack, pixels of the earlier slices are terms too.
"""

import functools
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper, routine
from lic_formats.toolkit.lanes import broadcast, load, store
from lic_lic.models.wls.floats import LANES, flushed, tamed
from lic_lic.models.wls.history import NEIGHBOURS, PIXEL, WEST
from lic_lic.models.wls.references import AVERAGE, across
from lic_lic.primitives.records import Record, aligned_zeros, floats, record


class _Design(NamedTuple):
    terms: int  # a multiple of LANES
    neighbours: int  # at most; fewer if the terms have no room
    block: int  # in pixels, a power of two
    row_fade: float
    block_fade: float
    row_share: float  # how much the covariance of the whole row counts
    ridge: float
    #: In a stack: how many pixels of the slices 1, 2, ... back, and of their running mean.
    slices: tuple[int, ...] = ()
    averaged: int = 0


# From the widest to the most local. The first is fitted apart for each place in a 2 x 2 cell,
# because demosaicing and subsampled chroma treat those differently.
GREY = (
    _Design(32, 24, 16, 0.95, 0.7, 0.3, 4.0),
    _Design(32, 24, 4, 0.87, 0.68, 0.03, 4.0),
    _Design(16, 12, 1, 0.7, 0.7, 0.005, 3.0),
)
COLOUR = (
    _Design(48, 24, 16, 0.95, 0.7, 0.3, 4.0),
    _Design(32, 24, 8, 0.9, 0.55, 0.05, 4.0),
    _Design(16, 12, 2, 0.72, 0.52, 0.01, 3.0),
)
DEEP_GREY = (
    _Design(48, 18, 16, 0.97, 0.8, 0.5, 4.0, (13, 9, 1, 1), 5),
    _Design(32, 12, 4, 0.9, 0.7, 0.05, 4.0, (9, 5, 1), 5),
    _Design(16, 6, 1, 0.75, 0.75, 0.005, 3.0, (9, 1)),
)
DEEP_COLOUR = (
    _Design(48, 24, 16, 0.95, 0.7, 0.3, 4.0, (5, 1), 1),
    _Design(32, 24, 8, 0.9, 0.55, 0.05, 4.0, (5,)),
    _Design(16, 12, 2, 0.72, 0.52, 0.01, 3.0, (1,)),
)
PREDICTORS = 3

_PHASES = 4
_MOST_TERMS = 48
_FACTOR_ROW = _MOST_TERMS + LANES
_LONGEST_BLOCK = 16
_MOST_CELLS = _MOST_TERMS * (_MOST_TERMS + LANES) // 2
_RELATIVE_RIDGE = 1e-5  # outweighs the rounding errors
_LARGEST_CELL = 2.0**60
_LARGEST_WEIGHT = 64.0

_REGRESSION = record(
    sources=(np.int64, _MOST_TERMS),
    bases=(np.int64, _MOST_TERMS),  # what is subtracted from each
    terms=floats(_LONGEST_BLOCK, _MOST_TERMS),
    importance=floats(_LONGEST_BLOCK),
    left=floats(_MOST_CELLS),
    whole_row=floats(_MOST_CELLS),
    reduced=floats(_MOST_CELLS),
    factors=floats(_MOST_TERMS, _FACTOR_ROW),
    weights=floats(_MOST_TERMS, PIXEL),
    guesses=floats(PIXEL),
    size=np.int64,
    first_own=np.int64,  # the term of the pixel's first sample
    cells=np.int64,
    width=np.int64,  # how many pixels of a row it predicts
    block=np.int64,
    blocks=np.int64,
    start=np.int64,  # of its sums
    column=np.int64,  # how many of the row's pixels it has seen
    filled=np.int64,  # how many of the block's
    own_sums=np.int64,  # where the block's sums are
    row_fade=np.float32,
    block_fade=np.float32,
    row_share=np.float32,
    ridge=np.float32,
)


def new_regressions(width: int, channels: int, deep: bool = False) -> tuple[Array, Array]:
    """The predictors, and their sums: per block, its own covariance and that from it rightwards."""
    grey, colour = (DEEP_GREY, DEEP_COLOUR) if deep else (GREY, COLOUR)
    phased, *plain = grey if channels == 1 else colour
    plans = [(phased, (width + 1 - phase % 2) // 2) for phase in range(_PHASES)]
    plans += [(design, width) for design in plain]
    regressions, end = aligned_zeros(len(plans), _REGRESSION), 0
    for regression, (design, columns) in zip(regressions, plans, strict=True):
        first_own = design.terms - channels
        terms = _terms(design, channels)[:first_own]
        for name, offsets in zip(("sources", "bases"), terms.T, strict=True):
            regression[name] = WEST  # a spare term is always zero
            regression[name][: len(terms)] = offsets
        regression["size"], regression["first_own"] = design.terms, first_own
        regression["blocks"] = blocks = -(-columns // design.block)
        regression["cells"] = cells = design.terms * (design.terms + LANES) // 2
        regression["width"], regression["start"] = columns, end
        for name in "block", "row_fade", "block_fade", "row_share", "ridge":
            regression[name] = getattr(design, name)
        end += 2 * cells * (blocks + 1)
    return regressions, aligned_zeros(end, np.float32)


@functools.cache
def _terms(design: _Design, channels: int) -> Array:
    """The two offsets of each term that there might be room for. The earlier slices' go first."""
    pairs = []
    for back, count in *enumerate(design.slices, start=1), (AVERAGE, design.averaged):
        if count:
            same, *around = across(back, count)
            pairs += [(same, WEST), *((offset, same) for offset in around)]
    pairs += [(offset, WEST) for offset in NEIGHBOURS[1 : design.neighbours]]
    return np.reshape(np.array(pairs)[:, None] + np.arange(channels)[:, None], (-1, 2))


@helper
def in_charge(predictor: Int, x: Int, y: Int) -> Int:
    """Which regression is the given predictor of a pixel."""
    return predictor + _PHASES - 1 if predictor else (x & 1) + 2 * (y & 1)


@routine
def guess_pixel(regression: Record, sums: Array, history: Record, place: Int) -> None:
    """Set `guesses` for the next pixel from its neighbours."""
    if regression.column == 0:
        _start_row(regression, sums)
    if regression.filled == 0:
        _factorise(regression, sums)
        _substitute(regression)
    values, terms = history.values, regression.terms[regression.filled]
    guesses = load(values, place + WEST, PIXEL)
    for term in range(regression.first_own):
        base = values[np.uint64(place + regression.bases[term])]
        terms[term] = difference = values[np.uint64(place + regression.sources[term])] - base
        guesses += load(regression.weights, term * PIXEL, PIXEL) * difference
    store(regression.guesses, 0, guesses)


@helper
def take_sample(regression: Record, channel: Int, value: Float, west: Float) -> None:
    """Note a sample, and correct the guesses for the later channels."""
    term = regression.first_own + channel
    regression.terms[regression.filled, term] = value - west
    effects = load(regression.factors, term * _FACTOR_ROW + regression.first_own, PIXEL)
    correction = effects * (value - regression.guesses[channel])
    store(regression.guesses, 0, flushed(load(regression.guesses, 0, PIXEL) + correction))


@helper
def end_pixel(regression: Record, sums: Array, importance: Float) -> None:
    """Say how much the pixel counts in later fits."""
    regression.importance[regression.filled] = importance
    regression.filled += 1
    regression.column = regression.column + 1 if regression.column + 1 < regression.width else 0
    if regression.filled == regression.block or regression.column == 0:
        _end_block(regression, sums)


@helper
def _panel(column: Int) -> Int:
    """Where the panel that begins with `column` is kept."""
    return column * (column + LANES) >> 1


@routine
def _start_row(regression: Record, sums: Array) -> None:
    """Sum the blocks of the rows above from right to left."""
    cells, fade = regression.cells, regression.block_fade
    share = regression.row_share / regression.blocks
    regression.left[:] = 0
    regression.whole_row[:] = 0
    for block in range(regression.blocks - 1, -1, -1):
        regression.own_sums = own = regression.start + 2 * cells * block
        for cell in range(0, cells, LANES):
            covariance = load(sums, own + cell, LANES)
            beyond = load(sums, own + 3 * cells + cell, LANES)
            store(sums, own + cells + cell, flushed(covariance + beyond * fade))
            whole = load(regression.whole_row, cell, LANES)
            store(regression.whole_row, cell, whole + covariance * share)


@routine
def _factorise(regression: Record, sums: Array) -> None:
    """Gaussian elimination of the covariance around the block. `factors` gets a unit diagonal."""
    reduced, factors = regression.reduced, regression.factors
    rightwards = regression.own_sums + regression.cells
    for cell in range(0, regression.cells, LANES):
        near = load(regression.left, cell, LANES) + load(sums, rightwards + cell, LANES)
        store(reduced, cell, near + load(regression.whole_row, cell, LANES))
    for row in range(regression.size):
        first_column = row & -LANES
        diagonal = np.uint64(_panel(first_column) + row * LANES + row - first_column)
        ridge = regression.ridge + reduced[diagonal] * np.float32(_RELATIVE_RIDGE)
        for column in range(first_column, regression.size, LANES):
            panel = _panel(column)
            cells = load(reduced, panel + row * LANES, LANES)
            for above in range(row):
                cells -= load(reduced, panel + above * LANES, LANES) * factors[above, row]
            cells = tamed(cells, _LARGEST_CELL)
            store(reduced, panel + row * LANES, cells)
            cells *= np.float32(1) / (abs(reduced[diagonal]) + ridge)
            store(factors, row * _FACTOR_ROW + column, tamed(cells, _LARGEST_WEIGHT))


@routine
def _substitute(regression: Record) -> None:
    """Solve for the neighbours' weights, with one lane for each channel."""
    weights, factors, count = regression.weights, regression.factors, regression.first_own
    for row in range(count):
        store(weights, row * PIXEL, load(factors, row * _FACTOR_ROW + count, PIXEL))
    for column in range(count - 1, -1, -1):
        known = tamed(load(weights, column * PIXEL, PIXEL), _LARGEST_WEIGHT)
        store(weights, column * PIXEL, known)
        for row in range(column):
            rest = load(weights, row * PIXEL, PIXEL)
            store(weights, row * PIXEL, rest - known * factors[row, np.uint64(column)])


@routine
def _end_block(regression: Record, sums: Array) -> None:
    """Add the block's pixels to its covariance, four rows at a time, and that to `left`."""
    own, terms, cell = regression.own_sums, regression.terms, 0
    for column in range(0, regression.size, LANES):
        for row in range(0, column + LANES, 4):
            first = second = third = fourth = broadcast(np.float32(0), LANES)
            for pixel in range(regression.filled):
                weighted = load(terms, pixel * _MOST_TERMS + column, LANES)
                weighted *= regression.importance[pixel]
                others = load(terms, pixel * _MOST_TERMS + row, 4)
                first += weighted * others[0]
                second += weighted * others[1]
                third += weighted * others[2]
                fourth += weighted * others[3]
            for products in first, second, third, fourth:
                covariance = flushed(load(sums, own + cell, LANES) * regression.row_fade + products)
                store(sums, own + cell, covariance)
                left = load(regression.left, cell, LANES) * regression.block_fade
                store(regression.left, cell, flushed(left + covariance))
                cell += LANES
    regression.own_sums += 2 * regression.cells
    regression.filled = 0
