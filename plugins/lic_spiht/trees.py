"""The spatial orientation trees, laid out so that node `n` has the children 4n to 4n + 3.

The low band is cut into groups of 2x2. The nodes start with every group's upper left coefficient,
which has no children, then every upper right, lower left and lower right one: the roots of the
three orientations. The other bands follow from coarse to fine, each group by group and in Z order
within a group. Where a group overhangs its band, nodes are absent and count as zero.
"""

from collections.abc import Iterator

import numpy as np

from lic_formats.toolkit.jit import Array


class Forest:
    """Where the coefficients of a tile's bands lie among the nodes."""

    def __init__(self, shape: tuple[int, ...], levels: int) -> None:
        self._shape, self._levels = shape, levels
        self._group_columns = -(-shape[1] >> (levels + 1))
        self.groups = -(-shape[0] >> (levels + 1)) * self._group_columns
        self.size = self.groups << 2 * (levels + 1)

    def gather(self, bands: list[Array]) -> Array:
        nodes = np.zeros(self.size, np.int32)
        for band, (rows, columns) in zip(bands, self._places(), strict=True):
            nodes[np.add.outer(rows, columns)] = band
        return nodes

    def scatter(self, nodes: Array) -> list[Array]:
        return [nodes.take(np.add.outer(rows, columns)) for rows, columns in self._places()]

    def present(self) -> Array:
        """Which nodes stand for a coefficient."""
        if self.size == self._shape[0] * self._shape[1]:
            return np.ones(self.size, np.bool_)
        flags = np.zeros(self.size, np.bool_)
        for rows, columns in self._places():
            flags[np.add.outer(rows, columns)] = True
        return flags

    def _places(self) -> Iterator[tuple[Array, Array]]:
        """For each band, what a coefficient's row and its column add to make its node."""
        y, x = (np.arange(-(-side >> self._levels)) for side in self._shape)
        yield y // 2 * self._group_columns + y % 2 * 2 * self.groups, x // 2 + x % 2 * self.groups
        for depth in range(1, self._levels + 1):
            height, width = (-(-side >> (self._levels - depth)) for side in self._shape)
            for orientation in 1, 2, 3:
                y = np.arange((height + 1 - orientation // 2) // 2)
                x = np.arange((width + 1 - orientation % 2) // 2)
                row_groups = orientation * self.groups + (y >> depth) * self._group_columns
                yield (
                    (row_groups << 2 * depth) + 2 * _spread(y, depth),
                    (x >> depth << 2 * depth) + _spread(x, depth),
                )


def _spread(numbers: Array, bits: int) -> Array:
    """Move each of the lowest `bits` bits to twice its place."""
    spread = np.zeros_like(numbers)
    for place in range(bits):
        spread |= (numbers & (1 << place)) << place
    return spread
