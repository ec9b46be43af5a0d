"""Zeroed memory for what the model learns, aligned so that no vector straddles a cache line."""

from typing import Any, TypeAlias

import numpy as np

from lic_formats.toolkit.jit import Array

#: Named arrays. Compiled code passes them as one pointer and knows their shapes as constants, so
#: each effort gets a kernel of its own, with its loops unrolled.
Record: TypeAlias = Any

_CACHE_LINE = 64


def new_table(count: int, dtype: Any) -> Array:
    size = count * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype)


def new_record(**fields: tuple[Any, int | tuple[int, ...]]) -> Record:
    """Each field is given as (dtype, shape)."""
    formats = [np.dtype(field) for field in fields.values()]
    ends = np.cumsum([0, *(-(-field.itemsize // _CACHE_LINE) * _CACHE_LINE for field in formats)])
    *offsets, size = ends.tolist()
    layout: Any = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    return new_table(1, np.dtype((np.record, np.dtype(layout, align=True))))[0]
