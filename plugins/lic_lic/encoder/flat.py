"""The encoder of flat tiles."""

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic.analysis import sampling, sparsity
from lic_lic.analysis.classification import Kind, classify, measure
from lic_lic.efforts import EFFORTS, Effort
from lic_lic.models import Model
from lic_lic.payload import Transformed, describe
from lic_lic.transforms import Transform

#: Below this a tile's time is mostly its set-up. Transforms leave time to spare, and a lower bound.
_SMALL_SAMPLES, _SMALL_PIXELS_LEFT, _SMALL_SIDE = 256 * 256, 32 * 32, 8
_EXTRAS_PIXELS = 64 * 64
#: So short a payload comes from too few pixels to tell a shaded drawing from a photograph.
_ICON_BYTES = 512

#: With a larger share of busy pixels, the models that work on vectors are faster than LOCO.
_MOST_BUSY = 0.15
#: A tile with no more tones than this to each edge is piecewise constant.
_MOST_TONES = 0.35
#: LOCO finds no patterns. If the colour cache comes below this share of its size, there are some.
_PATTERNED = 0.9
_FEWEST_PATTERNED_BYTES = 200
#: Graphics are dense above so many bits to a sample, and bytes in all.
_DENSE_BITS, _DENSE_BYTES = 0.75, 4096
#: Dense graphics may grow by this factor, to be read several times as fast.
_DENSE_GROWTH = 1.15

_BANDS = 4
_TRIAL_SHARE = 1 / 8
_FEWEST_TRIAL_PIXELS = 16_384
#: Bands hide some of the repeats in a tile. In flat tiles, graphics wins if it comes this close.
_HIDDEN_REPEATS = 1.1
_OFTEN_FLAT = 0.6


def encode(tile: Array, effort: Effort) -> bytes:
    height, width, channels = tile.shape
    if height * width <= effort.unseen_pixels:
        return Transformed(tile).payload(Model.LOCO)
    if effort.takes_sparse and channels == 1 and (payload := _as_sparse(tile)):
        return payload
    if tile.size < _SMALL_SAMPLES and effort.small_photograph:
        effort = effort._replace(photograph=effort.small_photograph)
    plain = Transformed(tile).after(Transform.REPEATED_LINES).after(Transform.REDUNDANT_CHANNELS)
    if not plain.tile.size:
        return plain.payload(Model.STORED)
    payload = shortest_payload(plain, effort)
    is_dense = len(payload) > max(_DENSE_BITS / 8 * tile.size, _DENSE_BYTES)
    if is_dense and effort.if_dense and describe(payload)[0] is effort.graphics:
        quicker = shortest_payload(plain, EFFORTS[effort.if_dense])
        return quicker if len(quicker) <= _DENSE_GROWTH * len(payload) else payload
    return payload


def _as_sparse(tile: Array) -> bytes | None:
    """A grey tile by LOCO, unless it is too busy for that or repeats patterns, as text does."""
    pixels, busy, edges, tones = sparsity.measure(tile)
    if busy >= _MOST_BUSY * pixels:
        return None
    plain = Transformed(tile)
    payload = plain.payload(Model.PIECEWISE_LOCO if tones <= _MOST_TONES * edges else Model.LOCO)
    is_patterned = len(payload) >= _FEWEST_PATTERNED_BYTES and (
        len(plain.payload(Model.COLOUR_CACHE)) < _PATTERNED * len(payload)
    )
    return None if is_patterned else payload


def shortest_payload(plain: Transformed, effort: Effort) -> bytes:
    """Code what the first transforms have left of a tile."""
    if not effort.good_at_grey and (bilevel := plain.after(Transform.BIT_PACKING)) is not plain:
        # PNG packs such a tile too, so it is dense whatever it holds.
        is_large = effort.if_dense and bilevel.tile.size > _DENSE_BYTES
        return bilevel.payload(Model.COLOUR_CACHE if is_large else effort.graphics)
    height, width, channels = plain.tile.shape
    small = height * width < _SMALL_PIXELS_LEFT or min(height, width) < _SMALL_SIDE
    if small and effort.small_photograph:
        effort = effort._replace(photograph=effort.small_photograph)
    features = measure(sampling.sample(plain.tile))
    kind = classify(features, plain.tile.shape, in_haste=effort.takes_sparse)
    # A model that matches values gains from histogram packing only if it narrows the literals.
    wide = plain.tile.itemsize > 1
    if kind is Kind.GRAPHICS and (channels >= 3 or effort.good_at_grey):
        return (plain.after(Transform.HISTOGRAM_PACKING) if wide else plain).payload(
            effort.graphics
        )
    packed = plain.after(Transform.HISTOGRAM_PACKING)
    if kind is Kind.PHOTOGRAPH:
        payload = packed.payload(effort.photograph)
        is_icon = len(payload) <= _ICON_BYTES
        return min(payload, plain.payload(effort.graphics), key=len) if is_icon else payload
    plain = packed if wide else plain
    band_height = int(max(height * _TRIAL_SHARE, _FEWEST_TRIAL_PIXELS / width) / _BANDS) + 1
    if 2 * _BANDS * band_height >= height:
        return _shorter(plain, packed, effort)
    as_photograph = _trial_size(packed.tile, band_height, effort.photograph)
    as_graphics = _trial_size(plain.tile, band_height, effort.graphics)
    ratio = as_graphics / as_photograph / (_HIDDEN_REPEATS if features.flat > _OFTEN_FLAT else 1)
    if abs(ratio - 1) < effort.close_call:
        return _shorter(plain, packed, effort)
    return plain.payload(effort.graphics) if ratio <= 1 else packed.payload(effort.photograph)


def _shorter(plain: Transformed, packed: Transformed, effort: Effort) -> bytes:
    payloads = [plain.payload(effort.graphics), packed.payload(effort.photograph)]
    if plain.tile[..., 0].size <= _EXTRAS_PIXELS:
        payloads += [plain.payload(it) for it in effort.small_extras if it != effort.photograph]
    return min(payloads, key=len)


def _trial_size(tile: Array, band_height: int, model: Model) -> int:
    middles = (2 * np.arange(_BANDS) + 1) * len(tile) // (2 * _BANDS)
    rows = np.add.outer(middles, np.arange(band_height) - band_height // 2)
    return len(Transformed(tile[rows.ravel()]).payload(model))
