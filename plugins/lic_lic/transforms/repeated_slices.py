"""Drop each slice that equals an earlier one.

The tables hold a list with a number for each slice after the first: 0 if it is kept, and otherwise
how far back among the kept slices its equal is, where 1 is the latest.
"""

import zlib

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.transforms import Inverse, TileSpec

#: About as many samples of each slice are compared first, which for most stacks settles it.
_PROBES = 64
#: Smaller slices are equal by chance, and cost a model less than their numbers cost here.
_FEWEST_SAMPLES = 16


def apply(stack: Array, tables: TableWriter) -> Array | None:
    slices = stack.reshape(len(stack), -1)
    if slices.shape[1] < _FEWEST_SAMPLES:
        return None
    probes = np.ascontiguousarray(slices[:, :: slices.shape[1] // _PROBES | 1])
    if len(set(probes.view(f"V{probes[0].nbytes}").ravel().tolist())) == len(stack):
        return None
    kept: list[int] = []
    places: dict[int, int] = {}
    distances = []
    for index, samples in enumerate(slices):
        place = places.setdefault(zlib.crc32(samples.data), len(kept))
        if place < len(kept) and np.array_equal(samples, slices[kept[place]]):
            distances.append(len(kept) - place)
        else:
            distances.append(0)
            kept.append(index)
    if len(kept) == len(stack):
        return None
    tables.numbers(distances[1:])
    return stack.take(kept, axis=0)


def read(tables: TableReader, spec: TileSpec) -> tuple[TileSpec, Inverse]:
    (depth,) = spec.depth
    distances = np.append(0, tables.numbers(depth - 1, maximum=depth))
    kept = np.cumsum(distances == 0)
    places = kept - np.maximum(distances, 1)
    if places.min() < 0:
        raise PayloadError("a slice is said to equal one before the first")
    return spec._replace(depth=(int(kept[-1]),)), lambda stack: stack.take(places, axis=0)
