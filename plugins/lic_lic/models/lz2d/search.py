"""The encoder's choice of each step. It is greedy, and no part of the format."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import count_ones
from lic_lic.models.lz2d.canvas import (
    VECTOR,
    Canvas,
    colour_at,
    differences,
    hashed,
    in_pixels,
    matching_bytes,
)
from lic_lic.models.lz2d.steps import (
    AFTER_BOTH,
    AFTER_WEST,
    COLUMN,
    GIVEN,
    LISTED,
    NEW,
    PALETTE_BITS,
    Around,
    Memory,
    Step,
    item,
)
from lic_lic.primitives.words import WORD_BYTES, load_word, low_bits

_HEAD_BITS, _LINK_BITS, _LISTING_BITS = 15, 16, PALETTE_BITS + 3
#: How many pixels are hashed to find a far copy, and how many earlier places are then tried.
_HASHED_PIXELS, _TRIES = 8, 4
#: By how many pixels a far copy must be longer than a near one.
_FAR_ADVANTAGE = 3
#: A given distance must spare this many pixels that no near copy has. Those below count half.
_LEAST_NOVELTY = 4
_MOST_WEIGHED = 8 * VECTOR
#: A copy that is so many bytes longer is taken, or each later step would compare it all again.
_SURELY_WORTH = 4096


class Index(NamedTuple):
    """Where earlier steps started, in chains of those whose first pixels have the same hash."""

    heads: Array  # by that hash: the number of the last step
    links: Array  # [step's number, in a ring]: its place, and the step before it in its chain
    listing: Array  # by a colour's hash: its place in the palette


def new_index(pixels: int) -> Index:
    """With no pixels, it is a decoder's stand-in."""
    bits = pixels.bit_length()
    return Index(
        np.zeros(1 << min(bits, _HEAD_BITS), np.int32),
        np.empty((1 << min(bits, _LINK_BITS), 2), np.int32),
        np.zeros(1 << _LISTING_BITS if pixels else 0, np.int16),
    )


@helper
def choose_step(canvas: Canvas, memory: Memory, index: Index, around: Around) -> Step:
    step = _best_copy(canvas, index, around)
    if step.length:
        return step
    colour = colour_at(canvas, around.at)
    key = np.uint64(hashed(colour, _LISTING_BITS))
    place = np.int64(index.listing[key])
    listed = place < around.colours and item(memory.palette, place) == colour
    if item(memory.followers, around.both) == colour:
        kind = AFTER_BOTH
    elif item(memory.followers, around.one) == colour:
        kind = AFTER_WEST
    elif listed:
        kind, colour = LISTED, place
    else:
        kind, index.listing[key] = NEW, low_bits(around.colours, PALETTE_BITS)
    return Step(np.int64(kind), np.int64(1), colour)


@helper
def _best_copy(canvas: Canvas, index: Index, around: Around) -> Step:
    """Its length is 0 if there is none."""
    at, pixel = around.at, canvas.pixel
    kind = source = longest = np.int64(0)
    for candidate in range(GIVEN):
        length = matching_bytes(canvas, at, around.distances[candidate], canvas.stop - at)
        if length >= longest + (_FAR_ADVANTAGE if candidate >= COLUMN else 1) * pixel:
            kind, source = np.int64(candidate), around.distances[candidate]
            longest = in_pixels(canvas, length) * pixel
    distance, length, below = _farthest_reach(
        canvas, index, at, around.number, longest + _FAR_ADVANTAGE * pixel
    )
    if length:
        novelty = 2 * _novelty(canvas, at + longest, length - longest)
        novelty += _novelty(canvas, at + canvas.row, below)
        if novelty >= 2 * _LEAST_NOVELTY * pixel or length >= longest + _SURELY_WORTH:
            kind, source, longest = np.int64(GIVEN), distance, length
    return Step(kind, in_pixels(canvas, longest), source)


@helper
def _farthest_reach(
    canvas: Canvas, index: Index, at: Int, number: Int, least: Int
) -> tuple[Int, Int, Int]:
    """Enter a step in the index, and find the distance at which most matches here and below.

    Returns it and both counts of bytes, or zeros if none matches `least` bytes here.
    """
    head = np.uint64(_hash_ahead(canvas, at) & index.heads.size - 1)
    earlier, ring = np.int64(index.heads[head]), len(index.links) - 1
    index.heads[head] = number
    index.links[np.uint64(number & ring), 0], index.links[np.uint64(number & ring), 1] = at, earlier
    best = longest = best_below = np.int64(0)
    for _ in range(_TRIES):
        if earlier == 0 or number - earlier > ring:
            break
        link = index.links[np.uint64(earlier & ring)]
        distance, earlier = at - link[0], np.int64(link[1])
        length = matching_bytes(canvas, at, distance, canvas.stop - at)
        if length >= least:
            room = max(min(length, canvas.stop - at - canvas.row), 0)
            below = matching_bytes(canvas, at + canvas.row, distance, room)
            if length + below > longest + best_below:
                best, longest, best_below = distance, length, below
    return best, longest, best_below


@helper
def _hash_ahead(canvas: Canvas, at: Int) -> Int:
    key = np.int64(0)
    for offset in range(0, _HASHED_PIXELS * canvas.pixel, WORD_BYTES):
        key = hashed(key + load_word(canvas.data, at + offset), 32)
    return key


@helper
def _novelty(canvas: Canvas, start: Int, count: Int) -> Int:
    """How many of a stretch's bytes equal neither that to the west nor that to the north."""
    novel = np.int64(0)
    for offset in range(0, min(count, _MOST_WEIGHED), VECTOR):
        at = start + offset
        both = differences(canvas, at, canvas.pixel) & differences(canvas, at, canvas.row)
        novel += count_ones(low_bits(both, min(count - offset, VECTOR)))
    return novel
