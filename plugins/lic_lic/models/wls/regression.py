"""Linear predictors, refitted by weighted least squares to the pixels around the current one.

A pixel gives one vector of terms: its neighbours in every channel, and last its own samples, all
less the west pixel. One factorisation of the terms' covariance therefore predicts every channel
from the neighbours, and says how an error in one channel moves the later ones.

Covariances are summed per block of a few columns, and decay with each row. A fit adds up all
blocks, decayed by their distance, and serves for one block. Only the upper triangle is kept, as
panels of 16 columns one after another. In a stack, pixels of the earlier slices are terms too.
"""

import functools
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper, routine
from lic_formats.toolkit.lanes import broadcast, load, store
from lic_lic.models.wls.floats import LANES, bounded, flushed
from lic_lic.models.wls.history import NEIGHBOURS, PIXEL, WEST
from lic_lic.models.wls.references import RUNNING_MEAN, reference_offsets
from lic_lic.primitives.records import Record, aligned_zeros, floats, record


class _PredictorSpec(NamedTuple):
    terms: int  # a multiple of LANES
    neighbours: int  # at most; fewer if the terms have no room
    block: int  # in pixels, a power of two
    row_decay: float
    block_decay: float
    row_share: float  # how much the covariance of the whole row counts
    ridge: float
    #: In a stack: how many pixels of the slices 1, 2, ... back, and of their running mean.
    slices: tuple[int, ...] = ()
    from_mean: int = 0


# From the widest to the most local. The first is fitted apart for each phase of a 2 x 2 cell,
# because demosaicing and subsampled chroma treat those differently.
GREY = (
    _PredictorSpec(32, 24, 16, 0.95, 0.7, 0.3, 4.0),
    _PredictorSpec(32, 24, 4, 0.87, 0.68, 0.03, 4.0),
    _PredictorSpec(16, 12, 1, 0.7, 0.7, 0.005, 3.0),
)
COLOUR = (
    _PredictorSpec(48, 24, 16, 0.95, 0.7, 0.3, 4.0),
    _PredictorSpec(32, 24, 8, 0.9, 0.55, 0.05, 4.0),
    _PredictorSpec(16, 12, 2, 0.72, 0.52, 0.01, 3.0),
)
DEEP_GREY = (
    _PredictorSpec(48, 18, 16, 0.97, 0.8, 0.5, 4.0, (13, 9, 1, 1), 5),
    _PredictorSpec(32, 12, 4, 0.9, 0.7, 0.05, 4.0, (9, 5, 1), 5),
    _PredictorSpec(16, 6, 1, 0.75, 0.75, 0.005, 3.0, (9, 1)),
)
DEEP_COLOUR = (
    _PredictorSpec(48, 24, 16, 0.95, 0.7, 0.3, 4.0, (5, 1), 1),
    _PredictorSpec(32, 24, 8, 0.9, 0.55, 0.05, 4.0, (5,)),
    _PredictorSpec(16, 12, 2, 0.72, 0.52, 0.01, 3.0, (1,)),
)
PREDICTORS = 3

_PHASES = 4
_MAX_TERMS = 48
_FACTOR_ROW = _MAX_TERMS + LANES
_MAX_BLOCK = 16
_MAX_CELLS = _MAX_TERMS * (_MAX_TERMS + LANES) // 2
_RELATIVE_RIDGE = 1e-5  # outweighs the rounding errors
_MAX_CELL = 2.0**60
_MAX_WEIGHT = 64.0

_REGRESSION = record(
    sources=(np.int64, _MAX_TERMS),
    bases=(np.int64, _MAX_TERMS),  # what is subtracted from each
    terms=floats(_MAX_BLOCK, _MAX_TERMS),
    pixel_weight=floats(_MAX_BLOCK),
    left=floats(_MAX_CELLS),
    whole_row=floats(_MAX_CELLS),
    reduced=floats(_MAX_CELLS),
    factors=floats(_MAX_TERMS, _FACTOR_ROW),
    weights=floats(_MAX_TERMS, PIXEL),
    predictions=floats(PIXEL),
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
    row_decay=np.float32,
    block_decay=np.float32,
    row_share=np.float32,
    ridge=np.float32,
)


