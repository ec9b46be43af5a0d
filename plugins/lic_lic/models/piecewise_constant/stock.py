"""Coding a colour that nobody offered, by how far its rank lies from that of a colour nearby.

Ranks are counted in the slice's stock: the colours that its changed pixels have. The frames of a
GIF may each have their own 256, so a large palette's stock is coded at the start of each slice,
with one decision for each colour. Otherwise the stock is the whole palette.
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
from lic_lic.models.context_mixing.canvas import NORTH, NORTH_EAST, NORTH_WEST, WEST, Canvas

_SMALL_PALETTE = 256
#: The bits of `Stock.history` for the slice in hand, and for the two before.
_NOW, _EARLIER = 0b001, 0b110


class Stock(NamedTuple):
    """The colours in use, and what is learned about distances among them."""

    #: The colours by rank, and for any colour of the palette how many of those lie below it.
    colours: Array
    ranks: Array
    #: For each colour, in which of the last slices it was in stock.
    history: Array
    memberships: Array
    residuals: Array
    #: Whether each slice has a stock of its own.
    varies: bool


def new_stock(colours: int, slice_pixels: int) -> Stock:
    return Stock(
        np.arange(colours, dtype=np.int32),
        np.arange(colours, dtype=np.int32),
        np.zeros(colours, np.uint8),
        bit_models(_EARLIER + _NOW + 1),
        number_models(LEVELS + min(colours, _SMALL_PALETTE), colours.bit_length() + 1),
        _SMALL_PALETTE < colours <= slice_pixels,
    )


@routine
def code_stock(coder: Coder, stock: Stock, canvas: Canvas, start: Int, changed: Array) -> None:
    """Code the stock of the slice that begins at `start` and has the `changed` rows."""
    history, colours = stock.history, canvas.colours
    for colour in range(history.size):
        history[colour] = history[colour] << 1 & _EARLIER
    for row in range(changed.size):
        first = start + row * canvas.stride
        for at in range(first, first + canvas.stride * changed[row]):
            if not canvas.behind or colours[at] != colours[at - canvas.behind]:
                history[colours[at]] |= _NOW
    count = member = 0
    for colour in range(history.size):
        earlier = history[colour] & _EARLIER
        member = code_adaptive_bit(
            coder, stock.memberships, earlier | member, history[colour] & _NOW
        )
        history[colour] = earlier | member
        stock.ranks[colour], stock.colours[count] = count, colour
        count += member


@helper
def code_from_stock(
    coder: Coder, stock: Stock, near: Lanes, old: Int, steady: bool, actual: Int
) -> Int:
    """Count from the `old` colour where the pixel's surroundings are `steady`, else from them."""
    ranks = stock.ranks
    if steady:
        base = np.int64(ranks[np.uint64(old)])
        context = LEVELS + (base & _SMALL_PALETTE - 1)
    else:
        west, north = ranks[np.uint64(near[WEST])], ranks[np.uint64(near[NORTH])]
        base = np.int64(west + north + 1 >> 1)
        activity = abs(west - north) + abs(north - ranks[np.uint64(near[NORTH_EAST])])
        context = level(activity + abs(west - ranks[np.uint64(near[NORTH_WEST])]))
    rank = base + code_residual(coder, stock.residuals, context, ranks[np.uint64(actual)] - base)
    return stock.colours[min(max(rank, 0), ranks.size - 1)]
