"""A block of slices on its way to a payload and back: the tile coding of container version 2.

Integers that the codec can take go straight to it, and all other samples through `wide`.
docs/samples.md specifies the payload.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.errors import PayloadError
from lic_formats.samples.guard import GuardedCodec
from lic_formats.samples.planes import decode_planes, encode_planes
from lic_formats.samples.words import word_type
from lic_formats.toolkit.fields import FieldReader

_WIDE, _TURNED = 1, 2
_MOST_CHANNELS = 4
#: Slices that are no wider than this, and more than they are wide, are rows of pixels with bands.
_MOST_BANDS = 32


def encode_block(block: NDArray[Any], codec: GuardedCodec) -> bytes:
    """Code a canonical (depth, height, width, channels), and leave it as it is."""
    words = block.view(word_type(block.dtype))
    is_wide = block.dtype.kind in "fc" or 8 * block.itemsize > codec.native.bits[-1]
    # A deep codec finds out for itself how plain integers should lie.
    is_turned = (is_wide or not codec.native.deep) and _has_bands_for_width(words.shape)
    order, sliced = _layout(words.shape, is_turned)
    slices = words.transpose(order).reshape(sliced)
    start = bytes([_WIDE * is_wide | _TURNED * is_turned])
    if is_wide:
        from lic_formats.samples import wide  # Its kernels take time to load.

        return start + wide.encode(slices, block.dtype.kind, codec)
    if block.dtype.kind == "i":
        least = block.min(keepdims=True).view(words.dtype)
        start, slices = start + least.tobytes(), slices - least
    return start + encode_planes(slices, codec)


def decode_block(
    payload: bytes, shape: tuple[int, ...], dtype: np.dtype[Any], codec: GuardedCodec
) -> NDArray[Any]:
    """Undo `encode_block`."""
    fields, word = FieldReader(payload), word_type(dtype)
    flags = fields.number(_WIDE | _TURNED, "the block's kind")
    shape = (*shape[:3], shape[3] * dtype.itemsize // word.itemsize)
    order, sliced = _layout(shape, bool(flags & _TURNED))
    if flags & _WIDE:
        from lic_formats.samples import wide

        slices = wide.decode(fields, sliced, word, dtype.kind, codec)
    elif dtype.kind in "fc" or 8 * word.itemsize > codec.native.bits[-1]:
        raise PayloadError(f"the payload has samples of {dtype} as plain integers")
    elif dtype.kind == "i":
        least = np.frombuffer(fields.take(word.itemsize), word)
        slices = decode_planes(fields, sliced, word, codec) + least
    else:
        slices = decode_planes(fields, sliced, word, codec)
    if fields.remaining:
        raise PayloadError("the payload goes on after its last sample")
    words = slices.reshape([shape[axis] for axis in order]).transpose(np.argsort(order))
    return np.ascontiguousarray(words, word).view(dtype)


def _has_bands_for_width(shape: tuple[int, ...]) -> bool:
    """As in an array of (height, width, bands), which is a stack of slices of (width, bands)."""
    depth, height, width, _ = shape
    return width <= _MOST_BANDS and 2 * width <= min(depth, height)


def _layout(shape: tuple[int, ...], is_turned: bool) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The order in which a block's axes are coded, and the shape of the slices that they make.

    >>> _layout((2, 30, 40, 6), is_turned=False)
    ((0, 3, 1, 2), (12, 30, 40, 1))
    >>> _layout((30, 40, 6, 1), is_turned=True)
    ((2, 0, 1, 3), (6, 30, 40, 1))
    """
    outer, rows, columns = (2, 0, 1) if is_turned else (0, 1, 2)
    depth, height, width, channels = shape[outer], shape[rows], shape[columns], shape[3]
    if channels > _MOST_CHANNELS:
        return (outer, 3, rows, columns), (depth * channels, height, width, 1)
    return (outer, rows, columns, 3), (depth, height, width, channels)
