"""What the network is told about a sample's surroundings.

Errors and differences are given in units of the channel's local error, the *scale*, so that what
is learnt in a quiet area holds in a busy one, and at any bit depth.
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper, routine
from lic_formats.toolkit.lanes import Lanes, absolute, broadcast, load, select, square_root, store
from lic_lic.models.adaptive.floats import LANES, Record, aligned_zeros, floats, flushed, log2, record
from lic_lic.models.adaptive.history import NEARNESS, NEIGHBOURS, NORTH, PIXEL, PIXEL_TRACES, TRACE, WEST

_ERRORS = 32
_NEAR, _FAR = 4, 24
_LEAST_SCALE = 0.15
_NEAR_SHARE = 0.5
_SQUASH = 0.1
_CONTRAST_GAIN = 0.5
_LOG_GAIN = 1.5
_FIELDS = np.arange(LANES, dtype=np.float32)

_SURROUNDINGS = record(
    sources=(np.int64, (PIXEL, _ERRORS)),
    near=floats(PIXEL, TRACE),
    far=floats(PIXEL, TRACE),
    scales=floats(PIXEL),
    inverses=floats(PIXEL),
    hues=floats(PIXEL),
    predictions=floats(PIXEL),
)


def new_surroundings(channels: int) -> Array:
    surroundings = aligned_zeros(1, _SURROUNDINGS)
    for channel in range(channels):
        others = [other for other in range(channels) if other != channel]
        sources = [
            *range(channel),
            *(NEIGHBOURS[:6] + channel),
            *(NEIGHBOURS[:4, None] + np.array(others, np.int64)).ravel(),
            *(NEIGHBOURS[6:] + channel),
        ]
        surroundings["sources"][0, channel] = sources[:_ERRORS]
    return surroundings


@routine
def survey_pixel(surroundings: Record, history: Record, place: Int) -> None:
    """Average the traces of the near and the far neighbours."""
    near = far = broadcast(np.float32(0), PIXEL_TRACES)
    for index in range(_NEAR):
        traces = load(history.traces, (place + NEIGHBOURS[index]) * TRACE, PIXEL_TRACES)
        near += traces * NEARNESS[index]
    for index in range(_NEAR, _FAR):
        traces = load(history.traces, (place + NEIGHBOURS[index]) * TRACE, PIXEL_TRACES)
        far += traces * NEARNESS[index]
    store(surroundings.near, 0, near * (1 / 3))
    store(surroundings.far, 0, far * 0.35)
    for channel in range(history.channels):
        error = surroundings.near[channel, 0] * _NEAR_SHARE + surroundings.far[channel, 0] * (1 - _NEAR_SHARE)
        surroundings.scales[channel] = error + _LEAST_SCALE
        surroundings.inverses[channel] = 1 / (error + _LEAST_SCALE)


@helper
def _squashed(values: Lanes) -> Lanes:
    return values / square_root(1 + values * values * _SQUASH)


@routine
def describe(
    inputs: Array, surroundings: Record, history: Record, keys: Record, place: Int, channel: Int, prediction: Float, x: Int, y: Int
) -> None:
    values, here, inverse = history.values, place + channel, surroundings.inverses[channel]
    for index in range(_ERRORS):
        source = surroundings.sources[channel, index]
        error = history.errors[np.uint64(place + source)]
        inputs[index] = error * surroundings.inverses[source & PIXEL - 1]
    for index in range(8):
        there = place + NEIGHBOURS[index]
        inputs[32 + index] = (values[np.uint64(there + channel)] - prediction) * inverse * _CONTRAST_GAIN
    for index in range(4):
        there = place + NEIGHBOURS[index]
        gap = values[np.uint64(there)] - values[np.uint64(place)]
        if channel:
            inputs[40 + index] = (values[np.uint64(there + channel)] - gap - prediction) * inverse
        else:
            inputs[40 + index] = (values[np.uint64(place + NEIGHBOURS[8 + index])] - prediction) * inverse * _CONTRAST_GAIN
    inputs[44] = (surroundings.predictions[0] - prediction) * inverse * 4
    inputs[45] = (surroundings.predictions[1] - prediction) * inverse * 4
    inputs[46] = (np.floor(prediction + 0.5) - prediction) * inverse
    inputs[47] = (keys.followed[1] - prediction) * inverse if keys.followed[1] >= 0 else 0
    for start in range(0, 48, LANES):
        store(inputs, start, _squashed(flushed(load(inputs, start, LANES))))
    store(inputs, 48, absolute(load(inputs, 0, LANES)) - 0.7)

    store(inputs, 64, load(surroundings.near, channel * TRACE, TRACE))
    store(inputs, 72, load(surroundings.far, channel * TRACE, TRACE))
    pooled = load(inputs, 64, LANES)
    fields = load(_FIELDS, 0, LANES)
    is_error = (fields < 4) | (fields >= 8) & (fields < 12)
    store(inputs, 64, select(is_error, log2((absolute(pooled) + _LEAST_SCALE) * inverse) * _LOG_GAIN, pooled))

    logs = log2(load(surroundings.scales, 0, PIXEL) + 1e-3)
    store(inputs, 80, select(load(_FIELDS, 0, PIXEL) < history.channels, (logs - logs[channel]) * 0.7, 0))
    inputs[80 + channel] = logs[channel] * 0.5
    lowest, highest = history.lowest[channel], history.highest[channel]
    inputs[83 if channel < 3 else 80] = (prediction - lowest) / (highest - lowest + 1) * 4 - 2
    inputs[84] = 1
    inputs[85] = (x & 1) - 0.5
    inputs[86] = (y & 1) - 0.5
    inputs[87] = ((x ^ y) & 1) - 0.5
    inputs[88] = x & 7 == 0
    inputs[89] = y & 7 == 0
    inputs[90] = x / history.width * 2 - 1
    inputs[91] = 2 / (1 + min(prediction - lowest, highest - prediction) * inverse)
    west = north = True
    for other in range(channel):
        west &= values[place + other] == values[place + other + WEST]
        north &= values[place + other] == values[place + other + NORTH]
    if channel == 0:
        west = values[here + NORTH] == values[here + NORTH + WEST]
        north = values[here + WEST] == values[here + NORTH + WEST]
    inputs[92] = west
    inputs[93] = north
    inputs[94] = keys.followed[0] >= 0
    inputs[95] = keys.followed[1] >= 0


@routine
def leave_trace(surroundings: Record, history: Record, window: Record, keys: Record, here: Int) -> None:
    value, trace = history.values[here], history.traces[here * TRACE :]
    history.errors[here] = error = value - window.mean
    trace[0] = abs(error)
    trace[1] = abs(value - surroundings.predictions[0])
    trace[2] = abs(value - surroundings.predictions[1])
    trace[3] = abs(value - history.values[here + WEST]) * 0.25 + abs(value - history.values[here + NORTH]) * 0.25
    chance = 1 - window.chances[window.coded] + 1e-3
    smooth = window.mixture[window.coded] / window.mixture_sum + 1e-3
    trace[4] = log2(broadcast(np.float32(chance / smooth), 1))[0]
    trace[5] = value == history.values[here + WEST]
    trace[6] = value == history.values[here + NORTH]
    trace[7] = value == keys.followed[1]
