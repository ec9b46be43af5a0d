"""Histogram packing: replace each sample by its rank among the values its channel uses.

For each channel, the tables hold a list of the lowest value and how many more there are, and a list
of how many unused values lie before each of those. Ranks are 8-bit if all of them fit.
"""

import itertools

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array, Float, helper, kernel, routine
from lic_lic.analysis import sampling
from lic_lic.analysis.estimates import BIT, plane_cost, subtract_green
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.transforms import Inverse, TileSpec

#: Uneven ranks bend straight slopes, so a saving must be this share of the bits to be believed.
_LEAST_SAVING = 0.01
#: Before every row of a large tile is counted, one in this many is.
_ROW_STRIDE = 32


def apply(tile: Array, tables: TableWriter) -> Array | None:
    sample, whole = sampling.sample(tile), tile.ravel().reshape(-1, *tile.shape[-2:])
    whole.setflags(write=False)
    used = np.zeros((tile.shape[-1], 1 << 8 * tile.itemsize), np.bool_)
    saving = _saving(whole, sample, used, np.empty(used.shape[1], np.int32), np.empty_like(sample))
    if saving <= 0:
        return None
    numbers, ends = np.empty(used.size + len(used), np.int32), np.empty(2 * len(used), np.int64)
    _list_values(used, numbers, ends)
    lists = [numbers[start:end] for start, end in itertools.pairwise([0, *ends.tolist()])]
    if saving * (tile.size // len(used)) <= 8 * len(TableWriter(lists).finish()):
        return None
    for values in lists:
        tables.numbers(values)
    rank_type = _rank_type(max(values.size + 1 for values in lists[1::2]))
    ranks = np.zeros(used.shape, rank_type)
    for row, is_used in zip(ranks, used, strict=True):
        row[is_used] = np.arange(np.count_nonzero(is_used))
    return _mapped(tile, ranks)


def read(tables: TableReader, spec: TileSpec) -> tuple[TileSpec, Inverse]:
    in_use = [_read_values(tables, np.iinfo(spec.dtype).max) for _ in range(spec.channels)]
    table = np.zeros((spec.channels, max((it.size for it in in_use), default=1)), spec.dtype)
    for row, values in zip(table, in_use, strict=True):
        row[: values.size] = values

    def inverse(ranks: Array) -> Array:
        if ranks.max(initial=0) >= table.shape[1]:
            raise PayloadError("a sample's rank is beyond its channel's values")
        return _mapped(ranks, table)

    return spec._replace(dtype=_rank_type(table.shape[1])), inverse


def _mapped(tile: Array, table: Array) -> Array:
    """Each sample's entry in its channel's row of a table."""
    samples, result = tile.ravel(), np.empty(tile.shape, table.dtype)
    samples.setflags(write=False)
    _look_up(samples, table, result.ravel())
    return result


@kernel
def _look_up(samples: Array, table: Array, result: Array) -> None:
    channels = len(table)
    if channels == 1:  # Apart, this loop is unrolled.
        for at in range(samples.size):
            result[at] = table[0, samples[at]]
        return
    for start in range(0, samples.size, max(channels, 1)):
        for channel in range(channels):
            place = np.uint64(start + channel)
            result[place] = table[channel, samples[place]]


@kernel
def _saving(tile: Array, sample: Array, used: Array, ranks: Array, ranked: Array) -> Float:
    """About how many bits a pixel ranks would save. If any, `used` marks each channel's values."""
    channels, sparse = len(sample), False
    for channel in range(channels):
        sparse |= _share_before_gaps(sample[channel], used[channel]) >= _LEAST_SAVING
    if not sparse:
        return 0.0
    for at in range(sample.size):
        ranked.flat[at] = sample.flat[at]
    bits_to_beat, saving = _residual_bits(ranked) * (1 - _LEAST_SAVING), 0.0
    # A part of the tile misses values, and so overrates the saving. Most tiles fail even then.
    for stride in (0, _ROW_STRIDE, 1):
        for y in range(0, len(tile) if stride else 0, max(stride, 1)):
            for channel in range(channels):
                for x in range(tile.shape[1]):
                    used[channel, tile[y, x, channel]] = True
        for channel in range(channels):
            _rank(sample[channel], used[channel], ranks, ranked[channel])
        saving = bits_to_beat - _residual_bits(ranked)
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
    lowest, highest, rank = plane.flat[0], plane.flat[0], 0
    for value in plane.flat:
        lowest, highest = min(lowest, value), max(highest, value)
    for value in range(lowest, highest + 1):  # Where ranks start changes no error.
        ranks[np.uint64(value)] = rank
        rank += used[np.uint64(value)]
    for at in range(plane.size):
        ranked.flat[at] = ranks[np.uint64(plane.flat[at])]


@routine
def _residual_bits(sample: Array) -> Float:
    """About how many bits a pixel takes after plain prediction. Uses up the sample."""
    channels, _, length, strips = sample.shape
    subtract_green(sample)
    cost = 0
    for channel in range(channels):
        cost += plane_cost(sample[channel], strips)
    return cost / BIT / ((length - 1) * strips)


@kernel
def _list_values(used: Array, numbers: Array, ends: Array) -> None:
    """Write each channel's two lists into `numbers`, and where each one ends."""
    end = 0
    for channel in range(len(used)):
        start, previous = end, -1
        for value in range(used.shape[1]):
            if used[channel, value]:
                numbers[end] = value - previous - 1
                end += 2 if previous < 0 else 1
                previous = value
        numbers[start + 1] = end - start - 2
        ends[2 * channel], ends[2 * channel + 1] = start + 2, end


def _rank_type(most_values: int) -> np.dtype[np.uint8 | np.uint16]:
    return np.dtype(np.uint8 if most_values <= 256 else np.uint16)


def _read_values(tables: TableReader, highest: int) -> Array:
    lowest, more = tables.numbers(2, maximum=highest)
    values: Array = np.append(lowest, tables.numbers(more, maximum=highest) + 1).cumsum(dtype="i8")
    if values[-1] > highest:
        raise PayloadError(f"a channel is said to use the value {values[-1]}, above {highest}")
    return values
