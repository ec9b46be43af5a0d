"""Pack sparse histograms: replace each sample by its rank among the values its channel uses.

For each channel, the tables hold a list of the lowest value and how many more there are, and a list
of how many unused values lie before each of those. Ranks are 8-bit if all of them fit.
"""

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array
from lic_lic import survey
from lic_lic.steps import Layout, Undo
from lic_lic.tables import TableReader, TableWriter

#: Uneven ranks bend straight slopes, so a saving must be this share of the bits to be believed.
_LEAST_SAVING = 0.01
#: Before every row of a large tile is counted, one in this many is.
_ROW_STRIDE = 32


def apply(tile: Array, tables: TableWriter) -> Array | None:
    planes, sample = np.moveaxis(tile, 2, 0), survey.sample(tile)
    if all(_share_before_gaps(plane) < _LEAST_SAVING for plane in sample):
        return None
    bits_to_beat = survey.residual_bits(sample) * (1 - _LEAST_SAVING)
    # A part of the tile misses values, and so overrates the saving. Most tiles fail even then.
    for part in planes[:, :0], planes[:, ::_ROW_STRIDE], planes:
        levels = [_values(*pixels) for pixels in zip(sample, part, strict=True)]
        saving = bits_to_beat - survey.residual_bits(np.stack(_ranked(sample, levels)))
        if saving <= 0:
            return None
    trial = TableWriter()
    _write(trial, levels)
    if saving * planes[0].size <= 8 * len(trial.finish()):
        return None
    _write(tables, levels)
    return np.stack(_ranked(planes, levels), axis=2)


def read(tables: TableReader, layout: Layout) -> tuple[Layout, Undo]:
    levels = [_read_values(tables, np.iinfo(layout.dtype).max) for _ in range(layout.channels)]

    def undo(ranks: Array) -> Array:
        tile = np.empty(layout.shape, layout.dtype)
        for channel, values in enumerate(levels):
            try:
                tile[..., channel] = values.astype(layout.dtype).take(ranks[..., channel])
            except IndexError:
                raise PayloadError("a sample's rank is beyond its channel's values") from None
        return tile

    return layout._replace(dtype=_rank_type(levels)), undo


def _share_before_gaps(samples: Array) -> float:
    """The share of samples whose value is followed by an unused one, and later by a used one."""
    counts = np.bincount(samples.ravel())
    return float(counts[:-1][counts[1:] == 0].sum() / samples.size)


def _values(some: Array, others: Array) -> Array:
    """All the values in two arrays, in rising order."""
    return np.flatnonzero(np.bincount(np.concatenate([some, others], axis=None)))


def _rank_type(levels: list[Array]) -> np.dtype[np.uint8 | np.uint16]:
    return np.dtype(np.uint8 if all(values.size <= 256 for values in levels) else np.uint16)


def _ranked(planes: Array, levels: list[Array]) -> list[Array]:
    ranked = []
    for plane, values in zip(planes, levels, strict=True):
        ranks = np.zeros(values[-1] + 1, _rank_type(levels))
        ranks[values] = np.arange(values.size)
        ranked.append(ranks.take(plane))
    return ranked


def _write(tables: TableWriter, levels: list[Array]) -> None:
    for values in levels:
        tables.numbers([values[0], values.size - 1])
        tables.numbers(np.diff(values) - 1)


def _read_values(tables: TableReader, highest: int) -> Array:
    lowest, more = tables.numbers(2, maximum=highest)
    values: Array = np.append(lowest, tables.numbers(more, maximum=highest) + 1).cumsum(dtype="i8")
    if values[-1] > highest:
        raise PayloadError(f"a channel is said to use the value {values[-1]}, above {highest}")
    return values
