"""MTAC, after Chen, Pai, Chan and Chang 2009.

MED predicts every sample. The errors become a difference image and an image of their most
significant bits. The difference image is cut into blocks, each stored as its least value and the
offsets from that, and the number of bits the offsets need chooses the table that codes them.

============  ======  ====================================
block height  number  1 to 16
block width   number  1 to 16
blocks        rest    one arithmetic code; see `blocks.py`
============  ======  ====================================

>>> tile = np.array([[5, 5, 250], [5, 6, 90]], np.uint8)
>>> decode(encode(tile, block_height=3, block_width=3), (2, 3), np.uint8).tolist()
[[5, 5, 250], [5, 6, 90]]
"""

from typing import Any

import numpy as np

from lic_formats.plugin import Codec, PayloadError
from lic_formats.toolkit.arithmetic import check_end, decoder, encoder, finish
from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array
from lic_mtac import LONGEST_SIDE, blocks, prediction


def encode(tile: Array, block_height: int, block_width: int) -> bytes:
    coder, bits = encoder(capacity=2 * tile.nbytes + 64), 8 * tile.itemsize
    differences, top_bits = prediction.to_errors(tile)
    blocks.code_blocks(coder, blocks.tables(bits), differences, top_bits, block_height, block_width)
    return number(block_height) + number(block_width) + finish(coder)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    fields = FieldReader(payload)
    height, width = (fields.number(LONGEST_SIDE, "a side of the blocks") for _ in range(2))
    if height == 0 or width == 0:
        raise PayloadError(f"the payload has blocks of {width}x{height} pixels")
    coder, bits = decoder(fields.rest()), 8 * np.dtype(dtype).itemsize
    differences, top_bits = np.zeros(shape, np.uint16), np.zeros(shape, np.uint8)
    blocks.code_blocks(coder, blocks.tables(bits), differences, top_bits, height, width)
    check_end(coder)
    return prediction.to_samples(differences, top_bits, dtype)


CODEC = Codec(encode, decode, bits=(8, 16))
