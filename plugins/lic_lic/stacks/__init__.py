"""Tiles that are several slices deep: (depth, height, width, channels).

As for a flat tile, cheap `steps` simplify the stack, `choice` picks a method for what is left, and
`payload` records both.

>>> import numpy as np
>>> stack = np.arange(1200, dtype=np.uint16).reshape(3, 10, 20, 2)
>>> np.array_equal(decode(encode(stack, "fast"), stack.shape, stack.dtype), stack)
True
"""

from lic_formats.toolkit.jit import Array
from lic_lic.stacks.choice import shortest_payload
from lic_lic.stacks.drawn.suitability import is_mostly_still
from lic_lic.stacks.payload import Draft, Method, Step, decode

__all__ = ["decode", "encode"]


def encode(stack: Array, effort: str) -> bytes:
    draft = Draft(stack).after(Step.TURN).after(Step.SLICES)
    if len(draft.stack) == 1:
        return draft.payload(Method.APART, effort)
    if is_mostly_still(draft.stack):
        return draft.payload(Method.DRAWN, effort)
    return shortest_payload(draft.after(Step.CHANNELS).after(Step.LINES), effort)
