"""The ``.lic`` codec: simplify a tile in cheap steps, then pick a model for what is left."""

from lic_formats.plugin import Codec
from lic_formats.toolkit.jit import Array
from lic_lic import survey
from lic_lic.frame import Draft, Model, Step, decode


def encode(tile: Array, effort: str) -> bytes:
    draft = Draft(tile.reshape(*tile.shape[:2], -1)).after(Step.REPEATS).after(Step.CHANNELS)
    if draft.tile.size <= 4:
        return draft.payload(Model.STORED)
    if survey.flat_share(survey.sample(draft.tile)) > 0.7:
        return draft.payload(Model.COPIED)
    return draft.after(Step.LEVELS).payload(Model.PREDICTED)


CODEC = Codec(encode, decode, channels=(1, 2, 3, 4), bits=(8, 16), tile_size=1024)
