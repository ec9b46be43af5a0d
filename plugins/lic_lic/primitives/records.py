"""Zeroed memory for what the models learn, aligned so that no vector straddles two cache lines."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias

import numpy as np

from lic_formats.toolkit.jit import Array

#: One element of a structured array. Compiled code passes it as a single pointer, and knows the
#: shapes of its fields as constants.
Record: TypeAlias = Any

_Settings = ParamSpec("_Settings")

_CACHE_LINE = 64


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any = np.float32) -> Array:
    """Zeros that start on a cache line. Pages that are never touched cost nothing."""
    count = math.prod(shape) if isinstance(shape, tuple) else shape
    return np.ndarray(shape, dtype, aligned(np.zeros, count * np.dtype(dtype).itemsize))


def aligned(allocate: Callable[[int, Any], Array], size: int, boundary: int = _CACHE_LINE) -> Array:
    """Bytes that start on a boundary, in a block that also has the rest of the last stretch."""
    block = allocate(size + boundary + -size % boundary, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(block.data)) % boundary
    return block[start : start + size]


def made_once(make: Callable[_Settings, Any]) -> Callable[_Settings, Any]:
    """Let a function make its array or record once, and hand out copies on a cache line."""

    @functools.cache
    def original(*settings: Any, **named: Any) -> tuple[Array, tuple[int, ...], np.dtype[Any]]:
        made = np.asarray(make(*settings, **named))
        return made.reshape(-1).view(np.uint8), made.shape, made.dtype

    @functools.wraps(make)
    def copy(*settings: _Settings.args, **named: _Settings.kwargs) -> Any:
        content, shape, dtype = original(*settings, **named)  # type: ignore[arg-type]
        block = aligned(np.empty, content.size)
        block[:] = content
        return np.ndarray(shape, dtype, block)[()]

    return copy


def record(**fields: Any) -> np.dtype[Any]:
    """A structured type whose arrays each start on a cache line."""
    formats = [np.dtype(field) for field in fields.values()]
    offsets, end = [], 0
    for field in formats:
        offsets.append(end + -end % (_CACHE_LINE if field.shape else field.itemsize))
        end = offsets[-1] + field.itemsize
    size = end + -end % _CACHE_LINE
    layout: Any = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    structured: np.dtype[Any] = np.dtype(layout, align=True)
    return structured


def floats(*shape: int) -> np.dtype[Any]:
    return np.dtype((np.float32, shape))


def integers(*shape: int) -> np.dtype[Any]:
    return np.dtype((np.int32, shape))


def new_record(**fields: Any) -> Record:
    return aligned_zeros(1, np.dtype((np.record, record(**fields))))[0]
