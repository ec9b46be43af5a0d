"""Skipping what has not changed since the previous slice, as a video codec skips blocks.

Unchanged rows are known beforehand, and are only copied. Other rows go in blocks of eight pixels.
Where changes have been rare, a skip flag says whether the block has any, and only then do its
pixels reach a model.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_bit, exhausted
from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import bit_mask, count_ones, load, store
from lic_lic.models.context_mixing.buffer import ColourBuffer, two_slices_back
from lic_lic.models.context_mixing.matches import Match
from lic_lic.models.context_mixing.miss_counters import (
    fixed_point,
    miss_rate_of,
    new_miss_counters,
    update_counter,
)
from lic_lic.models.context_mixing.vectors import LANES

_CONTEXTS = 1 << 9
#: A match enters a block's context from this length on.
_TRUSTED_LENGTH = 8
#: The fields of `SkipModel.pending`.
_POSITION, _CONTEXT = range(2)


class SkipModel(NamedTuple):
    """What is known and learned about changes."""

    #: For each row from the buffer's start on, whether it differs from the previous slice's.
    changed_rows: Array
    miss_counters: Array
    #: The last block that went to the model. It is counted once its pixels are known.
    pending: Array
    #: A block gets a skip flag where changes have been rarer than this, which is below 1.
    threshold: float


def new_skip_model(changed_rows: Array, threshold: float) -> SkipModel:
    return SkipModel(changed_rows, new_miss_counters(_CONTEXTS), np.zeros(2, np.int64), threshold)


@routine
def skip_unchanged(
    coder: Coder, buffer: ColourBuffer, skips: SkipModel, position: Int, column: Int, match: Match
) -> tuple[Int, Int, Int]:
    """Go on to the next block that a model has to code, or to the buffer's end.

    Returns its position and column, and within how many pixels a change must come: 0 if none must.
    """
    colours, stride, slice_size = buffer.colours, buffer.stride, buffer.slice_size
    trusted = match.length >= _TRUSTED_LENGTH and match.distance >= LANES
    distance = match.distance if trusted else slice_size
    if skips.pending[_POSITION]:
        changed = _differences(buffer, skips.pending[_POSITION], slice_size) != 0
        update_counter(skips.miss_counters, skips.pending[_CONTEXT], np.int64(1), changed)
        skips.pending[_POSITION] = 0
    while True:
        if column == 0 or column == stride:
            column, row = 0, (position - buffer.start) // stride
            while position < colours.size and not skips.changed_rows[row]:
                for at in range(position, position + stride, LANES):
                    block = min(at, position + stride - LANES)
                    store(colours, block, load(colours, block - slice_size, LANES))
                position, row = position + stride, row + 1
            if position == colours.size or exhausted(coder):
                return colours.size, 0, 0
        if column + LANES > stride:
            return position, column, 0
        context = _context(buffer, position, distance)
        miss_rate = miss_rate_of(skips.miss_counters, context)
        flagged = miss_rate < skips.threshold
        if not flagged or code_bit(
            coder, _differences(buffer, position, slice_size) != 0, fixed_point(miss_rate)
        ):
            skips.pending[_POSITION], skips.pending[_CONTEXT] = position, context
            return position, column, LANES * np.int64(flagged)
        store(colours, position, load(colours, position - slice_size, LANES))
        update_counter(skips.miss_counters, context, np.int64(1), False)
        position, column = position + LANES, column + LANES


@helper
def block_end(buffer: ColourBuffer, position: Int, column: Int) -> Int:
    """Where a block ends. The last of a row may be short, and then always goes to the model."""
    return position + min(LANES, buffer.stride - column)


@helper
def _differences(buffer: ColourBuffer, position: Int, distance: Int) -> Int:
    """Which of eight pixels differ from those that lie `distance` before them."""
    colours = buffer.colours
    return bit_mask(load(colours, position, LANES) != load(colours, position - distance, LANES))


@helper
def _context(buffer: ColourBuffer, position: Int, distance: Int) -> Int:
    """Whether there are changes around a block, now and a slice earlier, and what it showed."""
    slice_size, before = buffer.slice_size, position - buffer.slice_size
    west = _differences(buffer, position - LANES, slice_size)
    north = _differences(buffer, position - buffer.stride, slice_size)
    last_changes = _differences(buffer, before, two_slices_back(buffer, position) - slice_size)
    edges = count_ones(_differences(buffer, before, np.int64(1)))
    edges += np.int64(_differences(buffer, before + buffer.stride, buffer.stride) != 0)
    matched = load(buffer.colours, position - distance, LANES)
    match_differs = bit_mask(matched != load(buffer.colours, before, LANES))
    context = np.int64(west != 0) + np.int64(west >= 1 << LANES - 1)
    context |= (np.int64(north != 0) + np.int64(count_ones(north) > 1)) << 2
    context |= np.int64(last_changes != 0) << 4 | np.int64(match_differs != 0) << 5
    return context | (min(edges, 3) + np.int64(edges > 5)) << 6
