"""A stack's colours in order of brightness, so that neighbouring numbers look alike.

The tables hold the number of colours less one, and then a list for each channel: how each colour
differs from the one before, wrapped around and folded to 0, -1, 1, -2 and so on. From three
channels on, red's and blue's differences are written less green's.
"""

from typing import Any

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.models.replenishment.census import MOST_COLOURS, Colours

#: What each channel adds to the brightness, by the number of channels.
_WEIGHTS = {1: (1,), 2: (1, 0), 3: (2, 4, 1), 4: (2, 4, 1, 0)}


def number_colours(colours: Colours, channels: int, dtype: Any) -> Array:
    """Give the colours their numbers, and return them in that order, as (colours, channels)."""
    slots = np.flatnonzero(colours.numbers)
    words = colours.keys[slots].astype("<i8")
    samples = words.view(np.dtype(dtype).newbyteorder("<")).reshape(len(slots), -1)[:, :channels]
    order = np.lexsort((words, samples.astype(np.int64) @ _WEIGHTS[channels]))
    colours.numbers[slots[order]] = np.arange(1, len(slots) + 1)
    palette: Array = samples[order].astype(dtype)
    return palette


def encode(palette: Array) -> bytes:
    steps = np.diff(palette, axis=0, prepend=np.zeros_like(palette[:1]))
    if palette.shape[1] >= 3:
        steps[:, 0:3:2] -= steps[:, 1:2]
    signed = steps.view(f"i{steps.itemsize}").astype(np.int32)
    tables = TableWriter()
    tables.number(len(palette) - 1)
    for channel in (signed << 1 ^ signed >> 31).T:
        tables.numbers(channel)
    return tables.finish()


def decode(data: bytes, channels: int, dtype: Any) -> Array:
    tables = TableReader(data)
    count = tables.number(MOST_COLOURS - 1) + 1
    folded = np.stack([tables.numbers(count, np.iinfo(dtype).max) for _ in range(channels)], axis=1)
    tables.finish()
    steps = (folded >> 1 ^ -(folded & 1)).astype(dtype)
    if channels >= 3:
        steps[:, 0:3:2] += steps[:, 1:2]
    palette: Array = steps.cumsum(axis=0, dtype=dtype)
    return palette
