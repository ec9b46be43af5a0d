"""Reversible colour transforms of interleaved samples: WebP's subtract green, and a variant."""

import enum
import functools

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import Lanes, load, store
from lic_lic.analysis import sampling
from lic_lic.analysis.estimates import plane_cost, subtract_green

_LANES = 32
#: Samples are handled in blocks of whole pixels and whole vectors, whatever the channel count.
BLOCK = 3 * _LANES
# Where a block's masks start: of red samples, of blue ones, and of blue ones for MEAN.
_RED, _BLUE, _BLUE_BY_MEAN = range(0, 3 * BLOCK, BLOCK)
_SAMPLED_STRIPS = 64


class ColourTransform(enum.IntEnum):
    NONE = 0
    #: Subtract green from red and from blue.
    GREEN = 1
    #: Subtract green from red, and the mean of those two from blue.
    MEAN = 2


def best_transform(tile: Array) -> ColourTransform:
    if tile.shape[2] < 3:
        return ColourTransform.NONE
    return ColourTransform(_cheapest_transform(sampling.sample(tile, _SAMPLED_STRIPS)))


@kernel
def _cheapest_transform(sample: Array) -> Int:
    """Try each in turn on the sample, in place. Red is the same in the last two."""
    red, blue, strips = sample[0], sample[2], sample.shape[-1]
    plain = plane_cost(red, strips) + plane_cost(blue, strips)
    subtract_green(sample)
    red_cost = plane_cost(red, strips)
    by_green = red_cost + plane_cost(blue, strips)
    for at in range(red.size):
        blue.flat[at] -= red.flat[at] >> 1
    by_mean = red_cost + plane_cost(blue, strips)
    if plain <= min(by_green, by_mean):
        return ColourTransform.NONE.value
    return ColourTransform.GREEN.value if by_green <= by_mean else ColourTransform.MEAN.value


@functools.cache
def masks_for(channels: int, transform: ColourTransform, dtype: np.dtype[np.generic]) -> Array:
    """A transform in the form that `apply` takes."""
    channel = np.arange(BLOCK if transform else 0) % channels
    red, blue, by_mean = channel == 0, channel == 2, transform == ColourTransform.MEAN
    return np.negative(np.concatenate([red, blue, blue & by_mean]).astype(dtype))


@helper
def apply(samples: Array, start: Int, end: Int, masks: Array, inverse: bool) -> None:
    """Transform the blocks from `start` to `end` in place. They need margins on both sides."""
    for block in range(start, end if masks.size else start, BLOCK):
        # All loads come first: one that overlaps a fresh store has to wait for it.
        first = _transformed(samples, block, masks, 0, inverse)
        second = _transformed(samples, block, masks, _LANES, inverse)
        third = _transformed(samples, block, masks, 2 * _LANES, inverse)
        store(samples, block, first)
        store(samples, block + _LANES, second)
        store(samples, block + 2 * _LANES, third)


@helper
def _transformed(samples: Array, block: Int, masks: Array, offset: Int, inverse: bool) -> Lanes:
    """Differences are centred on half the range, which keeps greys from wrapping."""
    at, half = block + offset, 1 << np.iinfo(samples.dtype).bits - 1
    green_after, green_before = load(samples, at + 1, _LANES), load(samples, at - 1, _LANES)
    red = load(samples, at - 2, _LANES)
    red_chroma = red if inverse else red - green_before + half
    luma = (green_after ^ half) & load(masks, _RED + offset, _LANES)
    luma += (green_before ^ half) & load(masks, _BLUE + offset, _LANES)
    luma += (red_chroma >> 1) - half // 2 & load(masks, _BLUE_BY_MEAN + offset, _LANES)
    return load(samples, at, _LANES) + (luma if inverse else 0 - luma)
