"""Floats that are really scaled integers: ``k * step / divisor + offset``. The code is k.

This is the scale-offset packing of netCDF and HDF5, made lossless. No one knows how the floats were
first computed, so each is corrected by its distance in ULPs from the formula's result. Samples of
one value share their correction.
"""

import enum
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.errors import PayloadError
from lic_formats.samples.wide import probe
from lic_formats.samples.wide.dictionary import Distinct
from lic_formats.samples.wide.keys import (
    Coded,
    SampleFormat,
    histogram,
    looked_up,
    narrowest,
    signed,
)
from lic_formats.samples.wide.numbers import decode_numbers, encode_numbers
from lic_formats.toolkit.fields import FieldReader, number

_TERMS = struct.Struct("<3d")
#: Terms between this and its inverse give no denormal and no overflow in 64 bits.
_MAX_TERM = 2.0**300
_MIN_FLOAT32 = 2.0**-126
#: Every k lies within this distance of zero.
_MAX_K = 1 << 50
_DECIMALS = np.array([10**digits for digits in range(13)], np.float64)
_MIN_VALUES = 8
#: Where among the rising gaps between values a step is sought, if the least gap is none.
_STEP_QUANTILES = (1 / 256, 1 / 16, 1 / 2)
_NEAR_STEPS = 3
#: A scaling must save this many bits of a sample; more if it has to be corrected.
_MIN_EXACT_SAVING, _MIN_SAVING = 0.1, 1.5
#: Corrections are shared only if there are at most so many codes per sample.
_MAX_CODES_PER_SAMPLE = 16


class Corrections(enum.IntEnum):
    NONE = 0
    PER_CODE = 1
    PER_SAMPLE = 2


class ScaleOffset(NamedTuple):
    step: float = 1
    divisor: float = 1
    offset: float = 0

    def is_in_range(self) -> bool:
        terms = self if struct.pack("<d", self.offset) != bytes(8) else self[:2]
        return all(1 / _MAX_TERM <= abs(term) <= _MAX_TERM for term in terms)

    def nearest(self, values: NDArray[np.float64]) -> NDArray[np.int64]:
        """The k of each value. One that has none gets the first k that there is."""
        with np.errstate(all="ignore"):
            ks = np.rint((values - self.offset) * (self.divisor / self.step))
            within = np.abs(ks) < _MAX_K
        if not within.all():
            ks[~within] = ks.flat[within.argmax()] if within.any() else 0
        return ks.astype(np.int64)

    def keys(self, ks: NDArray[np.int64], fmt: SampleFormat) -> Any:
        """The key of the float at each k.

        >>> single = SampleFormat("f", 32)
        >>> single.words(ScaleOffset(1, 4, 10).keys(np.array([-2, 3]), single)).view("f4").tolist()
        [9.5, 10.75]
        """
        values = ks * float(self.step)
        values /= self.divisor
        values += self.offset
        if fmt.bits == 32:
            values[np.abs(values) < _MIN_FLOAT32] = 0
            with np.errstate(over="ignore"):
                values = values.astype(np.float32)
        words = values.view(fmt.word)
        words += 1 << fmt.shift >> 1
        return fmt.keys(words)

    def corrections(self, words: NDArray[Any], ks: NDArray[Any], fmt: SampleFormat) -> Any:
        return signed(fmt.keys(words) - self.keys(ks, fmt))

    def saving(self, words: NDArray[Any], fmt: SampleFormat) -> float:
        """In bits, how many floats a step passes over among some finite ones that are not zero."""
        values = fmt.values(words)
        with np.errstate(all="ignore"):
            spacing = np.abs(fmt.values(words ^ 1 << fmt.shift) - values)
            return float(probe.log2(self.step / self.divisor / spacing[values != 0]).mean())


