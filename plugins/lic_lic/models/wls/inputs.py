"""The network's inputs, which describe a sample's causal neighbourhood.

Errors and differences are given in units of the channel's local error, the scale, so that what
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
from lic_lic.models.wls.floats import IOTA, LANES, bounded, flushed, log2, scalar_log2
from lic_lic.models.wls.history import (
    NEIGHBOURS,
    NORTH,
    NORTH_EAST,
    PIXEL,
    PIXEL_STATS,
    PROXIMITY,
    START,
    STATS,
    WEST,
)
from lic_lic.models.wls.references import reference_inputs, reference_offsets
from lic_lic.models.wls.regression import PREDICTORS
from lic_lic.primitives.records import Record, aligned_zeros, floats, record

# Where each kind of input starts.
_ERRORS, _CONTRASTS, _MAGNITUDES, _POOLS, _OTHERS = 0, 16, 32, 40, 56
_NEAR, _FAR = 4, 20
_MIN_SCALE = 0.15
_NEAR_SHARE = 0.4
_WIDE_SHARE = 0.15
_SMOOTHING = 0.1
_SQUASH = 0.1
_CONTRAST_GAIN = 0.5
_DISAGREEMENT_GAIN = 3.0
_LOG_GAIN = 1.5
_MIDDLE_SHARE = 0.35
_LOCAL_SHARE = 0.3
#: A pooled input is the logarithm of its ratio to the scale (0), that ratio (1), or as it is (2).
_POOL_KINDS = np.array([0, 0, 1, 2] * 3 + [0] * 4, np.float32)
_POOL_GAINS = np.array([1, 0.6, 0, 0] * 3 + [0.4] * 4, np.float32)

_INPUT_STATE = record(
    sources=(np.int64, (PIXEL, LANES)),  # of each channel's error inputs
    pools=floats(3, PIXEL, STATS),  # statistics averaged near, far and wide
    predictions=floats(PREDICTORS, PIXEL),
    chromas=floats(PIXEL),
    scales=floats(PIXEL),
)


def new_input_state(channels: int, deep: bool = False) -> Array:
    state = aligned_zeros(1, _INPUT_STATE)
    for channel in range(channels):
        others = np.delete(np.arange(channels), channel)
        before = np.add(reference_offsets(1, 5), channel) if deep else NEIGHBOURS[:0]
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
        state["sources"][0, channel] = sources[:LANES]
    return state


@routine
def pool_stats(state: Record, history: Record, position: Int) -> None:
    """Average the statistics around a pixel, and take each channel's scale from them."""
    near = far = broadcast(np.float32(0), PIXEL_STATS)
    for index in range(_FAR):
        stats = load(history.stats, (position + NEIGHBOURS[index]) * STATS, PIXEL_STATS)
        if index < _NEAR:
            near += stats * (PROXIMITY[index] / 3)
        else:
            far += stats * (PROXIMITY[index] / 2.572)
    wide = load(history.smoothed_stats, (position + WEST) * STATS, PIXEL_STATS)
    wide += load(history.smoothed_stats, (position + NORTH_EAST) * STATS, PIXEL_STATS)
    wide = flushed(wide * ((1 - _SMOOTHING) / 2) + near * _SMOOTHING)
    store(history.smoothed_stats, position * STATS, wide)
    store(state.pools, 0, near)
    store(state.pools, PIXEL_STATS, far)
    store(state.pools, 2 * PIXEL_STATS, wide)
    mixed = near * _NEAR_SHARE + far * (1 - _NEAR_SHARE - _WIDE_SHARE) + wide * _WIDE_SHARE
    for channel in range(PIXEL):
        state.scales[channel] = mixed[channel * STATS] + _MIN_SCALE


@helper
def _squashed(values: Lanes) -> Lanes:
    values = bounded(values, 1e3)
    return values / square_root(1 + values * values * _SQUASH)


