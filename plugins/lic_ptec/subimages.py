"""The four subimages of even and odd rows and columns (figures 4 and 5).

They lie in one array, each in a frame one sample wide, so that prediction needs no special cases
at the borders. What a subimage lacks when the tile's size is odd belongs to its frame.
"""

from typing import Any

import numpy as np

from lic_formats.toolkit.jit import Array

#: In coding order, named for their rows and then their columns.
EVEN_EVEN, EVEN_ODD, ODD_EVEN, ODD_ODD = range(4)


def blank(shape: tuple[int, ...]) -> Array:
    height, width = size(shape, EVEN_EVEN)
    return np.zeros((4, height + 2, width + 2), np.uint16)


def size(shape: tuple[int, ...], part: int) -> tuple[int, int]:
    """The height and width of one subimage of a tile."""
    return (shape[0] + 1 - part // 2) // 2, (shape[1] + 1 - part % 2) // 2


def samples_of(tile: Array, part: int) -> Array:
    return tile[part // 2 :: 2, part % 2 :: 2]


def inside(parts: Array, shape: tuple[int, ...], part: int) -> Array:
    height, width = size(shape, part)
    return parts[part, 1 : height + 1, 1 : width + 1]


def extend(parts: Array, shape: tuple[int, ...], part: int) -> None:
    """Repeat a finished subimage's edges into its frame. An empty one is left as it is."""
    height, width = size(shape, part)
    if height and width:
        framed = parts[part]
        framed[:, 0] = framed[:, 1]
        framed[:, width + 1 :] = framed[:, width : width + 1]
        framed[0] = framed[1]
        framed[height + 1 :] = framed[height]


def interleave(parts: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    tile = np.empty(shape, dtype)
    for part in range(4):
        samples_of(tile, part)[:] = inside(parts, shape, part)
    return tile
