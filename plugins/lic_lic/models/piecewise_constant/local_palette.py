"""The escape: an index that was no candidate is coded as the residual of its rank.

Ranks are counted in the slice's local palette: the colours that its changed pixels have. The frames
of a GIF may each have their own 256, so for a large palette the local one is coded at the start of
each slice, with one flag for each colour. Otherwise it is the whole palette.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder
from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import Lanes
from lic_formats.toolkit.symbols import (
    LEVELS,
    bit_models,
    code_adaptive_bit,
    code_residual,
    level,
    number_models,
)
from lic_lic.models.context_mixing.buffer import NORTH, NORTH_EAST, NORTH_WEST, WEST, ColourBuffer

_SMALL_PALETTE = 256
#: The bits of `LocalPalette.history` for the current slice, and for the two before.
_NOW, _EARLIER = 0b001, 0b110


class LocalPalette(NamedTuple):
    """The colours in use, and what is learned about the residuals of their ranks."""

    #: The colours by rank, and for any colour of the palette how many of those lie below it.
    colours: Array
    ranks: Array
    #: For each colour, which of the last local palettes had it.
    history: Array
    #: The adaptive models of the membership flags, and of the residuals.
    memberships: Array
    residuals: Array
    #: Whether each slice has a local palette of its own.
    varies: bool


def new_local_palette(colours: int, slice_pixels: int) -> LocalPalette:
    return LocalPalette(
        np.arange(colours, dtype=np.int32),
        np.arange(colours, dtype=np.int32),
        np.zeros(colours, np.uint8),
        bit_models(_EARLIER + _NOW + 1),
        number_models(LEVELS + min(colours, _SMALL_PALETTE), colours.bit_length() + 1),
        _SMALL_PALETTE < colours <= slice_pixels,
    )


@routine
def code_local_palette(
    coder: Coder, palette: LocalPalette, buffer: ColourBuffer, start: Int, changed: Array
) -> None:
    """Code the local palette of the slice that begins at `start` and has the `changed` rows."""
    history, colours = palette.history, buffer.colours
    for colour in range(history.size):
        history[colour] = history[colour] << 1 & _EARLIER
    for row in range(changed.size):
        first = start + row * buffer.stride
        for at in range(first, first + buffer.stride * changed[row]):
            if not buffer.slice_size or colours[at] != colours[at - buffer.slice_size]:
                history[colours[at]] |= _NOW
    count = member = 0
    for colour in range(history.size):
        earlier = history[colour] & _EARLIER
        member = code_adaptive_bit(
            coder, palette.memberships, earlier | member, history[colour] & _NOW
        )
        history[colour] = earlier | member
        palette.ranks[colour], palette.colours[count] = count, colour
        count += member


@helper
def code_escape(
    coder: Coder, palette: LocalPalette, near: Lanes, colocated: Int, unchanged: bool, actual: Int
) -> Int:
    """Predict the rank from the co-located pixel amid `unchanged` neighbours, else from them."""
    ranks = palette.ranks
    if unchanged:
        base = np.int64(ranks[np.uint64(colocated)])
        context = LEVELS + (base & _SMALL_PALETTE - 1)
    else:
        west, north = ranks[np.uint64(near[WEST])], ranks[np.uint64(near[NORTH])]
        base = np.int64(west + north + 1 >> 1)
        activity = abs(west - north) + abs(north - ranks[np.uint64(near[NORTH_EAST])])
        context = level(activity + abs(west - ranks[np.uint64(near[NORTH_WEST])]))
    rank = base + code_residual(coder, palette.residuals, context, ranks[np.uint64(actual)] - base)
    return palette.colours[min(max(rank, 0), ranks.size - 1)]
