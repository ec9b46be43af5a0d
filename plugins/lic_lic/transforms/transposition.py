"""Make a thin axis the depth, as when an array has its few bands last.

The tables hold 0 if that axis is the height, and 1 if it is the width. The other two keep their
order.
"""

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.transforms import Inverse, TileSpec

#: An axis this short gives a model too few neighbours.
_TOO_SHORT = 8
#: One up to this long is thin if the slices are far longer the other way.
_SHORT = 24
_LEAST_ASPECT = 4


def apply(stack: Array, tables: TableWriter) -> Array | None:
    depth, height, width, _ = stack.shape
    short, long = sorted((height, width))
    thin = short <= _TOO_SHORT or (short <= _SHORT and long >= _LEAST_ASPECT * short)
    if not thin or depth <= short:
        return None
    axis = 1 if height <= width else 2
    tables.number(axis - 1)
    return np.ascontiguousarray(np.moveaxis(stack, axis, 0))


def read(tables: TableReader, spec: TileSpec) -> tuple[TileSpec, Inverse]:
    axis, sizes = tables.number(maximum=1) + 1, list(spec.shape[:3])
    depth = sizes.pop(axis)
    transposed = spec._replace(depth=(depth,), height=sizes[0], width=sizes[1])
    return transposed, lambda stack: np.ascontiguousarray(np.moveaxis(stack, 0, axis))
