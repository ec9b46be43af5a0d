"""Following a repeat: an earlier place in the tile that looks like the present one.

A match passes from each pixel to those right of it and below it, so once a letter or a sprite is
recognised, its further rows are known from their first pixel.
"""

from typing import NamedTuple

from lic_formats.toolkit.jit import Int, helper
from lic_formats.toolkit.lanes import (
    count_ones,
)
from lic_formats.toolkit.symbols import bit_length
from lic_lic.models.context_mixing.canvas import NEAREST_4, NEAREST_12, Canvas, likeness

LONGEST_RUN = 1023
_LONG_RUN = 32


class Match(NamedTuple):
    """How far back a repeat lies, and how many telling pixels it has got right in a row."""

    distance: Int
    run: Int


@helper
def better_match(
    canvas: Canvas, position: Int, match: Match, agreement: Int, rival: Match
) -> tuple[Match, Int]:
    """The match whose window is more like the pixel's, with its `likeness`."""
    if rival.distance != match.distance:
        rival_agreement = likeness(canvas, position, position - rival.distance)
        if _merit(rival, rival_agreement) > _merit(match, agreement):
            return rival, rival_agreement
    return match, agreement


@helper
def _merit(match: Match, agreement: Int) -> Int:
    near = 2 * count_ones(agreement & NEAREST_4) + count_ones(agreement & NEAREST_12)
    return 2 * (near + count_ones(agreement)) + bit_length(match.run)


@helper
def match_quality(match: Match, agreement: Int) -> Int:
    """From 0 to 7."""
    if agreement & NEAREST_4 != NEAREST_4:
        return 1 if count_ones(agreement) >= 24 else 0
    if agreement & NEAREST_12 != NEAREST_12:
        return 3 if count_ones(agreement) >= 26 else 2
    if count_ones(agreement) < 32:
        return 5 if count_ones(agreement) >= 30 else 4
    return 7 if match.run >= _LONG_RUN else 6
