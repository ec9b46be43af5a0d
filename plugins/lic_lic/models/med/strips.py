"""A grey tile as eight strips, coded as the channels of a tile an eighth as high.

A decoder has to wait for the pixel to the west, and then gets a sample of each strip in one step.
"""

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import load, store
from lic_lic.primitives.shuffles import interleaved, perfect_shuffle

STRIPS = 8
#: A tile in strips has at least so many rows and columns.
SHORTEST_SIDE = _LANES = 16
#: The encoder asks for more, since nothing lies above a strip's first row.
_FEWEST_ROWS, _FEWEST_PIXELS = 24 * STRIPS, 1 << 15


def suits(shape: tuple[int, ...]) -> bool:
    height, width, channels = shape
    is_large = height >= _FEWEST_ROWS and height * width >= _FEWEST_PIXELS
    return channels == 1 and width >= SHORTEST_SIDE and is_large


def shape_of(shape: tuple[int, ...]) -> tuple[int, int, int]:
    """The shape of the tile that is coded."""
    return -(-shape[0] // STRIPS), shape[1], STRIPS


@helper
def gather_row(rows: Array, y: Int, target: Array) -> None:
    """Interleave a row of each strip. Below the tile, its last row repeats."""
    height, width = rows.shape
    step, last = -(-height // STRIPS) * width, (height - 1) * width
    first = y * width
    for start in range(0, width, _LANES):
        x = min(start, width - _LANES)
        vectors = interleaved(
            (
                load(rows, min(first, last) + x, _LANES),
                load(rows, min(first + step, last) + x, _LANES),
                load(rows, min(first + 2 * step, last) + x, _LANES),
                load(rows, min(first + 3 * step, last) + x, _LANES),
                load(rows, min(first + 4 * step, last) + x, _LANES),
                load(rows, min(first + 5 * step, last) + x, _LANES),
                load(rows, min(first + 6 * step, last) + x, _LANES),
                load(rows, min(first + 7 * step, last) + x, _LANES),
            )
        )
        for number in range(STRIPS):
            store(target, x * STRIPS + number * _LANES, vectors[number])


@helper
def scatter_row(source: Array, y: Int, rows: Array) -> None:
    """Undo `gather_row`, into whole strips."""
    height, width = rows.shape
    step = height // STRIPS * width
    for start in range(0, width, _LANES):
        x = min(start, width - _LANES)
        at = x * STRIPS
        vectors = (
            load(source, at, _LANES),
            load(source, at + _LANES, _LANES),
            load(source, at + 2 * _LANES, _LANES),
            load(source, at + 3 * _LANES, _LANES),
            load(source, at + 4 * _LANES, _LANES),
            load(source, at + 5 * _LANES, _LANES),
            load(source, at + 6 * _LANES, _LANES),
            load(source, at + 7 * _LANES, _LANES),
        )
        # Seven shuffles restore 128 lanes, and the encoder has made three.
        vectors = interleaved(perfect_shuffle(vectors))
        for strip in range(STRIPS):
            store(rows, y * width + strip * step + x, vectors[strip])
