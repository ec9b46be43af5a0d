"""The spatial orientation trees, in blocks where node `n` has the children 4n to 4n + 3.

A block is 2x2 coefficients of the low band with all their descendants. Node 0, the upper left one,
has no children; nodes 1 to 3 are the roots of the three orientations. The other bands follow from
coarse to fine, each in Z order. Where a block overhangs a band, nodes are absent and count as zero.
"""

import math
from collections.abc import Iterator

import numpy as np

from lic_formats.toolkit.jit import Array


class Forest:
    """Where the coefficients of a tile's bands lie among the nodes."""

    def __init__(self, tile_shape: tuple[int, ...], levels: int) -> None:
        self._tile_shape, self._levels = tile_shape, levels
        block_rows, self._block_columns = (-(-side >> (levels + 1)) for side in tile_shape)
        #: How many blocks there are, in raster order, and how many nodes each has.
        self.shape = block_rows * self._block_columns, 4 << 2 * levels

    def gather(self, bands: list[Array]) -> Array:
        nodes = np.zeros(self.shape, np.int32)
        for band, places in zip(bands, self._places(), strict=True):
            nodes.ravel()[places] = band
        return nodes

    def scatter(self, nodes: Array) -> list[Array]:
        return [nodes.take(places) for places in self._places()]

    def present(self) -> Array:
        """Which nodes stand for a coefficient."""
        if math.prod(self.shape) == math.prod(self._tile_shape):
            return np.ones(self.shape, np.bool_)
        flags = np.zeros(self.shape, np.bool_)
        for places in self._places():
            flags.ravel()[places] = True
        return flags

    def _places(self) -> Iterator[Array]:
        """For each band, the flat index of every coefficient's node."""
        height, width = (-(-side >> self._levels) for side in self._tile_shape)
        yield self._band_places(height, width, depth=1, first_node=0)
        for depth in range(1, self._levels + 1):
            height, width = (-(-side >> (self._levels - depth)) for side in self._tile_shape)
            for orientation in 1, 2, 3:
                rows, columns = (
                    (height + 1 - orientation // 2) // 2,
                    (width + 1 - orientation % 2) // 2,
                )
                yield self._band_places(rows, columns, depth, orientation << 2 * depth)

    def _band_places(self, height: int, width: int, depth: int, first_node: int) -> Array:
        """The places of a band of which each block has 2**`depth` rows and columns."""
        y, x = np.arange(height, dtype=np.int32), np.arange(width, dtype=np.int32)
        block_size = self.shape[1]
        rows = (y >> depth) * self._block_columns * block_size + 2 * _spread(y, depth)
        columns = (x >> depth) * block_size + _spread(x, depth)
        places: Array = np.add.outer(rows + first_node, columns)
        return places


def _spread(numbers: Array, bits: int) -> Array:
    """Move each of the lowest `bits` bits to twice its place."""
    spread = np.zeros_like(numbers)
    for place in range(bits):
        spread |= (numbers & (1 << place)) << place
    return spread
