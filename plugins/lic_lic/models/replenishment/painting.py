"""From a stack's changed rows to a canvas of 32-bit colours, and back.

The canvas holds each colour's number in a palette or, without one, the pixel's own bytes.
"""

from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array, kernel
from lic_formats.toolkit.lanes import broadcast, store
from lic_lic.models.context_mixing.canvas import Canvas, new_canvas
from lic_lic.models.context_mixing.vectors import LANES
from lic_lic.models.replenishment.census import Colours, slot_of
from lic_lic.models.replenishment.pixels import (
    Pixels,
    colour_at,
    next_difference,
    pixels_of,
    put_colour,
)
from lic_lic.primitives.words import WORD_BYTES


def to_canvas(pixels: Pixels, changed: Array, colours: Colours | None) -> Canvas:
    """Unchanged rows are left blank: a model copies them as it goes."""
    canvas = new_canvas(changed.size, pixels.row // pixels.size)
    table = colours or Colours(np.zeros(0, np.int64), np.zeros(0, np.int32))
    _fill(pixels, changed.reshape(-1), table, canvas.colours[canvas.start :])
    return canvas


def to_stack(
    canvas: Canvas, changed: Array, palette: Array | None, shape: tuple[int, ...], dtype: Any
) -> Array:
    stack = np.empty(shape, np.dtype(dtype).newbyteorder("<"))
    samples = np.zeros(
        (0 if palette is None else len(palette), WORD_BYTES // stack.itemsize), stack.dtype
    )
    if palette is not None:
        samples[:, : shape[3]] = palette
    words = samples.view("<i8").ravel().astype(np.int64)
    pixels = pixels_of(stack, writeable=True)
    if not _paint(pixels, changed.reshape(-1), words, canvas.colours[canvas.start :]):
        raise PayloadError("a pixel's number is beyond the palette")
    return stack.astype(dtype, copy=False)


@kernel
def _fill(pixels: Pixels, changed: Array, colours: Colours, canvas: Array) -> None:
    width = pixels.row // pixels.size
    for row in range(changed.size):
        if not changed[row]:
            continue
        at, position, stop = row * pixels.row, row * width, (row + 1) * width
        while position < stop:
            value = colour = colour_at(pixels, at)
            if colours.keys.size:
                value = colours.numbers[slot_of(colours, colour)] - 1
            canvas[np.uint64(position)] = value
            at, position = at + pixels.size, position + 1
            span = LANES * pixels.size
            while (
                position + LANES <= stop
                and colour_at(pixels, at) == colour
                and next_difference(pixels, at, at + span, pixels.size) == at + span
            ):
                store(canvas, position, broadcast(np.int32(value), LANES))
                at, position = at + span, position + LANES


@kernel
def _paint(pixels: Pixels, changed: Array, palette: Array, canvas: Array) -> bool:
    """Returns False at a number that the palette does not have."""
    width = pixels.row // pixels.size
    for row in range(changed.size):
        start = row * pixels.row
        if not changed[row]:
            target, source = pixels.data[start:], pixels.data[start - pixels.slice :]
            for place in range(pixels.row):
                target[np.uint64(place)] = source[np.uint64(place)]
            continue
        for x in range(width):
            colour = np.int64(np.uint32(canvas[np.uint64(row * width + x)]))
            if palette.size:
                if colour >= palette.size:
                    return False
                colour = palette[np.uint64(colour)]
            put_colour(pixels, start + x * pixels.size, colour)
    return True
