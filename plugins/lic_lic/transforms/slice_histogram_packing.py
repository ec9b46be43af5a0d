"""Pack each slice's histogram by itself, for slices that were each stretched by another factor.

For each slice, the tables hold 1 and those of `histogram_packing`, or 0 if it is left alone.
"""

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.transforms import Inverse, TileSpec, histogram_packing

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
        pays = histogram_packing.apply(tile, TableWriter()) is not None
        tables.number(pays)
        if pays:
            tile[:] = histogram_packing.apply(tile, tables)
    return packed


def read(tables: TableReader, spec: TileSpec) -> tuple[TileSpec, Inverse]:
    if spec.height * spec.width < _FEWEST_PIXELS:
        raise PayloadError("the payload packs the histograms of slices that are too small for that")
    flat = spec._replace(depth=())
    packings = [
        histogram_packing.read(tables, flat) if tables.number(1) else None
        for _ in range(*spec.depth)
    ]

    def inverse(stack: Array) -> Array:
        for tile, packing in zip(stack, packings, strict=True):
            if packing:
                ranks, unpack = packing
                if tile.max() > np.iinfo(ranks.dtype).max:
                    raise PayloadError("a sample's rank is beyond its channel's values")
                tile[:] = unpack(tile.astype(ranks.dtype))
        return stack

    return spec, inverse


def _is_stretched(plane: Array) -> bool:
    ordered = np.sort(plane[:: plane.size // _PROBED_PIXELS + 1], axis=None, kind="stable")
    middle = ordered[ordered.size // 4 : ordered.size * 3 // 4 + 1]
    used, span = 1 + np.count_nonzero(np.diff(middle)), int(middle[-1]) - int(middle[0]) + 1
    return bool(
        _FEWEST_VALUES <= used <= min(_LARGEST_SHARE_USED * span, middle.size / _FEWEST_USES)
    )
