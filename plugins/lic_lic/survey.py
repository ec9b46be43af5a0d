"""Quick estimates about a tile, from a few thousand of its pixels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lic_formats.toolkit.jit import Array

_STRIPS = 256
_STRIP_LENGTH = 17
#: The golden ratio in 32 bits. Its multiples spread evenly and follow no grid.
_GOLDEN = 0x9E3779B9
_FRACTION_BITS = 23


def sample(tile: Array) -> Array:
    """Strips of two rows from all over a tile: an array of (2, strips, length, channels)."""
    height, width, channels = tile.shape
    pixels = height * width
    above = width if pixels - width >= 2 else 0
    length = min(_STRIP_LENGTH, pixels - above)
    turns = np.arange(min(_STRIPS, pixels // length)) * _GOLDEN % 2**32
    starts = turns * (pixels - above - length + 1) >> 32
    strips = sliding_window_view(tile.ravel(), length * channels)
    return strips[np.add.outer([0, above], starts) * channels].reshape(2, -1, length, channels)


def flat_share(sample: Array) -> float:
    """The share of pixels that equal the one to the west or to the north."""
    north, here = _colours(sample)
    return float(np.mean((here[:, 1:] == here[:, :-1]) | (here == north)[:, 1:]))


def residual_bits(sample: Array) -> float:
    """About how many bits a pixel takes after plain prediction."""
    return float(_pixel_bits(sample).mean())


def _pixel_bits(sample: Array) -> Array:
    planes = np.moveaxis(sample, -1, 0).astype(np.float32, order="C")
    if len(planes) >= 3:
        planes[0:3:2] -= planes[1]
    north_west, north = planes[:, 0, :, :-1], planes[:, 0, :, 1:]
    west, here = planes[:, 1, :, :-1], planes[:, 1, :, 1:]
    guess = np.clip(west + north - north_west, np.minimum(west, north), np.maximum(west, north))
    bits: Array = _log2(2 * np.abs(here - guess) + 1).sum(axis=0)
    return bits


def _log2(values: Array) -> Array:
    """A float32's bits are nearly its logarithm, and unlike libm's the same on every machine."""
    return values.view(np.int32) / 2**_FRACTION_BITS - 127


def _colours(sample: Array) -> Array:
    """Each pixel as one number."""
    colours = np.zeros(sample.shape[:-1], np.int64)
    for plane in np.moveaxis(sample, -1, 0):
        colours = colours << 16 | plane
    return colours
