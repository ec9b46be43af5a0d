"""One pass over a stack that finds what changes from slice to slice, and in which colours.

Unchanged bytes are passed 32 at a time, and nothing else looks at an unchanged row again.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_lic.models.replenishment.pixels import Pixels, colour_at, next_difference

#: Colours are counted up to here, which is 64 slices with 256 new ones each.
MAX_COLOURS = 1 << 14

_HASH_MULTIPLIER = 0x2545F4914F6CDD1D
_COLOURS, _TRANSITIONS, _USED = range(3)


class ColourTable(NamedTuple):
    """A hash table from colours to palette indices. It is never more than half full."""

    keys: Array
    #: Each colour's index plus one, and 0 in free slots.
    indices: Array


class Changes(NamedTuple):
    """What the pass has found."""

    #: For each slice and row, whether it differs from the previous slice. The first slice's all do.
    changed: Array
    #: All colours, or None if there are more than MAX_COLOURS.
    colours: ColourTable | None
    #: How many pixels changed and are unlike the last pixel that did.
    transitions: int
    #: Every bit that a colour has set.
    used: int


def find_changes(pixels: Pixels) -> Changes:
    changed = np.zeros((pixels.data.size // pixels.slice, pixels.slice // pixels.row), np.bool_)
    most = min(MAX_COLOURS, pixels.data.size // pixels.size, 256**pixels.size)
    slots = 2 << most.bit_length()
    colours = ColourTable(np.zeros(slots, np.int64), np.zeros(slots, np.int32))
    totals = np.zeros(3, np.int64)
    _count(pixels, changed.reshape(-1), colours, totals)
    count, transitions, used = totals.tolist()
    return Changes(changed, colours if count <= MAX_COLOURS else None, transitions, used)


@helper
def slot_of(colours: ColourTable, colour: Int) -> Int:
    """Where a colour is, or would go."""
    last = np.uint64(colours.keys.size - 1)
    slot = np.uint64(colour) * np.uint64(_HASH_MULTIPLIER) >> np.uint64(40) & last
    while colours.indices[slot] and colours.keys[slot] != colour:
        slot = slot + np.uint64(1) & last
    return slot


@kernel
def _count(pixels: Pixels, changed: Array, colours: ColourTable, totals: Array) -> None:
    count = transitions = used = 0
    last = ~colour_at(pixels, np.int64(0))
    for row in range(changed.size):
        at, stop = row * pixels.row, (row + 1) * pixels.row
        while at < stop:
            colour = colour_at(pixels, at)
            if at >= pixels.slice and colour == colour_at(pixels, at - pixels.slice):
                at = next_difference(pixels, at, stop, pixels.slice)
                at -= np.int64(np.uint64(at) % np.uint64(pixels.size))
                continue
            changed[row] = True
            at += pixels.size
            if colour != last:
                last, transitions, used = colour, transitions + 1, used | colour
                if count <= MAX_COLOURS:
                    slot = slot_of(colours, colour)
                    count += colours.indices[slot] == 0
                    colours.keys[slot], colours.indices[slot] = colour, 1
    totals[_COLOURS], totals[_TRANSITIONS], totals[_USED] = count, transitions, used
