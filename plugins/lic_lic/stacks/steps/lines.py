"""Drop the rows and columns that repeat in every slice, as in an enlarged stack.

The tables are those of `lic_lic.steps.repeats`.
"""

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic.stacks.steps import Form
from lic_lic.steps import Layout, Undo, repeats
from lic_lic.tables import TableReader, TableWriter

_PROBED_SLICES = 3
#: Fewer repeats are blank margins, which the models skip in less time than this step takes.
_LARGEST_SHARE_LEFT = 0.45


def apply(stack: Array, tables: TableWriter) -> Array | None:
    depth, height, width, channels = stack.shape
    if channels == 0:
        return None
    for probe in stack[depth // 2 :][:1], stack[:: -(-depth // _PROBED_SLICES)]:
        fewer = repeats.apply(_as_channels(probe), TableWriter())
        if fewer is None or fewer[..., 0].size > _LARGEST_SHARE_LEFT * height * width:
            return None
    tile = repeats.apply(_as_channels(stack), tables)
    return None if tile is None else _as_slices(tile, depth)


def read(tables: TableReader, form: Form) -> tuple[Form, Undo]:
    before = Layout(form.height, form.width, form.depth * form.channels, form.dtype)
    layout, undo = repeats.read(tables, before)
    after = form._replace(height=layout.height, width=layout.width)
    return after, lambda stack: _as_slices(undo(_as_channels(stack)), form.depth)


def _as_channels(stack: Array) -> Array:
    depth, height, width, channels = stack.shape
    return np.ascontiguousarray(np.moveaxis(stack, 0, 2)).reshape(height, width, depth * channels)


def _as_slices(tile: Array, depth: int) -> Array:
    height, width, channels = tile.shape
    slices = tile.reshape(height, width, depth, channels // depth)
    return np.ascontiguousarray(np.moveaxis(slices, 2, 0))
