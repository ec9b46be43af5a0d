"""Run mode. The end of a run is coded in one of the three modes of two-dimensional fax coding.

The *reference* is the next edge in the row above that leads to another colour than the run's; T.6
calls it b1. Vertical mode gives the end relative to it, pass mode moves on to the one after it, and
horizontal mode gives the run's length.
"""

from lic_formats.toolkit.jit import Int, helper
from lic_formats.toolkit.lanes import last_one
from lic_lic.entropy.golomb import ESCAPE, BitStream, code_bits, code_rice, exhausted
from lic_lic.primitives.pixel_buffer import (
    PixelBuffer,
    colour_at,
    fill,
    in_pixels,
    match_length,
    next_edge,
)
from lic_lic.primitives.words import peek

# Modes, in unary. _ALIGNED and _ADJACENT are vertical, as are those from _FAR on, each of which
# reaches twice as far. _MISS is no mode: it flags an unexpected colour after a run.
_ALIGNED, _ADJACENT, _HORIZONTAL, _PASS, _MISS, _FAR = range(6)
_FARTHEST = 1 << ESCAPE - _FAR
#: How many pixels ahead a reference is sought.
_REACH = 1024
#: The Rice parameter of a length's bit length, and the bits of that.
_LENGTH_K, _LENGTH_BITS = 2, 5
_MOST_PASSES = 4


@helper
def code_run(
    stream: BitStream, position: Int, pixels: PixelBuffer, at: Int, colour: Int
) -> tuple[Int, Int, Int]:
    """Code where a run from `at` on ends. Returns that, the colour above it, and the position.

    An invalid run ends beyond the tile.
    """
    end = at
    if not stream.decoding:
        end += (
            in_pixels(pixels, match_length(pixels, at, pixels.pixel, pixels.stop - at))
            * pixels.pixel
        )
    while True:
        reference = _reference(pixels, at, colour)
        mode = _HORIZONTAL if stream.decoding else _best_mode(pixels, at, end, reference, colour)
        mode, position = code_rice(stream, position, mode, 0, 0)
        if mode == _PASS:
            reached = reference + pixels.pixel
        elif mode == _HORIZONTAL:
            length, position = _code_length(stream, position, pixels, end - at)
            reached = at + length * pixels.pixel
        else:
            offset, position = _code_offset(stream, position, pixels, mode, end - reference)
            reached = reference + offset * pixels.pixel
        if mode == _MISS or not at <= reached <= pixels.stop or exhausted(stream, position):
            return pixels.stop + 1, colour, position
        if stream.decoding:
            fill(pixels, at, reached, colour)
        if mode != _PASS:
            above = (reached if mode == _HORIZONTAL else reference) - pixels.row
            return reached, colour_at(pixels, above), position
        at = reached


@helper
def code_miss(stream: BitStream, position: Int, missed: bool) -> tuple[bool, Int]:
    """Code whether a run is not followed by the likely colour. That it is takes no bits."""
    if stream.decoding:
        missed = peek(stream.data, position) & (2 << _MISS) - 1 == 1 << _MISS
    if missed:
        _, position = code_bits(stream, position, 1 << _MISS, _MISS + 1)
    return missed, position


@helper
def _reference(pixels: PixelBuffer, at: Int, colour: Int) -> Int:
    """The pixel below that edge. Without one, the last that is in reach and has a known north."""
    above = at - pixels.row
    last = min(above + min(pixels.width - 1, _REACH) * pixels.pixel, pixels.stop - pixels.row)
    return next_edge(pixels, above, last, colour) + pixels.row


@helper
def _best_mode(pixels: PixelBuffer, at: Int, end: Int, reference: Int, colour: Int) -> Int:
    length = last_one(in_pixels(pixels, end - at)) + 1
    best, least = _HORIZONTAL, _HORIZONTAL + _LENGTH_K + 1 + (length >> _LENGTH_K) + max(length, 1)
    for passes in range(_MOST_PASSES + 1):
        distance = in_pixels(pixels, abs(end - reference))
        mode = distance if distance <= 1 else _FAR + last_one(distance - 1)
        bits = passes * (_PASS + 1) + mode + 1 + (distance > 0) + max(mode - _FAR, 0)
        if bits <= least and distance <= _FARTHEST:
            best, least = _PASS if passes else mode, bits
        if reference + pixels.pixel >= end or least <= (passes + 1) * (_PASS + 1):
            break
        reference = _reference(pixels, reference + pixels.pixel, colour)
    return best


@helper
def _code_length(
    stream: BitStream, position: Int, pixels: PixelBuffer, size: Int
) -> tuple[Int, Int]:
    """An Elias code: the number's bit length, and its bits below the leading one."""
    length = 0 if stream.decoding else in_pixels(pixels, size)
    count, position = code_rice(stream, position, last_one(length) + 1, _LENGTH_K, _LENGTH_BITS)
    low, position = code_bits(stream, position, length, max(count - 1, 0))
    return (1 << count >> 1) + low, position


@helper
def _code_offset(
    stream: BitStream, position: Int, pixels: PixelBuffer, mode: Int, size: Int
) -> tuple[Int, Int]:
    """What a vertical mode leaves open: the sign, and the low bits of the distance."""
    count = max(mode - _FAR, 0)
    nearest = mode if mode < _FAR else (1 << count) + 1
    rest = 0 if stream.decoding else 2 * (in_pixels(pixels, abs(size)) - nearest) + (size < 0)
    rest, position = code_bits(stream, position, rest, count + (mode != _ALIGNED))
    return (nearest + (rest >> 1)) * (1 - 2 * (rest & 1)), position
