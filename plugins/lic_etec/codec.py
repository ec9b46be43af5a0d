"""ETEC, after Kabir and Mondal 2018, section 3.1.

Each sample becomes its difference from the left or the upper neighbour, and every strong edge
switches between the two. That leaves long runs of zeros in an image of flat blocks. The residuals
are then coded as zero runs, signs and magnitudes, by one of two coders.

=========  ======  ===================================
coder      byte    0 arithmetic, 1 Huffman
threshold  number  0 to 65535
residuals  rest    see `arithmetic.py` and `j_bit.py`
=========  ======  ===================================

>>> tile = np.array([[5, 5, 90], [5, 5, 90]], np.uint8)
>>> decode(encode(tile, threshold=20, coder="huffman"), (2, 3), np.uint8).tolist()
[[5, 5, 90], [5, 5, 90]]
"""

from typing import Any

import numpy as np

from lic_etec import CODERS, arithmetic, edges, j_bit
from lic_formats.plugin import Codec
from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array


def encode(tile: Array, threshold: int, coder: str) -> bytes:
    residuals = edges.to_residuals(tile, threshold)
    write = j_bit.encode if coder == "huffman" else arithmetic.encode
    return bytes([CODERS.index(coder)]) + number(threshold) + write(residuals, 8 * tile.itemsize)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    fields = FieldReader(payload)
    coder = CODERS[fields.number(len(CODERS) - 1, "the coder")]
    threshold = fields.number(65535, "the threshold")
    read = j_bit.decode if coder == "huffman" else arithmetic.decode
    residuals = read(fields.rest(), shape, 8 * np.dtype(dtype).itemsize)
    return edges.to_samples(residuals, threshold, dtype)


CODEC = Codec(encode, decode, bits=(8, 16))
