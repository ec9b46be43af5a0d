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

>>> tile = np.arange(600, dtype=np.uint16).reshape(10, 20, 3)
>>> bool((decode(encode(tile), tile.shape, tile.dtype) == tile).all())
True
"""

from typing import Any

import numpy as np

from lic_formats.errors import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array
from lic_lic.models.fitted import layout
from lic_lic.models.fitted.coding import Coders
from lic_lic.models.fitted.fitting import LARGEST_WEIGHT, fit
from lic_lic.models.fitted.neighbours import ORDERS, fitted_taps
from lic_lic.models.fitted.wavefront import code_planes

__all__ = ["decode", "encode"]

_HIGHEST_PACE = 1 << 16
# A grey pixel has time for more learning than a colour one.
_GREY_PACE, _COLOUR_PACE = 4096, 1024
# The tile sizes from which the next order earns its longer header.
_PIXELS_FOR_ORDER = (2_500, 40_000)
# Room for the few bytes that a tiny tile costs in any case.
_SPARE_BYTES = 64


def encode(tile: Array) -> bytes:
    planes = layout.to_planes(tile)
    order_index = sum(planes[0].size >= pixels for pixels in _PIXELS_FOR_ORDER)
    order = ORDERS[order_index]
    pace = _GREY_PACE if len(planes) < 3 else _COLOUR_PACE
    fields = [order_index, pace - 1]
    spans, weights = [], []
    for channel, plane in enumerate(planes):
        lowest = int(plane.min())
        plane -= lowest
        spans.append(int(plane.max()))
        weights.append(fit(planes, channel, order))
        fields += [lowest, spans[-1], *map(_unsigned, weights[-1])]
    capacity = tile.nbytes + _SPARE_BYTES
    coders = Coders(arithmetic.encoder(capacity), arithmetic.encoder(capacity))
    code_planes(coders, planes, spans, order, weights, pace)
    even, odd = map(arithmetic.finish, coders)
    return b"".join(map(number, [*fields, len(even)])) + even + odd


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    reader = FieldReader(payload)
    order = ORDERS[reader.number(len(ORDERS) - 1, "the order")]
    pace = reader.number(_HIGHEST_PACE, "the pace") + 1
    largest = int(np.iinfo(dtype).max)
    lowest, spans, weights = [], [], []
    for channel in range(shape[2]):
        lowest.append(reader.number(largest, "the lowest sample"))
        spans.append(reader.number(largest - lowest[-1], "the span of the samples"))
        limit = 2 * LARGEST_WEIGHT * order.unit
        taps = fitted_taps(channel, order)
        weights.append([_signed(reader.number(limit, "a weight")) for _ in taps])
    split = reader.number(len(payload), "the first coder's length")
    samples = reader.rest()
    if split > len(samples):
        raise PayloadError("the payload ends within its first coder's bytes")
    coders = Coders(arithmetic.decoder(samples[:split]), arithmetic.decoder(samples[split:]))
    planes = layout.blank_planes(shape)
    code_planes(coders, planes, spans, order, weights, pace)
    for coder in coders:
        arithmetic.check_end(coder)
    for plane, offset, span in zip(planes, lowest, spans, strict=True):
        if plane.max() > span:
            raise PayloadError("the payload holds a sample outside the range that it states")
        plane += offset
    return layout.to_tile(planes, shape, dtype)


def _unsigned(weight: int) -> int:
    return 2 * weight if weight >= 0 else -2 * weight - 1


def _signed(field: int) -> int:
    return -(field + 1) // 2 if field % 2 else field // 2
