"""A stack's colours in order of luminance, so that neighbouring indices look alike.

The tables hold the number of colours less one, and then a list for each channel: each colour's
difference from the one before, wrapped around and in zigzag order (0, -1, 1, -2 and so on). From
three channels on, green's difference is subtracted from red's and blue's.
"""

from typing import Any

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.models.replenishment.changes import MAX_COLOURS, ColourTable

#: What each channel adds to the luminance, by the number of channels.
_WEIGHTS = {1: (1,), 2: (1, 0), 3: (2, 4, 1), 4: (2, 4, 1, 0)}


def sort_colours(colours: ColourTable, channels: int, dtype: Any) -> Array:
    """Give the colours their indices, and return them in that order, as (colours, channels)."""
    slots = np.flatnonzero(colours.indices)
    words = colours.keys[slots].astype("<i8")
    samples = words.view(np.dtype(dtype).newbyteorder("<")).reshape(len(slots), -1)[:, :channels]
    order = np.lexsort((words, samples.astype(np.int64) @ _WEIGHTS[channels]))
    colours.indices[slots[order]] = np.arange(1, len(slots) + 1)
    palette: Array = samples[order].astype(dtype)
    return palette


def encode(palette: Array) -> bytes:
    deltas = np.diff(palette, axis=0, prepend=np.zeros_like(palette[:1]))
    if palette.shape[1] >= 3:
        deltas[:, 0:3:2] -= deltas[:, 1:2]
    signed = deltas.view(f"i{deltas.itemsize}").astype(np.int32)
    tables = TableWriter()
    tables.number(len(palette) - 1)
    for channel in (signed << 1 ^ signed >> 31).T:
        tables.numbers(channel)
    return tables.finish()


def decode(data: bytes, channels: int, dtype: Any) -> Array:
    tables = TableReader(data)
    count = tables.number(MAX_COLOURS - 1) + 1
    zigzag = np.stack([tables.numbers(count, np.iinfo(dtype).max) for _ in range(channels)], axis=1)
    tables.finish()
    deltas = (zigzag >> 1 ^ -(zigzag & 1)).astype(dtype)
    if channels >= 3:
        deltas[:, 0:3:2] += deltas[:, 1:2]
    palette: Array = deltas.cumsum(axis=0, dtype=dtype)
    return palette
