"""Memory for what the model learns: quick to set up for an icon, and quick to reach for a page."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic.models.graphics.effort import Effort

_Settings = ParamSpec("_Settings")

_CACHE_LINE = 64
_HUGE_PAGE = 1 << 21


class Tables(NamedTuple):
    """The hash tables, each of a power of two of entries."""

    #: Of the orders, at four int32 each.
    slots: Array
    #: Of the offers' contexts.
    counters: Array
    #: Of the digits' contexts: sixteen int16 counts, and a tag.
    counts: Array
    tags: Array
    habits: Array


def new_tables(table_bits: int, effort: Effort) -> Tables:
    """They share one block. numpy asks for huge pages for a large one, which saves page faults and
    spares the processor a walk through the page tables at nearly each look-up.
    """
    slots = 1 << table_bits
    contexts = slots << effort.contexts // 16 >> 2
    words = 4 * slots, effort.offer_groups // 2 * slots, 8 * contexts, contexts, slots >> 2
    size = 4 * sum(words)
    block = _aligned(np.zeros, size, _HUGE_PAGE if size > _HUGE_PAGE else _CACHE_LINE).view(
        np.int32
    )
    parts = []
    for count in words:
        parts.append(block[:count])
        block = block[count:]
    return Tables(parts[0], parts[1], parts[2].view(np.int16), parts[3], parts[4])


def made_once(make: Callable[_Settings, Any]) -> Callable[_Settings, Any]:
    """Let a function make its array or record once, and hand out copies on a cache line."""

    @functools.cache
    def original(*settings: Any, **named: Any) -> tuple[Array, tuple[int, ...], np.dtype[Any]]:
        made = np.asarray(make(*settings, **named))
        return made.reshape(-1).view(np.uint8), made.shape, made.dtype

    @functools.wraps(make)
    def copy(*settings: _Settings.args, **named: _Settings.kwargs) -> Any:
        content, shape, dtype = original(*settings, **named)  # type: ignore[arg-type]
        block = _aligned(np.empty, content.size, _CACHE_LINE)
        block[:] = content
        return np.ndarray(shape, dtype, block)[()]

    return copy


def floats_of(value: float, count: int) -> Array:
    floats = _aligned(np.empty, 4 * count, _CACHE_LINE).view(np.float32)
    floats.fill(value)
    return floats


def _aligned(allocate: Callable[[int, Any], Array], size: int, boundary: int) -> Array:
    """Bytes that start on a boundary. A last huge page is made whole."""
    block = allocate(size + boundary + -size % boundary, np.uint8)
    start = -block.ctypes.data % boundary
    return block[start : start + size]
