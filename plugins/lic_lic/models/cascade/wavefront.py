"""The wavefront scan of a tile, and the model's stages for each batch of samples."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import exhausted, is_decoding
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import broadcast, convert, load, select, store
from lic_lic.models.cascade import (
    binning,
    coding,
    colour_counts,
    distribution,
    neighbours,
    prediction,
    references,
    run_mode,
)
from lic_lic.models.cascade.coding import Coders
from lic_lic.models.cascade.distribution import MEAN_GRID
from lic_lic.models.cascade.neighbours import (
    BATCH,
    CONTEXT,
    DIFFERENCES,
    EARLIER,
    END,
    ERROR,
    GROUP,
    GROUPS,
    KINDS,
    LINEAR,
    LOOKAHEAD,
    NLMS,
    OWN,
    RADIUS,
    RESIDUAL,
    RING,
    SKEW,
    SPREAD,
    STATIC,
    VALUE,
    rows_of,
)
from lic_lic.models.cascade.network import Network, forward, new_network, train
from lic_lic.primitives.records import aligned_zeros
from lic_lic.primitives.vectors import clamped, item, snapped

# About the mean size of an error, in units of its distribution's scale.
_SPREAD_PER_SCALE = 0.3

# Rows of a multiple of this length would crowd a diagonal into a few sets of the processor's cache.
_CACHE_ALIASING_COLUMNS = 128

_LANES = np.arange(BATCH, dtype=np.int32)


class Header(NamedTuple):
    """What a payload says before its samples."""

    order: neighbours.PredictorOrder
    skip_period: int
    ranges: list[tuple[int, int]]  # each channel's lowest sample, and its span from there
    weights: list[Array]  # each channel's, as [set, regressor]. The last set serves later slices.
    last_columns: int  # how many of the last slice are coded


class _State(NamedTuple):
    highest: Array  # [channel]
    weights: Array  # [set, channel, tap]
    skip_period: int
    columns: int
    last_columns: int
    refs: references.References
    history: Array
    addresses: neighbours.Addresses
    filters: Array  # [channel, tap, 1 + row]
    network: Network
    windows: binning.Windows
    colours: colour_counts.ColourCounts
    run_counts: Array
    values: Array  # of the current batch
    steps: Array  # [channel]: how often the network has been trained
    skips: Array  # [channel]: the batches until it is trained again


class _Diagonal(NamedTuple):
    """What the batches of one channel's diagonal share."""

    plane: Array
    channel: Int
    taps: Array
    weights: Array


def code_planes(coders: Coders, planes: Array, header: Header) -> None:
    """Write the planes, which are (slice, channel, row, column), or read into them."""
    order, skip_period, ranges, weights, last_columns = header
    depth, channels, rows, columns = planes.shape
    addresses = neighbours.addresses(channels, rows, order)
    state = _State(
        highest=np.array([max(span, binning.BINS - 1) for _, span in ranges], np.int64),
        weights=neighbours.tap_weights(order, weights),
        skip_period=skip_period,
        columns=columns,
        last_columns=last_columns,
        refs=references.new_references(channels, rows, columns, order),
        history=np.zeros(neighbours.history_shape(channels, rows, order), np.float32),
        addresses=addresses,
        filters=np.zeros(
            (channels, neighbours.max_nlms_taps(channels, order), 1 + rows + BATCH), np.float32
        ),
        network=new_network(),
        windows=binning.new_windows(),
        colours=colour_counts.new_colour_counts(depth * rows * columns),
        run_counts=run_mode.new_counts(),
        values=aligned_zeros((BATCH,), np.int32),
        steps=np.zeros(channels, np.int64),
        skips=np.zeros(channels, np.int64),
    )
    if columns % _CACHE_ALIASING_COLUMNS:
        _scan(coders, planes, state)
        return
    wider = np.empty((depth, channels, rows, columns + BATCH), planes.dtype)
    wider[..., :columns] = planes
    _scan(coders, wider, state)
    planes[:] = wider[..., :columns]


@kernel
def _scan(coders: Coders, stack: Array, state: _State) -> None:
    depth, channels, rows, stride = stack.shape
    history, refs, deep = state.history, state.refs, len(state.refs.planes) > 0
    for index in range(depth):
        columns = state.columns if index + 1 < depth else state.last_columns
        weights = state.weights[min(index, len(state.weights) - 1)]
        for leading in range(-LOOKAHEAD, columns + SKEW * (rows - 1) + channels - 1):
            if exhausted(coders.even) or exhausted(coders.odd):
                return
            if deep:
                references.fetch(refs, history, index, leading + LOOKAHEAD, rows, columns)
            for channel in range(channels):
                diagonal = leading - channel
                first, end = rows_of(diagonal, rows, columns)
                if first >= end:
                    continue
                taps = state.addresses.taps[channel, diagonal % RING]
                where = _Diagonal(stack[index, channel], channel, taps, weights[channel])
                top = first
                while top < end:
                    at, count = top * stride + diagonal - SKEW * top, min(BATCH, end - top)
                    done = _code_run(coders, state, where, top, at, count) if deep else 0
                    if done == 0:
                        _code_batch(coders, state, where, top, at, count)
                    top += done if done else count
                _pad_ends(history, taps[OWN], state.addresses.line, first, end)
                if deep:
                    references.save(refs, history, index, channel, diagonal, first, end)


