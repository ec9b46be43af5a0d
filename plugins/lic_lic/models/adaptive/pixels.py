"""The loop over a strip's pixels, which is the same for encoding and decoding."""

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, exhausted
from lic_formats.toolkit.jit import Array, kernel
from lic_formats.toolkit.lanes import broadcast, load, store
from lic_lic.models.adaptive import clues, distribution, network, regression
from lic_lic.models.adaptive.floats import exp2, log2
from lic_lic.models.adaptive.history import PIXEL, START, WEST, invent_rows_above, slide_rows
from lic_lic.models.adaptive.network import WIDTH
from lic_lic.models.adaptive.surroundings import describe, leave_trace, survey_pixel

_LOCAL_SHARE = 0.35
_OWN_ERROR = 0.3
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
    memory: clues.Memory,
) -> None:
    history, surroundings, window = histories[0], all_surroundings[0], windows[0]
    height, width, channels = strip.shape
    keys = memory.keys[0]
    for y in range(height):
        if exhausted(coder):
            return
        for index in range(regression.REGRESSIONS):
            regression.start_row(regressions[index], sums)
        for x in range(width):
            place = START + x * PIXEL
            for index in range(regression.REGRESSIONS):
                fitted = regressions[index]
                if x & fitted.block - 1 == 0:
                    regression.fit(fitted, sums, x // fitted.block)
                regression.start_pixel(fitted, history, place, x)
            survey_pixel(surroundings, history, place)
            wide = regressions[0]
            guesses = load(wide.predictions, 0, PIXEL)
            for channel in range(channels):
                guess = guesses[channel]
                surroundings.hues[channel] = min(max(guess - guesses[0] * 0 - wide.predictions[0], -65535), 65535)
                difference = guess - history.values[place + channel + WEST]
                guesses += load(wide.weights, (wide.first_own + channel) * PIXEL, PIXEL) * difference
            unrest = 0.0
            for channel in range(channels):
                here = place + channel
                lowest, highest = history.lowest[channel], history.highest[channel]
                clues.look_up(memory, history, place, channel)
                for index in range(regression.REGRESSIONS):
                    guess = regressions[index].predictions[channel]
                    surroundings.predictions[index] = min(max(guess, lowest), highest)
                prediction = surroundings.predictions[0] * (1 - _LOCAL_SHARE) + surroundings.predictions[1] * _LOCAL_SHARE
                learner, scale = networks[channel], surroundings.scales[channel]
                describe(learner.inputs, surroundings, history, keys, place, channel, prediction, x, y)
                network.evaluate(learner)
                distribution.place_window(window, learner.outputs, prediction, scale, lowest, highest)
                if channel == 1 and channels > 2:
                    ahead = wide.predictions[2] + wide.weights[wide.first_own + 1, 2] * (window.mean - history.values[here + WEST])
                    surroundings.hues[2] = min(max(ahead - history.values[place], -65535), 65535)
                if window.shift == 0:
                    clues.gather_clues(memory, window, history, place, channel, surroundings.hues, surroundings.scales)
                distribution.weigh_bins(window, learner.outputs)
                value = distribution.code_value(coder, window, np.int64(strip[y, x, channel]), lowest, highest)
                strip[y, x, channel] = history.values[here] = value
                distribution.find_slopes(window)
                network.learn(learner, load(window.slopes, 0, WIDTH))
                clues.remember(memory, window, history, place, channel)
                leave_trace(surroundings, history, window, keys, here)
                for index in range(regression.REGRESSIONS):
                    difference = history.values[here] - history.values[here + WEST]
                    regression.add_sample(regressions[index], x, channel, difference)
                unrest += scale + abs(history.errors[here]) * _OWN_ERROR
            unrests = broadcast(np.float32(unrest / channels + _IMPORTANCE_FLOOR), 1)
            importance = exp2(log2(unrests) * -_IMPORTANCE_POWER)[0]
            for index in range(regression.REGRESSIONS):
                fitted = regressions[index]
                pixel = x & fitted.block - 1
                fitted.importance[pixel] = importance
                if pixel == fitted.block - 1 or x == width - 1:
                    regression.end_block(fitted, sums, x // fitted.block, pixel + 1)
            if y == 0:
                invent_rows_above(history, place)
        slide_rows(history)
