"""Regular mode: each sample's residual from MED, in a Rice code that adapts to its context."""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import last_one
from lic_formats.toolkit.predictors import fold, median_edge, unfold, wrap
from lic_lic.entropy.golomb import BitStream, code_rice
from lic_lic.primitives.pixel_buffer import PixelBuffer, colour_at
from lic_lic.primitives.words import low_bits

#: A channel has a context for each octave of activity, and grey has them again for a run's end.
_LEVELS = 20
#: A context is a mean of folded residuals, with so many fractional bits. Its rate is 2**-_RATE.
_RATE = 3
_FIRST_MEANS = np.tile((1 << np.arange(_LEVELS) + _RATE) // 3, 4).astype(np.int32)


def new_contexts() -> Array:
    return _FIRST_MEANS.copy()


@helper
def code_pixel(
    stream: BitStream,
    position: Int,
    pixels: PixelBuffer,
    contexts: Array,
    at: Int,
    wests: Int,
    ends_run: Int,
) -> tuple[Int, Int]:
    """Returns the colour, and the position. Red and blue are coded less green."""
    bits, above = pixels.sample_bits, at - pixels.row
    norths, north_wests = colour_at(pixels, above), colour_at(pixels, above - pixels.pixel)
    north_easts = colour_at(pixels, above + pixels.pixel * (pixels.width > 1))
    given = 0 if stream.decoding else colour_at(pixels, at)
    if pixels.channels == 1:
        near = wests, norths, north_wests, north_easts
        first = _LEVELS * (ends_run != 0)
        colour, _, position = _code_sample(stream, position, contexts, first, near, 0, given, bits)
        return colour, position
    colour = before = np.int64(0)
    for channel in range(pixels.channels):
        is_rgb = pixels.channels >= 3 and channel < 3
        shift = bits * (channel ^ 1 if is_rgb and channel < 2 else channel)
        green = (1 << bits) - 1 if is_rgb and channel else 0
        near = (
            _sample(wests, shift, bits, green),
            _sample(norths, shift, bits, green),
            _sample(north_wests, shift, bits, green),
            _sample(north_easts, shift, bits, green),
        )
        value, before, position = _code_sample(
            stream,
            position,
            contexts,
            _LEVELS * channel,
            near,
            before,
            _sample(given, shift, bits, green),
            bits,
        )
        colour |= low_bits(value + (colour >> bits & green), bits) << shift
    return colour, position


@helper
def _sample(colour: Int, shift: Int, bits: Int, green_mask: Int) -> Int:
    return low_bits(colour >> shift, bits) - (colour >> bits & green_mask)


@helper
def _code_sample(
    stream: BitStream,
    position: Int,
    contexts: Array,
    first: Int,
    near: tuple[Int, Int, Int, Int],
    before: Int,
    given: Int,
    bits: Int,
) -> tuple[Int, Int, Int]:
    """Returns the value, its folded residual and the position. `before` is the last channel's."""
    west, north, north_west, north_east = near
    prediction = median_edge(west, north, north_west)
    activity = abs(west - north_west) + abs(north - north_west) + abs(north_east - north)
    context = np.uint64(first + last_one(activity + (before >> 1) + 1))
    mean = np.int64(contexts[context])
    k = last_one((mean >> _RATE) | 1)
    folded = 0 if stream.decoding else fold(wrap(given - prediction, bits))
    folded, position = code_rice(stream, position, folded, k, bits)
    folded = low_bits(folded, bits)
    contexts[context] = mean + folded - (mean >> _RATE)
    return low_bits(prediction + unfold(folded), bits), folded, position