@routine
def error_inputs(
    inputs: Array, window: Record, state: Record, history: Record, position: Int, channel: Int
) -> None:
    """Blend the three predictions into the window's, and give the errors nearby as inputs."""
    wide = load(state.predictions, 0, PIXEL)
    middle = load(state.predictions, PIXEL, PIXEL) - wide
    local = load(state.predictions, 2 * PIXEL, PIXEL) - wide
    blend = wide + middle * _MIDDLE_SHARE + local * _LOCAL_SHARE
    first = history.values[position] if channel else blend[0]
    store(state.chromas, 0, bounded(blend - first, 65535.0))
    lowest, highest = np.float64(history.lowest[channel]), np.float64(history.highest[channel])
    window.prediction = min(max(np.float64(blend[channel]), lowest), highest)

    lanes, sources = load(IOTA, 0, LANES), load(state.sources, channel * LANES, LANES)
    errors = gather(history.errors, position, sources)
    errors = select(lanes == 0, middle[channel] * _DISAGREEMENT_GAIN, errors)
    disagreement = local[channel] - middle[channel] * 0.5
    errors = select(lanes == 1, disagreement * _DISAGREEMENT_GAIN, errors)
    errors = _squashed(errors / gather(state.scales, 0, sources & PIXEL - 1))
    window.scale = state.scales[channel]
    store(inputs, _ERRORS, errors)
    store(window.taps, 0, load(inputs, _ERRORS, TAPS))
    store(inputs, _MAGNITUDES, absolute(load(inputs, _ERRORS, TAPS)) - 0.7)


@routine
def area_inputs(
    inputs: Array, window: Record, state: Record, contexts: Record, channel: Int
) -> None:
    """Give the neighbours' values and the pooled statistics as inputs."""
    store(inputs, _CONTRASTS, load(contexts.values, 0, LANES))
    if channel:
        store(inputs, _CONTRASTS + 8, load(contexts.same_chroma, 0, 8))
    contrasts = load(inputs, _CONTRASTS, LANES) - window.prediction
    store(inputs, _CONTRASTS, _squashed(contrasts * (_CONTRAST_GAIN / window.scale)))

    for pool in range(3):
        stats = load(state.pools, (pool * PIXEL + channel) * STATS, STATS)
        store(inputs, _POOLS + pool * STATS, stats)
    store(inputs, _POOLS + 3 * STATS, load(state.scales, 0, PIXEL))
    pooled, kinds = load(inputs, _POOLS, LANES), load(_POOL_KINDS, 0, LANES)
    scale = window.scale
    logs = log2((absolute(pooled) + _MIN_SCALE) / scale) * load(_POOL_GAINS, 0, LANES) * _LOG_GAIN
    plain = select(kinds == 1, pooled * (4 / scale), pooled)
    store(inputs, _POOLS, bounded(select(kinds == 0, logs, plain), 4.0))


@routine
def position_inputs(
    inputs: Array, window: Record, history: Record, contexts: Record, channel: Int, x: Int, y: Int
) -> None:
    """Give the sample's position in the image and in its range as inputs."""
    lowest, highest = history.lowest[channel], history.highest[channel]
    scale, prediction, others = window.scale, window.prediction, inputs[_OTHERS:]
    others[0] = 1
    others[1] = scalar_log2(scale) * 0.5
    others[2] = prediction - np.floor(prediction) - 0.5
    others[3] = (prediction - lowest) / (highest - lowest + 1) * 4 - 2
    others[4] = 2 * scale / (scale + min(prediction - lowest, highest - prediction))
    others[5] = (x & 1) - 0.5
    others[6] = (y & 1) - 0.5
    others[7] = x & 7 == 0
    others[8] = y & 7 == 0
    if history.slice_height:
        reference_inputs(others[7:], history, START + x * PIXEL + channel, scale)
    others[9] = x / history.width * 2 - 1
    others[10] = (contexts.votes[0] > 0) * 0.5 + (contexts.votes[1] > 0) * 0.5
    others[11] = contexts.values[0] == contexts.values[1]


@routine
def record_stats(
    state: Record, history: Record, window: Record, position: Int, channel: Int
) -> None:
    """Note a sample's error, its activity, the local predictor's lead, and the features' gain."""
    here = position + channel
    value, stats = history.values[here], history.stats[here * STATS :]
    history.errors[here] = error = value - window.mean
    activity = abs(value - history.values[here + WEST]) + abs(value - history.values[here + NORTH])
    wide, local = state.predictions[0, channel], state.predictions[2, channel]
    # `find_gradients` has left one minus the coded bin's probability there.
    probability = 1 - window.probabilities[window.coded] + 1e-3
    unweighted = window.mixture[window.coded] / window.mixture_sum + 1e-3
    stats[0] = abs(error)
    stats[1] = activity / 4
    stats[2] = abs(value - wide) - abs(value - local)
    stats[3] = scalar_log2(probability / unweighted)
