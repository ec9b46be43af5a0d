"""Whether a stack is of the kind that `drawn` is made for, from some rows of some slices."""

import numpy as np

from lic_formats.toolkit.jit import Array

_FEWEST_ROWS = 32
_PIXELS = 1 << 14
#: The golden ratio in 32 bits. Its multiples spread evenly and follow no grid.
_GOLDEN = 0x9E3779B9

#: Shares of all pixels: those that equal the one to the west or in the slice before.
_REPEATED = 0.7
#: Of the pixels that differ from the west's, the share that are the same in the slice before. An
#: empty background does not count, so a sparse scan is not taken for a recording.
_STILL_EDGES = 0.6
_STILL = 0.9
_PALETTE = 256
#: In fewer pixels, a photograph may not have more colours than that.
_PIXELS_TO_COUNT = 4096


def suits(stack: Array) -> bool:
    """Whether most pixels repeat a neighbour or the slice before, or slices have a palette."""
    here, before = _rows_in_two_slices(stack)
    repeated = here == before
    repeated[:, 1:] |= here[:, 1:] == here[:, :-1]
    return bool(repeated.mean() >= _REPEATED) or _has_palette(stack[len(stack) // 2])


def is_mostly_still(stack: Array) -> bool:
    """Whether little changes from slice to slice, details included. No other method does as well."""
    here, before = _rows_in_two_slices(stack)
    still = here == before
    still_edges = still[:, 1:][here[:, 1:] != here[:, :-1]]
    return bool(still.mean() >= _STILL and still_edges.sum() > _STILL_EDGES * still_edges.size)


def _rows_in_two_slices(stack: Array) -> tuple[Array, Array]:
    """The colours of some rows, and of the same rows one slice earlier."""
    depth, height, width, _ = stack.shape
    lines = max(depth - 1, 1) * height
    count = min(lines, max(_FEWEST_ROWS, _PIXELS // width))
    slices, rows = np.divmod(np.arange(count) * _GOLDEN % 2**32 * lines >> 32, height)
    return _colours(stack[(slices + 1) % depth, rows]), _colours(stack[slices, rows])


def _has_palette(picture: Array) -> bool:
    pixels = picture.reshape(-1, picture.shape[2])
    if picture.shape[2] < 3 or len(pixels) < _PIXELS_TO_COUNT:
        return False
    colours = np.sort(_colours(pixels[:: len(pixels) // _PIXELS_TO_COUNT]))
    return bool(np.count_nonzero(colours[1:] != colours[:-1]) < _PALETTE)


def _colours(pixels: Array) -> Array:
    colours = pixels[..., 0].astype(np.int64)
    for channel in range(1, pixels.shape[-1]):
        colours = colours << 16 | pixels[..., channel]
    return colours
