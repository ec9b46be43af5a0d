"""Slices of 8- or 16-bit integers in batches that a codec can take, each coded or else stored."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.samples.channels import decode_channels, encode_channels
from lic_formats.samples.guard import GuardedCodec
from lic_formats.toolkit.fields import FieldReader, number

_MAX_PIXELS = 1 << 24
_STORED = 0


def encode_planes(planes: NDArray[Any], codec: GuardedCodec) -> bytes:
    """Code (depth, height, width, channels) of a type that is no wider than the codec takes."""
    step, native = _batch_depth(planes.shape, codec), _native_type(planes.dtype, codec)
    parts = []
    for first in range(0, len(planes), step):
        batch = planes[first : first + step]
        try:
            payload = encode_channels(batch.astype(native, copy=False), codec)
        except OverflowError:
            payload = None
        if payload is None or len(payload) >= batch.nbytes:
            parts += [number(_STORED), batch.astype(batch.dtype.newbyteorder("<")).tobytes()]
        else:
            parts += [number(len(payload) + 1), payload]
    return b"".join(parts)


def decode_planes(
    fields: FieldReader, shape: tuple[int, ...], dtype: np.dtype[Any], codec: GuardedCodec
) -> NDArray[Any]:
    """Undo `encode_planes`."""
    step = _batch_depth(shape, codec)
    if step >= shape[0]:
        return _decode_batch(fields, shape, dtype, codec)
    planes = np.empty(shape, dtype)
    for first in range(0, len(planes), step):
        batch = planes[first : first + step]
        batch[...] = _decode_batch(fields, batch.shape, dtype, codec)
    return planes


def _decode_batch(
    fields: FieldReader, shape: tuple[int, ...], dtype: np.dtype[Any], codec: GuardedCodec
) -> NDArray[Any]:
    length = fields.number()
    if length == _STORED:
        stored = fields.take(math.prod(shape) * dtype.itemsize)
        return np.frombuffer(stored, dtype.newbyteorder("<")).reshape(shape).astype(dtype)
    batch = decode_channels(fields.take(length - 1), shape, _native_type(dtype, codec), codec)
    return batch.astype(dtype, copy=False)


def _batch_depth(shape: tuple[int, ...], codec: GuardedCodec) -> int:
    return max(_MAX_PIXELS // (shape[1] * shape[2]), 1) if codec.native.deep else 1


def _native_type(dtype: np.dtype[Any], codec: GuardedCodec) -> np.dtype[Any]:
    return np.dtype(np.uint8 if dtype.itemsize == 1 and 8 in codec.native.bits else np.uint16)
