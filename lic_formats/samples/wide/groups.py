"""Groups: parts of a block that need mappings of their own, as bands with their own gains do."""

import enum
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.samples.wide import probe, scale_offset
from lic_formats.samples.wide.keys import SampleFormat

Index = tuple[slice, ...]

#: A smaller group does not earn its description, nor the time to find it.
_MIN_SAMPLES = 2048
#: Values must recur this often within a group before their absence from the next means anything.
_MIN_MATCHES = 12


class Grouping(enum.IntEnum):
    WHOLE = 0
    SLICES = 1
    CHANNELS = 2
    COLUMNS = 3

    @property
    def axis(self) -> int:
        return {Grouping.SLICES: 0, Grouping.COLUMNS: 2, Grouping.CHANNELS: 3}[self]

    def indices(self, shape: tuple[int, ...]) -> Iterator[Index]:
        return map(self.index, range(shape[self.axis]))

    def index(self, at: int) -> Index:
        return (*(slice(None),) * self.axis, slice(at, at + 1))


def part(mask: NDArray[Any] | None, index: Index) -> NDArray[Any] | None:
    return None if mask is None else np.ascontiguousarray(mask[index])


def choose(words: NDArray[Any], mask: NDArray[Any] | None, fmt: SampleFormat) -> Grouping:
    """Split a block of floats if one group keeps to a set of values, and the next to another."""
    for grouping in Grouping.CHANNELS, Grouping.SLICES, Grouping.COLUMNS:
        count = words.shape[grouping.axis]
        if fmt.kind == "f" and count > 1 and words.size >= count * _MIN_SAMPLES:
            pair = grouping.index(count // 2 - 1), grouping.index(count // 2)
            one, other = (
                probe.patches(np.ascontiguousarray(words[index]), part(mask, index))
                for index in pair
            )
            if _are_disjoint(one, other, fmt):
                return grouping
    return Grouping.WHOLE


def _are_disjoint(one: NDArray[Any], other: NDArray[Any], fmt: SampleFormat) -> bool:
    some = probe.distinct(one[::2])
    within, across = (
        len(np.intersect1d(some, probe.distinct(patches[1::2]), assume_unique=True))
        for patches in (one, other)
    )
    if within < _MIN_MATCHES or 4 * across > within:
        return False
    return 2 * within > len(some) or scale_offset.find(one, fmt) is not None
