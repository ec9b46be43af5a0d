"""The scan of a tile along its diagonals, and the model's steps for each batch of samples."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import exhausted, is_decoding
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import broadcast, convert, load, select, store
from lic_lic.models.cascade import (
    calm,
    coding,
    distribution,
    memory,
    neighbours,
    prediction,
    references,
    windows,
)
from lic_lic.models.cascade.coding import Coders
from lic_lic.models.cascade.distribution import MEAN_GRID
from lic_lic.models.cascade.neighbours import (
    ALIKE,
    BATCH,
    EARLIER,
    END,
    ERROR,
    GROUP,
    GROUPS,
    GUESS,
    KINDS,
    LEAD,
    OWN,
    REACH,
    RESIDUAL,
    RING,
    SKEW,
    SLOPES,
    SPREAD,
    TAPS,
    TRACKED,
    VALUE,
    rows_of,
)
from lic_lic.models.cascade.network import Network, evaluate, learn, new_network
from lic_lic.primitives.records import aligned_zeros
from lic_lic.primitives.vectors import clamped, item, snapped

# About the mean size of an error, in units of its distribution's scale.
_SPREAD_PER_SCALE = 0.3

# Rows of a multiple of this length would crowd a diagonal into a few sets of the processor's cache.
_CROWDING_COLUMNS = 128

_LANES = np.arange(BATCH, dtype=np.int32)


class Plan(NamedTuple):
    """What a payload says before its samples."""

    order: neighbours.Order
    pace: int
    ranges: list[tuple[int, int]]  # each channel's lowest sample, and its span from there
    weights: list[Array]  # each channel's, as [slice, tap]. The last serve all later slices.
    last_columns: int  # how many of the last slice are coded


class _Model(NamedTuple):
    highest: Array  # [channel]
    weights: Array  # [set, channel, tap]
    pace: int
    columns: int
    last_columns: int
    archive: references.Archive
    history: Array
    addresses: neighbours.Addresses
    filters: Array  # [channel, input, 1 + row]
    network: Network
    windows: windows.Windows
    colours: memory.Memory
    runs: Array  # see `calm`
    values: Array  # of the current batch
    lessons: Array  # [channel]: how many the network has had
    waits: Array  # [channel]: the batches until the next one


class _Diagonal(NamedTuple):
    """What the batches of one channel's diagonal share."""

    plane: Array
    channel: Int
    places: Array
    weights: Array


def code_planes(coders: Coders, planes: Array, plan: Plan) -> None:
    """Write the planes, which are (slice, channel, row, column), or read into them."""
    order, pace, ranges, weights, last_columns = plan
    depth, channels, rows, columns = planes.shape
    addresses = neighbours.addresses(channels, rows, order)
    model = _Model(
        highest=np.array([max(span, windows.BINS - 1) for _, span in ranges], np.int64),
        weights=neighbours.place_weights(order, weights),
        pace=pace,
        columns=columns,
        last_columns=last_columns,
        archive=references.new_archive(channels, rows, columns, order),
        history=np.zeros(neighbours.history_shape(channels, rows, order), np.float32),
        addresses=addresses,
        filters=np.zeros(
            (channels, neighbours.most_tracked(channels, order), 1 + rows + BATCH), np.float32
        ),
        network=new_network(),
        windows=windows.new_windows(),
        colours=memory.new_memory(depth * rows * columns),
        runs=calm.new_counts(),
        values=aligned_zeros((BATCH,), np.int32),
        lessons=np.zeros(channels, np.int64),
        waits=np.zeros(channels, np.int64),
    )
    if columns % _CROWDING_COLUMNS:
        _scan(coders, planes, model)
        return
    wider = np.empty((depth, channels, rows, columns + BATCH), planes.dtype)
    wider[..., :columns] = planes
    _scan(coders, wider, model)
    planes[:] = wider[..., :columns]


@kernel
def _scan(coders: Coders, stack: Array, model: _Model) -> None:
    depth, channels, rows, stride = stack.shape
    history, archive, deep = model.history, model.archive, len(model.archive.planes) > 0
    for index in range(depth):
        columns = model.columns if index + 1 < depth else model.last_columns
        weights = model.weights[min(index, len(model.weights) - 1)]
        for leading in range(-LEAD, columns + SKEW * (rows - 1) + channels - 1):
            if exhausted(coders.even) or exhausted(coders.odd):
                return
            if deep:
                references.fetch(archive, history, index, leading + LEAD, rows, columns)
            for channel in range(channels):
                diagonal = leading - channel
                first, end = rows_of(diagonal, rows, columns)
                if first >= end:
                    continue
                places = model.addresses.places[channel, diagonal % RING]
                where = _Diagonal(stack[index, channel], channel, places, weights[channel])
                top = first
                while top < end:
                    at, count = top * stride + diagonal - SKEW * top, min(BATCH, end - top)
                    done = _code_calm(coders, model, where, top, at, count) if deep else 0
                    if done == 0:
                        _code_batch(coders, model, where, top, at, count)
                    top += done if done else count
                _extend(history, places[OWN], model.addresses.line, first, end)
                if deep:
                    references.keep(archive, history, index, channel, diagonal, first, end)


