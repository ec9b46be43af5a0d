"""Run mode: the cheap way through flat areas and long repeats, where most of a screenshot lies.

The predicted colour is the match's, or the one that continues the stripes around the pixel. Each
context counts its misses. Where the miss rate is low, one decision with that probability codes the
pixel, or eight of a flat span, and no hash table is read or written.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_bit, code_bits
from lic_formats.toolkit.jit import Float, Int, helper
from lic_formats.toolkit.lanes import bit_mask, broadcast, first_one, load, store
from lic_formats.toolkit.symbols import bit_length
from lic_lic.models.context_mixing.buffer import NEAREST_12, WHOLE_WINDOW, ColourBuffer, window_row
from lic_lic.models.context_mixing.matches import MAX_LENGTH, Match
from lic_lic.models.context_mixing.miss_counters import fixed_point
from lic_lic.models.context_mixing.vectors import LANES

_LENGTH_BUCKETS = MAX_LENGTH.bit_length() + 1
RUN_CONTEXTS = 8 * 3 * 2 * _LENGTH_BUCKETS * 2
STACK_RUN_CONTEXTS = 25 * RUN_CONTEXTS
_TRUSTED_LENGTH = 16
# The bits of `compare_windows` that stand for two rows.
_TWO_ROWS = 0xFFFF
_MAX_SPAN = 256
_LANE_BITS = 3


class RunPrediction(NamedTuple):
    """The colour that run mode predicts for a pixel."""

    colour: Int
    context: Int
    #: Whether the neighbourhood is stripes, in which any match would be right.
    striped: bool
    #: Whether this row and the one above are of one colour each, so the run may be long.
    flat: bool


@helper
def predict_run(
    buffer: ColourBuffer, position: Int, match: Match, agreement: Int, missed_nearby: bool
) -> RunPrediction:
    """`agreement` is the match's `compare_windows`."""
    colours = buffer.colours
    west, north = colours[np.uint64(position - 1)], colours[np.uint64(position - buffer.stride)]
    left, above = window_row(buffer, position, 0), window_row(buffer, position, 1)
    vertical = bit_mask(left == window_row(buffer, position - buffer.stride, 0))
    vertical |= bit_mask(above == window_row(buffer, position, 2)) << LANES
    horizontal = bit_mask(left == west) | bit_mask(above == north) << LANES
    near = NEAREST_12 & _TWO_ROWS
    stripes = np.int64(vertical & near == near) + 2 * np.int64(horizontal & near == near)
    stripes += 4 * np.int64((vertical if stripes & 1 else horizontal) == _TWO_ROWS)
    colour = north if stripes & 1 else west

    matched = colours[np.uint64(position - match.distance)]
    fit = np.int64(agreement & NEAREST_12 == NEAREST_12) + np.int64(agreement == WHOLE_WINDOW)
    context = (stripes * 3 + fit) * 2 + np.int64(matched == colour)
    context = (context * _LENGTH_BUCKETS + bit_length(match.length)) * 2 + np.int64(missed_nearby)
    trusted = stripes == 0 or (fit == 2 and match.length >= _TRUSTED_LENGTH)
    flat = (horizontal == _TWO_ROWS) & (matched == colour) & (not missed_nearby)
    return RunPrediction(matched if trusted else colour, context, stripes != 0, flat)


@helper
def predict_run_in_stack(
    buffer: ColourBuffer, position: Int, match: Match, run: RunPrediction, change_in: Int
) -> RunPrediction:
    """Revise a prediction by the previous slice. Its contexts follow those of a flat tile."""
    colours, before = buffer.colours, position - buffer.slice_size
    colocated = colours[np.uint64(before)]
    same = bit_mask(window_row(buffer, position, 0) == window_row(buffer, before, 0))
    same |= bit_mask(window_row(buffer, position, 1) == window_row(buffer, before, 1)) << LANES
    unchanged = same & NEAREST_12 == NEAREST_12 & _TWO_ROWS
    static = unchanged and not run.striped and match.length < _TRUSTED_LENGTH
    colour = colocated if static else run.colour
    east, south = colours[np.uint64(before + 1)], colours[np.uint64(before + buffer.stride)]
    west = colours[np.uint64(before - 1)]
    uniform = (east == colocated) & (south == colocated) & (west == colocated)
    kind = 1 + np.int64(colocated == colour) + 2 * np.int64(unchanged) + 4 * np.int64(uniform)
    kind += 8 * (min(change_in, 1) + np.int64(change_in == 1))
    flat = run.flat & uniform & (change_in == 0)
    return RunPrediction(colour, run.context + kind * RUN_CONTEXTS, run.striped, flat)


@helper
def flat_span(buffer: ColourBuffer, position: Int, match: Match, limit: Int) -> Int:
    """For how many pixels, from 1 to `limit`, neither the row above nor the match changes."""
    colours = buffer.colours
    west, north = colours[np.uint64(position - 1)], colours[np.uint64(position - buffer.stride)]
    span, limit = 1, min(limit, _MAX_SPAN, buffer.stride - 3)
    while span + LANES <= limit:
        same = bit_mask(load(colours, position + span - buffer.stride + 3, LANES) == north)
        # A nearer match would reach into the span itself, which a decoder does not know yet.
        if match.distance >= span + LANES:
            same &= bit_mask(load(colours, position + span - match.distance, LANES) == west)
        if buffer.slice_size:
            before = position - buffer.slice_size
            colocated = colours[np.uint64(before)]
            same &= bit_mask(load(colours, before + span + 1, LANES) == colocated)
            same &= bit_mask(load(colours, before + span + buffer.stride, LANES) == colocated)
        if same != 255:
            return span + first_one(~same)
        span += LANES
    return span


@helper
def code_run(
    coder: Coder, buffer: ColourBuffer, position: Int, span: Int, colour: Int, miss_rate: Float
) -> Int:
    """Code how many pixels of a span have the colour before one has not, and return that."""
    colours, hits = buffer.colours, 0
    while hits < span:
        at = position + hits
        # One decision serves eight pixels, and after a miss the first wrong one is named.
        whole = hits + LANES <= span
        if whole:
            wrong = bit_mask(load(colours, at, LANES) != colour)
        else:
            wrong = np.int64(colours[np.uint64(at)] != colour)
        if code_bit(coder, wrong != 0, fixed_point(miss_rate * np.float32(LANES if whole else 1))):
            right = code_bits(coder, first_one(wrong), _LANE_BITS) if whole else 0
            for index in range(at, at + right):
                colours[np.uint64(index)] = colour
            return hits + right
        if whole:
            store(colours, at, broadcast(np.int32(colour), LANES))
        else:
            colours[np.uint64(at)] = colour
        hits += LANES if whole else 1
    return hits
