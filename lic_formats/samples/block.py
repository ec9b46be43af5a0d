"""A block of slices on its way to a payload and back: the tile coding of container version 2.

Integers that the codec can take go straight to it, and all other samples through `wide`.
docs/samples.md specifies the payload.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.errors import PayloadError
from lic_formats.samples.guard import EXCEPTIONS, GuardedCodec
from lic_formats.samples.planes import decode_planes, encode_planes
from lic_formats.samples.words import word_type, writable
from lic_formats.toolkit.fields import FieldReader

_WIDE, _TRANSPOSED = 1, 2
_MAX_CHANNELS = 4
#: Slices that are no wider than this, and more than they are wide, are rows of pixels with bands.
_MAX_BANDS = 32


def encode_block(block: NDArray[Any], codec: GuardedCodec) -> bytes:
    """Code a canonical (depth, height, width, channels), and leave it as it is."""
    words = block.view(word_type(block.dtype))
    is_wide = block.dtype.kind in "fc" or 8 * block.itemsize > codec.native.bits[-1]
    # A deep codec finds out for itself how plain integers should lie.
    transposed = (is_wide or not codec.native.deep) and _has_bands_for_width(words.shape)
    order, slices_shape = _layout(words.shape, transposed)
    slices = words.transpose(order).reshape(slices_shape)
    flags = _WIDE * is_wide | _TRANSPOSED * transposed
    if is_wide:
        from lic_formats.samples import wide  # Its kernels take time to load.

        samples, exceptions = wide.encode(slices, block.dtype.kind, codec)
        return b"".join([bytes([flags | EXCEPTIONS * bool(exceptions)]), samples, exceptions])
    head = bytes([flags])
    if block.dtype.kind == "i":
        minimum = block.min(keepdims=True).view(words.dtype)
        head += minimum.tobytes()
        slices = slices - minimum if minimum.any() else slices
    return head + encode_planes(slices, codec)


def decode_block(
    payload: bytes, shape: tuple[int, ...], dtype: np.dtype[Any], codec: GuardedCodec
) -> NDArray[Any]:
    """Undo `encode_block`."""
    fields, word = FieldReader(payload), word_type(dtype)
    flags = fields.number(_WIDE | _TRANSPOSED | EXCEPTIONS, "the block's kind")
    shape = (*shape[:3], shape[3] * dtype.itemsize // word.itemsize)
    order, slices_shape = _layout(shape, bool(flags & _TRANSPOSED))
    if flags & _WIDE:
        from lic_formats.samples import wide

        slices = wide.decode(
            fields, slices_shape, word, dtype.kind, codec, bool(flags & EXCEPTIONS)
        )
    elif flags & EXCEPTIONS:
        raise PayloadError("the payload has exceptions to plain integers")
    elif dtype.kind in "fc" or 8 * word.itemsize > codec.native.bits[-1]:
        raise PayloadError(f"the payload has samples of {dtype} as plain integers")
    elif dtype.kind == "i":
        minimum = np.frombuffer(fields.take(word.itemsize), word)
        slices = decode_planes(fields, slices_shape, word, codec)
        if minimum.any():
            slices = writable(slices)
            slices += minimum
    else:
        slices = decode_planes(fields, slices_shape, word, codec)
    if fields.remaining:
        raise PayloadError("the payload goes on after its last sample")
    words = slices.reshape([shape[axis] for axis in order]).transpose(*map(order.index, range(4)))
    return np.ascontiguousarray(words, word).view(dtype)


def _has_bands_for_width(shape: tuple[int, ...]) -> bool:
    """As in an array of (height, width, bands), which is a stack of slices of (width, bands)."""
    depth, height, width, _ = shape
    return width <= _MAX_BANDS and 2 * width <= min(depth, height)


def _layout(shape: tuple[int, ...], transposed: bool) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The order in which a block's axes are coded, and the shape of the slices that they make.

    >>> _layout((2, 30, 40, 6), transposed=False)
    ((0, 3, 1, 2), (12, 30, 40, 1))
    >>> _layout((30, 40, 6, 1), transposed=True)
    ((2, 0, 1, 3), (6, 30, 40, 1))
    """
    outer, rows, columns = (2, 0, 1) if transposed else (0, 1, 2)
    depth, height, width, channels = shape[outer], shape[rows], shape[columns], shape[3]
    if channels > _MAX_CHANNELS:
        return (outer, 3, rows, columns), (depth * channels, height, width, 1)
    return (outer, rows, columns, 3), (depth, height, width, channels)
