"""Intra coding: each slice as a flat tile, for large slices that have nothing in common.

The slices' payloads follow one another, each but the last behind its length.
"""

from typing import Any

import numpy as np

from lic_formats.toolkit.fields import FieldReader, sized
from lic_formats.toolkit.jit import Array
from lic_lic.models import BackEnds, FlatDecoder


def encode_stack(stack: Array, back_ends: BackEnds) -> bytes:
    *others, last = (back_ends.encode_flat(tile) for tile in stack)
    return b"".join(map(sized, others)) + last


def decode_stack(
    payload: bytes, shape: tuple[int, ...], dtype: Any, decode_flat: FlatDecoder
) -> Array:
    fields, stack = FieldReader(payload), np.empty(shape, dtype)
    for tile in stack[:-1]:
        tile[:] = decode_flat(fields.sized(), shape[1:], dtype)
    stack[-1] = decode_flat(fields.rest(), shape[1:], dtype)
    return stack
