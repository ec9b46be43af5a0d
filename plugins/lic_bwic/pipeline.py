"""BWIC on any bytes (Koc, Arnavut, Sarkar and Koçak, section 2.3).

Each block of up to 8 MiB goes through the Burrows-Wheeler transform, inversion ranks, zero runs
and arithmetic coding. The payload has two fields for each block:

======  =====================================
number  the BWT index
sized   the arithmetic-coded counts and ranks
======  =====================================

>>> data = np.frombuffer(b"abracadabra" * 1000, np.uint8)
>>> payload = compress(data)
>>> len(payload) < 100, decompress(payload, data.size)[:11].tobytes()
(True, b'abracadabra')
"""

import numpy as np

from lic_bwic.entropy import decode_ranks, encode_ranks
from lic_bwic.inversions import from_ranks, to_ranks
from lic_formats.plugin import PayloadError
from lic_formats.toolkit import bwt
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array

__all__ = ["compress", "decompress"]

BLOCK_BYTES = 8 << 20


def compress(data: Array) -> bytes:
    """Code a 1-D ``uint8`` array. The payload does not hold its length."""
    starts = range(0, len(data), BLOCK_BYTES)
    return b"".join(_compress_block(data[start : start + BLOCK_BYTES]) for start in starts)


def decompress(payload: bytes, length: int) -> Array:
    """Return the `length` bytes that `compress` was given, or raise PayloadError."""
    reader = FieldReader(payload)
    sizes = (min(BLOCK_BYTES, length - start) for start in range(0, length, BLOCK_BYTES))
    fields = [(size, reader.number(size - 1, "the BWT index"), reader.sized()) for size in sizes]
    if reader.remaining:
        raise PayloadError("the payload goes on after its last block")
    blocks = [_decompress_block(*block) for block in fields]
    return blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0, np.uint8), *blocks])


def _compress_block(block: Array) -> bytes:
    column, index = bwt.transform(block)
    # Inverting takes the byte values from the greatest down, which more often codes smaller.
    np.invert(column, out=column)
    return number(index) + sized(encode_ranks(*to_ranks(column)))


def _decompress_block(size: int, index: int, stream: bytes) -> Array:
    column = from_ranks(*decode_ranks(stream, size))
    np.invert(column, out=column)
    return bwt.inverse(column, index)
