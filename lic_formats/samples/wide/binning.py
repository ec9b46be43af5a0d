"""Chooses bins, so that their numbers fit 16 bits and follow the values, and offsets are noise."""

from bisect import bisect_right
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.samples.wide import probe
from lic_formats.samples.wide.bins import Bins, Segment
from lic_formats.samples.wide.keys import SampleFormat

CODES = 1 << 16
#: Bins of differences are this many bits finer than the noise in the quietest patches.
_MARGIN = 5
_QUIET_QUANTILE = 0.1
#: If fitting 16 bits would cost a sample more bits than this, differences are taken first.
_MAX_LOSS = 0.25
#: Beyond the usual values, bins double in width after every so many.
_TAIL_BINS = 128
_OUTLIER_SHARE = 1 / 500
#: A key with this share of the samples gets a bin to itself.
_FREQUENT_SHARE = 1 / 100
_MAX_FREQUENT = 4
_FAR = 1 << 62
#: The shares of the samples that may lie below the knee.
_KNEE_QUANTILES = (0.01, 0.5, 0.9, 0.999)
#: The octaves that are narrower than a bin share two: one for the top four, and one for the rest.
_SHARED_OCTAVE_BITS = 2


class Compander(NamedTuple):
    """Turns floats into levels, as A-law does: linear up to the octave `knee`, and then as keys.

    Keys are nearly logarithms. That suits noise that grows with the signal, but tears apart values
    on either side of zero. The unit is the distance between floats in the octave `knee`.

    >>> compander = Compander(zero=1 << 15, fraction_bits=10, knee=15)
    >>> keys = SampleFormat("f", 16).keys(np.float16([-0.25, 0, 0.5, 1, 2, 4]).view("u2"))
    >>> compander.compress(keys).tolist()
    [-256, 0, 512, 1024, 2048, 3072]
    """

    zero: int
    fraction_bits: int
    knee: int

    def octaves(self, keys: NDArray[Any]) -> Any:
        return self._magnitudes(keys) >> self.fraction_bits

    def compress(self, keys: NDArray[Any]) -> Any:
        magnitudes, one = self._magnitudes(keys), 1 << self.fraction_bits
        below = self.knee - (magnitudes >> self.fraction_bits)
        linear = (magnitudes & one - 1 | one) >> below.clip(0, 63)
        sizes = np.where(below > 0, linear, magnitudes - (self.knee - 1) * one)
        return np.where(keys < self.zero, -sizes, sizes)

    def expand(self, level: int) -> int:
        size, one = abs(level), 1 << self.fraction_bits
        below = max(one.bit_length() - size.bit_length(), 0)
        magnitude = max((size << below) + (self.knee - below - 1) * one, 0) if size else 0
        return self.zero - 1 - magnitude if level < 0 else self.zero + magnitude

    def segments(self, bits: int) -> list[Segment]:
        """For all keys, with bins of 2**bits levels."""
        whole = max(self.knee - max(self.fraction_bits - bits, 0), 0)
        shared = max(whole - (1 << _SHARED_OCTAVE_BITS), 0)
        edges = [octave << self.fraction_bits for octave in sorted({0, shared, whole})]
        upward = [Segment(low, (high - low - 1).bit_length()) for low, high in pairwise(edges)]
        for octave in range(whole, self.knee + 1):
            upward.append(Segment(octave << self.fraction_bits, bits + self.knee - octave))
        ends = [*(segment.start for segment in upward[1:]), self.zero]
        downward = [Segment(self.zero - end, it.bits) for end, it in zip(ends, upward, strict=True)]
        return downward[::-1] + [Segment(self.zero + start, width) for start, width in upward]

    def _magnitudes(self, keys: NDArray[Any]) -> Any:
        return np.where(keys < self.zero, self.zero - 1 - keys, keys - self.zero).astype(np.int64)


class _Spread(NamedTuple):
    #: The usual levels.
    low: int
    high: int
    #: How many low bits must go for the usual levels to fit the codes.
    excess: int
    roughness: probe.Roughness

    def is_too_smooth(self) -> bool:
        """Whether those bits are more than noise."""
        errors = self.roughness.errors
        if not self.excess or not errors.size:
            return self.excess > 0
        return bool(probe.log2(1 + (2.0**self.excess / errors) ** 2 / 2).mean() / 2 > _MAX_LOSS)


def for_floats(keys: NDArray[Any], nodata: NDArray[Any] | None, fmt: SampleFormat) -> Bins:
    """Bins for floats. If they are too smooth for 16 bits, these only even out the octaves."""
    ends = np.array([keys.min(), keys.max()])
    least, last = ends.tolist()
    if probe.has_repeats(keys, nodata):
        return Bins([Segment(least, 0)], last)
    boxes = probe.boxes(keys, nodata)
    frequent = _frequent(boxes)
    compander = _best_compander(boxes[:, -1], frequent, fmt)
    lowest, highest = compander.compress(ends).tolist()
    spread = _spread(compander.compress(boxes), lowest, highest)
    if spread.is_too_smooth():
        return _isolate(Bins(_between(compander.segments(0), least, last), last), frequent)
    low = least if spread.low == lowest else min(max(compander.expand(spread.low), least), last)
    high = last if spread.high == highest else min(max(compander.expand(spread.high), low), last)
    return _fitting(compander.segments, spread.excess, (least, low, high, last), frequent)


