"""The fast use of depth: take a share of the slice before out of each, and code a flat tile.

With `half` as half of the samples' range, each sample after the first slice loses
``(share * (before - half) + 4) >> 3``, and wraps.

| Field | Content |
|---|---|
| number | The share, in eighths |
| the rest | The payload of the slices one above another |
"""

from typing import Any

import numpy as np

from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array, kernel
from lic_lic import codec, frame
from lic_lic.stacks import likeness
from lic_lic.stacks.likeness import SHARE_BITS, WHOLE
from lic_lic.stacks.steps.tall import tall


def encode(stack: Array, effort: str) -> bytes:
    share = likeness.best_share(likeness.sample(stack))
    return number(share) + codec.encode(tall(subtracted(stack, share)), effort)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    fields = FieldReader(payload)
    share = fields.number(WHOLE, "the share of the slice before")
    tile = frame.decode(fields.rest(), (shape[0] * shape[1], *shape[2:]), dtype)
    slices = np.require(tile.reshape(shape[0], -1), requirements=["C", "W"])
    if share:
        _add_shares(slices, share, False)
    return slices.reshape(shape)


def subtracted(stack: Array, share: int) -> Array:
    if share:
        stack = stack.copy()
        _add_shares(stack.reshape(len(stack), -1), share, True)
    return stack


@kernel
def _add_shares(slices: Array, share: int, take_out: bool) -> None:
    """Taking out goes backwards, so that the slice before is still there."""
    depth, size = slices.shape
    half = 1 << np.iinfo(slices.dtype).bits - 1
    weight, offset = np.int32(share), np.int32(WHOLE // 2 - share * half)
    sign = np.int32(-1 if take_out else 1)
    for step in range(1, depth):
        index = depth - step if take_out else step
        before, here = slices[index - 1], slices[index]
        for at in range(size):
            here[at] += sign * (np.int32(weight * before[at] + offset) >> SHARE_BITS)
