"""SPIHT, the wavelet baseline of Kabir and Mondal 2018.

The samples, less half their range, go through the reversible 5/3 wavelet. Its coefficients form
trees across the scales and are sent one bit plane at a time, so that one decision covers a whole
tree for as long as all of it is small. Each decision is arithmetic coded.

======  ======  ==========================================
levels  number  of the wavelet; 2**levels fits both sides
blocks  rest    one arithmetic code; see `partitioning.py`
======  ======  ==========================================

>>> tile = np.array([[5, 5, 250], [5, 6, 90]], np.uint8)
>>> decode(encode(tile, levels=5), (2, 3), np.uint8).tolist()
[[5, 5, 250], [5, 6, 90]]
"""

from typing import Any

import numpy as np

from lic_formats.plugin import Codec, PayloadError
from lic_formats.toolkit.arithmetic import check_end, decoder, encoder, finish
from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array
from lic_spiht import MOST_LEVELS, partitioning, wavelet
from lic_spiht.trees import Forest


def encode(tile: Array, levels: int) -> bytes:
    levels = min(levels, _most_levels(tile.shape))
    forest = Forest(tile.shape, levels)
    centred = tile.astype(np.int32) - (1 << (8 * tile.itemsize - 1))
    coefficients = forest.gather(wavelet.analyse(centred, levels))
    coder = encoder(capacity=2 * tile.nbytes + 64)
    partitioning.code_blocks(coder, coefficients, forest.present(), 8 * tile.itemsize)
    return number(levels) + finish(coder)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    fields, bits = FieldReader(payload), 8 * np.dtype(dtype).itemsize
    levels = fields.number(_most_levels(shape), "the number of levels")
    coder, forest = decoder(fields.rest()), Forest(shape, levels)
    coefficients = np.zeros(forest.shape, np.int32)
    partitioning.code_blocks(coder, coefficients, forest.present(), bits)
    check_end(coder)
    samples: Array = wavelet.synthesise(forest.scatter(coefficients)) + (1 << (bits - 1))
    if samples.min() < 0 or samples.max() >> bits:
        raise PayloadError(f"the coefficients do not make samples of {bits} bits")
    return samples.astype(dtype)


def _most_levels(shape: tuple[int, ...]) -> int:
    return min(MOST_LEVELS, min(shape).bit_length() - 1)


CODEC = Codec(encode, decode, bits=(8, 16))
