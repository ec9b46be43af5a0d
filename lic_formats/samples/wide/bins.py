"""Bins: a key as its bin's number, which is the code, and its offset in the bin, which is stored.

The keys from the least to the greatest are cut into segments, and each segment into bins of one
width, a power of two. `binning` chooses them.
"""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.errors import PayloadError
from lic_formats.samples.wide.keys import Coded, flat, narrowest
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import load, reinterpret

_MAX_SEGMENTS = 512
_ONE = np.uint64(1)
#: Keys and codes are cut into 2**this equal cells, most of which lie within one segment.
_CELL_BITS = 12
_WINDOW_BYTES = 8


class Segment(NamedTuple):
    start: int
    #: A bin holds 2**bits keys.
    bits: int


class Bins(NamedTuple):
    """Rising segments, each of which ends where the next starts. A last bin may be cut short.

    >>> Bins([Segment(10, 2), Segment(20, 0)], last=22).counts()
    [3, 3]
    """

    segments: list[Segment]
    last: int

    def lengths(self) -> list[int]:
        edges = [*(segment.start for segment in self.segments), self.last + 1]
        return [end - start for start, end in pairwise(edges)]

    def counts(self) -> list[int]:
        pairs = zip(self.lengths(), self.segments, strict=True)
        return [(length - 1 >> segment.bits) + 1 for length, segment in pairs]

    def rows(self) -> NDArray[np.uint64]:
        """For the kernels: the segments' first keys, their first codes, and their bits."""
        starts, bits = zip(*self.segments, strict=True)
        return np.array([starts, [0, *accumulate(self.counts()[:-1])], bits], np.uint64)


def split(keys: NDArray[Any], nodata: NDArray[Any] | None, bins: Bins) -> Coded:
    """The codes, and the bins' description with the offset of every valid sample."""
    widest = max(segment.bits for segment in bins.segments)
    codes, offsets = keys.copy(), np.empty(keys.size * widest // 64 + 1, "<u8")
    rows = bins.rows()
    used = _split(codes.ravel(), flat(nodata), rows, _cells(rows[0], bins.last), offsets)
    fields = [len(bins.segments) - 1, bins.segments[0].start]
    for length, segment in zip(bins.lengths(), bins.segments, strict=True):
        fields += [length - 1, segment.bits]
    side_info = b"".join(map(number, fields)) + sized(offsets.view("u1")[: -(-used // 8)].tobytes())
    return narrowest(codes, sum(bins.counts()) - 1), side_info


def join(
    fields: FieldReader, codes: NDArray[Any], nodata: NDArray[Any] | None, word: np.dtype[Any]
) -> NDArray[Any]:
    """Undo `split`."""
    bins = _read(fields, 8 * word.itemsize)
    highest = int(codes.max())
    if highest >= sum(bins.counts()):
        raise PayloadError("a sample's code is beyond the last bin")
    stored, rows = fields.sized(), bins.rows()
    padded = stored.ljust(_WINDOW_BYTES)
    keys, offsets = np.array(codes, word, order="C"), np.frombuffer(padded, np.uint8)
    used = _join(keys.ravel(), flat(nodata), rows, _cells(rows[1], highest), offsets)
    if -(-used // 8) != len(stored):
        raise PayloadError("the stored low bits are not as many as the samples need")
    return keys


def _read(fields: FieldReader, word_bits: int) -> Bins:
    count = fields.number(_MAX_SEGMENTS - 1, "the number of segments") + 1
    start, segments = fields.number(), []
    for _ in range(count):
        length = fields.number() + 1
        segments.append(Segment(start, fields.number(word_bits - 1, "a bin's width")))
        start += length
    if start > 1 << word_bits:
        raise PayloadError("the bins reach beyond the greatest key")
    return Bins(segments, start - 1)


class _Cells(NamedTuple):
    """Narrows the search for the segment of a key, or of a code."""

    #: A number's cell is its distance from the least, without so many bits.
    shift: int
    #: The segment in which each cell starts, and then the last segment.
    segments: NDArray[np.uint16]


def _cells(firsts: NDArray[np.uint64], highest: int) -> _Cells:
    """For numbers up to `highest`, in segments that start at the rising `firsts`."""
    span = highest - int(firsts[0])
    shift = max(span.bit_length() - _CELL_BITS, 0)
    count = (span >> shift) + 1
    entered = np.minimum((firsts[1:] - firsts[0] - _ONE >> np.uint64(shift)) + _ONE, count)
    lengths = np.diff(np.concatenate([[0], entered.astype(np.intp), [count + 1]]))
    return _Cells(shift, np.arange(len(firsts), dtype=np.uint16).repeat(lengths))


@helper
def _segment_of(firsts: Array, cells: _Cells, distance: Int) -> Int:
    """The last segment that starts no more than `distance` after the first does."""
    cell = distance >> np.uint64(cells.shift)
    low, high = np.uint64(cells.segments[cell]), np.uint64(cells.segments[cell + _ONE])
    while low < high:
        middle = low + high + _ONE >> _ONE
        if firsts[middle] - firsts[0] <= distance:
            low = middle
        else:
            high = middle - _ONE
    return low


@kernel
def _split(samples: Array, nodata: Array, rows: Array, cells: _Cells, offsets: Array) -> Int:
    """Turn keys into codes, and write `offsets`. Return how many bits those take."""
    starts, first_codes, widths = rows[0], rows[1], rows[2]
    least, used, pending = starts[0], np.uint64(0), np.uint64(0)
    for at in range(samples.size):
        key = np.uint64(samples[at])
        segment = _segment_of(starts, cells, key - least)
        distance, bits = key - starts[segment], widths[segment]
        samples[at] = first_codes[segment] + (distance >> bits)
        if nodata.size and nodata[at]:
            continue
        offset, filled = distance & (_ONE << bits) - _ONE, used & np.uint64(63)
        pending |= offset << filled
        offsets[used >> np.uint64(6)] = pending
        # A word that is full makes way for what did not fit, without a branch.
        pending &= (filled + bits >> np.uint64(6)) - _ONE
        pending |= offset >> _ONE >> np.uint64(63) - filled
        used += bits
    offsets[used >> np.uint64(6)] = pending
    return np.int64(used)


@kernel
def _join(samples: Array, nodata: Array, rows: Array, cells: _Cells, offsets: Array) -> Int:
    """Turn codes into keys. Return how many bits they take, or more than `offsets` has."""
    starts, first_codes, widths = rows[0], rows[1], rows[2]
    used, room = np.uint64(0), np.uint64(8 * offsets.size)
    last_window = np.uint64(offsets.size - _WINDOW_BYTES)
    for at in range(samples.size):
        code = np.uint64(samples[at])
        segment = _segment_of(first_codes, cells, code)
        bits = widths[segment]
        key = starts[segment] + (code - first_codes[segment] << bits)
        if not (nodata.size and nodata[at]):
            byte = min(used >> np.uint64(3), last_window)
            skipped = used - (byte << np.uint64(3))
            used += bits
            if used > room:
                break
            window = reinterpret(load(offsets, np.int64(byte), _WINDOW_BYTES), np.uint64)[0]
            window >>= skipped & np.uint64(63)
            if skipped + bits > np.uint64(64):
                window |= np.uint64(offsets[np.int64(byte) + 8]) << np.uint64(64) - skipped
            key += window & (_ONE << bits) - _ONE
        samples[at] = key
    return np.int64(used)
