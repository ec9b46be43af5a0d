"""A drawn stack's payload, and the method that each effort takes.

| Field | Content |
|---|---|
| byte | The method |
| sized bytes | Which rows have changed |
| sized bytes | The palette, which may be empty. Left out by the method ROWS |
| the rest | The model's stream, or for ROWS the payload of the changed rows as one flat tile |
"""

import contextlib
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
from lic_lic.stacks.drawn.brisk.scan import code_briskly
from lic_lic.stacks.drawn.census import Census, take_census
from lic_lic.stacks.drawn.pixels import Pixels, pixels_of

_CANVAS_BYTES = 4
_SPARE_BYTES = 64
#: With more colours, the graphics model does better on the channels than on a palette's numbers.
_MOST_SPELLED_NUMBERS = 256


class Method(enum.IntEnum):
    """The numbers that payloads give to the ways of coding the changed rows."""

    #: As one flat tile, for a stack that no model here takes.
    ROWS = 0
    #: The `brisk` model, without and with mixing.
    PLAIN = 1
    MIXED = 2
    #: The graphics model's two settings.
    QUICK = 3
    THOROUGH = 4


_METHODS = {
    "fast": Method.PLAIN,
    "light": Method.MIXED,
    "balanced": Method.QUICK,
    "best": Method.THOROUGH,
}
_GRAPHICS = {Method.QUICK: quick.EFFORT, Method.THOROUGH: thorough.EFFORT}


def encode(stack: Array, effort: str) -> bytes:
    pixels, method = pixels_of(stack), _METHODS[effort]
    census = take_census(pixels)
    body = None
    if _takes(method, stack.shape, stack.itemsize, with_palette=census.colours is not None):
        with contextlib.suppress(OverflowError):
            body = _on_canvas(stack, pixels, census, method)
    if body is None:
        method, body = Method.ROWS, codec.encode(stack[census.changed], effort)
    return bytes([method]) + sized(rows.encode(census.changed)) + body


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    depth, height, width, channels = shape
    fields, itemsize = FieldReader(payload), np.dtype(dtype).itemsize
    method = Method(fields.number(max(Method), "the method"))
    changed = rows.decode(fields.sized(), depth, height)
    if method == Method.ROWS:
        sheet = frame.decode(fields.rest(), (int(changed.sum()), width, channels), dtype)
        return sheet.take(rows.latest_versions(changed), axis=0)
    table = fields.sized()
    if not _takes(method, shape, itemsize, with_palette=bool(table)):
        raise PayloadError(f"the payload's method, {method.name}, takes no such stack as {shape}")
    colours = palette.decode(table, channels, dtype) if table else None
    coder, canvas = arithmetic.decoder(fields.rest()), new_canvas(depth * height, width)
    _code_canvas(coder, canvas, changed, colours, Layer(channels, 8 * itemsize), method)
    arithmetic.check_end(coder)
    return painting.to_stack(canvas, changed, colours, shape, dtype)


def _takes(method: Method, shape: tuple[int, ...], itemsize: int, with_palette: bool) -> bool:
    depth, height, width, channels = shape
    as_it_is = method in _GRAPHICS and channels * itemsize <= _CANVAS_BYTES
    return (with_palette or as_it_is) and fits_stack(depth, height, width)


def _on_canvas(stack: Array, pixels: Pixels, census: Census, method: Method) -> bytes:
    """The palette and the model's stream. Raises OverflowError if that outgrows the rows."""
    channels, table, colours = stack.shape[3], census.colours, None
    if table is not None:
        colours = palette.number_colours(table, channels, stack.dtype)
        many = channels > 1 and len(colours) > _MOST_SPELLED_NUMBERS
        if many and _takes(method, stack.shape, stack.itemsize, with_palette=False):
            table = colours = None
    coder = arithmetic.encoder(int(census.changed.sum()) * pixels.row + _SPARE_BYTES)
    canvas = painting.to_canvas(pixels, census.changed, table)
    layer = Layer(channels, 8 * stack.itemsize, census.used, census.news)
    _code_canvas(coder, canvas, census.changed, colours, layer, method)
    return sized(b"" if colours is None else palette.encode(colours)) + arithmetic.finish(coder)


def _code_canvas(
    coder: Coder,
    canvas: Canvas,
    changed: Array,
    colours: Array | None,
    layer: Layer,
    method: Method,
) -> None:
    """Code in either direction. `layer` describes the stack's own pixels."""
    if colours is not None:
        if method not in _GRAPHICS:
            return code_briskly(coder, canvas, changed, len(colours), mixed=method == Method.MIXED)
        layer = Layer(1, 8 if len(colours) <= 256 else 16, len(colours) - 1, layer.edges)
    return code_layer(coder, canvas, layer, _GRAPHICS[method], changed)
