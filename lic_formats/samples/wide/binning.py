"""Chooses bins, so that their numbers fit 16 bits and follow the values, and places are noise."""

from bisect import bisect_right
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.samples.wide import probe
from lic_formats.samples.wide.bins import Bins, Stretch
from lic_formats.samples.wide.keys import Notation

CODES = 1 << 16
#: Bins of differences are this many bits finer than the noise in the quietest patches.
_MARGIN = 5
_QUIET_SHARE = 0.1
#: If fitting 16 bits would cost a sample more bits than this, differences are taken first.
_BEARABLE_LOSS = 0.25
#: Beyond the usual values, bins double in width after every so many.
_TAIL_BINS = 128
_OUTLIER_SHARE = 1 / 500
#: A key with this share of the samples gets a bin to itself.
_PINNED_SHARE = 1 / 100
_MOST_PINNED = 4
_FAR = 1 << 62
#: The shares of the samples that may lie below the floor.
_FLOOR_SHARES = (0.01, 0.5, 0.9, 0.999)
#: The octaves that are narrower than a bin share two: one for the top four, and one for the rest.
_SHARED_OCTAVE_BITS = 2


class Ruler(NamedTuple):
    """Measures floats evenly up to the octave `floor`, and from there on as their keys do.

    Keys are nearly logarithms. That suits noise that grows with the signal, but tears apart values
    on either side of zero. The unit is the distance between floats in the octave `floor`.

    >>> ruler = Ruler(zero=1 << 15, fraction_bits=10, floor=15)
    >>> keys = Notation("f", 16).keys(np.float16([-0.25, 0, 0.5, 1, 2, 4]).view("u2"))
    >>> ruler.measure(keys).tolist()
    [-256, 0, 512, 1024, 2048, 3072]
    """

    zero: int
    fraction_bits: int
    floor: int

    def octaves(self, keys: NDArray[Any]) -> Any:
        return self._magnitudes(keys) >> self.fraction_bits

    def measure(self, keys: NDArray[Any]) -> Any:
        magnitudes, one = self._magnitudes(keys), 1 << self.fraction_bits
        below = self.floor - (magnitudes >> self.fraction_bits)
        even = (magnitudes & one - 1 | one) >> below.clip(0, 63)
        sizes = np.where(below > 0, even, magnitudes - (self.floor - 1) * one)
        return np.where(keys < self.zero, -sizes, sizes)

    def key(self, measure: int) -> int:
        size, one = abs(measure), 1 << self.fraction_bits
        below = max(one.bit_length() - size.bit_length(), 0)
        magnitude = max((size << below) + (self.floor - below - 1) * one, 0) if size else 0
        return self.zero - 1 - magnitude if measure < 0 else self.zero + magnitude

    def stretches(self, bits: int) -> list[Stretch]:
        """For all keys, with bins that measure 2**bits."""
        whole = max(self.floor - max(self.fraction_bits - bits, 0), 0)
        shared = max(whole - (1 << _SHARED_OCTAVE_BITS), 0)
        edges = [octave << self.fraction_bits for octave in sorted({0, shared, whole})]
        upward = [Stretch(low, (high - low - 1).bit_length()) for low, high in pairwise(edges)]
        for octave in range(whole, self.floor + 1):
            upward.append(Stretch(octave << self.fraction_bits, bits + self.floor - octave))
        ends = [*(stretch.start for stretch in upward[1:]), self.zero]
        downward = [Stretch(self.zero - end, it.bits) for end, it in zip(ends, upward, strict=True)]
        return downward[::-1] + [Stretch(self.zero + start, width) for start, width in upward]

    def _magnitudes(self, keys: NDArray[Any]) -> Any:
        return np.where(keys < self.zero, self.zero - 1 - keys, keys - self.zero).astype(np.int64)


class _Plan(NamedTuple):
    #: The usual measures.
    low: int
    high: int
    #: How many low bits must go for the usual measures to fit the codes.
    excess: int
    roughness: probe.Roughness

    def is_too_smooth(self) -> bool:
        """Whether those bits are more than noise."""
        errors = self.roughness.errors
        if not self.excess or not errors.size:
            return self.excess > 0
        return bool(
            probe.log2(1 + (2.0**self.excess / errors) ** 2 / 2).mean() / 2 > _BEARABLE_LOSS
        )


def for_floats(keys: NDArray[Any], holes: NDArray[Any] | None, notation: Notation) -> Bins:
    """Bins for floats. If they are too smooth for 16 bits, these only even out the octaves."""
    ends = np.array([keys.min(), keys.max()])
    least, last = ends.tolist()
    if probe.has_echoes(keys, holes):
        return Bins([Stretch(least, 0)], last)
    boxes = probe.boxes(keys, holes)
    pinned = _pinned(boxes)
    ruler = _best_ruler(boxes[:, -1], pinned, notation)
    lowest, highest = ruler.measure(ends).tolist()
    plan = _plan(ruler.measure(boxes), lowest, highest)
    if plan.is_too_smooth():
        return _pin(Bins(_between(ruler.stretches(0), least, last), last), pinned)
    low = least if plan.low == lowest else min(max(ruler.key(plan.low), least), last)
    high = last if plan.high == highest else min(max(ruler.key(plan.high), low), last)
    return _fitting(ruler.stretches, plan.excess, (least, low, high, last), pinned)


