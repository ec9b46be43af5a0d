"""The loop over the pixels, for both directions."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, exhausted
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import load
from lic_lic.models.context_mixing import run_mode, skipping
from lic_lic.models.context_mixing.buffer import (
    MAX_COLUMNS,
    WHOLE_WINDOW,
    ColourBuffer,
    compare_windows,
)
from lic_lic.models.context_mixing.candidates import (
    CandidateModel,
    code_candidates,
    new_candidate_model,
)
from lic_lic.models.context_mixing.features import (
    ALL_LITERALS,
    ANY_MISS,
    FIRST_TRY,
    LATER_TRY,
    LITERAL,
    RUN,
    features_at,
)
from lic_lic.models.context_mixing.hash_tables import new_hash_tables
from lic_lic.models.context_mixing.literals import LiteralModel, code_literal, new_literal_model
from lic_lic.models.context_mixing.matches import MAX_LENGTH, Match, better_match
from lic_lic.models.context_mixing.miss_counters import (
    miss_rate_of,
    new_miss_counters,
    update_counter,
)
from lic_lic.models.context_mixing.orders import last_position, look_up_orders, update_orders
from lic_lic.models.context_mixing.settings import MixingSettings
from lic_lic.models.context_mixing.vectors import LANES

_DISTANCE, _LENGTH, _OUTCOME = range(3)
# So many literals in a row are taken for a photograph.
_PHOTO_RUN = 32


class MixingState(NamedTuple):
    """All that is learned in the course of one channel group."""

    #: The match and the outcome of the last pixel in each column.
    columns: Array
    miss_counters: Array
    slots: Array
    candidates: CandidateModel
    literals: LiteralModel
    skips: skipping.SkipModel


def new_state(
    stride: int,
    depths: list[int],
    spacing: int,
    table_bits: int,
    settings: MixingSettings,
    changed_rows: Array,
) -> MixingState:
    """Only a stack has `changed_rows`: a flag for each row after its first slice."""
    columns = np.zeros((3, min(stride, MAX_COLUMNS) + 1), np.int32)
    columns[_DISTANCE] = 1
    tables = new_hash_tables(table_bits, settings)
    return MixingState(
        columns,
        new_miss_counters(
            run_mode.STACK_RUN_CONTEXTS if changed_rows.size else run_mode.RUN_CONTEXTS
        ),
        tables.slots,
        new_candidate_model(tables, settings),
        new_literal_model(depths, spacing, stride, tables, settings),
        skipping.new_skip_model(changed_rows, settings.skip_threshold),
    )


@kernel
def code_pixels(
    coder: Coder, buffer: ColourBuffer, state: MixingState, settings: MixingSettings
) -> None:
    """Write the buffer's colours, or fill them in. Stops early once the coder is exhausted."""
    colours, columns, rejected = buffer.colours, state.columns, state.candidates.colours.rejected
    match = Match(np.int64(1), np.int64(0))
    position = buffer.start
    x = outcome = north_west = literals = change_in = 0
    next_block = position if buffer.slice_size else colours.size
    while position < colours.size and not exhausted(coder):
        if position >= next_block:
            reached, reached_x, change_in = skipping.skip_unchanged(
                coder, buffer, state.skips, position, x, match
            )
            if reached == colours.size:
                return
            if reached > position:
                _clear_outcomes(columns, buffer.stride, x, reached - position)
                position, x, outcome, north_west = reached, reached_x, RUN, RUN
            next_block = skipping.block_end(buffer, position, x)
        column = np.uint64(x & (MAX_COLUMNS - 1))
        north, north_east = columns[_OUTCOME, column], columns[_OUTCOME, column + np.uint64(1)]
        outcomes = outcome | north << 2 | north_east << 4 | north_west << 6

        agreement = compare_windows(buffer, position, position - match.distance)
        inherited = Match(np.int64(columns[_DISTANCE, column]), np.int64(columns[_LENGTH, column]))
        if inherited.distance == match.distance:
            match = Match(match.distance, max(match.length, inherited.length))
        elif agreement != WHOLE_WINDOW or inherited.length > match.length:
            match, agreement = better_match(buffer, position, match, agreement, inherited)

        run = run_mode.predict_run(buffer, position, match, agreement, outcomes & ANY_MISS != 0)
        if buffer.slice_size:
            run = run_mode.predict_run_in_stack(buffer, position, match, run, change_in)
        miss_rate = miss_rate_of(state.miss_counters, run.context)
        in_run = miss_rate < settings.run_threshold
        span, hits, passed = 1, 0, 0
        if in_run:
            if run.flat:
                room = min(buffer.stride - x, colours.size - position)
                span = run_mode.flat_span(
                    buffer, position, match, min(room, MAX_COLUMNS - np.int64(column))
                )
            hits = run_mode.code_run(coder, buffer, position, span, run.colour, miss_rate)
            # Go on with the pixel that missed, or with the span's last.
            passed = min(hits, span - 1)
            if passed:
                for skipped in range(column, column + np.uint64(passed)):
                    columns[_OUTCOME, skipped] = RUN
                position, x, column = position + passed, x + passed, column + np.uint64(passed)
                outcomes = north = 0

        if hits == span:
            outcome, colour = RUN, run.colour
        else:
            actual = colours[np.uint64(position)]
            orders = look_up_orders(state.slots, buffer, position)
            seen = last_position(state.slots, orders)
            if seen and agreement != WHOLE_WINDOW:
                found = Match(position - seen, np.int64(0))
                match, agreement = better_match(buffer, position, match, agreement, found)
            pixel = features_at(buffer, position, x, match, agreement, outcomes, change_in)
            rejected[0] = run.colour
            accepted, colour, rejections = code_candidates(
                coder,
                state.candidates,
                settings.candidates,
                orders,
                pixel,
                np.int64(in_run),
                actual,
            )
            outcome = LITERAL if not accepted else LATER_TRY if rejections else FIRST_TRY
            if not accepted:
                photo = settings.photo_mode and outcomes == ALL_LITERALS and literals >= _PHOTO_RUN
                tried = load(rejected, 0, LANES)
                colour = code_literal(
                    coder, state.literals, settings, orders, pixel, tried, rejections, photo, actual
                )
            update_orders(state.slots, orders, position, colour)
            colours[np.uint64(position)] = colour

        update_counter(state.miss_counters, run.context, passed + 1, colour != run.colour)
        if change_in:
            unchanged = colour == colours[np.uint64(position - buffer.slice_size)]
            change_in = change_in - 1 if unchanged else 0
        hit = colour == colours[np.uint64(position - match.distance)]
        length = min(match.length + np.int64(not run.striped), MAX_LENGTH) if hit else 0
        match = Match(match.distance, length)
        columns[_DISTANCE, column], columns[_OUTCOME, column] = match.distance, outcome
        columns[_LENGTH, column] = length - (length >> 3) if run.striped else length
        literals = literals + 1 if outcome == LITERAL else 0
        north_west = north
        position += 1
        x = x + 1 if x + 1 < buffer.stride else 0


@helper
def _clear_outcomes(columns: Array, stride: Int, first: Int, count: Int) -> None:
    """Note that pixels were skipped, from a column on and into later rows."""
    for column in range(first, min(first + count, stride)):
        columns[_OUTCOME, np.uint64(column)] = RUN
    for column in range(min(first + count - stride, first)):
        columns[_OUTCOME, np.uint64(column)] = RUN
