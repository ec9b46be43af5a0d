"""The scan of a tile, written once for both directions."""

from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_lic.entropy import golomb
from lic_lic.entropy.golomb import BitStream, exhausted
from lic_lic.models.loco.regular import code_pixel, new_contexts
from lic_lic.models.loco.runs import code_miss, code_run
from lic_lic.primitives.pixel_buffer import PixelBuffer, colour_at, of_bytes
from lic_lic.primitives.words import store_word


def encode(tile: Array, piecewise: bool = False) -> bytes:
    pixels, stream = PixelBuffer.of(tile), golomb.writer(tile.nbytes)
    bits = _scan(stream, pixels, new_contexts(), piecewise)
    if bits < 0:
        raise OverflowError("the payload outgrew its samples")
    return stream.data[: bits + 7 >> 3].tobytes()


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any, piecewise: bool = False) -> Array:
    pixels = PixelBuffer.blank(shape, np.dtype(dtype).itemsize)
    bits = _scan(golomb.reader(payload), pixels, new_contexts(), piecewise)
    if bits < 0 or bits + 7 >> 3 != len(payload):
        raise PayloadError("the payload does not end with its last pixel")
    return pixels.tile(shape, np.dtype(dtype))


@kernel
def _scan(stream: BitStream, pixels: PixelBuffer, contexts: Array, piecewise: bool) -> Int:
    """Write the pixels, or read them. Returns the number of bits, or -1 for an invalid stream."""
    # With the direction and the commonest pixel as constants, each gets a loop of its own.
    if stream.decoding:
        return _code_tile(BitStream(stream.data, np.bool_(True)), pixels, contexts, piecewise)
    return _code_tile(BitStream(stream.data, np.bool_(False)), pixels, contexts, piecewise)


@helper
def _code_tile(stream: BitStream, pixels: PixelBuffer, contexts: Array, piecewise: bool) -> Int:
    if pixels.pixel == 1:
        return _code_pixels(stream, of_bytes(pixels), contexts, piecewise)
    return _code_pixels(stream, pixels, contexts, piecewise)


@helper
def _code_pixels(stream: BitStream, pixels: PixelBuffer, contexts: Array, piecewise: bool) -> Int:
    at = np.int64(pixels.start)
    position = west = former = np.int64(0)  # `former` is the last run's colour.
    while at < pixels.stop:
        if exhausted(stream, position):
            return -1
        north = colour_at(pixels, at - pixels.row)
        north_west = colour_at(pixels, at - pixels.row - pixels.pixel)
        in_run, colour = piecewise or (west == north) & (west == north_west), west
        if in_run:
            at, colour, position = code_run(stream, position, pixels, at, west)
            if at >= pixels.stop:
                break
            colour, former = former if colour == west else colour, west
        missed = True
        if piecewise:
            missed, position = code_miss(stream, position, colour != colour_at(pixels, at))
        if missed:
            colour, position = code_pixel(stream, position, pixels, contexts, at, west, in_run)
        if stream.decoding:
            store_word(pixels.data, at, colour)
        at, west = at + pixels.pixel, colour
    return position if at == pixels.stop else -1
