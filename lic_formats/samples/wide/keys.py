"""Sort keys: bit patterns without their unused low bits, which sort as the samples' values do."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.samples.words import ordered, unordered, unused_low_bits, writable
from lic_formats.toolkit.fields import FieldReader
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import broadcast, count_true, load, store

#: Codes, and the side information that a decoder needs beside them.
Coded = tuple[NDArray[Any], bytes]

#: So many equal samples in a row are handled at once.
RUN = 16

_FRACTION_BITS = {16: 10, 32: 23, 64: 52}


class SampleFormat(NamedTuple):
    """How words stand for numbers. Words and keys are held in 32 or 64 bits.

    >>> halves = SampleFormat("f", 32).fitted(np.float32([-1.5, 2]).view("u4"))
    >>> halves.shift, halves.fraction_bits, halves.keys(np.float32([-1.5, 2]).view("u4")).tolist()
    (22, 1, [256, 768])
    """

    #: ``"u"``, ``"i"`` or ``"f"``.
    kind: str
    bits: int
    #: How many low bits of a word its key leaves out.
    shift: int = 0

    @classmethod
    def of(cls, kind: str, word: np.dtype[Any]) -> "SampleFormat":
        return cls({"c": "f", "b": "u"}.get(kind, kind), 8 * word.itemsize)

    @property
    def word(self) -> np.dtype[Any]:
        return np.dtype(np.uint64 if self.bits > 32 else np.uint32)

    @property
    def key_bits(self) -> int:
        return self.bits - self.shift

    @property
    def fraction_bits(self) -> int:
        """How many bits of a float's key lie below its exponent."""
        return _FRACTION_BITS[self.bits] - self.shift

    def fitted(self, words: NDArray[Any]) -> "SampleFormat":
        """With as many bits left out as these words allow."""
        return self._replace(shift=min(unused_low_bits(words), self.widest_shift))

    def read_shift(self, fields: FieldReader) -> "SampleFormat":
        return self._replace(shift=fields.number(self.widest_shift, "the shift"))

    def keys(self, words: NDArray[Any]) -> Any:
        return ordered(words >> self.shift if self.shift else words, self.kind, self.key_bits)

    def words(self, keys: NDArray[Any]) -> Any:
        """Undo `keys`. This may overwrite them."""
        words = unordered(keys, self.kind, self.key_bits)
        if self.shift:
            words <<= self.shift
        return words

    def values(self, words: NDArray[Any]) -> NDArray[np.float64]:
        """For an encoder's estimates only: they may be rounded, and NaNs lose their payloads."""
        size = self.bits // 8
        with np.errstate(invalid="ignore"):
            return words.astype(f"u{size}", copy=False).view(f"{self.kind}{size}").astype("f8")

    @property
    def widest_shift(self) -> int:
        return _FRACTION_BITS[self.bits] if self.kind == "f" else self.bits - 1


def signed(numbers: NDArray[Any]) -> NDArray[Any]:
    """Unsigned differences that have wrapped around, as what they are."""
    return numbers.view(f"i{numbers.itemsize}")


def narrowest(codes: NDArray[Any], highest: int) -> NDArray[Any]:
    """Codes in the least unsigned type that holds them."""
    return codes.astype(np.min_scalar_type(highest), copy=False)


def looked_up(table: NDArray[Any], codes: NDArray[Any]) -> NDArray[Any]:
    """``table[codes]``, without numpy's array of 64-bit indices. The codes must be in range."""
    if codes.itemsize == 1:
        codes, entries = writable(codes), np.empty(codes.shape, table.dtype)
    else:  # In place, so that the kernel needs no signature for each width.
        codes = entries = np.array(codes, table.dtype, order="C")
    _look_up(table, codes.ravel(), entries.ravel())
    return entries


def histogram(codes: NDArray[Any], nodata: NDArray[Any] | None, count: int) -> NDArray[np.uint32]:
    """How many valid samples have each of the codes, which must be below `count`."""
    counts = np.zeros(count, np.uint32)
    _count(writable(codes.astype(np.uint32, copy=False)).ravel(), flat(nodata), counts)
    return counts


def flat(nodata: NDArray[Any] | None) -> NDArray[np.uint8]:
    """A mask as kernels take it: in one row, which is empty if all samples are valid."""
    return np.empty(0, np.uint8) if nodata is None else writable(nodata).ravel()


@kernel
def _count(codes: Array, nodata: Array, counts: Array) -> None:
    for at in range(codes.size):
        counts[codes[at]] += not (nodata.size and nodata[at])


@helper
def is_run(samples: Array, start: Int) -> Int:
    """Whether `RUN` equal samples lie from `start` on."""
    return start + RUN <= samples.size and not count_true(
        load(samples, start, RUN) != samples[start]
    )


@kernel
def _look_up(table: Array, codes: Array, entries: Array) -> None:
    for start in range(0, codes.size, RUN):
        if is_run(codes, start):
            store(entries, start, broadcast(table[codes[start]], RUN))
        else:
            for at in range(start, min(start + RUN, codes.size)):
                entries[np.uint64(at)] = table[codes[np.uint64(at)]]
