"""Bins: a key as its bin's number, which is the code, and its offset in the bin, which is stored.

The keys from the least to the greatest are cut into segments, and each segment into bins of one
width, a power of two. `binning` chooses them.
"""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.errors import PayloadError
from lic_formats.samples.wide.keys import Coded, narrowest
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array, Int, helper, kernel

_MAX_SEGMENTS = 512
_ONE = np.uint64(1)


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
    codes, offsets = keys.copy(), np.zeros(keys.size * widest // 64 + 2, "<u8")
    used = _code_offsets(codes.ravel(), _flat(nodata), bins.rows(), offsets, False)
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
    if int(codes.max()) >= sum(bins.counts()):
        raise PayloadError("a sample's code is beyond the last bin")
    stored = fields.sized()
    offsets = np.zeros(len(stored) // 8 + 2, "<u8")
    offsets.view("u1")[: len(stored)] = np.frombuffer(stored, "u1")
    keys = np.array(codes, word, order="C")
    used = _code_offsets(keys.ravel(), _flat(nodata), bins.rows(), offsets, True)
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


def _flat(nodata: NDArray[Any] | None) -> NDArray[np.uint8]:
    return np.empty(0, np.uint8) if nodata is None else np.require(nodata, None, ["C", "W"]).ravel()


@helper
def _segment_of(firsts: Array, wanted: Int) -> Int:
    """The last of the rising `firsts` that is not above `wanted`, found without a branch."""
    low, count = np.uint64(0), np.uint64(firsts.size)
    while count > _ONE:
        half = count >> _ONE
        low += half * np.uint64(firsts[low + half] <= wanted)
        count -= half
    return low


@kernel
def _code_offsets(samples: Array, nodata: Array, rows: Array, offsets: Array, joining: bool) -> Int:
    """Turn keys into codes and write `offsets`, or the reverse. Return how many bits those take."""
    starts, first_codes, widths = rows[0], rows[1], rows[2]
    used, room = np.uint64(0), np.uint64(64 * (offsets.size - 1))
    for at in range(samples.size):
        sample = np.uint64(samples[at])
        segment = _segment_of(first_codes if joining else starts, sample)
        bits = widths[segment]
        stored = np.uint64(0) if nodata.size and nodata[at] else bits
        if used >= room:
            return 64 * offsets.size
        word, low = used >> np.uint64(6), used & np.uint64(63)
        high, mask = np.uint64(63) - low, (_ONE << stored) - _ONE
        if joining:
            offset = (offsets[word] >> low | offsets[word + _ONE] << _ONE << high) & mask
            samples[at] = starts[segment] + (sample - first_codes[segment] << bits) + offset
        else:
            distance = sample - starts[segment]
            offsets[word] |= (distance & mask) << low
            offsets[word + _ONE] = (distance & mask) >> _ONE >> high
            samples[at] = first_codes[segment] + (distance >> bits)
        used += stored
    return np.int64(used)
