"""Stacks of exact colours: animations, label volumes, masks and mostly empty data.

A `census` finds the `rows` that differ from the slice before, and the colours. `painting` puts
those rows on a canvas, as numbers in a `palette` where that serves. A model that sees the slice
before codes the canvas: `brisk`, or the graphics model. `payload` frames it all.

The census and the palette already deal with constant channels, sparse levels and repeated slices.
So a stack that `is_mostly_still` should come here as it is: any other pass over all its pixels
takes longer than coding them.

>>> import numpy as np
>>> frames = np.zeros((30, 40, 60, 3), np.uint8)
>>> for time, frame in enumerate(frames):
...     frame[10:18, time : time + 8] = 255, 128, 0
>>> payload = encode(frames, "fast")
>>> suits(frames), len(payload) < 150
(True, True)
>>> np.array_equal(decode(payload, frames.shape, frames.dtype), frames)
True
"""

from typing import Any

from lic_formats.toolkit.jit import Array
from lic_lic.stacks.drawn.suitability import is_mostly_still, suits

__all__ = ["decode", "encode", "is_mostly_still", "suits"]


def encode(stack: Array, effort: str) -> bytes:
    """Code any (depth, height, width, 1 to 4 channels) of uint8 or uint16."""
    from lic_lic.stacks.drawn import payload  # Not before, so that `suits` loads no model.

    return payload.encode(stack, effort)


def decode(data: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    from lic_lic.stacks.drawn import payload

    return payload.decode(data, shape, dtype)
