"""A tile as little-endian bytes, in which whole pixels are compared and copied: LZ77's window."""

from typing import Any, NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import bit_mask, broadcast, first_one, load, store
from lic_lic.primitives.words import WORD_BYTES, load_word, store_word

VECTOR = 32
#: How many pixels of a run are written one by one.
_FILLED = 8
_SAMPLE_TYPES: dict[int, np.dtype[Any]] = {1: np.dtype("u1"), 2: np.dtype("<u2")}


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

    @classmethod
    def of(cls, tile: Array) -> "PixelBuffer":
        pixels = cls.blank(tile.shape, tile.itemsize)
        np.ndarray(tile.shape, _SAMPLE_TYPES[tile.itemsize], pixels.data, pixels.start)[...] = tile
        return pixels

    def tile(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        samples = np.ndarray(shape, _SAMPLE_TYPES[dtype.itemsize], self.data, self.start)
        return samples.astype(dtype, copy=False)


@helper
def of_bytes(pixels: PixelBuffer) -> PixelBuffer:
    """A buffer whose pixels are single bytes, with that as constants for the compiler."""
    one: Any = np.int64(1)
    width = pixels.width
    return PixelBuffer(
        pixels.data, pixels.start, pixels.stop, width, one, 8 * one, one, width, 255 * one
    )


@helper
def colour_at(pixels: PixelBuffer, at: Int) -> Int:
    return load_word(pixels.data, at) & pixels.colour_mask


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


@helper
def next_edge(pixels: PixelBuffer, at: Int, last: Int, colour: Int) -> Int:
    """The first pixel from `at` on that differs from its west and from a colour, or else `last`."""
    while at < last:
        if pixels.pixel == 1:
            others = bit_mask(load(pixels.data, at, VECTOR) != np.uint8(colour))
            edges = differences(pixels, at, pixels.pixel) & others
            if edges:
                at += first_one(edges)
                break
            at += VECTOR
        else:
            same = match_length(pixels, at, pixels.pixel, last - at)
            at += in_pixels(pixels, same) * pixels.pixel
            if colour_at(pixels, at) != colour:
                break
            at += pixels.pixel
    return min(at, last)


@helper
def copy(pixels: PixelBuffer, at: Int, end: Int, distance: Int) -> None:
    """Repeat what lies at a distance. Up to a vector's bytes after `end` are overwritten."""
    data = pixels.data
    # A short period doubles as it is laid down, until no load has to wait for a store.
    while distance < 8 * VECTOR and at + distance < end:
        for offset in range(0, distance, VECTOR):
            store(data, at + offset, load(data, at + offset - distance, VECTOR))
        at += distance
        distance += distance
    while at < end:
        store(data, at, load(data, at - distance, VECTOR))
        at += VECTOR


@helper
def fill(pixels: PixelBuffer, at: Int, end: Int, colour: Int) -> None:
    """Like `copy` from the west, whose colour is given. Up to 64 more bytes are overwritten."""
    if pixels.pixel == 1:
        colours = broadcast(np.uint8(colour), VECTOR)
        store(pixels.data, at, colours)
        while at + VECTOR < end:
            at += VECTOR
            store(pixels.data, at, colours)
        return
    for _ in range(_FILLED):
        store_word(pixels.data, at, colour)
        at += pixels.pixel
    copy(pixels, at, end, _FILLED * pixels.pixel)
