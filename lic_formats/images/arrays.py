"""Arrays as frames."""

from __future__ import annotations

import contextlib
import mmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.layout.frame import DTYPES, MAX_STACK_AXES, Box, Frame
from lic_formats.container.writing.writer import Picture
from lic_formats.errors import UsageError

MOST_IMPLIED_CHANNELS = 4

_MOST_MAPPED_BYTES = 16 << 20


def array_picture(image: object, multichannel: bool | None) -> Picture:
    """Unless `multichannel` says, a short last axis is channels and any other is the width."""
    array = _checked_array(image)
    if multichannel is None:
        multichannel = array.ndim > 2 and array.shape[-1] <= MOST_IMPLIED_CHANNELS
    if multichannel and array.ndim == 2:
        raise UsageError(f"multichannel needs three axes or more, not the shape {array.shape}")
    with_channels = array if multichannel else array[..., np.newaxis]
    *stack, height, width, channels = with_channels.shape
    frame = Frame(height, width, channels if multichannel else None, array.dtype, tuple(stack))
    mapping, touched = _shared_mapping(array) if array.nbytes > _MOST_MAPPED_BYTES else None, 0

    def samples(slice_number: int, box: Box) -> NDArray[Any]:
        nonlocal touched
        if mapping is not None:
            if touched > _MOST_MAPPED_BYTES:  # Pages that were read would count as our memory.
                with contextlib.suppress(OSError):
                    mapping.madvise(mmap.MADV_DONTNEED)
                touched = 0
            touched += box.height * box.width * frame.pixel_bytes
        index = np.unravel_index(slice_number, stack) if stack[1:] else (slice_number,) * len(stack)
        tile: NDArray[Any] = with_channels[index][box.top : box.bottom, box.left : box.right]
        return tile

    return Picture(frame, samples)


def _shared_mapping(array: NDArray[Any]) -> mmap.mmap | None:
    """The file mapping under an array, if dropping its pages loses nothing and is worth it."""
    if not array.flags.c_contiguous or not hasattr(mmap, "MADV_DONTNEED"):
        return None
    owner: Any = array
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    is_shared = isinstance(owner, np.memmap) and owner.mode in ("r", "r+", "w+")
    return owner.base if is_shared and isinstance(owner.base, mmap.mmap) else None


def check_dtype(dtype: np.dtype[Any]) -> None:
    if dtype.str[1:] not in DTYPES:
        raise UsageError(
            f"the dtype {dtype} is not supported: samples are bool, integers, or real or complex "
            "floats of up to 64 bits"
        )


def _checked_array(image: object) -> NDArray[Any]:
    if getattr(image, "mask", None) is not None and np.ma.is_masked(image):
        raise UsageError("a masked array would lose its mask; save its .data and .mask apart")
    try:
        array = np.asarray(image)
    except (TypeError, ValueError) as error:
        raise UsageError(f"the image is not an array: {error}") from error
    if array.ndim == 0 and not isinstance(image, np.ndarray):
        raise UsageError(f"an image is an array or a Pillow image, not {type(image).__name__}")
    check_dtype(array.dtype)
    if not 2 <= array.ndim <= MAX_STACK_AXES + 2:
        raise UsageError(
            f"an image has 2 to {MAX_STACK_AXES + 2} axes, not the shape {array.shape}"
        )
    if array.size == 0:
        raise UsageError(f"the image is empty: its shape is {array.shape}")
    return array
