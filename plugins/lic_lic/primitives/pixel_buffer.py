"""A tile as little-endian bytes: the window in which LZ77 models compare and copy pixels."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import bit_mask, first_one, load
from lic_lic.primitives.words import WORD_BYTES

VECTOR = 32


class PixelBuffer(NamedTuple):
    """The pixels follow a row and a pixel of zeros. Positions and distances count bytes."""

    data: Array
    start: int
    stop: int
    width: int
    channels: int
    sample_bits: int
    pixel: int
    row: int
    colour_mask: int

    @classmethod
    def blank(cls, shape: tuple[int, ...], itemsize: int) -> "PixelBuffer":
        height, width, channels = shape
        pixel = channels * itemsize
        start = (width + 1) * pixel
        stop = start + height * width * pixel
        data = np.empty(stop + 4 * VECTOR, np.uint8)
        data[:start] = data[stop:] = 0
        mask = -1 if pixel == WORD_BYTES else 256**pixel - 1
        return cls(data, start, stop, width, channels, 8 * itemsize, pixel, width * pixel, mask)

    def samples(self) -> Array:
        return self.data[self.start : self.stop].view(f"<u{self.sample_bits // 8}")


@helper
def in_pixels(pixels: PixelBuffer, count: Int) -> Int:
    """How many whole pixels some bytes are. They fit 32 bits, which divide quickly."""
    return np.int64(np.uint32(count) // np.uint32(pixels.pixel))


@helper
def differences(pixels: PixelBuffer, at: Int, distance: Int) -> Int:
    """A bit for each of the next VECTOR bytes: whether it differs from that at a distance."""
    return bit_mask(load(pixels.data, at, VECTOR) != load(pixels.data, at - distance, VECTOR))


@helper
def match_length(pixels: PixelBuffer, at: Int, distance: Int, limit: Int) -> Int:
    count = np.int64(0)
    while count < limit:
        different = differences(pixels, at + count, distance)
        if different:
            count += first_one(different)
            break
        count += VECTOR
    return min(count, limit)
