"""Stacks of exact colours: animations, label volumes, masks and mostly empty data.

A `census` finds the `rows` that differ from the slice before, and the colours. `painting` puts
those rows on a canvas, as numbers in a `palette` where that serves, and a model that sees the slice
before codes it.

| Field | Content |
|---|---|
| byte | The method |
| sized bytes | Which rows have changed |
| sized bytes | The palette, which may be empty. Left out by the method ROWS |
| the rest | The model's stream, or for ROWS the payload of the changed rows as one flat tile |
"""

import enum
from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.arithmetic import Coder
from lic_formats.toolkit.fields import FieldReader, sized
from lic_formats.toolkit.jit import Array
from lic_lic import codec, frame
from lic_lic.models.graphics import quick, thorough
from lic_lic.models.graphics.canvas import Canvas, fits_stack, new_canvas
from lic_lic.models.graphics.payload import Layer, code_layer
from lic_lic.stacks.drawn import painting, palette, rows
from lic_lic.stacks.drawn.census import Census, take_census
from lic_lic.stacks.drawn.pixels import pixels_of
from lic_lic.stacks.drawn.suitability import suits

__all__ = ["decode", "encode", "suits"]

_CANVAS_BYTES = 4
_SPARE_BYTES = 64
#: With more colours, the graphics model does better on the channels than on a palette's numbers.
_MOST_SPELLED_NUMBERS = 256


class Method(enum.IntEnum):
    """The numbers that payloads give to the ways of coding the changed rows."""

    ROWS = 0
    QUICK = 1
    THOROUGH = 2


_METHODS = {
    "fast": Method.ROWS,
    "light": Method.ROWS,
    "balanced": Method.QUICK,
    "best": Method.THOROUGH,
}


def encode(stack: Array, effort: str) -> bytes:
    """Code any (depth, height, width, 1 to 4 channels) of uint8 or uint16."""
    pixels, method = pixels_of(stack), _METHODS[effort]
    census = take_census(pixels)
    flags = sized(rows.encode(census.changed))
    if method != Method.ROWS and fits_stack(*stack.shape[:3]):
        body = _on_canvas(stack, census, method)
        if body is not None:
            return bytes([method]) + flags + body
    return bytes([Method.ROWS]) + flags + codec.encode(stack[census.changed], effort)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    depth, height, width, channels = shape
    fields = FieldReader(payload)
    method = Method(fields.number(max(Method), "the method"))
    changed = rows.decode(fields.sized(), depth, height)
    if method == Method.ROWS:
        sheet = frame.decode(fields.rest(), (int(changed.sum()), width, channels), dtype)
        return sheet.take(rows.latest_versions(changed), axis=0)
    table = fields.sized()
    colours = palette.decode(table, channels, dtype) if table else None
    layer = _layer(colours, channels, np.dtype(dtype).itemsize)
    if layer is None or not fits_stack(depth, height, width):
        raise PayloadError(f"the payload names a model that takes no such stack: {shape}")
    coder, canvas = arithmetic.decoder(fields.rest()), new_canvas(depth * height, width)
    _code_canvas(coder, canvas, changed, layer, method)
    arithmetic.check_end(coder)
    return painting.to_stack(canvas, changed, colours, shape, dtype)


def _on_canvas(stack: Array, census: Census, method: Method) -> bytes | None:
    """The palette and the model's stream. None if the model cannot take or shrink the stack."""
    pixels, channels = pixels_of(stack), stack.shape[3]
    table, colours = census.colours, None
    if table is not None:
        colours = palette.number_colours(table, channels, stack.dtype)
        if channels > 1 and len(colours) > _MOST_SPELLED_NUMBERS and pixels.size <= _CANVAS_BYTES:
            table = colours = None
    layer = _layer(colours, channels, stack.itemsize)
    if layer is None:
        return None
    layer = layer._replace(used=layer.used or census.used, edges=census.news)
    coder = arithmetic.encoder(int(census.changed.sum()) * pixels.row + _SPARE_BYTES)
    canvas = painting.to_canvas(pixels, census.changed, table)
    _code_canvas(coder, canvas, census.changed, layer, method)
    try:
        return sized(b"" if colours is None else palette.encode(colours)) + arithmetic.finish(coder)
    except OverflowError:
        return None


def _layer(colours: Array | None, channels: int, itemsize: int) -> Layer | None:
    """What the canvas holds, or None if the pixels are too wide for it."""
    if colours is not None:
        return Layer(1, 8 if len(colours) <= 256 else 16, used=max(len(colours) - 1, 1))
    return Layer(channels, 8 * itemsize) if channels * itemsize <= _CANVAS_BYTES else None


def _code_canvas(
    coder: Coder, canvas: Canvas, changed: Array, layer: Layer, method: Method
) -> None:
    code_layer(
        coder, canvas, layer, (quick if method == Method.QUICK else thorough).EFFORT, changed
    )
