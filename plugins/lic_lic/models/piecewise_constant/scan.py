"""The loop over the pixels, for both directions."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, exhausted
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import Lanes, bit_mask, load, total
from lic_lic.models.context_mixing import skipping
from lic_lic.models.context_mixing.buffer import (
    COLOCATED,
    NORTH,
    PREV_NORTH,
    PREV_WEST,
    WEST,
    ColourBuffer,
    neighbours,
    split_stack,
    temporal_neighbours,
)
from lic_lic.models.context_mixing.matches import MAX_LENGTH, Match
from lic_lic.models.context_mixing.vectors import HASH_MULTIPLIER, LANES, NEIGHBOUR_FACTORS
from lic_lic.models.piecewise_constant import local_palette
from lic_lic.models.piecewise_constant.candidates import (
    FIRST_SLICE,
    IndexFeatures,
    IndexModel,
    code_candidates,
    new_index_model,
)

_TABLE_BITS = range(10, 17)
_SKIP_THRESHOLD = 0.3
_TRUSTED_LENGTH = 4


class PiecewiseState(NamedTuple):
    """All that is learned in the course of a stack."""

    skips: skipping.SkipModel
    candidates: IndexModel
    palette: local_palette.LocalPalette
    #: Where the neighbourhood with each hash was last seen, or 0.
    positions: Array
    #: For each colour, the one that last took its place.
    successors: Array


def code_indices(
    coder: Coder, buffer: ColourBuffer, changed: Array, colours: int, mixed: bool
) -> None:
    """Write the `changed` rows of a buffer of indices below `colours`, or fill in all rows."""
    height = changed.shape[1]
    wanted = (int(changed.sum()) * buffer.stride // 4).bit_length()
    table_bits = min(max(wanted, _TABLE_BITS[0]), _TABLE_BITS[-1])
    state = PiecewiseState(
        skipping.new_skip_model(changed[1:].ravel(), _SKIP_THRESHOLD),
        new_index_model(table_bits, mixed),
        local_palette.new_local_palette(colours, height * buffer.stride),
        np.zeros(1 << table_bits, np.int32),
        np.zeros(colours, np.int32),
    )
    for part, rows in zip(split_stack(buffer, height), (changed[:1], changed[1:]), strict=True):
        _code_pixels(coder, part, state, rows)


@kernel
def _code_pixels(coder: Coder, buffer: ColourBuffer, state: PiecewiseState, changed: Array) -> None:
    """Stops early once the coder is exhausted."""
    colours, position, palette = buffer.colours, buffer.start, state.palette
    slice_pixels = changed.shape[1] * buffer.stride
    next_block = position if buffer.slice_size else colours.size
    next_palette = position if palette.varies else colours.size
    match = Match(np.int64(1), np.int64(0))
    x = change_in = misses = 0
    while position < colours.size and not exhausted(coder):
        if position >= next_block:
            position, x, change_in = skipping.skip_unchanged(
                coder, buffer, state.skips, position, x, match
            )
            if position == colours.size:
                return
            next_block = skipping.block_end(buffer, position, x)
        if position >= next_palette:
            number = (position - buffer.start) // slice_pixels
            start = buffer.start + number * slice_pixels
            local_palette.code_local_palette(coder, palette, buffer, start, changed[number])
            next_palette = start + slice_pixels

        near = neighbours(buffer, position, np.int64(0))
        if buffer.slice_size:
            far = temporal_neighbours(buffer, position)
            colocated = far[COLOCATED]
            unchanged: Int = np.int64(far[PREV_WEST] == near[WEST])
            unchanged += np.int64(far[PREV_NORTH] == near[NORTH])
        else:
            far = neighbours(buffer, position, np.int64(1))
            colocated, unchanged = near[WEST], FIRST_SLICE
        textured, key = bit_mask(near != near[WEST]) != 0, 0
        if textured:
            key = _hash(colours, position, near) & state.positions.size - 1
            seen, state.positions[np.uint64(key)] = state.positions[np.uint64(key)], position
            if seen and not match.length:
                match = Match(position - seen, np.int64(0))
        matched = colours[np.uint64(position - match.distance)]
        successor = state.successors[np.uint64(colocated)]
        pixel = IndexFeatures(
            near,
            far,
            key,
            colocated,
            successor,
            matched,
            match.length,
            unchanged,
            change_in,
            misses,
        )

        trusted = textured and match.length >= _TRUSTED_LENGTH
        first = matched if trusted else colocated if unchanged else near[WEST]
        actual = colours[np.uint64(position)]
        hit, colour, rejections = code_candidates(coder, state.candidates, pixel, first, actual)
        if not hit:
            static = 0 < unchanged < FIRST_SLICE
            colour = local_palette.code_escape(coder, palette, near, colocated, static, actual)
        colours[np.uint64(position)] = colour

        if colour != colocated:
            state.successors[np.uint64(colocated)], change_in = colour, 0
        change_in, misses = max(change_in - 1, 0), misses << 1 & 255 | min(rejections, 1)
        length = min(match.length + np.int64(textured), MAX_LENGTH) if colour == matched else 0
        match = Match(match.distance, length)
        position += 1
        x = x + 1 if x + 1 < buffer.stride else 0


@helper
def _hash(colours: Array, position: Int, near: Lanes) -> Int:
    """Of the nearest neighbours, and the third and fourth pixel to the west."""
    key = total(near * load(NEIGHBOUR_FACTORS, 0, LANES))
    key += np.int64(colours[np.uint64(position - 3)]) * NEIGHBOUR_FACTORS[LANES]
    key += np.int64(colours[np.uint64(position - 4)]) * NEIGHBOUR_FACTORS[LANES + 1]
    return (key & 0xFFFFFFFF) * HASH_MULTIPLIER >> 24
