"""A sample of a tile: a few thousand pixels with their neighbours, from all over it."""

import numpy as np

from lic_formats.toolkit.jit import Array, kernel

_STRIPS = 256
_STRIP_LENGTH = 17
#: The golden ratio in 32 bits. Its multiples spread evenly and follow no grid.
GOLDEN = 0x9E3779B9


def sample(tile: Array, strips: int = _STRIPS) -> Array:
    """Strips of two rows from all over a tile, as int32 of (channels, 2, length, strips).

    The slices of a deep tile count as lying one above another.
    """
    width, channels = tile.shape[-2:]
    pixels = tile.size // channels
    above = width if pixels - width > 1 else 0
    length = min(_STRIP_LENGTH, pixels - above)
    places = (pixels - above) // length
    taken = np.empty((channels, 2, length, min(strips, places)), np.int32)
    values = tile.ravel()
    values.setflags(write=False)
    _take_strips(values, above, places, taken)
    return taken


@kernel
def _take_strips(values: Array, above: int, places: int, sample: Array) -> None:
    """Each strip is at one of so many `places`, and its rows lie `above` pixels apart."""
    channels, _, length, strips = sample.shape
    for strip in range(strips):
        place = strip * places // strips + (strip * GOLDEN % 2**32 * (places // strips) >> 32)
        for row in range(2):
            for along in range(length):
                at = (place * length + row * above + along) * channels
                for channel in range(channels):
                    sample[channel, row, along, strip] = values[np.uint64(at + channel)]
