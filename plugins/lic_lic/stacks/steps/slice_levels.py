"""Pack each slice's histogram by itself, for slices that were each stretched by another factor.

For each slice, the tables hold 1 and those of `lic_lic.steps.levels`, or 0 if it is left alone.
"""

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array
from lic_lic.stacks.steps import Form
from lic_lic.steps import Undo, levels
from lic_lic.tables import TableReader, TableWriter

#: In a smaller slice, unused values say little, and the tables cost much.
_FEWEST_PIXELS = 4096
_PROBED_PIXELS = 16_384
#: Between a stretched slice's quartiles, at most this share of the values is used,
_LARGEST_SHARE_USED = 0.75
#: yet they are at least this many, and each is used this often on average.
_FEWEST_VALUES = 8
_FEWEST_USES = 8


def apply(stack: Array, tables: TableWriter) -> Array | None:
    depth, height, width, _ = stack.shape
    if height * width < _FEWEST_PIXELS:
        return None
    if not all(_is_stretched(stack[index, ..., 0]) for index in (depth // 2, depth - 1)):
        return None
    packed = stack.copy()
    for tile in packed:
        pays = levels.apply(tile, TableWriter()) is not None
        tables.number(pays)
        if pays:
            tile[:] = levels.apply(tile, tables)
    return packed


def read(tables: TableReader, form: Form) -> tuple[Form, Undo]:
    if form.height * form.width < _FEWEST_PIXELS:
        raise PayloadError("the payload packs the levels of slices that are too small for that")
    layout = form.tall._replace(height=form.height)
    steps = [levels.read(tables, layout) if tables.number(1) else None for _ in range(form.depth)]

    def undo(stack: Array) -> Array:
        for tile, step in zip(stack, steps, strict=True):
            if step:
                if tile.max() > np.iinfo(step[0].dtype).max:
                    raise PayloadError("a sample's rank is beyond its channel's values")
                tile[:] = step[1](tile.astype(step[0].dtype))
        return stack

    return form, undo


def _is_stretched(plane: Array) -> bool:
    ordered = np.sort(plane[:: plane.size // _PROBED_PIXELS + 1], axis=None, kind="stable")
    middle = ordered[ordered.size // 4 : ordered.size * 3 // 4 + 1]
    used, span = 1 + np.count_nonzero(np.diff(middle)), int(middle[-1]) - int(middle[0]) + 1
    return bool(
        _FEWEST_VALUES <= used <= min(_LARGEST_SHARE_USED * span, middle.size / _FEWEST_USES)
    )
