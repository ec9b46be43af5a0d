"""CALIC, after Wu and Memon, "Context-based, adaptive, lossless image coding" (1997).

Samples are coded in raster order. Where the nearest neighbours hold at most two values, the binary
mode names one of them or escapes. Everywhere else the continuous mode predicts along the local
gradient, corrects that by the mean error seen in the same texture, and codes what remains with a
model chosen by the local error energy.

======== ====================================================================
one byte twice the gradient scale (0 to 8; 0 for 8 bits), plus `binary_mode`
the rest arithmetic code
======== ====================================================================

>>> tile = np.array([[0, 0, 9], [0, 4000, 9]], np.uint16)
>>> decode(encode(tile), tile.shape, tile.dtype).tolist()
[[0, 0, 9], [0, 4000, 9]]
"""

from typing import Any

import numpy as np

from lic_calic.binary import ESCAPE, binary_models, code_binary, other_value
from lic_calic.continuous import ContinuousModel, code_continuous, continuous_model
from lic_formats.plugin import Codec
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.arithmetic import Coder, exhausted
from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array, kernel
from lic_formats.toolkit.predictors import neighbours

#: Deep samples are scaled until the typical step between two neighbours has this many bits.
_STEP_BITS = 4


def encode(tile: Array, binary_mode: bool = True) -> bytes:
    bits, scale = 8 * tile.itemsize, gradient_scale(tile)
    coder, plane = arithmetic.encoder(capacity=4 * tile.nbytes + 64), tile.astype(np.uint16)
    _code_plane(coder, plane, binary_mode, binary_models(), continuous_model(bits, scale))
    return number(2 * scale + binary_mode) + arithmetic.finish(coder)


def decode(payload: bytes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    bits, reader = 8 * np.dtype(dtype).itemsize, FieldReader(payload)
    scale, binary_mode = divmod(reader.number(2 * (bits - 8) + 1, "the settings byte"), 2)
    coder, plane = arithmetic.decoder(reader.rest()), np.zeros(shape, np.uint16)
    _code_plane(coder, plane, bool(binary_mode), binary_models(), continuous_model(bits, scale))
    arithmetic.check_end(coder)
    return plane.astype(dtype, copy=False)


def gradient_scale(tile: Array) -> int:
    """By how many bits the tile's gradients exceed those of an 8-bit photograph."""
    if tile.itemsize == 1:
        return 0
    samples = tile.ravel()
    steps = np.abs(np.subtract(samples[1:], samples[:-1], dtype=np.int32))
    typical = int(steps.sum(dtype=np.int64)) // max(int(np.count_nonzero(steps)), 1)
    return min(max(typical.bit_length() - _STEP_BITS, 0), 8)


@kernel
def _code_plane(
    coder: Coder, plane: Array, binary_mode: bool, binary: Array, continuous: ContinuousModel
) -> None:
    for y in range(plane.shape[0]):
        error = np.int64(0)
        for x in range(plane.shape[1]):
            if exhausted(coder):
                return
            near, sample = neighbours(plane, y, x), np.int64(plane[y, x])
            other = other_value(near) if binary_mode else ESCAPE
            two_valued = other != ESCAPE
            coded = code_binary(coder, binary, near, other, sample) if two_valued else ESCAPE
            if coded == ESCAPE:
                coded, error = code_continuous(coder, continuous, near, error, two_valued, sample)
            else:
                error = np.int64(0)
            plane[y, x] = coded


CODEC = Codec(encode, decode, bits=(8, 16))
