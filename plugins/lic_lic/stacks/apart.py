"""No use of depth: each slice as a flat tile, for large slices that have nothing in common.

The payloads follow one another, each but the last behind its length.
"""

from typing import Any

import numpy as np

from lic_formats.toolkit.fields import FieldReader, sized
from lic_formats.toolkit.jit import Array
from lic_lic import codec, frame


def encode(stack: Array, effort: str) -> bytes:
    *others, last = (codec.encode(tile, effort) for tile in stack)
    return b"".join(map(sized, others)) + last


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    fields, stack = FieldReader(payload), np.empty(shape, dtype)
    for tile in stack[:-1]:
        tile[:] = frame.decode(fields.sized(), shape[1:], dtype)
    stack[-1] = frame.decode(fields.rest(), shape[1:], dtype)
    return stack
