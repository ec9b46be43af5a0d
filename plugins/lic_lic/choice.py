"""Which of an effort's two models codes a tile.

A survey settles the plain cases. In the others both models code a few bands of the tile, so the
answer does not depend on a guess about how good either is.
"""

import enum
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic import survey
from lic_lic.frame import Draft, Model, Step


class _Limits(NamedTuple):
    flat: float
    sharp: float
    echoed: float = 0


#: A tile is surely graphics if it reaches one of these.
_GRAPHICS = (_Limits(flat=0.72, sharp=0.1), _Limits(flat=0.88, sharp=0.05))
#: It is surely a photograph if it stays below one of these. The second allows for blank areas.
_PHOTOS = (_Limits(flat=0.45, sharp=0.035, echoed=0.015), _Limits(0.88, 0.015, 0.015))
#: Grey values coincide more often.
_GREY_PHOTOS = (_Limits(flat=0.65, sharp=0.05, echoed=0.08), _Limits(0.88, 0.015, 0.015))
#: Small drawings have so few flat areas that they look much like photographs.
_ICON_PHOTOS = (_Limits(flat=0.3, sharp=0.035, echoed=0.015),)
_ICON_PIXELS = 128 * 128
#: Below this many bits a pixel, a picture was probably computed.
_PHOTO_BITS = 0.4
#: Below this variety, colours probably come from a palette or a colour map.
_PHOTO_VARIETY = 3

_SLIGHT_PIXELS, _SLIGHT_SIDE = 32 * 32, 8
_OTHER_OPINIONS_PIXELS = 64 * 64

_BANDS = 4
_TRIAL_SHARE = 1 / 8
_FEWEST_TRIAL_PIXELS = 16_384
#: Bands hide some of the repeats in a tile. In flat tiles, graphics wins if it comes this close.
_HIDDEN_REPEATS = 1.1
_OFTEN_FLAT = 0.6


class Kind(enum.Enum):
    PHOTOGRAPH = enum.auto()
    GRAPHICS = enum.auto()
    UNCLEAR = enum.auto()


class Effort(NamedTuple):
    photograph: Model
    graphics: Model
    tile_size: int
    #: If the bands' sizes are within this share of each other, both models code the whole tile.
    close_call: float = 0
    #: Whether the graphics model takes grey graphics without a trial, and bilevel ones unpacked.
    good_at_grey: bool = True
    #: The earliest version of the format that has both models.
    version: int = 1
    #: The photograph model for tiles that are too small or too thin for the usual one.
    slight_photograph: Model | None = None
    #: Models that are also tried on the smallest unclear tiles, where a try costs next to nothing.
    other_opinions: tuple[Model, ...] = ()


EFFORTS = {
    "fast": Effort(Model.PREDICTED, Model.COPIED, 1024, close_call=0.15, good_at_grey=False),
    "light": Effort(
        Model.LINEAR,
        Model.MATCHED,
        tile_size=1024,
        good_at_grey=False,
        version=2,
        slight_photograph=Model.PREDICTED,
        other_opinions=(Model.COPIED, Model.PREDICTED),
    ),
    "balanced": Effort(Model.FITTED, Model.QUICK, tile_size=1024),
    "best": Effort(Model.ADAPTIVE, Model.THOROUGH, tile_size=1536, close_call=0.05),
}


def shortest_payload(draft: Draft, effort: Effort) -> bytes:
    """Code what the first steps have left of a tile."""
    if not effort.good_at_grey and (bilevel := draft.after(Step.BITS)) is not draft:
        return bilevel.payload(effort.graphics)
    height, width, channels = draft.tile.shape
    slight = height * width < _SLIGHT_PIXELS or min(height, width) < _SLIGHT_SIDE
    if slight and effort.slight_photograph:
        effort = effort._replace(photograph=effort.slight_photograph)
    traits = survey.traits(survey.sample(draft.tile))
    kind = classify(traits, draft.tile.shape)
    # A model that matches values gains from packed levels only if they leave fewer bits to spell.
    wide = draft.tile.itemsize > 1
    if kind is Kind.GRAPHICS and (channels >= 3 or effort.good_at_grey):
        return (draft.after(Step.LEVELS) if wide else draft).payload(effort.graphics)
    packed = draft.after(Step.LEVELS)
    if kind is Kind.PHOTOGRAPH:
        return packed.payload(effort.photograph)
    draft = packed if wide else draft
    band_height = int(max(height * _TRIAL_SHARE, _FEWEST_TRIAL_PIXELS / width) / _BANDS) + 1
    if 2 * _BANDS * band_height >= height:
        return _shorter(draft, packed, effort)
    as_photograph = _trial_size(packed.tile, band_height, effort.photograph)
    as_graphics = _trial_size(draft.tile, band_height, effort.graphics)
    ratio = as_graphics / as_photograph / (_HIDDEN_REPEATS if traits.flat > _OFTEN_FLAT else 1)
    if abs(ratio - 1) < effort.close_call:
        return _shorter(draft, packed, effort)
    return draft.payload(effort.graphics) if ratio <= 1 else packed.payload(effort.photograph)


def classify(traits: survey.Traits, shape: tuple[int, ...]) -> Kind:
    height, width, channels = shape
    if any(traits.flat >= least.flat and traits.sharp >= least.sharp for least in _GRAPHICS):
        return Kind.GRAPHICS
    small, colour = height * width <= _ICON_PIXELS, channels >= 3
    if traits.bits < _PHOTO_BITS or (colour and not small and traits.variety < _PHOTO_VARIETY):
        return Kind.UNCLEAR
    natural = any(
        traits.flat < most.flat and traits.sharp < most.sharp and traits.echoed < most.echoed
        for most in (_ICON_PHOTOS if small else _PHOTOS if colour else _GREY_PHOTOS)
    )
    return Kind.PHOTOGRAPH if natural else Kind.UNCLEAR


def _shorter(draft: Draft, packed: Draft, effort: Effort) -> bytes:
    payloads = [draft.payload(effort.graphics), packed.payload(effort.photograph)]
    if draft.tile[..., 0].size <= _OTHER_OPINIONS_PIXELS:
        payloads += [draft.payload(it) for it in effort.other_opinions if it != effort.photograph]
    return min(payloads, key=len)


def _trial_size(tile: Array, band_height: int, model: Model) -> int:
    middles = (2 * np.arange(_BANDS) + 1) * len(tile) // (2 * _BANDS)
    rows = np.add.outer(middles, np.arange(band_height) - band_height // 2)
    return len(Draft(tile[rows.ravel()]).payload(model))
