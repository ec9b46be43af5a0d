"""What the network is told about a sample's surroundings.

Errors and differences are given in units of the channel's local error, the *scale*, so that what
is learnt in a quiet area holds in a busy one, and at any bit depth.
"""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import (
    Lanes,
    absolute,
    broadcast,
    gather,
    load,
    select,
    square_root,
    store,
)
from lic_lic.models.wls.distribution import TAPS
from lic_lic.models.wls.floats import COUNTING, LANES, flushed, log2, tamed
from lic_lic.models.wls.history import (
    NEARNESS,
    NEIGHBOURS,
    NORTH,
    NORTH_EAST,
    PIXEL,
    PIXEL_TRACES,
    START,
    TRACE,
    WEST,
)
from lic_lic.models.wls.references import across, describe_slice_before
from lic_lic.models.wls.regression import PREDICTORS
from lic_lic.primitives.records import Record, aligned_zeros, floats, record

# Where each kind of input starts.
_ERRORS, _CONTRASTS, _SIZES, _POOLS, _OTHERS = 0, 16, 32, 40, 56
_NEAR, _FAR = 4, 20
_NEAR_WEIGHTS = NEARNESS[:_NEAR] / np.float32(3)
_LEAST_SCALE = 0.15
_NEAR_SHARE = 0.4
_WIDE_SHARE = 0.15
_SMOOTHING = 0.1
_SQUASH = 0.1
_CONTRAST_GAIN = 0.5
_DISAGREEMENT_GAIN = 3.0
_LOG_GAIN = 1.5
_MIDDLE_SHARE = 0.35
_LOCAL_SHARE = 0.3

_SURROUNDINGS = record(
    sources=(np.int64, (PIXEL, LANES)),  # of each channel's error inputs
    pools=floats(3, PIXEL, TRACE),  # traces averaged near, far and wide
    guesses=floats(PREDICTORS, PIXEL),
    hues=floats(PIXEL),
    scales=floats(PIXEL),
)


def new_surroundings(channels: int, deep: bool = False) -> Array:
    surroundings = aligned_zeros(1, _SURROUNDINGS)
    for channel in range(channels):
        others = np.delete(np.arange(channels), channel)
        before = np.add(across(1, 5), channel) if deep else NEIGHBOURS[:0]
        sources = [
            *[WEST + channel] * 2,  # room for the predictors' disagreements
            *(NEIGHBOURS[:2] + channel),
            *before[:1],
            *range(channel),
            *(NEIGHBOURS[2:6] + channel),
            *before[1:],
            *(NEIGHBOURS[:4, None] + others).ravel(),
            *(NEIGHBOURS[6:] + channel),
        ]
        surroundings["sources"][0, channel] = sources[:LANES]
    return surroundings


@routine
def pool_traces(surroundings: Record, history: Record, place: Int) -> None:
    """Average the traces around a pixel, and take each channel's scale from them."""
    near = far = broadcast(np.float32(0), PIXEL_TRACES)
    for index in range(_FAR):
        traces = load(history.traces, (place + NEIGHBOURS[index]) * TRACE, PIXEL_TRACES)
        if index < _NEAR:
            near += traces * (NEARNESS[index] / 3)
        else:
            far += traces * (NEARNESS[index] / 2.572)
    wide = load(history.smoothed_traces, (place + WEST) * TRACE, PIXEL_TRACES)
    wide += load(history.smoothed_traces, (place + NORTH_EAST) * TRACE, PIXEL_TRACES)
    wide = flushed(wide * ((1 - _SMOOTHING) / 2) + near * _SMOOTHING)
    store(history.smoothed_traces, place * TRACE, wide)
    store(surroundings.pools, 0, near)
    store(surroundings.pools, PIXEL_TRACES, far)
    store(surroundings.pools, 2 * PIXEL_TRACES, wide)
    mixed = near * _NEAR_SHARE + far * (1 - _NEAR_SHARE - _WIDE_SHARE) + wide * _WIDE_SHARE
    for channel in range(PIXEL):
        surroundings.scales[channel] = mixed[channel * TRACE] + _LEAST_SCALE


@helper
def _squashed(values: Lanes) -> Lanes:
    values = tamed(values, 1e3)
    return values / square_root(1 + values * values * _SQUASH)


