"""Pack sparse histograms: replace each sample by its rank among the values its channel uses.

For each channel, the tables hold a list of the lowest value and how many more there are, and a list
of how many unused values lie before each of those. Ranks are 8-bit if all of them fit.
"""

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array, Float, Int, helper, kernel, routine
from lic_lic import survey
from lic_lic.estimates import BIT, flat_sample, plane_cost
from lic_lic.steps import Layout, Undo
from lic_lic.tables import TableReader, TableWriter

#: Uneven ranks bend straight slopes, so a saving must be this share of the bits to be believed.
_LEAST_SAVING = 0.01
#: Before every row of a large tile is counted, one in this many is.
_ROW_STRIDE = 32


def apply(tile: Array, tables: TableWriter) -> Array | None:
    sample, whole = survey.sample(tile), tile.ravel().reshape(tile.shape)
    whole.setflags(write=False)
    planes = flat_sample(sample)
    used = np.zeros((tile.shape[2], 1 << 8 * tile.itemsize), np.bool_)
    ranks = np.empty(used.shape[1], np.int32)
    saving = _saving(whole, planes, sample.shape[-1], used, ranks, np.empty_like(planes))
    if saving <= 0:
        return None
    levels = [np.flatnonzero(row) for row in used]
    trial = TableWriter()
    _write(trial, levels)
    if saving * (tile.size // len(levels)) <= 8 * len(trial.finish()):
        return None
    _write(tables, levels)
    return np.stack(_ranked(np.moveaxis(tile, 2, 0), levels), axis=2)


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


@kernel
def _saving(
    tile: Array, sample: Array, strips: int, used: Array, ranks: Array, ranked: Array
) -> Float:
    """About how many bits a pixel ranks would save. If any, `used` marks each channel's values."""
    channels, sparse = len(sample), False
    for channel in range(channels):
        sparse |= _share_before_gaps(sample[channel], used[channel]) >= _LEAST_SAVING
    if not sparse:
        return 0.0
    for channel in range(channels):
        for row in range(2):
            for place in range(sample.shape[2]):
                ranked[channel, row, place] = sample[channel, row, place]
    bits_to_beat, saving = _residual_bits(ranked, strips) * (1 - _LEAST_SAVING), 0.0
    # A part of the tile misses values, and so overrates the saving. Most tiles fail even then.
    for stride in (0, _ROW_STRIDE, 1):
        for y in range(0, len(tile) if stride else 0, max(stride, 1)):
            for channel in range(channels):
                for x in range(tile.shape[1]):
                    used[channel, tile[y, x, channel]] = True
        for channel in range(channels):
            _rank(sample[channel], used[channel], ranks, ranked[channel])
        saving = bits_to_beat - _residual_bits(ranked, strips)
        if saving <= 0:
            break
    return saving


@helper
def _share_before_gaps(plane: Array, used: Array) -> Float:
    """Mark a plane's values, and return the share of them that a gap follows."""
    highest, before_gaps = np.int32(0), 0
    for value in plane.flat:
        used[np.uint64(value)] = True
        highest = max(highest, value)
    for value in plane.flat:
        before_gaps += value < highest and not used[np.uint64(value + 1)]
    return before_gaps / plane.size


@helper
def _rank(plane: Array, used: Array, ranks: Array, ranked: Array) -> None:
    lowest, highest, rank = plane[0, 0], plane[0, 0], 0
    for value in plane.flat:
        lowest, highest = min(lowest, value), max(highest, value)
    for value in range(lowest, highest + 1):  # Where ranks start changes no error.
        ranks[np.uint64(value)] = rank
        rank += used[np.uint64(value)]
    for row in range(2):
        for place in range(plane.shape[1]):
            ranked[row, place] = ranks[np.uint64(plane[row, place])]


@routine
def _residual_bits(planes: Array, strips: Int) -> Float:
    """About how many bits a pixel takes after plain prediction. Takes green from red and blue."""
    cost = 0
    for channel in range(len(planes)):
        if len(planes) >= 3 and channel in (0, 2):
            for row in range(2):
                for place in range(planes.shape[2]):
                    planes[channel, row, place] -= planes[1, row, place]
        cost += plane_cost(planes[channel], strips)
    return cost / BIT / (planes.shape[2] - strips)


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
        tables.numbers(values[1:] - values[:-1] - 1)


def _read_values(tables: TableReader, highest: int) -> Array:
    lowest, more = tables.numbers(2, maximum=highest)
    values: Array = np.append(lowest, tables.numbers(more, maximum=highest) + 1).cumsum(dtype="i8")
    if values[-1] > highest:
        raise PayloadError(f"a channel is said to use the value {values[-1]}, above {highest}")
    return values
