"""Floats that are really scaled integers: ``k * step / divisor + offset``. The code is k.

No one knows how the floats were first computed, so each is corrected by the distance between its
key and that of the formula's result. Samples of one value share their correction.
"""

import enum
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.errors import PayloadError
from lic_formats.samples.wide import probe
from lic_formats.samples.wide.keys import Notation, narrowest, signed
from lic_formats.samples.wide.numbers import decode_numbers, encode_numbers
from lic_formats.samples.wide.table import Census
from lic_formats.toolkit.fields import FieldReader, number

_TERMS = struct.Struct("<3d")
#: Terms between this and its inverse give no denormal and no overflow in 64 bits.
_LARGEST_TERM = 2.0**300
_LEAST_FLOAT32 = 2.0**-126
#: Every k lies within this distance of zero.
_REACH = 1 << 50
_DECIMALS = np.array([10**digits for digits in range(13)], np.float64)
_FEWEST_VALUES = 8
#: A lattice must save this many bits of a sample; more if it has to be corrected.
_LEAST_EXACT_SAVING, _LEAST_SAVING = 0.1, 1.5
#: Corrections are shared only if there are at most so many codes to a sample.
_CODES_TO_A_SAMPLE = 16


class Corrections(enum.IntEnum):
    NONE = 0
    FOR_EACH_CODE = 1
    FOR_EACH_SAMPLE = 2


class Lattice(NamedTuple):
    step: float = 1
    divisor: float = 1
    offset: float = 0

    def is_tame(self) -> bool:
        terms = self if struct.pack("<d", self.offset) != bytes(8) else self[:2]
        return all(1 / _LARGEST_TERM <= abs(term) <= _LARGEST_TERM for term in terms)

    def nearest(self, values: NDArray[np.float64]) -> NDArray[np.int64]:
        """The k of each value. One that has none gets the first k that there is."""
        with np.errstate(all="ignore"):
            places = np.rint((values - self.offset) * (self.divisor / self.step))
            within = np.abs(places) < _REACH
        if not within.all():
            places[~within] = places.flat[within.argmax()] if within.any() else 0
        return places.astype(np.int64)

    def keys(self, places: NDArray[np.int64], notation: Notation) -> Any:
        """The key of the float at each k.

        >>> single = Notation("f", 32)
        >>> single.words(Lattice(1, 4, 10).keys(np.array([-2, 3]), single)).view("f4").tolist()
        [9.5, 10.75]
        """
        values = places * float(self.step)
        values /= self.divisor
        values += self.offset
        if notation.bits == 32:
            values[np.abs(values) < _LEAST_FLOAT32] = 0
            with np.errstate(over="ignore"):
                values = values.astype(np.float32)
        words = values.view(notation.word)
        words += 1 << notation.shift >> 1
        return notation.keys(words)

    def corrections(self, words: NDArray[Any], places: NDArray[Any], notation: Notation) -> Any:
        return signed(notation.keys(words) - self.keys(places, notation))


def find(words: NDArray[Any], notation: Notation) -> Lattice | None:
    """The lattice that some of a block's words lie on, if there is one that saves bits."""
    if notation.kind != "f" or notation.bits == 16:
        return None
    keys = np.unique(notation.keys(words))
    words = notation.words(keys)
    words = words[np.isfinite(notation.values(words))]
    if len(words) < _FEWEST_VALUES:
        return None
    values, notation = notation.values(words), notation.fitted(words)
    best, most = None, 0
    with np.errstate(all="ignore"):
        for lattice in filter(Lattice.is_tame, _candidates(values, notation)):
            places = lattice.nearest(values)
            errors = np.abs(lattice.corrections(words, places, notation).astype(np.float64))
            cost = probe.log2(2 * errors + 1).mean()
            # How many floats a step passes over, or how many steps a float does.
            spacing = np.abs(notation.values(words ^ 1 << notation.shift) - values)
            passed = probe.log2(lattice.step / lattice.divisor / spacing[values != 0]).mean()
            if passed - cost > max(most, _LEAST_SAVING if cost else _LEAST_EXACT_SAVING):
                best, most = lattice, passed - cost
    return best


