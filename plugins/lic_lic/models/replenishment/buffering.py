"""From a stack's changed rows to a buffer of 32-bit colours, and back.

The buffer holds each colour's palette index or, without a palette, the pixel's own bytes.
"""

from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array, kernel
from lic_formats.toolkit.lanes import broadcast, store
from lic_lic.models.context_mixing.buffer import ColourBuffer, new_buffer
from lic_lic.models.context_mixing.vectors import LANES
from lic_lic.models.replenishment.changes import ColourTable, slot_of
from lic_lic.models.replenishment.pixels import (
    Pixels,
    colour_at,
    next_difference,
    pixels_of,
    put_colour,
)
from lic_lic.primitives.words import WORD_BYTES


def to_buffer(pixels: Pixels, changed: Array, colours: ColourTable | None) -> ColourBuffer:
    """Unchanged rows are left blank: a model copies them as it goes."""
    buffer = new_buffer(changed.size, pixels.row // pixels.size)
    table = colours or ColourTable(np.zeros(0, np.int64), np.zeros(0, np.int32))
    _pack(pixels, changed.reshape(-1), table, buffer.colours[buffer.start :])
    return buffer


def to_stack(
    buffer: ColourBuffer, changed: Array, palette: Array | None, shape: tuple[int, ...], dtype: Any
) -> Array:
    stack = np.empty(shape, np.dtype(dtype).newbyteorder("<"))
    samples = np.zeros(
        (0 if palette is None else len(palette), WORD_BYTES // stack.itemsize), stack.dtype
    )
    if palette is not None:
        samples[:, : shape[3]] = palette
    words = samples.view("<i8").ravel().astype(np.int64)
    pixels = pixels_of(stack, writeable=True)
    if not _unpack(pixels, changed.reshape(-1), words, buffer.colours[buffer.start :]):
        raise PayloadError("a pixel's index is beyond the palette")
    return stack.astype(dtype, copy=False)


@kernel
def _pack(pixels: Pixels, changed: Array, colours: ColourTable, buffer: Array) -> None:
    width = pixels.row // pixels.size
    for row in range(changed.size):
        if not changed[row]:
            continue
        at, position, stop = row * pixels.row, row * width, (row + 1) * width
        while position < stop:
            value = colour = colour_at(pixels, at)
            if colours.keys.size:
                value = colours.indices[slot_of(colours, colour)] - 1
            buffer[np.uint64(position)] = value
            at, position = at + pixels.size, position + 1
            span = LANES * pixels.size
            while (
                position + LANES <= stop
                and colour_at(pixels, at) == colour
                and next_difference(pixels, at, at + span, pixels.size) == at + span
            ):
                store(buffer, position, broadcast(np.int32(value), LANES))
                at, position = at + span, position + LANES


@kernel
def _unpack(pixels: Pixels, changed: Array, palette: Array, buffer: Array) -> bool:
    """Returns False at an index that the palette does not have."""
    width = pixels.row // pixels.size
    for row in range(changed.size):
        start = row * pixels.row
        if not changed[row]:
            target, source = pixels.data[start:], pixels.data[start - pixels.slice :]
            for offset in range(pixels.row):
                target[np.uint64(offset)] = source[np.uint64(offset)]
            continue
        for x in range(width):
            colour = np.int64(np.uint32(buffer[np.uint64(row * width + x)]))
            if palette.size:
                if colour >= palette.size:
                    return False
                colour = palette[np.uint64(colour)]
            put_colour(pixels, start + x * pixels.size, colour)
    return True
