"""A stack's pixels as whole numbers, so that one kernel serves all channel counts and depths."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import bit_mask, first_one, load
from lic_lic.primitives.words import WORD_BYTES, load_word, store_word

_BLOCK = 32


class Pixels(NamedTuple):
    """A stack's little-endian bytes, and how many a pixel, a row and a slice have."""

    data: Array
    size: int
    row: int
    slice: int
    #: The bits of a word that belong to its first pixel.
    mask: int


def pixels_of(stack: Array, writeable: bool = False) -> Pixels:
    """A view if the stack is contiguous and little-endian, as one to be written has to be."""
    _, height, width, channels = stack.shape
    data = np.ascontiguousarray(stack, f"<u{stack.itemsize}").reshape(-1).view(np.uint8)
    data.flags.writeable = writeable
    size = channels * stack.itemsize
    mask = -1 if size == WORD_BYTES else 256**size - 1
    return Pixels(data, size, width * size, height * width * size, mask)


@helper
def colour_at(pixels: Pixels, at: Int) -> Int:
    """The pixel that starts at a byte, with its first channel lowest."""
    if at + WORD_BYTES <= pixels.data.size:
        return load_word(pixels.data, at) & pixels.mask
    colour = np.int64(0)
    for offset in range(pixels.size):
        colour |= np.int64(pixels.data[at + offset]) << 8 * offset
    return colour


@helper
def put_colour(pixels: Pixels, at: Int, colour: Int) -> None:
    """Write a pixel. The few bytes after it are lost."""
    if at + WORD_BYTES <= pixels.data.size:
        store_word(pixels.data, at, colour)
    else:
        for offset in range(pixels.size):
            pixels.data[at + offset] = colour >> 8 * offset


@helper
def next_difference(pixels: Pixels, at: Int, stop: Int, distance: Int) -> Int:
    """The first byte from `at` on that differs from the one `distance` before it, or `stop`."""
    data = pixels.data
    while at < stop and at + _BLOCK <= data.size:
        different = bit_mask(load(data, at, _BLOCK) != load(data, at - distance, _BLOCK))
        if different:
            return min(at + first_one(different), stop)
        at += _BLOCK
    while at < stop and data[np.uint64(at)] == data[np.uint64(at - distance)]:
        at += 1
    return min(at, stop)
