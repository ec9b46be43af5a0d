"""The payload, and whether the effort's row model can take a stack.

| Field | Content |
|---|---|
| byte | The `RowModel` |
| sized bytes | Which rows have changed |
| sized bytes | The palette, which may be empty. FLAT leaves it out |
| the rest | The model's stream, or for FLAT the payload of the changed rows as one flat tile |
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
from lic_lic.models.context_mixing.buffer import ColourBuffer, fits_stack, new_buffer
from lic_lic.models.context_mixing.payload import SPARE_BYTES, ChannelGroup, code_group
from lic_lic.models.piecewise_constant.scan import code_indices
from lic_lic.models.replenishment import buffering, palette, rows
from lic_lic.models.replenishment.changes import Changes, find_changes
from lic_lic.models.replenishment.pixels import Pixels, pixels_of

_COLOUR_BYTES = 4
#: With more colours, context mixing does better on the channels than on palette indices.
_MAX_MIXING_PALETTE = 256
_MIXING = {RowModel.QUICK_MIXING: quick.SETTINGS, RowModel.THOROUGH_MIXING: thorough.SETTINGS}


def encode_stack(stack: Array, back_ends: BackEnds) -> bytes:
    pixels, row_model = pixels_of(stack), back_ends.row_model
    changes = find_changes(pixels)
    body = None
    if _supports(row_model, stack.shape, stack.itemsize, indexed=changes.colours is not None):
        with contextlib.suppress(OverflowError):
            body = _encode_buffer(stack, pixels, changes, row_model)
    if body is None:
        row_model, body = RowModel.FLAT, back_ends.encode_flat(stack[changes.changed])
    return bytes([row_model]) + sized(rows.encode(changes.changed)) + body


def decode_stack(
    payload: bytes, shape: tuple[int, ...], dtype: Any, decode_flat: FlatDecoder
) -> Array:
    depth, height, width, channels = shape
    fields, itemsize = FieldReader(payload), np.dtype(dtype).itemsize
    row_model = RowModel(fields.number(max(RowModel), "the row model"))
    changed = rows.decode(fields.sized(), depth, height)
    if row_model == RowModel.FLAT:
        changed_rows = decode_flat(fields.rest(), (int(changed.sum()), width, channels), dtype)
        return changed_rows.take(rows.latest_versions(changed), axis=0)
    table = fields.sized()
    if not _supports(row_model, shape, itemsize, indexed=bool(table)):
        raise PayloadError(f"the row model {row_model.name} takes no stack of shape {shape}")
    colours = palette.decode(table, channels, dtype) if table else None
    coder, buffer = arithmetic.decoder(fields.rest()), new_buffer(depth * height, width)
    _code_buffer(coder, buffer, changed, colours, ChannelGroup(channels, 8 * itemsize), row_model)
    arithmetic.check_end(coder)
    return buffering.to_stack(buffer, changed, colours, shape, dtype)


def _supports(row_model: RowModel, shape: tuple[int, ...], itemsize: int, indexed: bool) -> bool:
    depth, height, width, channels = shape
    direct = row_model in _MIXING and channels * itemsize <= _COLOUR_BYTES
    return (indexed or direct) and fits_stack(depth, height, width)


def _encode_buffer(stack: Array, pixels: Pixels, changes: Changes, row_model: RowModel) -> bytes:
    """The palette and the model's stream. Raises OverflowError if that outgrows the rows."""
    channels, table, colours = stack.shape[3], changes.colours, None
    if table is not None:
        colours = palette.sort_colours(table, channels, stack.dtype)
        many = channels > 1 and len(colours) > _MAX_MIXING_PALETTE
        if many and _supports(row_model, stack.shape, stack.itemsize, indexed=False):
            table = colours = None
    coder = arithmetic.encoder(int(changes.changed.sum()) * pixels.row + SPARE_BYTES)
    buffer = buffering.to_buffer(pixels, changes.changed, table)
    group = ChannelGroup(channels, 8 * stack.itemsize, changes.used, changes.transitions)
    _code_buffer(coder, buffer, changes.changed, colours, group, row_model)
    return sized(b"" if colours is None else palette.encode(colours)) + arithmetic.finish(coder)


def _code_buffer(
    coder: Coder,
    buffer: ColourBuffer,
    changed: Array,
    colours: Array | None,
    group: ChannelGroup,
    row_model: RowModel,
) -> None:
    """Code in either direction. `group` describes the stack's own pixels."""
    if colours is not None:
        if row_model not in _MIXING:
            mixed = row_model == RowModel.PIECEWISE_CONSTANT_MIXED
            return code_indices(coder, buffer, changed, len(colours), mixed)
        spacing = 8 if len(colours) <= 256 else 16
        group = ChannelGroup(1, spacing, len(colours) - 1, group.transitions)
    return code_group(coder, buffer, group, _MIXING[row_model], changed)
