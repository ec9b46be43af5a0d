"""Quick estimates about a tile, from a few thousand of its pixels."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array

_STRIPS = 256
_STRIP_LENGTH = 17
#: The golden ratio in 32 bits. Its multiples spread evenly and follow no grid.
_GOLDEN = 0x9E3779B9
_FRACTION_BITS = 23
#: An error of one costs about this much in each of two channels, and happens by chance.
_NOISE_BITS = 1.6


class Traits(NamedTuple):
    """What tells graphics from photographs."""

    #: About how many bits a pixel takes after plain prediction.
    bits: float
    #: The share of pixels that equal the one to the west or to the north.
    flat: float
    #: The share of `bits` spent on large errors in such pixels: sharp edges between exact colours.
    sharp: float
    #: The share of `bits` spent on large errors in squares of 2x2 pixels that occur elsewhere too.
    echoed: float
    #: How many colours there are to each value of the channel that has the most values.
    variety: float


def sample(tile: Array, strips: int = _STRIPS) -> Array:
    """Strips of two rows from all over a tile, as an array of (channels, 2, length, strips)."""
    height, width, channels = tile.shape
    pixels = height * width
    above = width if height > 1 and pixels - width > 1 else 0
    length = min(_STRIP_LENGTH, pixels - above)
    places = (pixels - above) // length
    count = min(strips, places)
    order = np.arange(count)
    chosen = order * places // count + (order * _GOLDEN % 2**32 * (places // count) >> 32)
    rows = [
        tile.reshape(pixels, channels)[start : start + places * length].reshape(places, length, -1)
        for start in (0, above)
    ]
    return np.ascontiguousarray(np.stack([row[chosen] for row in rows]).transpose(3, 0, 2, 1))


def residual_bits(sample: Array) -> float:
    """About how many bits a pixel takes after plain prediction."""
    return float(_pixel_bits(sample).mean())


def error_bits(planes: Array) -> Array:
    """About how many bits the median edge detector leaves of each sample in strips of planes."""
    north_west, north, west, here = _squares(planes.astype(np.float32, copy=False))
    guess = np.minimum(np.maximum(west, north), west + north - north_west)
    error = here - np.maximum(guess, np.minimum(west, north))
    # A float32's bits are nearly its logarithm, and unlike libm's the same on every machine.
    logarithms: Array = (2 * np.abs(error) + 1).view(np.int32) - (127 << _FRACTION_BITS)
    return np.asarray(logarithms / 2**_FRACTION_BITS)


def traits(sample: Array) -> Traits:
    colours = np.zeros(sample.shape[1:], np.int64)
    for plane in sample:
        colours = colours << 16 | plane
    north_west, north, west, here = _squares(colours)
    flat = (here == west) | (here == north)
    bits = _pixel_bits(sample)
    excess = np.maximum(bits - _NOISE_BITS * min(len(sample), 2), 0)
    costly = excess > 0
    squares = ((north_west * _GOLDEN + north) * _GOLDEN + west) * _GOLDEN + here
    _, kinds, counts = np.unique(squares[costly], return_inverse=True, return_counts=True)
    total = max(bits.sum(), 1)
    values = max(int(np.count_nonzero(np.bincount(plane.ravel()))) for plane in sample)
    return Traits(
        bits=float(bits.mean()),
        flat=float(flat.mean()),
        sharp=float((excess * flat).sum() / total),
        echoed=float((excess[costly] * (counts[kinds] > 1)).sum() / total),
        variety=_distinct(colours) / values,
    )


def _distinct(values: Array) -> int:
    ordered = np.sort(values, axis=None)
    return 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))


def _squares(strips: Array) -> tuple[Array, Array, Array, Array]:
    """The pixels to the north-west, north and west of each, and the pixels themselves."""
    upper, lower = strips[..., 0, :, :], strips[..., 1, :, :]
    return upper[..., :-1, :], upper[..., 1:, :], lower[..., :-1, :], lower[..., 1:, :]


def _pixel_bits(sample: Array) -> Array:
    planes = sample.astype(np.float32)
    if len(planes) >= 3:
        planes[0:3:2] -= planes[1]
    bits: Array = error_bits(planes).sum(axis=0)
    return bits
