"""The loop over the pixels, for both directions."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, exhausted
from lic_formats.toolkit.jit import Array, kernel
from lic_formats.toolkit.lanes import load
from lic_lic.models.graphics import candidates, channels
from lic_lic.models.graphics.candidates import (
    OBVIOUS,
    SPELLED,
    Scene,
    last_position,
    offer_colours,
    recall,
    remember,
)
from lic_lic.models.graphics.canvas import WHOLE_WINDOW, Canvas, likeness, neighbours
from lic_lic.models.graphics.channels import Speller, spell_colour
from lic_lic.models.graphics.effort import Effort
from lic_lic.models.graphics.matches import LONGEST_RUN, Match, better_match, match_quality
from lic_lic.models.graphics.mixing import Mixer, new_mixer
from lic_lic.models.graphics.shortcuts import confirm, new_tallies, obvious_colour, risk_of, tally
from lic_lic.models.graphics.vectors import LANES

_COLUMNS = 1 << 14
_DISTANCE, _RUN, _OUTCOME = range(3)


class Model(NamedTuple):
    """All that is learned in the course of one layer."""

    tallies: Array
    slots: Array
    mixer: Mixer
    speller: Speller
    #: The match and the outcome of the last pixel in each column.
    columns: Array
    pool: Array
    refused: Array


def new_model(
    canvas: Canvas, depths: list[int], spacing: int, table_bits: int, effort: Effort
) -> Model:
    own_weights = [
        candidates.FIRST_WEIGHTS,
        channels.FIRST_GUESS_WEIGHTS,
        channels.FIRST_BIT_WEIGHTS,
    ]
    columns = np.zeros((min(canvas.stride, _COLUMNS) + 1, 3), np.int32)
    columns[:, _DISTANCE] = 1
    return Model(
        new_tallies(),
        candidates.new_slots(min(table_bits, effort.table_bits)),
        new_mixer(
            effort.groups,
            min(table_bits + effort.groups // 2, effort.table_bits + 1),
            np.array(own_weights),
        ),
        channels.new_speller(depths, spacing, canvas.stride, table_bits, effort),
        columns,
        np.zeros(3 * LANES + 1, np.int32),
        np.zeros(2 * LANES, np.int32),
    )


@kernel
def code_pixels(coder: Coder, canvas: Canvas, model: Model, effort: Effort) -> None:
    """Write the canvas's colours, or fill them in. Stops early once the coder is exhausted."""
    colours, columns = canvas.colours, model.columns
    match = Match(np.int64(1), np.int64(0))
    x = outcome = north_west = 0
    for position in range(canvas.start, colours.size):
        column = np.uint64(x & (_COLUMNS - 1))
        actual = colours[np.uint64(position)]
        north, north_east = columns[column, _OUTCOME], columns[column + np.uint64(1), _OUTCOME]
        outcomes = outcome | north << 2 | north_east << 4 | north_west << 6

        agreement = likeness(canvas, position, position - match.distance)
        inherited = Match(np.int64(columns[column, _DISTANCE]), np.int64(columns[column, _RUN]))
        if inherited.distance == match.distance:
            match = Match(match.distance, max(match.run, inherited.run))
        elif agreement != WHOLE_WINDOW or inherited.run > match.run:
            match, agreement = better_match(canvas, position, match, agreement, inherited)

        troubled = np.int64(outcomes & 0b10101010 != 0)
        obvious, situation, plain = obvious_colour(canvas, position, match, agreement, troubled)
        risk = risk_of(model.tallies, situation)
        shortcut = risk < effort.shortcut_risk
        if shortcut and confirm(coder, actual == obvious, risk):
            outcome, colour = OBVIOUS, obvious
        else:
            if exhausted(coder):
                return
            memory = recall(model.slots, canvas, position)
            seen = last_position(model.slots, memory)
            if seen and agreement != WHOLE_WINDOW:
                found = Match(position - seen, np.int64(0))
                match, agreement = better_match(canvas, position, match, agreement, found)
            scene = Scene(
                neighbours(canvas, position, 0),
                neighbours(canvas, position, 1),
                colours[position - match.distance],
                match_quality(match, agreement),
                match.run,
                outcomes,
                x,
            )
            model.refused[0] = obvious
            outcome, colour, refusals = offer_colours(
                coder,
                model.mixer,
                effort,
                memory,
                scene,
                model.pool,
                model.refused,
                np.int64(shortcut),
                actual,
            )
            if outcome == SPELLED:
                refused = load(model.refused, 0, LANES)
                colour = spell_colour(
                    coder,
                    model.mixer,
                    effort,
                    model.speller,
                    memory,
                    scene,
                    refused,
                    min(refusals, LANES),
                    actual,
                )
            remember(model.slots, memory, position, colour)

        colours[np.uint64(position)] = colour
        tally(model.tallies, situation, colour == obvious)
        run = min(match.run + np.int64(not plain), LONGEST_RUN)
        match = Match(
            match.distance, run if colour == colours[np.uint64(position - match.distance)] else 0
        )
        columns[column, _DISTANCE], columns[column, _OUTCOME] = match.distance, outcome
        columns[column, _RUN] = match.run - (match.run >> 3) if plain else match.run
        north_west = north
        x = x + 1 if x + 1 < canvas.stride else 0
