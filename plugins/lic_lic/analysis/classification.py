"""Whether a tile is a photograph or graphics, from the features of a sample of it."""

import enum
import math
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Float, Int, helper, kernel
from lic_lic.analysis.estimates import BIT, pixel_cost, subtract_green
from lic_lic.analysis.sampling import GOLDEN

_HASH_MULTIPLIER = 0x2545F4914F6CDD1D
#: An error of one costs about this much in each of two channels, and happens by chance.
_NOISE_BITS = 1.6


class Kind(enum.Enum):
    PHOTOGRAPH = enum.auto()
    GRAPHICS = enum.auto()
    UNCLEAR = enum.auto()


class Features(NamedTuple):
    """What tells graphics from photographs."""

    #: About how many bits a pixel takes after plain prediction.
    bits: float
    #: The share of pixels that equal the one to the west or to the north.
    flat: float
    #: The share of `bits` spent on large errors in such pixels: sharp edges between exact colours.
    sharp: float
    #: The share of `bits` spent on large errors in squares of 2x2 pixels that occur elsewhere too.
    recurring: float
    #: How many colours there are to each value of the channel that has the most values.
    variety: float


class _Limits(NamedTuple):
    flat: float
    sharp: float
    recurring: float = 0


#: A tile is surely graphics if it reaches one of these.
_GRAPHICS = (_Limits(flat=0.72, sharp=0.1), _Limits(flat=0.88, sharp=0.05))
#: It is surely a photograph if it stays below one of these. The second allows for blank areas.
_PHOTOS = (_Limits(flat=0.45, sharp=0.035, recurring=0.015), _Limits(0.88, 0.015, 0.015))
#: Grey values coincide more often.
_GREY_PHOTOS = (_Limits(flat=0.65, sharp=0.05, recurring=0.08), _Limits(0.88, 0.015, 0.015))
#: Where time comes first, a scan with a blank background is spared its trial.
_LIKELY_GREY_PHOTOS = (_Limits(flat=0.88, sharp=0.1, recurring=0.05),)
#: Small drawings have so few flat areas that they look much like photographs.
_ICON_PHOTOS = (_Limits(flat=0.3, sharp=0.035, recurring=0.015),)
_ICON_PIXELS = 128 * 128
#: Below this many bits a pixel, a picture was probably computed.
_PHOTO_BITS = 0.4
#: Below this variety, colours probably come from a palette or a colour map.
_PHOTO_VARIETY = 3


def classify(features: Features, shape: tuple[int, ...], in_haste: bool = False) -> Kind:
    pixels, channels = math.prod(shape[:-1]), shape[-1]
    if any(features.flat >= least.flat and features.sharp >= least.sharp for least in _GRAPHICS):
        return Kind.GRAPHICS
    small, colour = pixels <= _ICON_PIXELS, channels >= 3
    if features.bits < _PHOTO_BITS or (colour and not small and features.variety < _PHOTO_VARIETY):
        return Kind.UNCLEAR
    limits: tuple[_Limits, ...] = _ICON_PHOTOS if small else _PHOTOS if colour else _GREY_PHOTOS
    if in_haste and channels == 1:
        limits += _LIKELY_GREY_PHOTOS
    natural = any(
        features.flat < most.flat
        and features.sharp < most.sharp
        and features.recurring < most.recurring
        for most in limits
    )
    return Kind.PHOTOGRAPH if natural else Kind.UNCLEAR


def measure(sample: Array) -> Features:
    """Uses up the sample."""
    size = sample.size // len(sample)
    tables = np.zeros((2, 2 << size.bit_length()), np.int32)
    keys, excesses = np.zeros((2, size), np.int64), np.empty(size)
    return Features(*_measure(sample, np.zeros(1 << 16, np.uint8), tables, keys, excesses))


@kernel
def _measure(
    sample: Array, last_channels: Array, tables: Array, keys: Array, unmatched: Array
) -> tuple[Float, Float, Float, Float, Float]:
    """The fields of `Features`. The other arrays are room to work in.

    `last_channels` has for each value the last channel that had it, plus one. `keys` has a pixel's
    colour, and a hash of its 2x2 square. `tables` find these again, and hold their places plus one.
    `unmatched` has a pixel's excess of bits, until its square is seen again.
    """
    colours, squares, (channels, _, length, strips) = keys[0], keys[1], sample.shape
    most_values = distinct = flat = 0
    for channel in range(channels):
        values = 0
        for at in range(colours.size):
            value = np.uint16(sample.flat[channel * colours.size + at])
            colours[at] = colours[at] << 16 | value
            values += last_channels[value] <= channel
            last_channels[value] = channel + 1
        most_values = max(most_values, values)
    for at in range(colours.size):
        distinct += _first_place(tables[0], colours, at) == at

    subtract_green(sample)
    pixels, total, sharp, recurring = (length - 1) * strips, 0.0, 0.0, 0.0
    unmatched[:] = 0
    for channel in range(channels):
        for at in range(pixels):
            unmatched[at] += pixel_cost(sample[channel], strips, at) / BIT
    for at in range(pixels):
        north, west = colours[at + strips], colours[at + length * strips]
        here = colours[at + (length + 1) * strips]
        is_flat = (here == west) | (here == north)
        total, flat = total + unmatched[at], flat + is_flat
        unmatched[at] = excess = unmatched[at] - _NOISE_BITS * min(channels, 2)
        if excess > 0:
            sharp += excess * is_flat
            squares[at] = ((colours[at] * GOLDEN + north) * GOLDEN + west) * GOLDEN + here
            first = _first_place(tables[1], squares, at)
            if first != at:
                recurring += excess + unmatched[first]
                unmatched[first] = 0
    bits = max(total, 1)
    return total / pixels, flat / pixels, sharp / bits, recurring / bits, distinct / most_values


@helper
def _first_place(table: Array, keys: Array, at: Int) -> Int:
    """Where the key at a place was first seen. Enters it in the table if it is new."""
    key, mask = keys[at], table.size - 1
    slot = (key ^ key >> 32) * _HASH_MULTIPLIER >> 32 & mask
    while table[slot] and keys[table[slot] - 1] != key:
        slot = slot + 1 & mask
    if not table[slot]:
        table[slot] = at + 1
    return np.int64(table[slot] - 1)