def for_integers(keys: NDArray[Any], nodata: NDArray[Any] | None) -> Bins | tuple[int, ...]:
    """Bins for integers or, if they are too smooth, the orders of the differences to take."""
    boxes, least, last = probe.boxes(keys, nodata), int(keys.min()), int(keys.max())
    median, spread = _integer_spread(boxes, least, last)
    if spread.is_too_smooth() and any(spread.roughness.orders):
        return spread.roughness.orders
    edges = least, median + spread.low, median + spread.high, last
    return _fitting(_uniform, spread.excess, edges, _frequent(boxes))


def for_differences(keys: NDArray[Any]) -> Bins:
    """Large differences are noise to more bits than small ones, so the tails may be long."""
    boxes, least, last = probe.boxes(keys), int(keys.min()), int(keys.max())
    median, spread = _integer_spread(boxes, least, last)
    errors = np.sort(spread.roughness.errors)
    quiet = int(errors[int(_QUIET_QUANTILE * len(errors))]) if errors.size else 0
    bits = min(max(quiet.bit_length() - _MARGIN, 0), spread.excess)
    reach = CODES // 4 << bits
    edges = least, median + max(spread.low, -reach), median + min(spread.high, reach), last
    return _fitting(_uniform, bits, edges, _frequent(boxes))


def _best_compander(patches: NDArray[Any], frequent: list[int], fmt: SampleFormat) -> Compander:
    """The knee at which a plain prediction's errors, and the bits that it stores, cost least."""
    logarithmic = Compander(1 << fmt.key_bits - 1, fmt.fraction_bits, 1)
    # The other kind overflows on large words in numpy 2.0.0.
    is_frequent = np.isin(patches, np.array(frequent, patches.dtype), kind="sort")
    octaves = logarithmic.octaves(patches)[~is_frequent]
    if not octaves.size or patches.shape[2] < 2:
        return logarithmic
    octaves.sort()

    def cost(compander: Compander) -> float:
        errors = np.diff(compander.compress(patches), axis=2)
        errors = np.diff(errors, axis=1) if patches.shape[1] > 1 else errors
        stored = (compander.knee - octaves).clip(0, fmt.fraction_bits + 8).sum() / patches.size
        return float(probe.log2(np.abs(errors.astype(np.float64)) + 1).mean() + stored)

    knees = {max(int(octaves[int(share * len(octaves))]), 1) for share in _KNEE_QUANTILES}
    return min((logarithmic._replace(knee=knee) for knee in sorted(knees)), key=cost)


def _integer_spread(boxes: NDArray[Any], least: int, last: int) -> tuple[int, _Spread]:
    """The median, and the spread of the distances from it."""
    median = int(np.sort(boxes, axis=None)[boxes.size // 2])
    distances = np.where(boxes < median, median - boxes, boxes - median).astype(np.uint64)
    levels = np.where(boxes < median, -1, 1) * distances.clip(max=_FAR).astype(np.int64)
    return median, _spread(levels, least - median, last - median)


def _spread(levels: NDArray[np.int64], lowest: int, highest: int) -> _Spread:
    """The usual levels are those of the probe without its outliers, and half as far again."""
    rising = np.sort(levels, axis=None)
    outliers = int(_OUTLIER_SHARE * len(rising))
    low, high = int(rising[outliers]), int(rising[-1 - outliers])
    low, high = max(low - (high - low) // 2, lowest), min(high + (high - low) // 2, highest)
    excess = ((high - low) // CODES).bit_length()
    steps = levels - levels[:, :1, :1, :1]  # Small enough to be exact as floats, if smooth.
    return _Spread(low, high, excess, probe.roughness(steps.astype(np.float64)))


def _fitting(
    segments: Callable[[int], list[Segment]], bits: int, edges: tuple[int, ...], frequent: list[int]
) -> Bins:
    """The finest bins from `bits` up that fit the codes: `segments`, and a tail on either side."""
    least, low, high, last = edges
    while True:
        usual = _between(segments(bits), low, high)
        lower, start, width = [], low, bits
        while start > least:
            start = max(start - (_TAIL_BINS << width), least)
            lower.append(Segment(start, width))
            width += 1
        upper, start, width = [], high + 1, bits
        while start <= last:
            upper.append(Segment(start, width))
            start += _TAIL_BINS << width
            width += 1
        bins = _isolate(Bins(lower[::-1] + usual + upper, last), frequent)
        if sum(bins.counts()) <= CODES:
            return bins
        bits += 1


def _uniform(bits: int) -> list[Segment]:
    return [Segment(0, bits)]


def _between(segments: list[Segment], low: int, high: int) -> list[Segment]:
    starts = [segment.start for segment in segments]
    first, *rest = segments[bisect_right(starts, low) - 1 : bisect_right(starts, high)]
    return [Segment(low, first.bits), *rest]


def _frequent(patches: NDArray[Any]) -> list[int]:
    keys, counts = np.unique(patches, return_counts=True)
    likeliest = np.argsort(counts, kind="stable")[-_MAX_FREQUENT:]
    return [int(keys[at]) for at in likeliest if counts[at] > _FREQUENT_SHARE * patches.size + 1]


def _isolate(bins: Bins, keys: list[int]) -> Bins:
    """Give each of `keys` a bin to itself, and no segment wider bins than it can fill."""
    segments, last = bins
    for key in keys:
        if _between(segments, key, key)[0].bits:
            before = [segment for segment in segments if segment.start < key]
            after = _between(segments, key + 1, last) if key < last else []
            segments = [*before, Segment(key, 0), *after]
    pairs = zip(segments, Bins(segments, last).lengths(), strict=True)
    return Bins([Segment(it.start, min(it.bits, (n - 1).bit_length())) for it, n in pairs], last)
