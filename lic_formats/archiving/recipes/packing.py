"""Which samples some bytes of a file are (a Region), and how they are laid out (a Packing)."""

import enum
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from lic_formats.archiving.recipes import filters

#: The axes of a picture.
SLICE, ROW, COLUMN, CHANNEL = range(4)

#: Takes rising slices, rows and columns of a picture, and gives them with all their channels.
Fetch = Callable[[range, range, range], NDArray[Any]]


class Region(NamedTuple):
    """Samples of a picture, as an array whose axes are those of the picture in this `order`.

    Its last two axes make up a *line* of the file: its pixels, and their samples. An index may lie
    outside the picture, as in the padding of a tile.
    """

    slices: range
    rows: range
    columns: range
    channels: Sequence[int]
    order: tuple[int, ...] = (SLICE, ROW, COLUMN, CHANNEL)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self[axis]) for axis in self.order)

    @property
    def lines(self) -> int:
        return math.prod(self.shape[:2])

    def part(self, place: int, start: int, stop: int) -> Self:
        """Cut along the array's first or second axis."""
        axis = self.order[place]
        return self._replace(**{self._fields[axis]: self[axis][start:stop]})  # type: ignore[arg-type]

    def blocks(self, most_lines: int) -> Iterator[tuple[Self, Self | None]]:
        """Its parts in order. One that goes on from a line comes with itself and that line."""
        first, second = self.shape[:2]
        if count := most_lines // second:
            yield from ((self.part(0, it, it + count), None) for it in range(0, first, count))
            return
        for sheet in (self.part(0, it, it + 1) for it in range(first)):
            for start in range(0, second, most_lines):
                stop = start + most_lines
                yield sheet.part(1, start, stop), sheet.part(1, start - 1, stop) if start else None

    def inside(self, sides: Sequence[int]) -> tuple[tuple[Any, ...], list[range], list[int]]:
        """What lies in a picture of these four sides, with rising slices, rows and columns.

        That is its index in the array with the picture's order of axes, those three, and the
        channels.
        """
        places, rising = zip(*map(_within, self[:CHANNEL], sides), strict=True)  # type: ignore[arg-type]
        kept = [at for at, channel in enumerate(self.channels) if channel < sides[CHANNEL]]
        last = slice(None) if len(kept) == len(self.channels) else kept
        return (*places, last), list(rising), [self.channels[at] for at in kept]


def _within(indices: range, side: int) -> tuple[slice, range]:
    """
    >>> _within(range(7, -3, -2), 6)
    (slice(3, 0, -1), range(1, 7, 2))
    """
    rising = indices if indices.step > 0 else indices[::-1]
    start = len(range(rising.start, min(0, rising.stop), rising.step))
    stop = max(start, len(range(rising.start, min(side, rising.stop), rising.step)))
    if indices.step > 0 or start == stop:
        return slice(start, stop), rising[start:stop]
    last = len(indices) - 1
    return slice(last - start, last - stop if stop <= last else None, -1), rising[start:stop]


def as_slice(indices: range, origin: int = 0) -> slice:
    return slice(indices.start - origin, indices.stop - origin, indices.step)


class Filter(enum.IntEnum):
    NONE = 0
    PNG = 1
    HORIZONTAL = 2
    FLOATING_POINT = 3


