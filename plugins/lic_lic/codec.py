"""The ``.lic`` codec: simplify a tile in cheap steps, then pick a model for what is left.

`steps` holds the steps, `models` the models, `choice` the picking, and `frame` the payload that
records all three. A decoder needs no effort: the payload names the model.
"""

from lic_formats.plugin import Codec
from lic_formats.toolkit.jit import Array
from lic_lic.choice import EFFORTS, shortest_payload
from lic_lic.frame import Draft, Model, Step, decode


def encode(tile: Array, effort: str) -> bytes:
    draft = Draft(tile.reshape(*tile.shape[:2], -1)).after(Step.REPEATS).after(Step.CHANNELS)
    if draft.tile.size == 0:
        return draft.payload(Model.STORED)
    return shortest_payload(draft, EFFORTS[effort])


def _tile_size(effort: str) -> int:
    return EFFORTS[effort].tile_size


CODEC = Codec(encode, decode, channels=(1, 2, 3, 4), bits=(8, 16), tile_size=_tile_size)