def find(words: NDArray[Any], fmt: SampleFormat) -> ScaleOffset | None:
    """The scaling that gives some of a block's words, if there is one that saves bits."""
    if fmt.kind != "f" or fmt.bits == 16:
        return None
    keys, counts = np.unique(fmt.keys(words), return_counts=True)
    words = fmt.words(keys)
    is_finite = np.isfinite(fmt.values(words))
    words, counts = words[is_finite], counts[is_finite]
    if len(words) < _MIN_VALUES:
        return None
    values, fmt = fmt.values(words), fmt.fitted(words)
    best, most = None, 0
    with np.errstate(all="ignore"):
        for scaling in filter(ScaleOffset.is_in_range, _candidates(values, counts, fmt)):
            ks = scaling.nearest(values)
            errors = np.abs(scaling.corrections(words, ks, fmt).astype(np.float64))
            cost = probe.log2(2 * errors + 1).mean()
            passed = scaling.saving(words, fmt)
            if passed - cost > max(most, _MIN_SAVING if cost else _MIN_EXACT_SAVING):
                best, most = scaling, passed - cost
    return best


def _candidates(
    values: NDArray[np.float64], counts: NDArray[Any], fmt: SampleFormat
) -> Iterator[ScaleOffset]:
    """Guesses from distinct values in rising order, and how often each was met."""
    if fit := _fitted(values):
        yield from _round_variants(fit, values)
    even = _evenly_spaced(values, counts)
    # An outlier spoils the fit or, by chance, leaves it with a fraction of the step.
    is_coarser = len(even) >= _MIN_VALUES and (not fit or np.diff(even).min() > 1.5 * fit.step)
    if is_coarser and (fit := _fitted(even)):
        yield from _round_variants(fit, even)
    # Decimals are found even where they are too far apart to show their step.
    some = values[:: len(values) // 32 + 1, None]
    errors = np.abs(np.rint(some * _DECIMALS) / _DECIMALS - some)
    matches = (errors <= np.abs(some) * 2.0 ** -max(fmt.fraction_bits, 23)).mean(axis=0) > 0.9
    if matches.any():
        yield ScaleOffset(divisor=float(_DECIMALS[matches.argmax()]))


def _evenly_spaced(values: NDArray[np.float64], counts: NDArray[Any]) -> Any:
    """The values that lie a few whole steps from a neighbour, if most of the near ones do.

    An outlier cuts a step in two, so the least gap says nothing. A gap counts as often as the
    rarer of its ends was met.
    """
    gaps = np.diff(values)
    rising = np.sort(gaps.repeat(np.minimum(counts[1:], counts[:-1])))
    for share in _STEP_QUANTILES:
        guess = rising[int(share * len(rising))]
        alike = rising[slice(*rising.searchsorted([0.75 * guess, 1.25 * guess]))]
        if len(alike) < _MIN_VALUES:
            continue
        step = alike[len(alike) // 2]
        near = rising[: rising.searchsorted((_NEAR_STEPS + 0.5) * step)] / step
        errors = np.sort(np.abs(near - np.rint(near).clip(1)))
        if near.size and (usual := errors[len(errors) * 3 // 4]) < 1 / 8:
            steps = gaps / step
            is_whole = np.abs(steps - np.rint(steps).clip(1, _NEAR_STEPS)) <= min(4 * usual, 1 / 8)
            even = values[np.append(is_whole, False) | np.append(False, is_whole)]
            return even[np.diff(even, prepend=-np.inf) > step / 2]
    return values[:0]


def _fitted(values: NDArray[np.float64]) -> ScaleOffset | None:
    """Take the least gap for the step, and refine it on ever wider gaps, which must all agree."""
    margin = len(values) // 50
    values = values[margin : len(values) - margin]
    values = values[np.append(True, values[1:] != values[:-1])]  # Both zeros are one value.
    gaps = np.diff(values)
    rising = np.sort(gaps)
    step, reach = rising[0], 1.5
    while reach < _MAX_K:
        near = rising[: np.searchsorted(rising, reach * step, "right")]
        multiples = np.rint(near / step)
        step = near.sum() / multiples.sum()
        if not np.abs(near - multiples * step).max() < step / 3:
            return None
        if len(near) == len(gaps):
            ks = np.append(0, np.rint(gaps / step).cumsum())
            centred, errors = ks - ks.mean(), values - values[0] - ks * step
            slope = (centred * errors).sum() / (centred * centred).sum()
            offset = values[0] + (errors.mean() - slope * ks.mean())
            return ScaleOffset(float(step + slope), 1, float(offset))
        reach *= 3
    return None


def _round_variants(fit: ScaleOffset, values: NDArray[np.float64]) -> Iterator[ScaleOffset]:
    """A fit, after the formulas without an offset that may well be the very ones first used."""
    k = np.divide(fit.offset, fit.step)
    if abs(k - np.rint(k)) < 0.05:
        farthest = values[np.abs(values[1:-1]).argmax() + 1]
        step = farthest / np.rint(farthest / fit.step)
        yield ScaleOffset(divisor=float(np.rint(1 / step)))
        yield from (ScaleOffset(float(it)) for it in (f"{step:.6g}", np.float32(step), step))
    yield fit


def apply_distinct(
    scaling: ScaleOffset, found: Distinct, nodata: NDArray[Any] | None, fmt: SampleFormat
) -> Coded | None:
    """None if two values meet at one k, or if ranks would serve better."""
    fmt = fmt.fitted(found.words)
    ks = scaling.nearest(fmt.values(found.words))
    gaps, span = np.sort(np.diff(ks)), int(ks[-1] - ks[0])
    is_sparse = gaps[len(gaps) // 4] > 1 or len(ks) <= 256 <= span
    if gaps[0] < 1 or span >= min(_MAX_CODES_PER_SAMPLE * found.inverse.size, 1 << fmt.bits):
        return None
    if is_sparse and not found.is_long():  # Then the gaps are real, and ranks close them.
        return None
    errors = scaling.corrections(found.words, ks, fmt)
    if nodata is not None and errors.any():
        errors = errors[histogram(found.inverse, nodata, len(errors))[found.ids] > 0]
    side_info = _side_info(scaling, int(ks[0]), fmt, Corrections.PER_CODE, errors)
    return found.coded(ks - ks[0]), side_info


def apply(
    scaling: ScaleOffset, words: NDArray[Any], nodata: NDArray[Any] | None, fmt: SampleFormat
) -> Coded | None:
    """None if the codes would not fit a word."""
    fmt = fmt.fitted(words)
    ks = scaling.nearest(fmt.values(words))
    least = int(ks.min())
    span = int(ks.max()) - least
    if span >> fmt.bits:
        return None
    errors = scaling.corrections(words, ks, fmt)
    if nodata is not None:
        errors *= nodata == 0
    ks -= least
    side_info = _side_info(scaling, least, fmt, Corrections.PER_SAMPLE, errors)
    return narrowest(ks, span), side_info


def _side_info(
    scaling: ScaleOffset, least: int, fmt: SampleFormat, kind: Corrections, errors: NDArray[Any]
) -> bytes:
    start = number(fmt.shift) + _TERMS.pack(*scaling) + number(2 * abs(least) + (least < 0))
    return start + (number(kind) + encode_numbers(errors) if errors.any() else bytes(1))


def undo(
    fields: FieldReader, codes: NDArray[Any], nodata: NDArray[Any] | None, fmt: SampleFormat
) -> Any:
    if fmt.kind != "f" or fmt.bits == 16:
        raise PayloadError("the payload scales samples that are not 32- or 64-bit floats")
    fmt = fmt.read_shift(fields)
    scaling = ScaleOffset(*_TERMS.unpack(fields.take(_TERMS.size)))
    if not scaling.is_in_range():
        raise PayloadError(f"the payload's scale or offset is out of range: {scaling}")
    distance, is_negative = divmod(fields.number(2 * _MAX_K, "the least scaled integer"), 2)
    least = -distance if is_negative else distance
    kind = fields.number(max(Corrections), "the kind of corrections")
    is_shared = kind == Corrections.PER_CODE
    highest = int(codes.max())
    if highest >= (_MAX_CODES_PER_SAMPLE * codes.size if is_shared else 2 * _MAX_K):
        raise PayloadError(f"the code {highest} is too large for a scaled integer")
    if is_shared or (kind == Corrections.NONE and highest < codes.size):
        keys = scaling.keys(np.arange(least, least + highest + 1), fmt)
        if is_shared:
            used = histogram(codes, nodata, highest + 1) > 0
            keys[used] += decode_numbers(fields, int(used.sum())).astype(keys.dtype)
        return looked_up(fmt.words(keys), codes)
    keys = scaling.keys(np.add(codes, least, dtype=np.int64, casting="unsafe"), fmt)
    if kind == Corrections.PER_SAMPLE:
        keys += decode_numbers(fields, keys.size).astype(keys.dtype).reshape(keys.shape)
    return fmt.words(keys)
