"""Take out of red and blue what they share with the other colours, and put it back."""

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
# Where a block's masks start: of red samples, of blue ones, and of blue ones that lose some red.
_RED, _BLUE, _BLUE_BY_MEAN = range(0, 3 * BLOCK, BLOCK)
_SURVEYED_STRIPS = 64


class Mix(enum.IntEnum):
    """What is subtracted."""

    NOTHING = 0
    #: Green from red and from blue.
    GREEN = 1
    #: Green from red, and the mean of those two from blue.
    MEAN = 2


def best_mix(tile: Array) -> Mix:
    if tile.shape[2] < 3:
        return Mix.NOTHING
    return Mix(_cheapest_mix(sampling.sample(tile, _SURVEYED_STRIPS)))


@kernel
def _cheapest_mix(sample: Array) -> Int:
    """Change the sample from each mix to the next. Red is the same in the last two."""
    red, blue, strips = sample[0], sample[2], sample.shape[-1]
    plain = plane_cost(red, strips) + plane_cost(blue, strips)
    subtract_green(sample)
    redness = plane_cost(red, strips)
    by_green = redness + plane_cost(blue, strips)
    for at in range(red.size):
        blue.flat[at] -= red.flat[at] >> 1
    by_mean = redness + plane_cost(blue, strips)
    if plain <= min(by_green, by_mean):
        return Mix.NOTHING.value
    return Mix.GREEN.value if by_green <= by_mean else Mix.MEAN.value


@functools.cache
def masks_for(channels: int, mix: Mix, dtype: np.dtype[np.generic]) -> Array:
    """A mix as `subtract` takes it."""
    channel = np.arange(BLOCK if mix else 0) % channels
    red, blue = channel == 0, channel == 2
    return np.negative(np.concatenate([red, blue, blue & (mix == Mix.MEAN)]).astype(dtype))


@helper
def subtract(samples: Array, start: Int, end: Int, masks: Array, undo: bool) -> None:
    """Change the blocks of interleaved samples from `start` to `end`, which have margins."""
    for block in range(start, end if masks.size else start, BLOCK):
        # All loads come first: one that overlaps a fresh store has to wait for it.
        first = _mixed(samples, block, masks, 0, undo)
        second = _mixed(samples, block, masks, _LANES, undo)
        third = _mixed(samples, block, masks, 2 * _LANES, undo)
        store(samples, block, first)
        store(samples, block + _LANES, second)
        store(samples, block + 2 * _LANES, third)


@helper
def _mixed(samples: Array, block: Int, masks: Array, offset: Int, undo: bool) -> Lanes:
    """Differences are centred on half the range, which keeps greys from wrapping."""
    at, half = block + offset, 1 << np.iinfo(samples.dtype).bits - 1
    next_green, last_green = load(samples, at + 1, _LANES), load(samples, at - 1, _LANES)
    red = load(samples, at - 2, _LANES)
    redness = red if undo else red - last_green + half
    part = (next_green ^ half) & load(masks, _RED + offset, _LANES)
    part += (last_green ^ half) & load(masks, _BLUE + offset, _LANES)
    part += (redness >> 1) - half // 2 & load(masks, _BLUE_BY_MEAN + offset, _LANES)
    return load(samples, at, _LANES) + (part if undo else 0 - part)
