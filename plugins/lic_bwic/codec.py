"""The BWIC format: a tile's bytes, row by row with the channels interleaved, through `pipeline`."""

import math
from typing import Any

from lic_bwic.pipeline import compress, decompress
from lic_formats.plugin import Codec
from lic_formats.toolkit.jit import Array


def encode(tile: Array) -> bytes:
    return compress(tile.ravel())


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    return decompress(payload, math.prod(shape)).reshape(shape)


CODEC = Codec(encode, decode, channels=(1, 2, 3, 4))