class Packing(NamedTuple):
    """A sample becomes a *word* of so many `bits`: by `shift`, then `maxval`, then `xor`."""

    bits: int
    is_big_endian: bool = False
    xor: int = 0
    #: What 255 is scaled to, unless this is 0.
    maxval: int = 0
    #: The zeros that end a line.
    padding: int = 0
    filter: Filter = Filter.NONE
    #: So many of its lowest bits lie elsewhere. `samples_of` cannot undo this.
    shift: int = 0

    def line_bytes(self, region: Region, dtype: np.dtype[Any]) -> int:
        words = math.prod(region.shape[2:]) * dtype.itemsize // word_bytes(dtype)
        return -(-words * self.bits // 8) + self.padding + (self.filter == Filter.PNG)

    def pixel_bytes(self, region: Region) -> int:
        return -(-region.shape[3] * self.bits // 8)

    def fits(self, dtype: np.dtype[Any]) -> bool:
        """Whether samples of this type can be packed so."""
        most = 8 * word_bytes(dtype)
        is_predicted = self.filter in (Filter.HORIZONTAL, Filter.FLOATING_POINT)
        return (
            (self.bits == most if is_predicted else 0 < self.bits <= most)
            and self.bits + self.shift <= most
            and self.xor >> self.bits == 0
            and (self.maxval == 0 or (self.maxval < 255 and most == 8))
        )


def word_bytes(dtype: np.dtype[Any]) -> int:
    """A complex sample is two words."""
    return dtype.itemsize // 2 if dtype.kind == "c" else dtype.itemsize


def lines_of(
    region: Region, packing: Packing, fetch: Fetch, sides: Sequence[int], dtype: np.dtype[Any]
) -> NDArray[np.uint8]:
    """A region's bytes, but for PNG's filter. What lies outside the picture is words of 0."""
    index, rising, channels = region.inside(sides)
    native, size = dtype.newbyteorder("="), word_bytes(dtype)
    words = np.zeros((*map(len, region[:4]), dtype.itemsize // size), f"=u{size}")
    if all(rising) and channels:
        samples = fetch(*rising)
        if channels != list(range(sides[CHANNEL])):
            samples = samples[..., channels]
        if dtype.kind == "b":
            samples = samples.view(np.uint8) != 0
        found = samples.astype(native, copy=False)[..., np.newaxis].view(words.dtype)
        if packing.shift:
            found = found >> packing.shift
        if packing.maxval:
            found = ((2 * packing.maxval * np.arange(256) + 255) // 510).astype(np.uint8)[found]
        words[index] = found ^ packing.xor if packing.xor else found
    arranged = words.transpose(*region.order, 4).reshape(region.lines, region.shape[2], -1)
    lines = _packed(arranged, packing)
    return np.pad(lines, [(0, 0), (0, packing.padding)]) if packing.padding else lines


def _packed(words: NDArray[Any], packing: Packing) -> NDArray[np.uint8]:
    count, bits = len(words), packing.bits
    if packing.filter == Filter.FLOATING_POINT:
        return filters.float_predicted(words)
    if packing.filter == Filter.HORIZONTAL:
        words = filters.differenced(words)
    if bits == 1 == words.itemsize:
        return np.packbits(words.reshape(count, -1) & 1, axis=1)
    is_high_first = packing.is_big_endian or bits % 8
    ordered = np.ascontiguousarray(words, words.dtype.newbyteorder(">" if is_high_first else "<"))
    octets = ordered.view(np.uint8).reshape(count, -1, words.itemsize)
    if bits % 8:
        single = np.unpackbits(octets.reshape(-1)).reshape(count, -1, 8 * words.itemsize)
        return np.packbits(single[..., -bits:].reshape(count, -1), axis=1)
    kept = octets[..., -bits // 8 :] if is_high_first else octets[..., : bits // 8]
    return kept.reshape(count, -1)


def samples_of(
    lines: NDArray[np.uint8], region: Region, packing: Packing, dtype: np.dtype[Any]
) -> NDArray[Any]:
    """Undo `lines_of`. The result has the picture's order of axes. Restoring never needs this."""
    size, count = word_bytes(dtype), len(lines)
    shape = count, region.shape[2], region.shape[3] * dtype.itemsize // size
    lines = lines[:, : lines.shape[1] - packing.padding]
    if packing.filter == Filter.FLOATING_POINT:
        words = filters.float_unpredicted(lines, size, shape[2])
    else:
        words = _unpacked(lines, packing, size, shape[1] * shape[2]).reshape(shape)
    if packing.filter == Filter.HORIZONTAL:
        words = filters.summed(words)
    if packing.xor:
        words ^= packing.xor
    if packing.maxval:
        words = np.rint(np.arange(256) / packing.maxval * 255).clip(0, 255).astype(np.uint8)[words]
    samples = words != 0 if dtype.kind == "b" else words.view(dtype.newbyteorder("="))
    if dtype.kind == "i":
        samples = lowest_bits(samples, packing.bits)
    return samples.reshape(region.shape).transpose(np.argsort(region.order))


def _unpacked(lines: NDArray[np.uint8], packing: Packing, size: int, count: int) -> NDArray[Any]:
    bits = packing.bits
    if bits % 8:
        single = np.zeros((len(lines), count, 8 * size), np.uint8)
        single[..., -bits:] = np.unpackbits(lines, 1, count * bits).reshape(len(lines), count, bits)
        return np.packbits(single.reshape(-1)).view(f">u{size}").astype(f"=u{size}")
    octets = lines.reshape(len(lines), count, bits // 8)
    if missing := size - bits // 8:
        ends = (missing, 0) if packing.is_big_endian else (0, missing)
        octets = np.pad(octets, [(0, 0), (0, 0), ends])
    return octets.view(f"{'<>'[packing.is_big_endian]}u{size}").astype(f"=u{size}")


def lowest_bits(samples: NDArray[Any], bits: int) -> NDArray[Any]:
    """Integers of which only so many bits count. The highest of those is a signed one's sign."""
    unused = 8 * samples.itemsize - bits
    return samples << unused >> unused if unused else samples
