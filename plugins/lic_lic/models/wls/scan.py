"""The loop over a strip's pixels, which is the same for encoding and decoding."""

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, exhausted
from lic_formats.toolkit.jit import Array, kernel
from lic_formats.toolkit.lanes import broadcast, load, store
from lic_lic.models.wls import distribution, features, regression
from lic_lic.models.wls.floats import exp2, log2
from lic_lic.models.wls.history import PIXEL, START, WEST, pad_rows_above, slide_rows
from lic_lic.models.wls.inputs import (
    area_inputs,
    error_inputs,
    pool_stats,
    position_inputs,
    record_stats,
)
from lic_lic.models.wls.network import backward, forward
from lic_lic.models.wls.palette import (
    COLOUR_CHANNELS,
    SeenColours,
    add_colour,
    add_palette_feature,
    choose_rows,
)
from lic_lic.models.wls.references import ReferenceRows, fetch_lines, keep_row
from lic_lic.models.wls.regression import PREDICTORS, regression_of

# A pixel's weight in the least squares falls with the error around it.
_ERROR_GAIN = 0.15
_WEIGHT_EXPONENT = 1.5
_ERROR_FLOOR = 0.2


@kernel
def code_strip(
    coder: Coder,
    strip: Array,
    histories: Array,
    references: ReferenceRows,
    regressions: Array,
    sums: Array,
    input_states: Array,
    networks: Array,
    windows: Array,
    tables: features.ContextTables,
    palette: SeenColours,
) -> None:
    history, state, window = histories[0], input_states[0], windows[0]
    height, width, channels = strip.shape
    contexts = tables.contexts[0]
    for y in range(height):
        if exhausted(coder):
            return
        if 0 < history.slice_height <= y:
            contexts.slice = y // history.slice_height
            fetch_lines(history, strip, references, y)
        for x in range(width):
            position = START + x * PIXEL
            pixel = history.values[position:]
            for predictor in range(PREDICTORS):
                fit = regressions[regression_of(predictor, x, y)]
                regression.predict_pixel(fit, sums, history, position)
            pool_stats(state, history, position)
            local_error = 0.0
            for channel in range(channels):
                lowest, highest = history.lowest[channel], history.highest[channel]
                network = networks[channel]
                inputs = network.activations[network.filled]
                features.find_contexts(tables, history, position, channel)
                for predictor in range(PREDICTORS):
                    fit = regressions[regression_of(predictor, x, y)]
                    store(state.predictions, predictor * PIXEL, load(fit.predictions, 0, PIXEL))
                error_inputs(inputs, window, state, history, position, channel)
                prediction = np.int64(window.prediction)
                features.prefetch_counts(tables, prediction)
                in_colour = channel < COLOUR_CHANNELS <= channels
                if in_colour:
                    choose_rows(palette, pixel, channel, state.chromas, state.scales, prediction)
                area_inputs(inputs, window, state, contexts, channel)
                position_inputs(inputs, window, history, contexts, channel, x, y)
                forward(network)
                distribution.place_window(window, network.outputs, lowest, highest)
                if window.shift == 0:
                    features.add_features(tables, window)
                    if in_colour:
                        add_palette_feature(palette, window)
                distribution.find_probabilities(window, network.outputs)
                value = np.int64(strip[y, x, channel])
                value = distribution.code_value(coder, window, value, lowest, highest)
                strip[y, x, channel] = pixel[channel] = value
                distribution.find_gradients(window)
                backward(network, window.gradients)
                features.update_tables(tables, window, pixel, channel)
                record_stats(state, history, window, position, channel)
                west = history.values[position + WEST + channel]
                for predictor in range(PREDICTORS):
                    fit = regressions[regression_of(predictor, x, y)]
                    regression.observe_sample(fit, channel, pixel[channel], west)
                local_error += window.scale + abs(history.errors[position + channel]) * _ERROR_GAIN
            if channels >= COLOUR_CHANNELS:
                add_colour(palette, pixel)
            mean_error = broadcast(np.float32(local_error / channels + _ERROR_FLOOR), PIXEL)
            pixel_weight = exp2(log2(mean_error) * -_WEIGHT_EXPONENT)[0]
            for predictor in range(PREDICTORS):
                fit = regressions[regression_of(predictor, x, y)]
                regression.end_pixel(fit, sums, pixel_weight)
            if y == 0:
                pad_rows_above(history, position)
        if history.slice_height:
            keep_row(history, references, y)
        slide_rows(history)
