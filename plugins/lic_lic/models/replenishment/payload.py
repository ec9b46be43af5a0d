"""A drawn stack's payload, and the method that each effort takes.

| Field | Content |
|---|---|
| byte | The method |
| sized bytes | Which rows have changed |
| sized bytes | The palette, which may be empty. Left out by the method ROWS |
| the rest | The model's stream, or for ROWS the payload of the changed rows as one flat tile |
"""

import contextlib
from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.arithmetic import Coder
from lic_formats.toolkit.fields import FieldReader, sized
from lic_formats.toolkit.jit import Array
from lic_lic.models import BackEnds, FlatDecoder, RowModel
from lic_lic.models.context_mixing import quick, thorough
from lic_lic.models.context_mixing.canvas import Canvas, fits_stack, new_canvas
from lic_lic.models.context_mixing.payload import Layer, code_layer
from lic_lic.models.piecewise_constant.scan import code_briskly
from lic_lic.models.replenishment import painting, palette, rows
from lic_lic.models.replenishment.census import Census, take_census
from lic_lic.models.replenishment.pixels import Pixels, pixels_of

_CANVAS_BYTES = 4
_SPARE_BYTES = 64
#: With more colours, the graphics model does better on the channels than on a palette's numbers.
_MOST_SPELLED_NUMBERS = 256


_GRAPHICS = {RowModel.QUICK_MIXING: quick.EFFORT, RowModel.THOROUGH_MIXING: thorough.EFFORT}


def encode_stack(stack: Array, back_ends: BackEnds) -> bytes:
    pixels, method = pixels_of(stack), back_ends.row_model
    census = take_census(pixels)
    body = None
    if _takes(method, stack.shape, stack.itemsize, with_palette=census.colours is not None):
        with contextlib.suppress(OverflowError):
            body = _on_canvas(stack, pixels, census, method)
    if body is None:
        method, body = RowModel.FLAT, back_ends.encode_flat(stack[census.changed])
    return bytes([method]) + sized(rows.encode(census.changed)) + body


def decode_stack(
    payload: bytes, shape: tuple[int, ...], dtype: Any, decode_flat: FlatDecoder
) -> Array:
    depth, height, width, channels = shape
    fields, itemsize = FieldReader(payload), np.dtype(dtype).itemsize
    method = RowModel(fields.number(max(RowModel), "the method"))
    changed = rows.decode(fields.sized(), depth, height)
    if method == RowModel.FLAT:
        sheet = decode_flat(fields.rest(), (int(changed.sum()), width, channels), dtype)
        return sheet.take(rows.latest_versions(changed), axis=0)
    table = fields.sized()
    if not _takes(method, shape, itemsize, with_palette=bool(table)):
        raise PayloadError(f"the payload's method, {method.name}, takes no such stack as {shape}")
    colours = palette.decode(table, channels, dtype) if table else None
    coder, canvas = arithmetic.decoder(fields.rest()), new_canvas(depth * height, width)
    _code_canvas(coder, canvas, changed, colours, Layer(channels, 8 * itemsize), method)
    arithmetic.check_end(coder)
    return painting.to_stack(canvas, changed, colours, shape, dtype)


def _takes(method: RowModel, shape: tuple[int, ...], itemsize: int, with_palette: bool) -> bool:
    depth, height, width, channels = shape
    as_it_is = method in _GRAPHICS and channels * itemsize <= _CANVAS_BYTES
    return (with_palette or as_it_is) and fits_stack(depth, height, width)


def _on_canvas(stack: Array, pixels: Pixels, census: Census, method: RowModel) -> bytes:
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
    method: RowModel,
) -> None:
    """Code in either direction. `layer` describes the stack's own pixels."""
    if colours is not None:
        if method not in _GRAPHICS:
            return code_briskly(
                coder,
                canvas,
                changed,
                len(colours),
                mixed=method == RowModel.PIECEWISE_CONSTANT_MIXED,
            )
        layer = Layer(1, 8 if len(colours) <= 256 else 16, len(colours) - 1, layer.edges)
    return code_layer(coder, canvas, layer, _GRAPHICS[method], changed)
