"""The ``.lic`` codec: simplify a tile in cheap steps, then pick a model for what is left.

`steps` holds the steps, `models` the models, `choice` the picking, and `frame` the payload that
records all three. A decoder needs no effort: the payload names the model. Tiles of several slices
go to `stacks`, which has a payload of its own.
"""

from typing import Any

from lic_formats.plugin import Codec
from lic_formats.toolkit.jit import Array
from lic_lic import frame
from lic_lic.choice import EFFORTS, shortest_payload
from lic_lic.frame import Draft, Model, Step

_DEEP_AXES = 4


def encode(tile: Array, effort: str) -> bytes:
    if tile.ndim == _DEEP_AXES:
        from lic_lic import stacks

        return stacks.encode(tile, effort)
    draft = Draft(tile.reshape(*tile.shape[:2], -1)).after(Step.REPEATS).after(Step.CHANNELS)
    if draft.tile.size == 0:
        return draft.payload(Model.STORED)
    return shortest_payload(draft, EFFORTS[effort])


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    if len(shape) == _DEEP_AXES:
        from lic_lic import stacks

        return stacks.decode(payload, shape, dtype)
    return frame.decode(payload, shape, dtype)


CODEC = Codec(
    encode,
    decode,
    channels=(1, 2, 3, 4),
    bits=(8, 16),
    tile_size=lambda effort: EFFORTS[effort].tile_size,
    version=2,
    old_decoders={1: frame.decode},
    least_version=lambda effort: EFFORTS[effort].version,
    deep=True,
    overwrites=False,
)
