"""Pack a single channel of two values: each byte takes eight rows, the top one in its highest bit.

The tables hold a list of the two values, for the bits 0 and 1.
"""

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array, kernel
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.primitives.words import bytes_of
from lic_lic.transforms import Inverse, TileSpec

#: Before every row is looked at, one in this many is.
_ROW_STRIDE = 32


def apply(tile: Array, tables: TableWriter) -> Array | None:
    if tile.shape[2] != 1:
        return None
    for part in tile[::_ROW_STRIDE], tile:
        low, high = int(part.min()), int(part.max())
        ones = part == high
        if not (ones | (part == low)).all():
            return None
    tables.numbers([low, high])
    packed = np.zeros((-(-len(tile) // 8), *tile.shape[1:]), np.uint8)
    for row in range(8):  # Many times faster than np.packbits is down the columns.
        bits = ones[row::8].view(np.uint8)
        packed[: len(bits)] |= bits * np.uint8(128 >> row)
    return packed


def read(tables: TableReader, spec: TileSpec) -> tuple[TileSpec, Inverse]:
    if spec.channels != 1:
        raise PayloadError(f"the payload packs the bits of {spec.channels} channels")
    values = tables.numbers(2, maximum=np.iinfo(spec.dtype).max).astype(spec.dtype)

    def inverse(packed: Array) -> Array:
        tile = np.empty(spec.shape, spec.dtype)
        _unpack(bytes_of(packed).reshape(-1, spec.width), values, tile.reshape(-1, spec.width))
        return tile

    return spec._replace(height=-(-spec.height // 8), dtype=np.dtype(np.uint8)), inverse


@kernel
def _unpack(packed: Array, values: Array, rows: Array) -> None:
    low, high = values[0], values[1]
    for y in range(len(rows)):
        source, row, bit = packed[y >> 3], rows[y], np.uint8(128 >> (y & 7))
        for x in range(row.size):
            row[x] = high if source[x] & bit else low
