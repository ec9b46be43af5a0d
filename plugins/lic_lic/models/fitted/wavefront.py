"""The scan of a tile along its diagonals, and the model's steps for each batch of samples."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, exhausted
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import broadcast, convert, load, select, store
from lic_lic.models.fitted import coding, distribution, memory, neighbours, prediction
from lic_lic.models.fitted.distribution import MEAN_GRID
from lic_lic.models.fitted.floats import clamped, snapped
from lic_lic.models.fitted.neighbours import (
    BATCH,
    END,
    ERROR,
    GROUP,
    GROUPS,
    GUESS,
    KINDS,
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
    WEST,
)
from lic_lic.models.fitted.network import Network, evaluate, learn, new_network

# The network learns from each of a channel's first batches, whatever the pace.
_SETTLING_BATCHES = 2048
# About the mean size of an error, in units of its distribution's scale.
_SPREAD_PER_SCALE = 0.3

_LANES = np.arange(BATCH, dtype=np.int32)


class _Model(NamedTuple):
    highest: Array  # [channel]
    weights: Array  # [channel, tap]
    pace: int
    history: Array
    addresses: neighbours.Addresses
    filters: Array  # [channel, input, 1 + row]
    network: Network
    windows: coding.Windows
    colours: memory.Memory
    values: Array  # of the current batch
    batches: Array  # [channel]: how many are done


def code_planes(
    coder: Coder,
    planes: Array,
    spans: list[int],
    order: neighbours.Order,
    weights: list[list[int]],
    pace: int,
) -> None:
    """Write the planes, or read into them. A channel's samples run from 0 to its span."""
    channels, rows, columns = planes.shape
    addresses = neighbours.addresses(channels, rows, order)
    real_weights = np.zeros((channels, len(weights[-1])), np.float32)
    for row, stored in zip(real_weights, weights, strict=True):
        row[: len(stored)] = stored
    tracked = (addresses.parts[:, GROUPS] - addresses.parts[:, TRACKED]).max()
    model = _Model(
        highest=np.maximum(spans, memory.BINS - 1, dtype=np.int64),
        weights=real_weights / order.unit,
        pace=pace,
        history=np.zeros(neighbours.history_shape(channels, rows), np.float32),
        addresses=addresses,
        filters=np.zeros((channels, tracked, 1 + rows + BATCH), np.float32),
        network=new_network(channels),
        windows=coding.new_windows(),
        colours=memory.new_memory(channels, rows * columns),
        values=np.zeros(BATCH, np.int32),
        batches=np.zeros(channels, np.int64),
    )
    _scan(coder, planes, model)


@kernel
def _scan(coder: Coder, planes: Array, model: _Model) -> None:
    channels, rows, columns = planes.shape
    for leading in range(columns + SKEW * (rows - 1) + channels - 1):
        for channel in range(channels):
            diagonal = leading - channel
            first = max(0, (diagonal - columns) // SKEW + 1)
            end = min(rows, diagonal // SKEW + 1)
            if first >= end:
                continue
            places = model.addresses.places[channel, diagonal % RING]
            for top in range(first, end, BATCH):
                at = top * columns + diagonal - SKEW * top
                _code_batch(coder, planes, model, channel, places, top, at, min(BATCH, end - top))
            _extend(model.history, places[OWN], model.addresses.line, first, end)
        if exhausted(coder):
            return


@helper
def _extend(history: Array, own: Int, line: Int, first: Int, end: Int) -> None:
    """Repeat the ends of a diagonal, to stand for the neighbours outside the tile."""
    for kind in range(KINDS):
        at = own + kind * line
        store(history, at + first - REACH, broadcast(load(history, at + first, 1)[0], REACH))
        store(history, at + end, broadcast(load(history, at + end - 1, 1)[0], REACH))


@helper
def _code_batch(
    coder: Coder,
    planes: Array,
    model: _Model,
    channel: Int,
    places: Array,
    top: Int,
    at: Int,
    count: Int,
) -> None:
    """Code `count` samples down a diagonal, from the one in row `top` and at `at` in its plane."""
    history, network, highest = model.history, model.network, model.highest[channel]
    parts, filters = model.addresses.parts[channel], model.filters[channel]
    taps, tracked = places[parts[TAPS] : parts[TRACKED]], places[parts[TRACKED] : parts[GROUPS]]
    groups, slopes = places[parts[GROUPS] : parts[SLOPES]], places[parts[SLOPES] : parts[END]]

    change = prediction.fitted_change(history, taps, top, model.weights[channel])
    fitted = clamped(load(history, places[WEST] + top, BATCH) + change, 0, highest)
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
    evaluate(network, channel, used)
    expected = distribution.forecast(network.outputs, guess, usual_error, highest)

    plane, step = planes[channel], planes.shape[2] - SKEW
    for sample in range(count):
        model.values[sample] = load(plane, at + sample * step, 1)[0]
    remembering = memory.is_awake(model.colours, channel, count)
    if remembering:
        memory.set_keys(model.colours, planes, channel, at, step, count)
    coding.place_windows(model.windows, expected, highest)
    coding.code_batch(
        coder, model.windows, model.colours, channel, remembering, model.values, count, highest
    )
    for sample in range(count):
        store(plane, at + sample * step, convert(load(model.values, sample, 1), np.uint16))

    values = convert(load(model.values, 0, BATCH), np.float32)
    present = load(_LANES, 0, BATCH) < count
    own, line = places[OWN] + top, model.addresses.line
    store(history, own + VALUE * line, values)
    store(history, own + RESIDUAL * line, values - fitted)
    store(history, own + ERROR * line, values - clamped(expected.mean, 0, highest))
    store(history, own + SPREAD * line, expected.scale * _SPREAD_PER_SCALE)
    miss = select(present, (values - fitted - correction) / energy, 0)
    prediction.track(history, tracked, top, filters, miss)

    batch = model.batches[channel]
    model.batches[channel] = batch + 1
    if batch < _SETTLING_BATCHES or batch % (model.pace + 1) == 0:
        outputs = network.outputs
        distribution.store_gradient(outputs, expected, values, usual_error, highest, present)
        learn(network, channel, used, batch)
