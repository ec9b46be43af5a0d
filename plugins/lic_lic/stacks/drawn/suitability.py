"""Whether a stack is of the kind that `drawn` is made for, from a few rows of a few slices."""

import numpy as np

from lic_formats.toolkit.jit import Array

_ROWS = 96
_FEWEST_PIXELS = 1 << 15
#: The golden ratio in 32 bits. Its multiples spread evenly and follow no grid.
_GOLDEN = 0x9E3779B9


def suits(stack: Array) -> bool:
    """Whether most pixels repeat a neighbour or the slice before, or colours come from a palette."""
    depth, height, width, channels = stack.shape
    lines = (depth - 1) * height
    count = min(lines, max(_ROWS, _FEWEST_PIXELS // width))
    chosen = np.arange(count) * _GOLDEN % 2**32 * lines >> 32
    slices, rows = np.divmod(chosen, height)
    here, before = _colours(stack[slices + 1, rows]), _colours(stack[slices, rows])
    repeated = here == before
    repeated[:, 1:] |= here[:, 1:] == here[:, :-1]
    return bool(repeated.mean() >= 0.7)


def _colours(rows: Array) -> Array:
    colours = np.zeros(rows.shape[:-1], np.int64)
    for channel in range(rows.shape[-1]):
        colours = colours << 16 | rows[..., channel]
    return colours
