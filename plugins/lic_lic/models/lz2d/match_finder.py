"""The encoder's greedy parse, with hash chains as in zlib. It is no part of the format."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import count_ones
from lic_lic.models.lz2d.tokens import (
    EXPLICIT,
    LITERAL,
    ORDER_1,
    ORDER_2,
    PALETTE,
    PALETTE_BITS,
    REPEAT_COLUMN,
    Cursor,
    History,
    Token,
    hashed,
)
from lic_lic.primitives.pixel_buffer import (
    VECTOR,
    PixelBuffer,
    colour_at,
    differences,
    in_pixels,
    match_length,
)
from lic_lic.primitives.vectors import item
from lic_lic.primitives.words import WORD_BYTES, load_word, low_bits

_HEAD_BITS, _LINK_BITS, _LOOKUP_BITS = 15, 16, PALETTE_BITS + 3
#: How many pixels are hashed to find a far match, and how many earlier positions are then tried.
_HASHED_PIXELS, _CHAIN_DEPTH = 8, 4
#: By how many pixels a far match must be longer than a near one.
_FAR_ADVANTAGE = 3
#: An explicit distance must gain this many pixels that no near match has. Those below count half.
_LEAST_GAIN = 4
_MOST_WEIGHED = 8 * VECTOR
#: A match that is so many bytes longer is taken, or each later token would compare it all again.
_NICE_LENGTH = 4096


class HashChains(NamedTuple):
    """Where earlier tokens started, in chains of those whose first pixels have the same hash."""

    heads: Array  # by that hash: the number of the last token
    links: Array  # [token's number, in a ring]: its position, and the token before it in its chain
    palette_lookup: Array  # by a colour's hash: its index in the palette


def new_chains(pixels: int) -> HashChains:
    """With no pixels, it is a decoder's stand-in."""
    bits = pixels.bit_length()
    return HashChains(
        np.zeros(1 << min(bits, _HEAD_BITS), np.int32),
        np.empty((1 << min(bits, _LINK_BITS), 2), np.int32),
        np.zeros(1 << _LOOKUP_BITS if pixels else 0, np.int16),
    )


@helper
def choose_token(
    pixels: PixelBuffer, history: History, chains: HashChains, cursor: Cursor
) -> Token:
    token = _best_match(pixels, chains, cursor)
    if token.length:
        return token
    colour = colour_at(pixels, cursor.at)
    key = np.uint64(hashed(colour, _LOOKUP_BITS))
    entry = np.int64(chains.palette_lookup[key])
    in_palette = entry < cursor.literals and item(history.palette, entry) == colour
    if item(history.predictions, cursor.order_2) == colour:
        kind = ORDER_2
    elif item(history.predictions, cursor.order_1) == colour:
        kind = ORDER_1
    elif in_palette:
        kind, colour = PALETTE, entry
    else:
        kind, chains.palette_lookup[key] = LITERAL, low_bits(cursor.literals, PALETTE_BITS)
    return Token(np.int64(kind), np.int64(1), colour)


@helper
def _best_match(pixels: PixelBuffer, chains: HashChains, cursor: Cursor) -> Token:
    """Its length is 0 if there is none."""
    at, pixel = cursor.at, pixels.pixel
    kind = operand = longest = np.int64(0)
    for candidate in range(EXPLICIT):
        length = match_length(pixels, at, cursor.distances[candidate], pixels.stop - at)
        if length >= longest + (_FAR_ADVANTAGE if candidate >= REPEAT_COLUMN else 1) * pixel:
            kind, operand = np.int64(candidate), cursor.distances[candidate]
            longest = in_pixels(pixels, length) * pixel
    least = longest + _FAR_ADVANTAGE * pixel
    distance, length, below = _search_chain(pixels, chains, at, cursor.number, least)
    if length:
        gain = 2 * _unpredicted_bytes(pixels, at + longest, length - longest)
        gain += _unpredicted_bytes(pixels, at + pixels.row, below)
        if gain >= 2 * _LEAST_GAIN * pixel or length >= longest + _NICE_LENGTH:
            kind, operand, longest = np.int64(EXPLICIT), distance, length
    return Token(kind, in_pixels(pixels, longest), operand)


@helper
def _search_chain(
    pixels: PixelBuffer, chains: HashChains, at: Int, number: Int, least: Int
) -> tuple[Int, Int, Int]:
    """Insert a token into its chain, and find the distance at which most matches here and below.

    Returns it and both counts of bytes, or zeros if none matches `least` bytes here.
    """
    head = np.uint64(_hash_ahead(pixels, at) & chains.heads.size - 1)
    earlier, ring = np.int64(chains.heads[head]), len(chains.links) - 1
    chains.heads[head], newest = number, np.uint64(number & ring)
    chains.links[newest, 0], chains.links[newest, 1] = at, earlier
    best = longest = best_below = np.int64(0)
    for _ in range(_CHAIN_DEPTH):
        if earlier == 0 or number - earlier > ring:
            break
        link = chains.links[np.uint64(earlier & ring)]
        distance, earlier = at - link[0], np.int64(link[1])
        length = match_length(pixels, at, distance, pixels.stop - at)
        if length >= least:
            room = max(min(length, pixels.stop - at - pixels.row), 0)
            below = match_length(pixels, at + pixels.row, distance, room)
            if length + below > longest + best_below:
                best, longest, best_below = distance, length, below
    return best, longest, best_below


@helper
def _hash_ahead(pixels: PixelBuffer, at: Int) -> Int:
    key = np.int64(0)
    for offset in range(0, _HASHED_PIXELS * pixels.pixel, WORD_BYTES):
        key = hashed(key + load_word(pixels.data, at + offset), 32)
    return key


@helper
def _unpredicted_bytes(pixels: PixelBuffer, start: Int, count: Int) -> Int:
    """How many of a stretch's bytes equal neither that to the west nor that to the north."""
    unpredicted = np.int64(0)
    for offset in range(0, min(count, _MOST_WEIGHED), VECTOR):
        at = start + offset
        both = differences(pixels, at, pixels.pixel) & differences(pixels, at, pixels.row)
        unpredicted += count_ones(low_bits(both, min(count - offset, VECTOR)))
    return unpredicted
