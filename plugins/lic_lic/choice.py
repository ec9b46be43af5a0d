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

#: Up to this many pixels, a survey says little and trying both models takes no time.
_TINY_TILE = 1600
#: Up to this many, drawings have so few flat areas that they look much like photographs.
_ICON = 128 * 128
# A tile is surely graphics if it is this flat and this sharp, and has colours to tell apart.
_GRAPHICS_FLAT, _GRAPHICS_SHARP = 0.75, 0.1
# It is surely a photograph if it stays below all of these. Grey values coincide more often.
_PHOTO_FLAT, _ICON_PHOTO_FLAT, _PHOTO_ECHOED = 0.65, 0.3, 0.08
_PHOTO_SHARP, _GREY_PHOTO_SHARP = 0.035, 0.05
#: Below this many bits a pixel, a picture was probably computed.
_PHOTO_BITS = 0.5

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


def shortest_payload(draft: Draft, effort: Effort) -> bytes:
    """Code what the first steps have left of a tile."""
    height, width, _ = draft.tile.shape
    if height * width <= _TINY_TILE:
        return _shorter(draft, draft.after(Step.LEVELS), effort)
    traits = survey.traits(survey.sample(draft.tile))
    kind = classify(traits, draft.tile.shape)
    if kind is Kind.GRAPHICS:
        return draft.payload(effort.graphics)
    # Packed levels help only the models that predict values; the others match them.
    packed = draft.after(Step.LEVELS)
    if kind is Kind.PHOTOGRAPH:
        return packed.payload(effort.photograph)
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
    if channels >= 3 and traits.flat >= _GRAPHICS_FLAT and traits.sharp >= _GRAPHICS_SHARP:
        return Kind.GRAPHICS
    soft = traits.sharp < (_PHOTO_SHARP if channels >= 3 else _GREY_PHOTO_SHARP)
    flattest = _PHOTO_FLAT if height * width > _ICON else _ICON_PHOTO_FLAT
    noisy = traits.flat < flattest and traits.bits > _PHOTO_BITS
    return Kind.PHOTOGRAPH if soft and noisy and traits.echoed < _PHOTO_ECHOED else Kind.UNCLEAR


def _shorter(draft: Draft, packed: Draft, effort: Effort) -> bytes:
    return min(draft.payload(effort.graphics), packed.payload(effort.photograph), key=len)


def _trial_size(tile: Array, band_height: int, model: Model) -> int:
    middles = (2 * np.arange(_BANDS) + 1) * len(tile) // (2 * _BANDS)
    rows = np.add.outer(middles, np.arange(band_height) - band_height // 2)
    return len(Draft(tile[rows.ravel()]).payload(model))
