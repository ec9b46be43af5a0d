"""Nodata: samples that hold a fill value or NaN, and so say nothing about their neighbours.

A mask has 0 for a valid sample and k for the k-th fill value. The encoder inpaints the gaps with
whatever is cheap to code, and the decoder writes over them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.errors import PayloadError
from lic_formats.samples.wide import probe
from lic_formats.samples.wide.keys import SampleFormat
from lic_formats.toolkit.jit import Array, kernel

MAX_FILLS = 8
#: A rarer value costs less as an outlier than a mask does.
_MIN_SHARE = 1 / 500
#: With fewer other values than this, the block is a segmentation.
_MIN_VALUES = 16
#: A fill value lies outside the other values by this share of their range.
_MIN_DISTANCE = 1 / 4
#: So many rare values may lie yet further out.
_MAX_OUTLIERS = 4
#: Along a row, a gap of up to so many samples costs less to bridge than two edges do.
_SHORT_GAP = 4


def fill_values(patches: NDArray[Any], fmt: SampleFormat) -> list[int]:
    """The words that are frequent, and are either not finite or far from all others."""
    keys, counts = np.unique(fmt.keys(patches), return_counts=True)
    words = fmt.words(keys)
    values, frequent = fmt.values(words), counts >= max(_MIN_SHARE * patches.size, 3)
    finite = np.flatnonzero(np.isfinite(values))
    if len(finite) < _MIN_VALUES:
        return []
    is_fill = frequent & ~np.isfinite(values)
    # Halved, so that no difference overflows.
    halves = values[finite] / 2
    gaps = np.diff(halves, prepend=-np.inf, append=np.inf)
    first, last = _outermost(frequent[finite]), -1 - _outermost(frequent[finite[::-1]])
    for low, high in {(0, -1), (first, -1), (0, last), (first, last)}:
        distance = _MIN_DISTANCE * (halves[high - 1] - halves[low + 1])
        for at in low, high % len(halves):
            is_fill[finite[at]] |= frequent[finite[at]] and gaps[at : at + 2].min() > distance
    fills = words[is_fill][:MAX_FILLS]
    # The other kind overflows on large words in numpy 2.0.0.
    if not fills.size or probe.is_flat(patches, np.isin(patches, fills, kind="sort")):
        return []
    return [int(fill) for fill in fills]


def _outermost(frequent: NDArray[np.bool_]) -> int:
    """The place of the first frequent value, if no more than a few outliers lie before it."""
    return int(frequent[: _MAX_OUTLIERS + 1].argmax())


def mask(words: NDArray[Any], fills: list[int]) -> NDArray[np.uint8]:
    labels: NDArray[np.uint8] = (words == fills[0]).view(np.uint8)
    for label, fill in enumerate(fills[1:], start=2):
        labels += (words == fill) * np.uint8(label)
    return labels


def inpainted(words: NDArray[Any], labels: NDArray[np.uint8], fmt: SampleFormat) -> NDArray[Any]:
    """A copy in which short gaps repeat a neighbour, and long ones the least valid sample.

    A codec passes over a flat area at little cost, and does not fit its predictor to it.
    """
    is_valid = labels == 0
    if not is_valid.any():
        return np.zeros_like(words)
    least = fmt.words(fmt.keys(words[is_valid]).min(keepdims=True))
    result, rows = words.copy(), (-1, *words.shape[2:])
    _inpaint(result.reshape(rows), labels.reshape(rows), least)
    return result


def restore(words: NDArray[Any], labels: NDArray[np.uint8], fills: list[int]) -> None:
    if labels.max() > len(fills):
        raise PayloadError("the mask names a fill value that the payload does not have")
    for label, fill in enumerate(fills, start=1):
        np.copyto(words, words.dtype.type(fill), where=labels == label)


@kernel
def _inpaint(rows: Array, labels: Array, least: Array) -> None:
    height, width, channels = rows.shape
    for y in range(height):
        for channel in range(channels):
            start = 0
            for end in range(width + 1):
                if end < width and labels[y, end, channel]:
                    continue
                is_short = end - start <= _SHORT_GAP and end - start < width
                for x in range(start, end):
                    is_left = start > 0 and (end == width or 2 * x < start + end)
                    nearest = start - 1 if is_left else end
                    rows[y, x, channel] = rows[y, nearest, channel] if is_short else least[0]
                start = end + 1
