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


def apply(tile: Array, tables: TableWriter) -> Array | None:
    sample = survey.sample(tile)
    bits = survey.residual_bits(sample)

    def saving(levels: list[Array]) -> float:
        """In bits for a pixel, less the margin."""
        return bits * (1 - _LEAST_SAVING) - survey.residual_bits(_ranked(sample, levels))

    # The sample misses values, so it only overrates the saving. That spares most tiles a full look.
    if saving(_levels(sample)) <= 0:
        return None
    levels = _levels(tile)
    trial = TableWriter()
    _write(trial, levels)
    if saving(levels) * tile.shape[0] * tile.shape[1] <= 8 * len(trial.finish()):
        return None
    _write(tables, levels)
    return _ranked(tile, levels)


def read(tables: TableReader, layout: Layout) -> tuple[Layout, Undo]:
    levels = [_read_levels(tables, np.iinfo(layout.dtype).max) for _ in range(layout.channels)]

    def undo(ranks: Array) -> Array:
        tile = np.empty(layout.shape, layout.dtype)
        for channel, values in enumerate(levels):
            try:
                tile[..., channel] = values.astype(layout.dtype).take(ranks[..., channel])
            except IndexError:
                raise PayloadError("a sample's rank is beyond its channel's values") from None
        return tile

    return layout._replace(dtype=_rank_type(levels)), undo


def _levels(pixels: Array) -> list[Array]:
    return [np.flatnonzero(np.bincount(plane.ravel())) for plane in np.moveaxis(pixels, -1, 0)]


def _rank_type(levels: list[Array]) -> np.dtype[np.uint8 | np.uint16]:
    return np.dtype(np.uint8 if all(values.size <= 256 for values in levels) else np.uint16)


def _ranked(pixels: Array, levels: list[Array]) -> Array:
    ranked = np.empty(pixels.shape, _rank_type(levels))
    for channel, values in enumerate(levels):
        ranks = np.zeros(values[-1] + 1, ranked.dtype)
        ranks[values] = np.arange(values.size)
        ranked[..., channel] = ranks.take(pixels[..., channel])
    return ranked


def _write(tables: TableWriter, levels: list[Array]) -> None:
    for values in levels:
        tables.numbers([values[0], values.size - 1])
        tables.numbers(np.diff(values) - 1)


def _read_levels(tables: TableReader, highest: int) -> Array:
    lowest, more = tables.numbers(2, maximum=highest)
    values: Array = np.append(lowest, tables.numbers(more, maximum=highest) + 1).cumsum(dtype="i8")
    if values[-1] > highest:
        raise PayloadError(f"a channel is said to use the value {values[-1]}, above {highest}")
    return values