def new_regressions(width: int, channels: int, deep: bool = False) -> tuple[Array, Array]:
    """The predictors, and their sums: per block, its own covariance and that from it rightwards."""
    grey, colour = (DEEP_GREY, DEEP_COLOUR) if deep else (GREY, COLOUR)
    phased, *plain = grey if channels == 1 else colour
    specs = [(phased, (width + 1 - phase % 2) // 2) for phase in range(_PHASES)]
    specs += [(spec, width) for spec in plain]
    regressions, end = aligned_zeros(len(specs), _REGRESSION), 0
    for regression, (spec, columns) in zip(regressions, specs, strict=True):
        first_own = spec.terms - channels
        terms = _terms(spec, channels)[:first_own]
        for name, offsets in zip(("sources", "bases"), terms.T, strict=True):
            regression[name] = WEST  # a spare term is always zero
            regression[name][: len(terms)] = offsets
        regression["size"], regression["first_own"] = spec.terms, first_own
        regression["blocks"] = blocks = -(-columns // spec.block)
        regression["cells"] = cells = spec.terms * (spec.terms + LANES) // 2
        regression["width"], regression["start"] = columns, end
        for name in "block", "row_decay", "block_decay", "row_share", "ridge":
            regression[name] = getattr(spec, name)
        end += 2 * cells * (blocks + 1)
    return regressions, aligned_zeros(end, np.float32)


@functools.cache
def _terms(spec: _PredictorSpec, channels: int) -> Array:
    """The two offsets of each term that there might be room for. The earlier slices' go first."""
    pairs = []
    for back, count in *enumerate(spec.slices, start=1), (RUNNING_MEAN, spec.from_mean):
        if count:
            same, *around = reference_offsets(back, count)
            pairs += [(same, WEST), *((offset, same) for offset in around)]
    pairs += [(offset, WEST) for offset in NEIGHBOURS[1 : spec.neighbours]]
    return np.reshape(np.array(pairs)[:, None] + np.arange(channels)[:, None], (-1, 2))


@helper
def regression_of(predictor: Int, x: Int, y: Int) -> Int:
    """Which regression is the given predictor of a pixel."""
    return predictor + _PHASES - 1 if predictor else (x & 1) + 2 * (y & 1)


@routine
def predict_pixel(regression: Record, sums: Array, history: Record, position: Int) -> None:
    """Set `predictions` for the next pixel from its neighbours."""
    if regression.column == 0:
        _start_row(regression, sums)
    if regression.filled == 0:
        _factorise(regression, sums)
        _back_substitute(regression)
    values, terms = history.values, regression.terms[regression.filled]
    predictions = load(values, position + WEST, PIXEL)
    for term in range(regression.first_own):
        base = values[np.uint64(position + regression.bases[term])]
        terms[term] = difference = values[np.uint64(position + regression.sources[term])] - base
        predictions += load(regression.weights, term * PIXEL, PIXEL) * difference
    store(regression.predictions, 0, predictions)


@helper
def observe_sample(regression: Record, channel: Int, value: Float, west: Float) -> None:
    """Note a sample, and correct the predictions of the later channels."""
    term = regression.first_own + channel
    regression.terms[regression.filled, term] = value - west
    effects = load(regression.factors, term * _FACTOR_ROW + regression.first_own, PIXEL)
    correction = effects * (value - regression.predictions[channel])
    store(regression.predictions, 0, flushed(load(regression.predictions, 0, PIXEL) + correction))


@helper
def end_pixel(regression: Record, sums: Array, pixel_weight: Float) -> None:
    """Give the pixel its weight in later fits."""
    regression.pixel_weight[regression.filled] = pixel_weight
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
    cells, decay = regression.cells, regression.block_decay
    share = regression.row_share / regression.blocks
    regression.left[:] = 0
    regression.whole_row[:] = 0
    for block in range(regression.blocks - 1, -1, -1):
        regression.own_sums = own = regression.start + 2 * cells * block
        for cell in range(0, cells, LANES):
            covariance = load(sums, own + cell, LANES)
            beyond = load(sums, own + 3 * cells + cell, LANES)
            store(sums, own + cells + cell, flushed(covariance + beyond * decay))
            whole = load(regression.whole_row, cell, LANES)
            store(regression.whole_row, cell, whole + covariance * share)


@routine
def _factorise(regression: Record, sums: Array) -> None:
    """LDL factorisation of the covariance around the block. `factors` gets a unit diagonal."""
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
            cells = bounded(cells, _MAX_CELL)
            store(reduced, panel + row * LANES, cells)
            cells *= np.float32(1) / (abs(reduced[diagonal]) + ridge)
            store(factors, row * _FACTOR_ROW + column, bounded(cells, _MAX_WEIGHT))


@routine
def _back_substitute(regression: Record) -> None:
    """Solve for the neighbours' weights, with one lane for each channel."""
    weights, factors, count = regression.weights, regression.factors, regression.first_own
    for row in range(count):
        store(weights, row * PIXEL, load(factors, row * _FACTOR_ROW + count, PIXEL))
    for column in range(count - 1, -1, -1):
        known = bounded(load(weights, column * PIXEL, PIXEL), _MAX_WEIGHT)
        store(weights, column * PIXEL, known)
        for row in range(column):
            rest = load(weights, row * PIXEL, PIXEL)
            store(weights, row * PIXEL, rest - known * factors[row, np.uint64(column)])


@routine
def _end_block(regression: Record, sums: Array) -> None:
    """Add the block's pixels to its covariance, four rows at a time, and that to `left`."""
    own, terms, row_decay, cell = regression.own_sums, regression.terms, regression.row_decay, 0
    for column in range(0, regression.size, LANES):
        for row in range(0, column + LANES, 4):
            first = second = third = fourth = broadcast(np.float32(0), LANES)
            for pixel in range(regression.filled):
                weighted = load(terms, pixel * _MAX_TERMS + column, LANES)
                weighted *= regression.pixel_weight[pixel]
                others = load(terms, pixel * _MAX_TERMS + row, 4)
                first += weighted * others[0]
                second += weighted * others[1]
                third += weighted * others[2]
                fourth += weighted * others[3]
            for products in first, second, third, fourth:
                covariance = flushed(load(sums, own + cell, LANES) * row_decay + products)
                store(sums, own + cell, covariance)
                left = load(regression.left, cell, LANES) * regression.block_decay
                store(regression.left, cell, flushed(left + covariance))
                cell += LANES
    regression.own_sums += 2 * regression.cells
    regression.filled = 0
