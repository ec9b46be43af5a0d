"""The photograph model of the effort `balanced`.

A sample is predicted in three stages: a linear predictor that the encoder fits to the tile, a
filter that tracks what that predictor misses nearby, and a small network that learns as it goes.
The network also gives the error's scale and the weight of its tails. Where a picture uses a sparse
set of colours, a memory of them reshapes the distribution. The tile is scanned along diagonals
whose samples do not depend on each other, so all but the arithmetic coder runs on vectors.

========  ========================================================================================
Field     Content (numbers are LEB128)
========  ========================================================================================
order     number: which of `neighbours.ORDERS` the fitted predictors have
pace      number, less one: the network skips one more batch after each `pace` lessons
channels  for each, green first: numbers for its lowest sample and its highest less its lowest,
          then its predictor's weights (0, -1, 1, -2, ... are written as 0, 1, 2, 3, ...)
split     number: the length of the first of two arithmetic coders' bytes
samples   the bytes of the first coder, then of the second
========  ========================================================================================

`stack` has the payload of several slices.

>>> tile = np.arange(600, dtype=np.uint16).reshape(10, 20, 3)
>>> bool((decode(encode(tile), tile.shape, tile.dtype) == tile).all())
True
"""

from typing import Any

import numpy as np

from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array
from lic_lic.models.cascade import layout, payload
from lic_lic.models.cascade.fitting import LARGEST_WEIGHT, fit, padded
from lic_lic.models.cascade.neighbours import ORDERS, fitted_taps
from lic_lic.models.cascade.stack import decode_stack, encode_stack
from lic_lic.models.cascade.wavefront import Plan

__all__ = ["decode", "decode_stack", "encode", "encode_stack"]

# The tile sizes from which the next order earns its longer header.
_PIXELS_FOR_ORDER = (2_500, 40_000)


def encode(tile: Array) -> bytes:
    planes = layout.to_planes(tile[None])
    order_index = sum(planes[0, 0].size >= pixels for pixels in _PIXELS_FOR_ORDER)
    order, pace = ORDERS[order_index], payload.pace_for(tile.shape[2])
    ranges = payload.take_ranges(planes)
    fields, weights, roomy = [order_index, pace - 1], [], padded(planes[0])
    for channel, bounds in enumerate(ranges):
        fitted = fit(roomy, channel, order)
        weights.append(np.array([fitted]))
        fields += [*bounds, *map(payload.unsigned, fitted)]
    plan = Plan(order, pace, ranges, weights, planes.shape[3])
    return b"".join(map(number, fields)) + payload.write_samples(planes, plan, tile.nbytes)


def decode(data: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    reader = FieldReader(data)
    order = ORDERS[reader.number(len(ORDERS) - 1, "the order")]
    pace = payload.read_pace(reader)
    ranges, weights, limit = [], [], 2 * LARGEST_WEIGHT * order.unit
    for channel in range(shape[2]):
        ranges.append(payload.read_range(reader, dtype))
        fields = [reader.number(limit, "a weight") for _ in fitted_taps(channel, order)]
        weights.append(np.array([[*map(payload.signed, fields)]]))
    planes = layout.blank_planes((1, *shape))
    payload.read_samples(reader, planes, Plan(order, pace, ranges, weights, planes.shape[3]))
    tile: Array = layout.to_stack(planes, (1, *shape), dtype)[0]
    return tile
