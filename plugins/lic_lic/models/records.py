"""Zeroed memory for what the models learn, aligned so that no vector straddles two cache lines."""

from typing import Any, TypeAlias

import numpy as np

from lic_formats.toolkit.jit import Array

#: One element of a structured array. Compiled code passes it as a single pointer, and knows the
#: shapes of its fields as constants.
Record: TypeAlias = Any

_CACHE_LINE = 64


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any = np.float32) -> Array:
    """Zeros that start on a cache line. Pages that are never touched cost nothing."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    zeros: Array = memory[start : start + size].view(dtype).reshape(shape)
    return zeros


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


def new_record(**fields: Any) -> Record:
    return aligned_zeros(1, np.dtype((np.record, record(**fields))))[0]