@helper
def _pad_ends(history: Array, own: Int, line: Int, first: Int, end: Int) -> None:
    """Repeat the ends of a diagonal, to stand for the neighbours outside the tile."""
    for kind in range(KINDS):
        at = own + kind * line
        store(history, at + first - RADIUS, broadcast(item(history, at + first), RADIUS))
        store(history, at + end, broadcast(item(history, at + end - 1), RADIUS))


@helper
def _code_run(
    coders: Coders, state: _State, where: _Diagonal, top: Int, at: Int, count: Int
) -> Int:
    """Try to code the first of a batch's samples in run mode. Returns how many it took."""
    plane, channel, taps, _ = where
    history, parts = state.history, state.addresses.parts[channel]
    context = taps[parts[CONTEXT] : parts[END]]
    length = run_mode.run_length(run_mode.equality_pattern(history, context, top), count)
    if length == 0:
        return length
    pitch, west, unbroken = plane.shape[1] - SKEW, context[0] + top, True
    store(state.values, 0, convert(load(history, west, BATCH), np.int32))
    if not is_decoding(coders.even):
        for sample in range(length):
            unbroken &= item(plane, at + sample * pitch) == item(state.values, sample)
    if not run_mode.code_run(coders.even, state.run_counts[np.int64(length == count)], unbroken):
        return np.int64(0)
    if is_decoding(coders.even):
        _put_values(plane, at, pitch, state.values, length)
    own, line = taps[OWN] + top, state.addresses.line
    store(history, own + VALUE * line, load(history, west, BATCH))
    for kind in RESIDUAL, ERROR, SPREAD:
        store(history, own + kind * line, broadcast(np.float32(0), BATCH))
    return length


@helper
def _put_values(plane: Array, at: Int, pitch: Int, values: Array, count: Int) -> None:
    for sample in range(count):
        store(plane, at + sample * pitch, convert(load(values, sample, 1), np.uint16))


@helper
def _code_batch(
    coders: Coders, state: _State, where: _Diagonal, top: Int, at: Int, count: Int
) -> None:
    """Code `count` samples down a diagonal, from the one in row `top` and at `at` in its plane."""
    plane, channel, taps, weights = where
    history, network, highest = state.history, state.network, state.highest[channel]
    parts, filters = state.addresses.parts[channel], state.filters[channel]
    support, nlms_taps = taps[parts[STATIC] : parts[NLMS]], taps[parts[NLMS] : parts[GROUPS]]
    groups = taps[parts[GROUPS] : parts[DIFFERENCES]]
    differences = taps[parts[DIFFERENCES] : parts[EARLIER]]

    static = clamped(prediction.static_prediction(history, support, top, weights), 0, highest)
    correction, energy = prediction.nlms_correction(history, nlms_taps, top, filters)
    linear = snapped(clamped(static + correction, 0, highest), MEAN_GRID)
    store(history, taps[LINEAR] + top, linear)

    inputs, used = network.inputs, prediction.PREDICTION_FEATURES
    local_error = prediction.error_features(history, groups, top, inputs[used:])
    gain = 0.5 / local_error
    prediction.prediction_features(inputs, linear, linear - static, local_error, gain, highest)
    used += len(groups) // GROUP
    prediction.difference_features(history, differences, top, inputs[used:], gain)
    used += len(differences) // 2
    store(inputs, used * BATCH, 0 * gain)  # The network takes its inputs in pairs.
    used += used & 1
    forward(network, channel, used, count)
    predicted = distribution.from_outputs(network.outputs, linear, local_error, highest)

    pitch = plane.shape[1] - SKEW
    if not is_decoding(coders.even):
        for sample in range(count):
            state.values[sample] = item(plane, at + sample * pitch)
    binning.place_windows(state.windows, predicted, highest)
    rescaling, gradient = colour_counts.is_enabled(state.colours, channel, count), 0.0
    if rescaling:
        earlier, context = taps[parts[EARLIER] : parts[CONTEXT]], taps[parts[CONTEXT] : parts[END]]
        colour_counts.locate(state.colours, state.windows, history, earlier, context, top)
        gradient = colour_counts.rescale(state.colours, state.windows, channel, count)
    coding.code_batch(coders, state.windows, state.values, count, highest, rescaling)
    if rescaling:
        colour_counts.update(state.colours, state.windows, channel, count, gradient)
    if is_decoding(coders.even):
        _put_values(plane, at, pitch, state.values, count)

    values = convert(load(state.values, 0, BATCH), np.float32)
    active = load(_LANES, 0, BATCH) < count
    own, line = taps[OWN] + top, state.addresses.line
    store(history, own + VALUE * line, values)
    store(history, own + RESIDUAL * line, values - static)
    store(history, own + ERROR * line, values - clamped(predicted.mean, 0, highest))
    store(history, own + SPREAD * line, predicted.scale * _SPREAD_PER_SCALE)
    error = select(active, (values - static - correction) / energy, 0)
    prediction.nlms_update(history, nlms_taps, top, filters, error)

    state.skips[channel] -= 1
    if state.skips[channel] < 0:
        outputs, step = network.outputs, state.steps[channel]
        distribution.store_gradient(outputs, predicted, values, local_error, highest, active)
        train(network, channel, used, count, step)
        state.steps[channel] = step + 1
        state.skips[channel] = step // state.skip_period
