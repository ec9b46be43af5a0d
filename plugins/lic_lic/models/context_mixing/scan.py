"""The loop over the pixels, for both directions."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, exhausted
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import (
    load,
)
from lic_lic.models.context_mixing.canvas import COLUMNS, WHOLE_WINDOW, Canvas, likeness
from lic_lic.models.context_mixing.effort import Effort
from lic_lic.models.context_mixing.matches import LONGEST_RUN, Match, better_match
from lic_lic.models.context_mixing.memory import new_tables
from lic_lic.models.context_mixing.offers import Offers, new_offers, offer_colours
from lic_lic.models.context_mixing.orders import last_position, recall, remember
from lic_lic.models.context_mixing.scene import (
    ALL_SPELLED,
    ANY_FAILURE,
    FIRST_OFFER,
    LATER_OFFER,
    OBVIOUS,
    SPELLED,
    scene_at,
)
from lic_lic.models.context_mixing.shortcuts import (
    SITUATIONS,
    STACK_SITUATIONS,
    confirm,
    flat_span,
    guess_in_stack,
    obvious_guess,
)
from lic_lic.models.context_mixing.spelling import Speller, new_speller, spell_colour
from lic_lic.models.context_mixing.stills import Stills, cell_end, new_stills, pass_still_pixels
from lic_lic.models.context_mixing.tallies import new_tallies, risk_of, tally
from lic_lic.models.context_mixing.vectors import (
    LANES,
)

_DISTANCE, _RUN, _OUTCOME = range(3)
# So many spelled pixels in a row are taken for a photograph.
_PHOTO_RUN = 32


class Model(NamedTuple):
    """All that is learned in the course of one layer."""

    #: The match and the outcome of the last pixel in each column.
    columns: Array
    tallies: Array
    slots: Array
    offers: Offers
    speller: Speller
    stills: Stills


def new_model(
    stride: int,
    depths: list[int],
    spacing: int,
    table_bits: int,
    effort: Effort,
    changed_rows: Array,
) -> Model:
    """Only a stack has `changed_rows`: a flag for each row after its first slice."""
    columns = np.zeros((3, min(stride, COLUMNS) + 1), np.int32)
    columns[_DISTANCE] = 1
    tables = new_tables(table_bits, effort)
    return Model(
        columns,
        new_tallies(STACK_SITUATIONS if changed_rows.size else SITUATIONS),
        tables.slots,
        new_offers(tables, effort),
        new_speller(depths, spacing, stride, tables, effort),
        new_stills(changed_rows, effort.still_risk),
    )


@kernel
def code_pixels(coder: Coder, canvas: Canvas, model: Model, effort: Effort) -> None:
    """Write the canvas's colours, or fill them in. Stops early once the coder is exhausted."""
    colours, columns, refused = canvas.colours, model.columns, model.offers.colours.refused
    match = Match(np.int64(1), np.int64(0))
    position = canvas.start
    x = outcome = north_west = spelled_run = change_due = 0
    next_cell = position if canvas.behind else colours.size
    while position < colours.size and not exhausted(coder):
        if position >= next_cell:
            reached, reached_x, change_due = pass_still_pixels(
                coder, canvas, model.stills, position, x, match
            )
            if reached == colours.size:
                return
            if reached > position:
                _clear_outcomes(columns, canvas.stride, x, reached - position)
                position, x, outcome, north_west = reached, reached_x, OBVIOUS, OBVIOUS
            next_cell = cell_end(canvas, position, x)
        column = np.uint64(x & (COLUMNS - 1))
        north, north_east = columns[_OUTCOME, column], columns[_OUTCOME, column + np.uint64(1)]
        outcomes = outcome | north << 2 | north_east << 4 | north_west << 6

        agreement = likeness(canvas, position, position - match.distance)
        inherited = Match(np.int64(columns[_DISTANCE, column]), np.int64(columns[_RUN, column]))
        if inherited.distance == match.distance:
            match = Match(match.distance, max(match.run, inherited.run))
        elif agreement != WHOLE_WINDOW or inherited.run > match.run:
            match, agreement = better_match(canvas, position, match, agreement, inherited)

        guess = obvious_guess(canvas, position, match, agreement, outcomes & ANY_FAILURE != 0)
        if canvas.behind:
            guess = guess_in_stack(canvas, position, match, guess, change_due)
        risk = risk_of(model.tallies, guess.situation)
        shortcut = risk < effort.shortcut_risk
        span, confirmed, passed = 1, 0, 0
        if shortcut:
            if guess.flat:
                span = flat_span(
                    canvas,
                    position,
                    match,
                    min(canvas.stride - x, colours.size - position, COLUMNS - np.int64(column)),
                )
            confirmed = confirm(coder, canvas, position, span, guess.colour, risk)
            # Go on with the pixel that failed, or with the span's last.
            passed = min(confirmed, span - 1)
            if passed:
                for skipped in range(column, column + np.uint64(passed)):
                    columns[_OUTCOME, skipped] = OBVIOUS
                position, x, column = position + passed, x + passed, column + np.uint64(passed)
                outcomes = north = 0

        if confirmed == span:
            outcome, colour = OBVIOUS, guess.colour
        else:
            actual = colours[np.uint64(position)]
            memory = recall(model.slots, canvas, position)
            seen = last_position(model.slots, memory)
            if seen and agreement != WHOLE_WINDOW:
                found = Match(position - seen, np.int64(0))
                match, agreement = better_match(canvas, position, match, agreement, found)
            scene = scene_at(canvas, position, x, match, agreement, outcomes, change_due)
            refused[0] = guess.colour
            accepted, colour, refusals = offer_colours(
                coder, model.offers, effort.offers, memory, scene, np.int64(shortcut), actual
            )
            outcome = SPELLED if not accepted else LATER_OFFER if refusals else FIRST_OFFER
            if not accepted:
                hurried = effort.hurries and outcomes == ALL_SPELLED and spelled_run >= _PHOTO_RUN
                colour = spell_colour(
                    coder,
                    model.speller,
                    effort,
                    memory,
                    scene,
                    load(refused, 0, LANES),
                    refusals,
                    hurried,
                    actual,
                )
            remember(model.slots, memory, position, colour)
            colours[np.uint64(position)] = colour

        tally(model.tallies, guess.situation, passed + 1, colour != guess.colour)
        if change_due:
            unchanged = colour == colours[np.uint64(position - canvas.behind)]
            change_due = change_due - 1 if unchanged else 0
        right = colour == colours[np.uint64(position - match.distance)]
        run = min(match.run + np.int64(not guess.plain), LONGEST_RUN) if right else 0
        match = Match(match.distance, run)
        columns[_DISTANCE, column], columns[_OUTCOME, column] = match.distance, outcome
        columns[_RUN, column] = run - (run >> 3) if guess.plain else run
        spelled_run = spelled_run + 1 if outcome == SPELLED else 0
        north_west = north
        position += 1
        x = x + 1 if x + 1 < canvas.stride else 0


@helper
def _clear_outcomes(columns: Array, stride: Int, first: Int, count: Int) -> None:
    """Note that pixels were passed over, from a column on and into later rows."""
    for column in range(first, min(first + count, stride)):
        columns[_OUTCOME, np.uint64(column)] = OBVIOUS
    for column in range(min(first + count - stride, first)):
        columns[_OUTCOME, np.uint64(column)] = OBVIOUS
