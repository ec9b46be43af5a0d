"""LCIC, after Kim and Cho, "Hierarchical Prediction and Context Adaptive Coding for Lossless Color
Image Compression" (2014).

Luminance and a quarter of each chroma plane go to lossless JPEG 2000. The other three quarters
are predicted from the lines on both sides of them, and arithmetic coded. `lic_lcic.pipeline` gives
the payload; every plane in it is a codestream as `lic_lcic.jpeg2000` describes.

>>> tile = np.arange(60, dtype=np.uint8).reshape(4, 5, 3)
>>> payload = encode(tile, threshold=3, contexts=6, orient=True)
>>> np.array_equal(decode(payload, tile.shape, tile.dtype), tile)
True
"""

from typing import Any

import numpy as np

from lic_formats.plugin import Codec
from lic_formats.toolkit.jit import Array
from lic_lcic import jpeg2000, pipeline


def encode(tile: Array, **hierarchy: Any) -> bytes:
    return pipeline.encode(tile, jpeg2000.encode, jpeg2000.encode, **hierarchy)


def decode(payload: bytes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    return pipeline.decode(payload, shape, dtype, jpeg2000.decode, jpeg2000.decode)


CODEC = Codec(encode, decode, channels=pipeline.CHANNELS, bits=pipeline.BITS)
