"""Weighted frame differencing: predict each slice from the one before, and code a flat tile.

It is video coding's weighted prediction, without motion and with one weight for the tile.

With `half` as half of the samples' range, each sample after the first slice has
``(weight * (before - half) + 4) >> 3`` subtracted, and wraps.

| Field | Content |
|---|---|
| number | The weight, in eighths |
| the rest | The payload of the slices one above another |
"""

from typing import Any

import numpy as np

from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array, kernel
from lic_lic.analysis import correlation
from lic_lic.analysis.correlation import WEIGHT_BITS, WHOLE
from lic_lic.models import BackEnds, FlatDecoder


def encode_stack(stack: Array, back_ends: BackEnds) -> bytes:
    weight = correlation.best_weight(correlation.sample(stack))
    return number(weight) + back_ends.encode_flat(
        subtracted(stack, weight).reshape(-1, *stack.shape[2:])
    )


def decode_stack(
    payload: bytes, shape: tuple[int, ...], dtype: Any, decode_flat: FlatDecoder
) -> Array:
    fields = FieldReader(payload)
    weight = fields.number(WHOLE, "the weight of the slice before")
    tile = decode_flat(fields.rest(), (shape[0] * shape[1], *shape[2:]), dtype)
    slices = np.require(tile.reshape(shape[0], -1), requirements=["C", "W"])
    if weight:
        _apply_predictions(slices, weight, False)
    return slices.reshape(shape)


def subtracted(stack: Array, weight: int) -> Array:
    if weight:
        stack = stack.copy()
        _apply_predictions(stack.reshape(len(stack), -1), weight, True)
    return stack


@kernel
def _apply_predictions(slices: Array, weight: int, subtract: bool) -> None:
    """Subtracting goes backwards, so that the slice before is still there."""
    depth, size = slices.shape
    half = 1 << np.iinfo(slices.dtype).bits - 1
    factor, offset = np.int32(weight), np.int32(WHOLE // 2 - weight * half)
    sign = np.int32(-1 if subtract else 1)
    for step in range(1, depth):
        index = depth - step if subtract else step
        before, here = slices[index - 1], slices[index]
        for at in range(size):
            here[at] += sign * (np.int32(factor * before[at] + offset) >> WEIGHT_BITS)
