"""Bins: a key as its bin's number, which is the code, and its place in the bin, which is stored.

The keys from the least to the greatest are cut into stretches, and each stretch into bins of one
width, a power of two. `binning` chooses them.
"""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.errors import PayloadError
from lic_formats.samples.wide.keys import narrowest
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array, Int, helper, kernel

_MOST_STRETCHES = 512
_ONE = np.uint64(1)


class Stretch(NamedTuple):
    start: int
    #: A bin holds 2**bits keys.
    bits: int


class Bins(NamedTuple):
    """Rising stretches, each of which ends where the next starts. A last bin may be cut short.

    >>> Bins([Stretch(10, 2), Stretch(20, 0)], last=22).counts()
    [3, 3]
    """

    stretches: list[Stretch]
    last: int

    def lengths(self) -> list[int]:
        edges = [*(stretch.start for stretch in self.stretches), self.last + 1]
        return [end - start for start, end in pairwise(edges)]

    def counts(self) -> list[int]:
        pairs = zip(self.lengths(), self.stretches, strict=True)
        return [(length - 1 >> stretch.bits) + 1 for length, stretch in pairs]

    def rows(self) -> NDArray[np.uint64]:
        """For the kernels: the stretches' first keys, their first codes, and their bits."""
        starts, bits = zip(*self.stretches, strict=True)
        return np.array([starts, [0, *accumulate(self.counts()[:-1])], bits], np.uint64)


def split(keys: NDArray[Any], holes: NDArray[Any] | None, bins: Bins) -> tuple[NDArray[Any], bytes]:
    """The codes, and the bins' description with the place of every sample that is not a hole."""
    widest = max(stretch.bits for stretch in bins.stretches)
    codes, places = keys.copy(), np.zeros(keys.size * widest // 64 + 2, "<u8")
    used = _code_places(codes.ravel(), _flat(holes), bins.rows(), places, False)
    fields = [len(bins.stretches) - 1, bins.stretches[0].start]
    for length, stretch in zip(bins.lengths(), bins.stretches, strict=True):
        fields += [length - 1, stretch.bits]
    described = b"".join(map(number, fields)) + sized(places.view("u1")[: -(-used // 8)].tobytes())
    return narrowest(codes, sum(bins.counts()) - 1), described


def join(
    fields: FieldReader, codes: NDArray[Any], holes: NDArray[Any] | None, word: np.dtype[Any]
) -> NDArray[Any]:
    """Undo `split`."""
    bins = _read(fields, 8 * word.itemsize)
    if int(codes.max()) >= sum(bins.counts()):
        raise PayloadError("a sample's code is beyond the last bin")
    stored = fields.sized()
    places = np.zeros(len(stored) // 8 + 2, "<u8")
    places.view("u1")[: len(stored)] = np.frombuffer(stored, "u1")
    keys = np.array(codes, word, order="C")
    used = _code_places(keys.ravel(), _flat(holes), bins.rows(), places, True)
    if -(-used // 8) != len(stored):
        raise PayloadError("the stored low bits are not as many as the samples need")
    return keys


def _read(fields: FieldReader, word_bits: int) -> Bins:
    count = fields.number(_MOST_STRETCHES - 1, "the number of stretches") + 1
    start, stretches = fields.number(), []
    for _ in range(count):
        length = fields.number() + 1
        stretches.append(Stretch(start, fields.number(word_bits - 1, "a bin's width")))
        start += length
    if start > 1 << word_bits:
        raise PayloadError("the bins reach beyond the greatest key")
    return Bins(stretches, start - 1)


def _flat(holes: NDArray[Any] | None) -> NDArray[np.uint8]:
    return np.empty(0, np.uint8) if holes is None else np.require(holes, None, ["C", "W"]).ravel()


@helper
def _stretch_of(firsts: Array, wanted: Int) -> Int:
    """The last of the rising `firsts` that is not above `wanted`, found without a branch."""
    low, count = np.uint64(0), np.uint64(firsts.size)
    while count > _ONE:
        half = count >> _ONE
        low += half * np.uint64(firsts[low + half] <= wanted)
        count -= half
    return low


@kernel
def _code_places(samples: Array, holes: Array, rows: Array, places: Array, joining: bool) -> Int:
    """Turn keys into codes and write `places`, or the reverse. Return how many bits those take."""
    starts, first_codes, widths = rows[0], rows[1], rows[2]
    used, room = np.uint64(0), np.uint64(64 * (places.size - 1))
    for at in range(samples.size):
        sample = np.uint64(samples[at])
        stretch = _stretch_of(first_codes if joining else starts, sample)
        bits = widths[stretch]
        stored = np.uint64(0) if holes.size and holes[at] else bits
        if used >= room:
            return 64 * places.size
        word, low = used >> np.uint64(6), used & np.uint64(63)
        high, mask = np.uint64(63) - low, (_ONE << stored) - _ONE
        if joining:
            place = (places[word] >> low | places[word + _ONE] << _ONE << high) & mask
            samples[at] = starts[stretch] + (sample - first_codes[stretch] << bits) + place
        else:
            distance = sample - starts[stretch]
            places[word] |= (distance & mask) << low
            places[word + _ONE] = (distance & mask) >> _ONE >> high
            samples[at] = first_codes[stretch] + (distance >> bits)
        used += stored
    return np.int64(used)
