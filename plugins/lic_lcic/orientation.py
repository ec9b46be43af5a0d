"""Which way up the chroma is split.

Chroma that was once stored at half size and enlarged has rows that are nearly the average of
their neighbours. The hierarchy gains most when those are the odd rows, and turning or mirroring
a picture moves them. An orientation is a sum of the three flags below.
"""

import numpy as np

from lic_formats.toolkit.jit import Array

UPSIDE_DOWN, MIRRORED, TRANSPOSED = 1, 2, 4
ORIENTATIONS = 8

#: The estimate looks at about this many lines across each direction.
_SAMPLED_LINES = 64


def oriented(planes: Array, orientation: int) -> Array:
    """A view of (plane, row, column) in that orientation."""
    if orientation & UPSIDE_DOWN:
        planes = planes[:, ::-1]
    if orientation & MIRRORED:
        planes = planes[:, :, ::-1]
    return planes.swapaxes(1, 2) if orientation & TRANSPOSED else planes


def best_orientation(planes: Array) -> int:
    """Put first, and on odd lines, what the average of its neighbours predicts best."""
    row_cost, upside_down = _cheapest_split(planes)
    column_cost, mirrored = _cheapest_split(planes.swapaxes(1, 2))
    return UPSIDE_DOWN * upside_down + MIRRORED * mirrored + TRANSPOSED * (column_cost < row_cost)


def _cheapest_split(planes: Array) -> tuple[float, bool]:
    """Roughly the bits in a sample of an odd row, and whether that is with the rows reversed."""
    _, height, width = planes.shape
    if height < 4:
        return np.inf, False
    sample = planes[:, :, :: max(1, width // _SAMPLED_LINES) | 1].astype(np.int32)
    misses = np.abs(2 * sample[:, 1:-1] - sample[:, :-2] - sample[:, 2:])
    _, bit_lengths = np.frexp(misses.astype(np.float32))
    odd, even = (
        int(rows.sum()) / rows.size for rows in (bit_lengths[:, ::2], bit_lengths[:, 1::2])
    )
    # Reversing an odd number of rows leaves the odd ones odd.
    return (even, True) if even < odd and height % 2 == 0 else (odd, False)
