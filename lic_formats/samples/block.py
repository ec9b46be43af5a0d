"""A block of slices on its way to a payload and back: the tile coding of container version 2."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.samples.guard import GuardedCodec
from lic_formats.samples.tile import decode_tile, encode_tile
from lic_formats.toolkit.fields import FieldReader, sized


def encode_block(block: NDArray[Any], codec: GuardedCodec) -> bytes:
    """Code a canonical (depth, height, width, channels), and leave it as it is."""
    if codec.native.deep:
        return encode_tile(block, codec)
    return b"".join(sized(encode_tile(tile, codec)) for tile in block)


def decode_block(
    payload: bytes, shape: tuple[int, ...], dtype: np.dtype[Any], codec: GuardedCodec
) -> NDArray[Any]:
    """Undo `encode_block`."""
    if codec.native.deep:
        return decode_tile(payload, shape, dtype, codec)
    fields = FieldReader(payload)
    block = np.empty(shape, dtype)
    for tile in block:
        tile[...] = decode_tile(fields.sized(), shape[1:], dtype, codec)
    return block
