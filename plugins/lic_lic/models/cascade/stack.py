"""The fitted model on several slices: each also sees those before, and learning carries on.

| Field | Content |
|---|---|
| number | Which of `ORDERS` the fitted predictors have |
| number | The pace, less one |
| number | Into how many runs the slices are cut, less one: see `layout.side_by_side` |
| 2 numbers per channel | Its lowest sample, and its highest less its lowest |
| sized bytes | Tables. For each channel: how many sets of weights there are, less one; then those |
| the rest | The samples, as in a flat tile |

The first slices have a set of weights each, and the last set serves all that remain. The list of
weights goes tap by tap, and gives each set's as the difference from the set before.

>>> stack = np.arange(1200, dtype=np.uint16).reshape(3, 10, 20, 2)
>>> bool((decode_stack(encode_stack(stack), stack.shape, stack.dtype) == stack).all())
True
"""

from typing import Any

import numpy as np

from lic_formats.errors import PayloadError
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.models.cascade import layout, payload
from lic_lic.models.cascade.fitting import LARGEST_WEIGHT
from lic_lic.models.cascade.neighbours import Order, fitted_taps
from lic_lic.models.cascade.stack_fitting import fit_slices, most_sets
from lic_lic.models.cascade.wavefront import Plan

ORDERS = (
    Order(4, 2, 64, slices=(5, 1)),
    Order(10, 8, 512, slices=(9, 5, 1), averaged=1),
)
# The number of pixels from which the next order earns its longer header.
_PIXELS_FOR_ORDER = (20_000,)


def encode_stack(stack: Array) -> bytes:
    planes = layout.to_planes(stack)
    ranges, runs = payload.take_ranges(planes), layout.best_runs(planes.shape)
    order_index = sum(planes[:, 0].size >= pixels for pixels in _PIXELS_FOR_ORDER)
    last_columns = layout.last_columns(planes.shape, runs)
    planes = layout.side_by_side(planes, runs)
    order, pace = _within(ORDERS[order_index], len(planes)), payload.pace_for(len(ranges))
    tables, weights = TableWriter(), list(fit_slices(planes, order))
    for sets in weights:
        tables.number(len(sets) - 1)
        tables.numbers(payload.unsigned(np.diff(sets, axis=0, prepend=0).T))
    fields = order_index, pace - 1, runs - 1, *(bound for bounds in ranges for bound in bounds)
    plan = Plan(order, pace, ranges, weights, last_columns)
    samples = payload.write_samples(planes, plan, stack.nbytes)
    return b"".join(map(number, fields)) + sized(tables.finish()) + samples


def decode_stack(data: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    reader, plain_shape = FieldReader(data), layout.planes_shape(shape)
    order = ORDERS[reader.number(len(ORDERS) - 1, "the order")]
    pace = payload.read_pace(reader)
    runs = reader.number(layout.most_runs(shape[0]) - 1, "the number of further runs") + 1
    ranges = [payload.read_range(reader, dtype) for _ in range(shape[3])]
    planes = np.zeros(layout.wide_shape(plain_shape, runs), np.uint16)
    order, tables = _within(order, len(planes)), TableReader(reader.sized())
    most = most_sets(planes.shape)
    weights = [_read_weights(tables, channel, order, most) for channel in range(shape[3])]
    tables.finish()
    plan = Plan(order, pace, ranges, weights, layout.last_columns(plain_shape, runs))
    payload.read_samples(reader, planes, plan)
    return layout.to_stack(layout.one_after_another(planes, runs, shape[0]), shape, dtype)


def _within(order: Order, depth: int) -> Order:
    """The order without what so few slices do not have."""
    slices = order.slices[: max(depth - 1, 1)]
    return order._replace(slices=slices, averaged=order.averaged * (depth - 1 > len(slices)))


def _read_weights(tables: TableReader, channel: int, order: Order, most: int) -> Array:
    count, taps = tables.number(maximum=most - 1) + 1, len(fitted_taps(channel, order))
    largest = LARGEST_WEIGHT * order.unit
    fields = tables.numbers(taps * count, maximum=4 * largest).reshape(taps, count)
    sets: Array = payload.signed(fields).T.cumsum(axis=0, dtype=np.int64)
    if np.abs(sets).max() > largest:
        raise PayloadError(f"a weight in the payload is {np.abs(sets).max()}, above {largest}")
    return sets