def for_integers(keys: NDArray[Any], holes: NDArray[Any] | None) -> Bins | tuple[int, ...]:
    """Bins for integers or, if they are too smooth, the orders of the differences to take."""
    boxes, least, last = probe.boxes(keys, holes), int(keys.min()), int(keys.max())
    middle, plan = _integer_plan(boxes, least, last)
    if plan.is_too_smooth() and any(plan.roughness.orders):
        return plan.roughness.orders
    edges = least, middle + plan.low, middle + plan.high, last
    return _fitting(_even, plan.excess, edges, _pinned(boxes))


def for_differences(keys: NDArray[Any]) -> Bins:
    """Large differences are noise to more bits than small ones, so the tails may be long."""
    boxes, least, last = probe.boxes(keys), int(keys.min()), int(keys.max())
    middle, plan = _integer_plan(boxes, least, last)
    errors = np.sort(plan.roughness.errors)
    quiet = int(errors[int(_QUIET_SHARE * len(errors))]) if errors.size else 0
    bits = min(max(quiet.bit_length() - _MARGIN, 0), plan.excess)
    reach = CODES // 4 << bits
    edges = least, middle + max(plan.low, -reach), middle + min(plan.high, reach), last
    return _fitting(_even, bits, edges, _pinned(boxes))


def _best_ruler(patches: NDArray[Any], pinned: list[int], notation: Notation) -> Ruler:
    """The floor at which a plain prediction's errors, and the bits that it stores, cost least."""
    plain = Ruler(1 << notation.key_bits - 1, notation.fraction_bits, 1)
    # The other kind overflows on large words in numpy 2.0.0.
    is_pinned = np.isin(patches, np.array(pinned, patches.dtype), kind="sort")
    octaves = plain.octaves(patches)[~is_pinned]
    if not octaves.size or patches.shape[2] < 2:
        return plain
    octaves.sort()

    def cost(ruler: Ruler) -> float:
        errors = np.diff(ruler.measure(patches), axis=2)
        errors = np.diff(errors, axis=1) if patches.shape[1] > 1 else errors
        stored = (ruler.floor - octaves).clip(0, notation.fraction_bits + 8).sum() / patches.size
        return float(probe.log2(np.abs(errors.astype(np.float64)) + 1).mean() + stored)

    floors = {max(int(octaves[int(share * len(octaves))]), 1) for share in _FLOOR_SHARES}
    return min((plain._replace(floor=floor) for floor in sorted(floors)), key=cost)


def _integer_plan(boxes: NDArray[Any], least: int, last: int) -> tuple[int, _Plan]:
    """The median, and a plan that measures from there."""
    middle = int(np.sort(boxes, axis=None)[boxes.size // 2])
    distances = np.where(boxes < middle, middle - boxes, boxes - middle).astype(np.uint64)
    measures = np.where(boxes < middle, -1, 1) * distances.clip(max=_FAR).astype(np.int64)
    return middle, _plan(measures, least - middle, last - middle)


def _plan(measures: NDArray[np.int64], lowest: int, highest: int) -> _Plan:
    """The usual measures are those of the probe without its outliers, and half as far again."""
    rising = np.sort(measures, axis=None)
    outliers = int(_OUTLIER_SHARE * len(rising))
    low, high = int(rising[outliers]), int(rising[-1 - outliers])
    low, high = max(low - (high - low) // 2, lowest), min(high + (high - low) // 2, highest)
    excess = ((high - low) // CODES).bit_length()
    steps = measures - measures[:, :1, :1, :1]  # Small enough to be exact as floats, if smooth.
    return _Plan(low, high, excess, probe.roughness(steps.astype(np.float64)))


def _fitting(
    stretches: Callable[[int], list[Stretch]], bits: int, edges: tuple[int, ...], pinned: list[int]
) -> Bins:
    """The finest bins from `bits` up that fit the codes: `stretches`, and a tail on either side."""
    least, low, high, last = edges
    while True:
        usual = _between(stretches(bits), low, high)
        lower, start, width = [], low, bits
        while start > least:
            start = max(start - (_TAIL_BINS << width), least)
            lower.append(Stretch(start, width))
            width += 1
        upper, start, width = [], high + 1, bits
        while start <= last:
            upper.append(Stretch(start, width))
            start += _TAIL_BINS << width
            width += 1
        bins = _pin(Bins(lower[::-1] + usual + upper, last), pinned)
        if sum(bins.counts()) <= CODES:
            return bins
        bits += 1


def _even(bits: int) -> list[Stretch]:
    return [Stretch(0, bits)]


def _between(stretches: list[Stretch], low: int, high: int) -> list[Stretch]:
    starts = [stretch.start for stretch in stretches]
    first, *rest = stretches[bisect_right(starts, low) - 1 : bisect_right(starts, high)]
    return [Stretch(low, first.bits), *rest]


def _pinned(patches: NDArray[Any]) -> list[int]:
    keys, counts = np.unique(patches, return_counts=True)
    likeliest = np.argsort(counts, kind="stable")[-_MOST_PINNED:]
    return [int(keys[at]) for at in likeliest if counts[at] > _PINNED_SHARE * patches.size + 1]


def _pin(bins: Bins, keys: list[int]) -> Bins:
    """Give each of `keys` a bin to itself, and no stretch wider bins than it can fill."""
    stretches, last = bins
    for key in keys:
        if _between(stretches, key, key)[0].bits:
            before = [stretch for stretch in stretches if stretch.start < key]
            after = _between(stretches, key + 1, last) if key < last else []
            stretches = [*before, Stretch(key, 0), *after]
    pairs = zip(stretches, Bins(stretches, last).lengths(), strict=True)
    return Bins([Stretch(it.start, min(it.bits, (n - 1).bit_length())) for it, n in pairs], last)
