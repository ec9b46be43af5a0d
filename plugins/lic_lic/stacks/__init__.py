"""Tiles that are several slices deep: (depth, height, width, channels)."""

from typing import Any

from lic_formats.toolkit.jit import Array
from lic_lic import frame
from lic_lic.choice import EFFORTS, shortest_payload
from lic_lic.frame import Draft, Model, Step


def encode(stack: Array, effort: str) -> bytes:
    draft = Draft(stack.reshape(-1, *stack.shape[2:])).after(Step.REPEATS).after(Step.CHANNELS)
    if draft.tile.size == 0:
        return draft.payload(Model.STORED)
    return shortest_payload(draft, EFFORTS[effort])


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    return frame.decode(payload, (shape[0] * shape[1], *shape[2:]), dtype).reshape(shape)
