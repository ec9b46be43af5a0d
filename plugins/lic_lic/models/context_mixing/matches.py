"""The match model: an earlier position in the tile whose window is like the current one.

A *window* is a causal template of 32 pixels, and *agreement* a bit mask of where two are equal.
A match passes from each pixel to those right of it and below it, so once a letter or a sprite is
recognised, its further rows are known from their first pixel.
"""

from typing import NamedTuple

from lic_formats.toolkit.jit import Int, helper
from lic_formats.toolkit.lanes import count_ones
from lic_formats.toolkit.symbols import bit_length
from lic_lic.models.context_mixing.buffer import (
    NEAREST_4,
    NEAREST_12,
    ColourBuffer,
    compare_windows,
)

MAX_LENGTH = 1023
_LONG_MATCH = 32


class Match(NamedTuple):
    """How far back a repeat lies, and how many pixels outside stripes it has predicted in a row."""

    distance: Int
    length: Int


@helper
def better_match(
    buffer: ColourBuffer, position: Int, match: Match, agreement: Int, rival: Match
) -> tuple[Match, Int]:
    """The match whose window is more like the pixel's, with its `compare_windows`."""
    if rival.distance != match.distance:
        rival_agreement = compare_windows(buffer, position, position - rival.distance)
        if _score(rival, rival_agreement) > _score(match, agreement):
            return rival, rival_agreement
    return match, agreement


@helper
def _score(match: Match, agreement: Int) -> Int:
    near = 2 * count_ones(agreement & NEAREST_4) + count_ones(agreement & NEAREST_12)
    return 2 * (near + count_ones(agreement)) + bit_length(match.length)


@helper
def match_quality(match: Match, agreement: Int) -> Int:
    """From 0 to 7."""
    if agreement & NEAREST_4 != NEAREST_4:
        return 1 if count_ones(agreement) >= 24 else 0
    if agreement & NEAREST_12 != NEAREST_12:
        return 3 if count_ones(agreement) >= 26 else 2
    if count_ones(agreement) < 32:
        return 5 if count_ones(agreement) >= 30 else 4
    return 7 if match.length >= _LONG_MATCH else 6