def _candidates(values: NDArray[np.float64], notation: Notation) -> Iterator[Lattice]:
    """Guesses from distinct values in rising order."""
    fit = _fitted(values)
    if fit is not None:
        yield from _tidied(fit, values)
    # Decimals are found even where they are too far apart to show their step.
    some = values[:: len(values) // 32 + 1, None]
    errors = np.abs(np.rint(some * _DECIMALS) / _DECIMALS - some)
    matches = (errors <= np.abs(some) * 2.0 ** -max(notation.fraction_bits, 23)).mean(axis=0) > 0.9
    if matches.any():
        yield Lattice(divisor=float(_DECIMALS[matches.argmax()]))


def _fitted(values: NDArray[np.float64]) -> Lattice | None:
    """Take the least gap for the step, and refine it on ever wider gaps, which must all agree."""
    margin = len(values) // 50
    values = values[margin : len(values) - margin]
    values = values[np.append(True, values[1:] != values[:-1])]  # Both zeros are one value.
    gaps = np.diff(values)
    rising = np.sort(gaps)
    step, reach = rising[0], 1.5
    while reach < _REACH:
        near = rising[: np.searchsorted(rising, reach * step, "right")]
        multiples = np.rint(near / step)
        step = near.sum() / multiples.sum()
        if not np.abs(near - multiples * step).max() < step / 3:
            return None
        if len(near) == len(gaps):
            places = np.append(0, np.rint(gaps / step).cumsum())
            centred, errors = places - places.mean(), values - values[0] - places * step
            tilt = (centred * errors).sum() / (centred * centred).sum()
            offset = values[0] + (errors.mean() - tilt * places.mean())
            return Lattice(float(step + tilt), 1, float(offset))
        reach *= 3
    return None


def _tidied(fit: Lattice, values: NDArray[np.float64]) -> Iterator[Lattice]:
    """A fit, after the formulas without an offset that may well be the very ones first used."""
    place = fit.offset / fit.step
    if abs(place - np.rint(place)) < 0.05:
        farthest = values[np.abs(values[1:-1]).argmax() + 1]
        step = float(farthest / np.rint(farthest / fit.step))
        yield Lattice(divisor=float(np.rint(1 / step)))
        yield from map(Lattice, (float(f"{step:.6g}"), float(np.float32(step)), step))
    yield fit


def apply_to_census(
    lattice: Lattice, found: Census, holes: NDArray[Any] | None, notation: Notation
) -> tuple[NDArray[Any], bytes] | None:
    """None if two values meet at one k, or if ranks would serve better."""
    notation = notation.fitted(found.words)
    places = lattice.nearest(notation.values(found.words))
    gaps, span = np.sort(np.diff(places)), int(places[-1] - places[0])
    is_sparse = gaps[len(gaps) // 4] > 1 or len(places) <= 256 <= span
    if gaps[0] < 1 or span >= _CODES_TO_A_SAMPLE * found.samples.size:
        return None
    if is_sparse and not found.is_long():  # Then the gaps are real, and ranks close them.
        return None
    errors = lattice.corrections(found.words, places, notation)
    if holes is not None and errors.any():
        errors = errors[_used(found.samples, holes, len(errors))[found.arrivals]]
    described = _described(lattice, int(places[0]), notation, Corrections.FOR_EACH_CODE, errors)
    return found.coded(places - places[0]), described


def apply(
    lattice: Lattice, words: NDArray[Any], holes: NDArray[Any] | None, notation: Notation
) -> tuple[NDArray[Any], bytes] | None:
    """None if the codes would not fit a word."""
    notation = notation.fitted(words)
    places = lattice.nearest(notation.values(words))
    least = int(places.min())
    span = int(places.max()) - least
    if span >> notation.bits:
        return None
    errors = lattice.corrections(words, places, notation)
    if holes is not None:
        errors *= holes == 0
    places -= least
    described = _described(lattice, least, notation, Corrections.FOR_EACH_SAMPLE, errors)
    return narrowest(places, span), described


def _used(codes: NDArray[Any], holes: NDArray[Any] | None, count: int) -> NDArray[np.bool_]:
    used = np.zeros(count, bool)
    used[codes if holes is None else codes[holes == 0]] = True
    return used


def _described(
    lattice: Lattice, least: int, notation: Notation, kind: Corrections, errors: NDArray[Any]
) -> bytes:
    start = number(notation.shift) + _TERMS.pack(*lattice) + number(2 * abs(least) + (least < 0))
    return start + (number(kind) + encode_numbers(errors) if errors.any() else bytes(1))


def undo(
    fields: FieldReader, codes: NDArray[Any], holes: NDArray[Any] | None, notation: Notation
) -> Any:
    if notation.kind != "f" or notation.bits == 16:
        raise PayloadError(
            "the payload has a lattice for samples that are not 32- or 64-bit floats"
        )
    notation = notation.read_shift(fields)
    lattice = Lattice(*_TERMS.unpack(fields.take(_TERMS.size)))
    if not lattice.is_tame():
        raise PayloadError(f"the payload has a lattice with terms out of range: {lattice}")
    distance, is_negative = divmod(fields.number(2 * _REACH, "the lattice's start"), 2)
    least = -distance if is_negative else distance
    kind = fields.number(max(Corrections), "the kind of corrections")
    is_shared = kind == Corrections.FOR_EACH_CODE
    highest, places = int(codes.max()), codes.astype(np.int64)
    if highest >= (_CODES_TO_A_SAMPLE * codes.size if is_shared else 2 * _REACH):
        raise PayloadError(f"the code {highest} is beyond the lattice")
    if is_shared or (kind == Corrections.NONE and highest < codes.size):
        keys = lattice.keys(np.arange(least, least + highest + 1), notation)
        if is_shared:
            used = _used(places, holes, highest + 1)
            keys[used] += decode_numbers(fields, int(used.sum())).astype(keys.dtype)
        return notation.words(keys).take(places)
    keys = lattice.keys(places + least, notation)
    if kind == Corrections.FOR_EACH_SAMPLE:
        keys += decode_numbers(fields, keys.size).astype(keys.dtype).reshape(keys.shape)
    return notation.words(keys)
