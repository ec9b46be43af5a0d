"""How much of a deep tile repeats exactly, from some rows of some slices."""

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic.analysis.sampling import GOLDEN

_FEWEST_ROWS = 32
_PIXELS = 1 << 14

#: Shares of all pixels: those that equal the one to the west or in the slice before.
_REPEATED = 0.7
#: Of the pixels that differ from the west's, the share that are the same in the slice before. An
#: empty background does not count, so a sparse scan is not taken for a recording.
_STATIC_EDGES = 0.85
_STATIC = 0.9
#: Colour with no more changes than this is a recording, whatever its edges do.
_STATIC_IN_COLOUR = 0.98
#: The most colours of a palette. Many greys are better taken for continuous tone.
_COLOURS, _GREYS = 256, 32
#: A count of colours tells only if each comes so often on average.
_FEWEST_USES = 4
_PIXELS_TO_COUNT = 4096


def is_repetitive(stack: Array) -> bool:
    """Whether most pixels repeat a neighbour or the slice before, or slices have a palette."""
    here, before = _rows_in_two_slices(stack)
    repeated = here == before
    repeated[:, 1:] |= here[:, 1:] == here[:, :-1]
    return bool(repeated.mean() >= _REPEATED) or _has_palette(stack)


def is_mostly_static(stack: Array) -> bool:
    """Whether little changes from slice to slice, details included, as in a screen recording."""
    here, before = _rows_in_two_slices(stack)
    static = here == before
    if stack.shape[3] >= 3 and static.mean() >= _STATIC_IN_COLOUR:
        return True
    static_edges = static[:, 1:][here[:, 1:] != here[:, :-1]]
    return bool(static.mean() >= _STATIC and static_edges.sum() > _STATIC_EDGES * static_edges.size)


def _rows_in_two_slices(stack: Array) -> tuple[Array, Array]:
    """The colours of some rows, and of the same rows one slice earlier."""
    depth, height, width, _ = stack.shape
    lines = max(depth - 1, 1) * height
    count = min(lines, max(_FEWEST_ROWS, _PIXELS // width))
    slices, rows = np.divmod(np.arange(count) * GOLDEN % 2**32 * lines >> 32, height)
    return _colours(stack[(slices + 1) % depth, rows]), _colours(stack[slices, rows])


def _has_palette(stack: Array) -> bool:
    """Whether the middle slice brings few colours. What it leaves of earlier ones may add more."""
    depth, height, width, channels = stack.shape
    step = max(height * width // _PIXELS_TO_COUNT, 1) | 1
    here, before = (
        _colours(stack[number].reshape(-1, channels)[::step])
        for number in (depth // 2, depth // 2 - 1)
    )
    changed = here[here != before]
    colours = np.sort(changed if changed.size >= here.size / 4 else here)
    count = 1 + np.count_nonzero(colours[1:] != colours[:-1])
    return bool(count <= min(_COLOURS if channels >= 3 else _GREYS, colours.size / _FEWEST_USES))


def _colours(pixels: Array) -> Array:
    colours = pixels[..., 0].astype(np.int64)
    for channel in range(1, pixels.shape[-1]):
        colours = colours << 16 | pixels[..., channel]
    return colours
