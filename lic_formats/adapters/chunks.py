"""A chunk of an N-dimensional array as an image or a stack. Both Zarr codecs build on this."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats import api, registry
from lic_formats.container.reading.reader import Reader
from lic_formats.errors import DamagedFileError
from lic_formats.files import opened
from lic_formats.images.arrays import MOST_IMPLIED_CHANNELS
from lic_formats.settings import DEFAULT_FORMAT


def checked_configuration(given: Mapping[str, Any]) -> dict[str, Any]:
    """Check `format` and its options, and return what was given as plain JSON values."""
    options = {key: value for key, value in given.items() if key != "format"}
    described = registry.by_name(given.get("format", DEFAULT_FORMAT)).format
    values = described.settings(options) | {"format": described.name}
    return {key: values[key] for key in given}


def stack_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A chunk as (slices, height, width, channels), without the first or last if it has none.

    >>> stack_shape((4, 2, 32, 64)), stack_shape((1, 32, 64, 3)), stack_shape((9,)), stack_shape(())
    ((8, 32, 64), (32, 64, 3), (1, 9), (1, 1))
    """
    axes = [length for length in shape if length != 1] or [1]
    kept = _axes_of_a_row(axes) + 1
    if len(axes) <= kept:
        return (*[1] * (kept - len(axes)), *axes)
    return (math.prod(axes[:-kept]), *axes[-kept:])


def image_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A chunk with its slices one below the other.

    >>> image_shape((8, 1, 32, 64)), image_shape((2, 32, 64, 3)), image_shape((9,))
    ((256, 64), (64, 64, 3), (1, 9))
    """
    axes = stack_shape(shape)
    kept = _axes_of_a_row(axes)
    return (math.prod(axes[:-kept]), *axes[-kept:])


def _axes_of_a_row(axes: Sequence[int]) -> int:
    return 2 if len(axes) > 2 and axes[-1] <= MOST_IMPLIED_CHANNELS else 1


def encode_chunk(chunk: NDArray[Any], configuration: Mapping[str, Any]) -> bytes:
    """A codec that has no use for depth gets one tall image, so that it learns once for all."""
    is_deep = registry.by_name(configuration.get("format", DEFAULT_FORMAT)).codec.deep
    shape = stack_shape(chunk.shape) if is_deep else image_shape(chunk.shape)
    return api.encode(chunk.reshape(shape), **configuration)


def decode_chunk(data: bytes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Read a chunk of a known kind. A file of another is refused from its header."""
    with opened(data) as stream:
        reader = Reader(stream)
    reader.check_length()
    found = reader.frames[0]
    # The first release stored a filter's output as it came, which is often flat.
    count = math.prod(found.shape)
    is_laid_out = found.shape in (stack_shape(shape), image_shape(shape), (1, count))
    if reader.frames[1:] or not is_laid_out or not _holds(count, found.dtype, shape, dtype):
        raise DamagedFileError(
            f"a chunk holds {found.shape} {found.dtype.name}, and the array's chunks are "
            f"{shape} {dtype.name}"
        )
    return _viewed(reader.read(), shape, dtype)


def viewed_as(
    array: NDArray[Any], shape: tuple[int, ...], dtype: np.dtype[Any]
) -> NDArray[Any] | None:
    """What a filter gave, as the chunk that it declared; None if it is no such thing.

    >>> viewed_as(np.array([1, -1], np.int8), (2, 1), np.dtype(np.uint8)).tolist()
    [[1], [255]]
    """
    return _viewed(array, shape, dtype) if _holds(array.size, array.dtype, shape, dtype) else None


def _holds(count: int, found: np.dtype[Any], shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    """The same bytes; or as many floats, since Quantize narrows them and does not say so."""
    if found.kind == dtype.kind == "f" and count == math.prod(shape):
        return True
    return count * found.itemsize == math.prod(shape) * dtype.itemsize


def _viewed(array: NDArray[Any], shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    # Byte order is left alone: Zarr takes an array by its values, and a filter by its memory.
    if array.dtype.kind != dtype.kind or array.size != math.prod(shape):
        array = np.ascontiguousarray(array).reshape(-1).view(dtype)
    return array.reshape(shape)