@helper
def _extend(history: Array, own: Int, line: Int, first: Int, end: Int) -> None:
    """Repeat the ends of a diagonal, to stand for the neighbours outside the tile."""
    for kind in range(KINDS):
        at = own + kind * line
        store(history, at + first - REACH, broadcast(item(history, at + first), REACH))
        store(history, at + end, broadcast(item(history, at + end - 1), REACH))


@helper
def _code_calm(
    coders: Coders, model: _Model, where: _Diagonal, top: Int, at: Int, count: Int
) -> Int:
    """Try to code the first of a batch's samples as a calm run. Returns how many it took."""
    plane, channel, places, _ = where
    history, parts = model.history, model.addresses.parts[channel]
    alike = places[parts[ALIKE] : parts[END]]
    length = calm.run_length(calm.likeness(history, alike, top), count)
    if length == 0:
        return length
    step, west, holds = plane.shape[1] - SKEW, alike[0] + top, True
    store(model.values, 0, convert(load(history, west, BATCH), np.int32))
    if not is_decoding(coders.even):
        for sample in range(length):
            holds &= item(plane, at + sample * step) == item(model.values, sample)
    if not calm.code_run(coders.even, model.runs[np.int64(length == count)], holds):
        return np.int64(0)
    if is_decoding(coders.even):
        _put_values(plane, at, step, model.values, length)
    own, line = places[OWN] + top, model.addresses.line
    store(history, own + VALUE * line, load(history, west, BATCH))
    for kind in RESIDUAL, ERROR, SPREAD:
        store(history, own + kind * line, broadcast(np.float32(0), BATCH))
    return length


@helper
def _put_values(plane: Array, at: Int, step: Int, values: Array, count: Int) -> None:
    for sample in range(count):
        store(plane, at + sample * step, convert(load(values, sample, 1), np.uint16))


@helper
def _code_batch(
    coders: Coders, model: _Model, where: _Diagonal, top: Int, at: Int, count: Int
) -> None:
    """Code `count` samples down a diagonal, from the one in row `top` and at `at` in its plane."""
    plane, channel, places, weights = where
    history, network, highest = model.history, model.network, model.highest[channel]
    parts, filters = model.addresses.parts[channel], model.filters[channel]
    taps, tracked = places[parts[TAPS] : parts[TRACKED]], places[parts[TRACKED] : parts[GROUPS]]
    groups, slopes = places[parts[GROUPS] : parts[SLOPES]], places[parts[SLOPES] : parts[EARLIER]]

    fitted = prediction.fitted_value(history, taps, top, weights)
    fitted = clamped(fitted, 0, highest)
    correction, energy = prediction.tracked_change(history, tracked, top, filters)
    guess = snapped(clamped(fitted + correction, 0, highest), MEAN_GRID)
    store(history, places[GUESS] + top, guess)

    inputs, used = network.inputs, prediction.GUESS_INPUTS
    usual_error = prediction.describe_errors(history, groups, top, inputs[used:])
    unit = 0.5 / usual_error
    prediction.describe_guess(inputs, guess, guess - fitted, usual_error, unit, highest)
    used += len(groups) // GROUP
    prediction.describe_slopes(history, slopes, top, inputs[used:], unit)
    used += len(slopes) // 2
    store(inputs, used * BATCH, 0 * unit)  # The network takes its inputs in pairs.
    used += used & 1
    evaluate(network, channel, used, count)
    expected = distribution.forecast(network.outputs, guess, usual_error, highest)

    step = plane.shape[1] - SKEW
    if not is_decoding(coders.even):
        for sample in range(count):
            model.values[sample] = item(plane, at + sample * step)
    windows.place_windows(model.windows, expected, highest)
    remembering, pull = memory.is_awake(model.colours, channel, count), 0.0
    if remembering:
        earlier, alike = places[parts[EARLIER] : parts[ALIKE]], places[parts[ALIKE] : parts[END]]
        memory.locate(model.colours, model.windows, history, earlier, alike, top)
        pull = memory.reshape(model.colours, model.windows, channel, count)
    coding.code_batch(coders, model.windows, model.values, count, highest, remembering)
    if remembering:
        memory.note(model.colours, model.windows, channel, count, pull)
    if is_decoding(coders.even):
        _put_values(plane, at, step, model.values, count)

    values = convert(load(model.values, 0, BATCH), np.float32)
    present = load(_LANES, 0, BATCH) < count
    own, line = places[OWN] + top, model.addresses.line
    store(history, own + VALUE * line, values)
    store(history, own + RESIDUAL * line, values - fitted)
    store(history, own + ERROR * line, values - clamped(expected.mean, 0, highest))
    store(history, own + SPREAD * line, expected.scale * _SPREAD_PER_SCALE)
    miss = select(present, (values - fitted - correction) / energy, 0)
    prediction.track(history, tracked, top, filters, miss)

    model.waits[channel] -= 1
    if model.waits[channel] < 0:
        outputs, lesson = network.outputs, model.lessons[channel]
        distribution.store_gradient(outputs, expected, values, usual_error, highest, present)
        learn(network, channel, used, count, lesson)
        model.lessons[channel] = lesson + 1
        model.waits[channel] = lesson // model.pace
