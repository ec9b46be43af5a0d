"""The cascade on several slices: each also sees those before, and learning carries on.

| Field | Content |
|---|---|
| number | Which of `ORDERS` the static predictors have |
| number | The skip period, less one |
| number | Into how many segments the slices are cut, less one: see `layout.side_by_side` |
| 2 numbers per channel | Its lowest sample, and its highest less its lowest |
| sized bytes | Tables. For each channel: how many sets of weights there are, less one; then those |
| the rest | The samples, as in a flat tile |

The first slices have a set of weights each, and the last set serves all that remain. The list of
weights goes by regressor, and gives each set's as the difference from the set before.

>>> stack = np.arange(1200, dtype=np.uint16).reshape(3, 10, 20, 2)
>>> bool((decode_stack(encode_stack(stack), stack.shape, stack.dtype) == stack).all())
True
"""

import itertools
from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array
from lic_formats.toolkit.predictors import fold, unfold
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.models.cascade import layout, payload
from lic_lic.models.cascade.fitting import MAX_WEIGHT
from lic_lic.models.cascade.neighbours import PredictorOrder, regressors
from lic_lic.models.cascade.stack_fitting import fit_slices, max_sets
from lic_lic.models.cascade.wavefront import Header

ORDERS = (
    PredictorOrder(4, 2, 64, slices=(5, 1)),
    PredictorOrder(10, 8, 512, slices=(9, 5, 1), averaged=1),
)
# The number of pixels from which the next order earns its longer header.
_PIXELS_FOR_ORDER = (20_000,)


def encode_stack(stack: Array) -> bytes:
    planes = layout.to_planes(stack)
    ranges, segments = payload.subtract_minima(planes), layout.best_segments(planes.shape)
    order_index = sum(planes[:, 0].size >= pixels for pixels in _PIXELS_FOR_ORDER)
    last_columns = layout.last_columns(planes.shape, segments)
    planes = layout.side_by_side(planes, segments)
    order = _within(ORDERS[order_index], len(planes))
    skip_period = payload.skip_period_for(len(ranges))
    tables, weights = TableWriter(), list(fit_slices(planes, order))
    for sets in weights:
        tables.number(len(sets) - 1)
        tables.numbers(fold(np.diff(sets, axis=0, prepend=0).T))
    fields = order_index, skip_period - 1, segments - 1, *itertools.chain(*ranges)
    header = Header(order, skip_period, ranges, weights, last_columns)
    samples = payload.write_samples(planes, header, stack.nbytes)
    return b"".join(map(number, fields)) + sized(tables.finish()) + samples


def decode_stack(data: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    reader, plain_shape = FieldReader(data), layout.planes_shape(shape)
    order = ORDERS[reader.number(len(ORDERS) - 1, "the order")]
    skip_period = payload.read_skip_period(reader)
    segments = reader.number(layout.max_segments(shape[0]) - 1, "the segment count less 1") + 1
    ranges = [payload.read_range(reader, dtype) for _ in range(shape[3])]
    planes = np.zeros(layout.wide_shape(plain_shape, segments), np.uint16)
    order, tables = _within(order, len(planes)), TableReader(reader.sized())
    limit = max_sets(planes.shape)
    weights = [_read_weights(tables, channel, order, limit) for channel in range(shape[3])]
    tables.finish()
    header = Header(order, skip_period, ranges, weights, layout.last_columns(plain_shape, segments))
    payload.read_samples(reader, planes, header)
    return layout.to_stack(layout.one_after_another(planes, segments, shape[0]), shape, dtype)


def _within(order: PredictorOrder, depth: int) -> PredictorOrder:
    """The order without what so few slices do not have."""
    slices = order.slices[: max(depth - 1, 1)]
    return order._replace(slices=slices, averaged=order.averaged * (depth - 1 > len(slices)))


def _read_weights(tables: TableReader, channel: int, order: PredictorOrder, limit: int) -> Array:
    count, length = tables.number(maximum=limit - 1) + 1, len(regressors(channel, order))
    largest = MAX_WEIGHT * order.unit
    fields = tables.numbers(length * count, maximum=4 * largest).reshape(length, count)
    sets: Array = unfold(fields).T.cumsum(axis=0, dtype=np.int64)
    if np.abs(sets).max() > largest:
        raise PayloadError(f"a weight in the payload is {np.abs(sets).max()}, above {largest}")
    return sets