@routine
def describe_errors(
    inputs: Array, window: Record, surroundings: Record, history: Record, place: Int, channel: Int
) -> None:
    """Blend the guesses into the window's prediction, and give the errors nearby as inputs."""
    wide = load(surroundings.guesses, 0, PIXEL)
    middle = load(surroundings.guesses, PIXEL, PIXEL) - wide
    local = load(surroundings.guesses, 2 * PIXEL, PIXEL) - wide
    blend = wide + middle * _MIDDLE_SHARE + local * _LOCAL_SHARE
    first = history.values[place] if channel else blend[0]
    store(surroundings.hues, 0, tamed(blend - first, 65535.0))
    prediction = np.float64(blend[channel])
    window.prediction = min(
        max(prediction, np.float64(history.lowest[channel])), np.float64(history.highest[channel])
    )

    lanes, sources = load(COUNTING, 0, LANES), load(surroundings.sources, channel * LANES, LANES)
    errors = gather(history.errors, place, sources)
    errors = select(lanes == 0, middle[channel] * _DISAGREEMENT_GAIN, errors)
    errors = select(
        lanes == 1, (local[channel] - middle[channel] * 0.5) * _DISAGREEMENT_GAIN, errors
    )
    errors = _squashed(errors / gather(surroundings.scales, 0, sources & PIXEL - 1))
    window.unit = surroundings.scales[channel]
    store(inputs, _ERRORS, errors)
    store(window.taps, 0, load(inputs, _ERRORS, TAPS))
    store(inputs, _SIZES, absolute(load(inputs, _ERRORS, TAPS)) - 0.7)


@routine
def describe_area(
    inputs: Array, window: Record, surroundings: Record, contexts: Record, channel: Int
) -> None:
    """Give the neighbours' values and the pooled traces as inputs."""
    store(inputs, _CONTRASTS, load(contexts.values, 0, LANES))
    if channel:
        store(inputs, _CONTRASTS + 8, load(contexts.hued, 0, 8))
    contrasts = (load(inputs, _CONTRASTS, LANES) - window.prediction) * (
        _CONTRAST_GAIN / window.unit
    )
    store(inputs, _CONTRASTS, _squashed(contrasts))

    for pool in range(3):
        traces = load(surroundings.pools, (pool * PIXEL + channel) * TRACE, TRACE)
        store(inputs, _POOLS + pool * TRACE, traces)
    store(inputs, _POOLS + 3 * TRACE, load(surroundings.scales, 0, PIXEL))
    pooled, kinds = load(inputs, _POOLS, LANES), load(_POOL_KINDS, 0, LANES)
    scale = window.unit
    logs = log2((absolute(pooled) + _LEAST_SCALE) / scale) * load(_POOL_GAINS, 0, LANES) * _LOG_GAIN
    plain = select(kinds == 1, pooled * (4 / scale), pooled)
    store(inputs, _POOLS, tamed(select(kinds == 0, logs, plain), 4.0))


_POOL_KINDS = np.array([0, 0, 1, 2] * 3 + [0] * 4, np.float32)
_POOL_GAINS = np.array([1, 0.6, 0, 0] * 3 + [0.4] * 4, np.float32)


@routine
def describe_position(
    inputs: Array, window: Record, history: Record, contexts: Record, channel: Int, x: Int, y: Int
) -> None:
    """Give the sample's place in the image and in its range as inputs."""
    lowest, highest = history.lowest[channel], history.highest[channel]
    scale, prediction, others = window.unit, window.prediction, inputs[_OTHERS:]
    others[0] = 1
    others[1] = log2(broadcast(scale, PIXEL))[0] * 0.5
    others[2] = prediction - np.floor(prediction) - 0.5
    others[3] = (prediction - lowest) / (highest - lowest + 1) * 4 - 2
    others[4] = 2 * scale / (scale + min(prediction - lowest, highest - prediction))
    others[5] = (x & 1) - 0.5
    others[6] = (y & 1) - 0.5
    others[7] = x & 7 == 0
    others[8] = y & 7 == 0
    if history.slice_height:
        describe_slice_before(others[7:], history, START + x * PIXEL + channel, scale)
    others[9] = x / history.width * 2 - 1
    others[10] = (contexts.votes[0] > 0) * 0.5 + (contexts.votes[1] > 0) * 0.5
    others[11] = contexts.values[0] == contexts.values[1]


@routine
def leave_trace(
    surroundings: Record, history: Record, window: Record, place: Int, channel: Int
) -> None:
    """Note a sample's error, its activity, the local predictor's lead, and the clues' gain."""
    here = place + channel
    value, trace = history.values[here], history.traces[here * TRACE :]
    history.errors[here] = error = value - window.mean
    steps = abs(value - history.values[here + WEST]) + abs(value - history.values[here + NORTH])
    wide, local = surroundings.guesses[0, channel], surroundings.guesses[2, channel]
    chance = 1 - window.chances[window.coded] + 1e-3
    smooth = window.mixture[window.coded] / window.mixture_sum + 1e-3
    trace[0] = abs(error)
    trace[1] = steps / 4
    trace[2] = abs(value - wide) - abs(value - local)
    trace[3] = log2(broadcast(np.float32(chance / smooth), PIXEL))[0]
