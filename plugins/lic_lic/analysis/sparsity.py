"""How much of a grey tile is flat, and whether the rest is edges or tones, by some of its rows."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, kernel
from lic_lic.analysis.sampling import GOLDEN

_ROWS = 96


class Sparsity(NamedTuple):
    """Counts of the pixels that were looked at."""

    pixels: int
    #: Those that differ from the one to the west or to the north.
    busy: int
    #: Those that differ from the one to the west.
    edges: int
    #: Those of the edges that also differ from the three pixels above.
    tones: int


def measure(tile: Array) -> Sparsity:
    rows = tile.reshape(tile.shape[:2])
    rows.setflags(write=False)
    return Sparsity(*_count(rows))


@kernel
def _count(rows: Array) -> tuple[Int, Int, Int, Int]:
    height, width = rows.shape
    count = min(_ROWS, height - 1)
    busy = edges = tones = np.int32(0)
    for number in range(count):
        y = (number * (height - 1) + (number * GOLDEN % 2**32 * (height - 1) >> 32)) // count
        above, row = rows[y], rows[y + 1]
        for x in range(width - 2):
            west, here, east = np.uint64(x), np.uint64(x + 1), np.uint64(x + 2)
            is_edge, is_new = row[here] != row[west], row[here] != above[here]
            is_tone = is_edge & is_new & (row[here] != above[west]) & (row[here] != above[east])
            busy = np.int32(busy + (is_edge | is_new))
            edges, tones = np.int32(edges + is_edge), np.int32(tones + is_tone)
    return count * max(width - 2, 0), np.int64(busy), np.int64(edges), np.int64(tones)
