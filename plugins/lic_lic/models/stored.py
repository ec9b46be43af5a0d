"""No model: the samples as they are, little-endian. For the little that some transforms leave."""

import math
from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array


def encode(tile: Array) -> bytes:
    return tile.astype(tile.dtype.newbyteorder("<"), copy=False).tobytes()


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    dtype = np.dtype(dtype)
    if len(payload) != math.prod(shape) * dtype.itemsize:
        raise PayloadError("the stored samples do not fill the tile exactly")
    return np.frombuffer(payload, dtype.newbyteorder("<")).astype(dtype).reshape(shape)


encode_stack, decode_stack = encode, decode
