"""The loop over a strip's pixels, which is the same for encoding and decoding."""

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, exhausted
from lic_formats.toolkit.jit import Array, kernel
from lic_formats.toolkit.lanes import broadcast, load, store
from lic_lic.models.wls.clues import (
    Memory,
    add_clues,
    fetch_tallies,
    find_contexts,
    remember,
)
from lic_lic.models.wls.distribution import code_value, find_slopes, place_window, weigh_bins
from lic_lic.models.wls.floats import exp2, log2
from lic_lic.models.wls.history import PIXEL, START, WEST, invent_rows_above, slide_rows
from lic_lic.models.wls.network import evaluate, learn
from lic_lic.models.wls.palette import (
    COLOUR_CHANNELS,
    Palette,
    add_palette_clue,
    choose_rows,
    mark_colour,
)
from lic_lic.models.wls.references import Carried, fetch_lines, keep_row
from lic_lic.models.wls.regression import (
    PREDICTORS,
    end_pixel,
    guess_pixel,
    in_charge,
    take_sample,
)
from lic_lic.models.wls.surroundings import (
    describe_area,
    describe_errors,
    describe_position,
    leave_trace,
    pool_traces,
)

_OWN_ERROR = 0.15
_IMPORTANCE_POWER = 1.5
_IMPORTANCE_FLOOR = 0.2


@kernel
def code_strip(
    coder: Coder,
    strip: Array,
    histories: Array,
    regressions: Array,
    sums: Array,
    all_surroundings: Array,
    networks: Array,
    windows: Array,
    memory: Memory,
    palette: Palette,
    carried: Carried,
) -> None:
    history, surroundings, window = histories[0], all_surroundings[0], windows[0]
    height, width, channels = strip.shape
    contexts = memory.contexts[0]
    for y in range(height):
        if exhausted(coder):
            return
        if 0 < history.slice_height <= y:
            contexts.slice = y // history.slice_height
            fetch_lines(history, strip, carried, y)
        for x in range(width):
            place = START + x * PIXEL
            pixel = history.values[place:]
            for predictor in range(PREDICTORS):
                guess_pixel(regressions[in_charge(predictor, x, y)], sums, history, place)
            pool_traces(surroundings, history, place)
            unrest = 0.0
            for channel in range(channels):
                lowest, highest = history.lowest[channel], history.highest[channel]
                network = networks[channel]
                inputs = network.signals[network.filled]
                find_contexts(memory, history, place, channel)
                for predictor in range(PREDICTORS):
                    guesses = load(regressions[in_charge(predictor, x, y)].guesses, 0, PIXEL)
                    store(surroundings.guesses, predictor * PIXEL, guesses)
                describe_errors(inputs, window, surroundings, history, place, channel)
                prediction = np.int64(window.prediction)
                fetch_tallies(memory, prediction)
                in_colour = channel < COLOUR_CHANNELS <= channels
                if in_colour:
                    choose_rows(
                        palette, pixel, channel, surroundings.hues, surroundings.scales, prediction
                    )
                describe_area(inputs, window, surroundings, contexts, channel)
                describe_position(inputs, window, history, contexts, channel, x, y)
                evaluate(network)
                place_window(window, network.outputs, lowest, highest)
                if window.shift == 0:
                    add_clues(memory, window)
                    if in_colour:
                        add_palette_clue(palette, window)
                weigh_bins(window, network.outputs)
                value = code_value(coder, window, np.int64(strip[y, x, channel]), lowest, highest)
                strip[y, x, channel] = pixel[channel] = value
                find_slopes(window)
                learn(network, window.slopes)
                remember(memory, window, pixel, channel)
                leave_trace(surroundings, history, window, place, channel)
                west = history.values[place + WEST + channel]
                for predictor in range(PREDICTORS):
                    take_sample(
                        regressions[in_charge(predictor, x, y)], channel, pixel[channel], west
                    )
                unrest += window.unit + abs(history.errors[place + channel]) * _OWN_ERROR
            if channels >= COLOUR_CHANNELS:
                mark_colour(palette, pixel)
            unrests = broadcast(np.float32(unrest / channels + _IMPORTANCE_FLOOR), PIXEL)
            importance = exp2(log2(unrests) * -_IMPORTANCE_POWER)[0]
            for predictor in range(PREDICTORS):
                end_pixel(regressions[in_charge(predictor, x, y)], sums, importance)
            if y == 0:
                invent_rows_above(history, place)
        if history.slice_height:
            keep_row(history, carried, y)
        slide_rows(history)
