"""Finds the samples that should be `exceptions`, since they alone hide a pattern from a mapping.

The probe proposes patterns, by statistics that a few outliers do not move. All samples are then
held to each, and the pattern wins that saves the most bits beyond what its exceptions cost.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.samples.wide import probe
from lic_formats.samples.wide.keys import SampleFormat, histogram, looked_up
from lic_formats.samples.wide.mapping import Survey
from lic_formats.samples.wide.scale_offset import ScaleOffset

_MAX_SHARE = 1 / 16
#: A probe with fewer samples beside its background shows no pattern.
_MIN_EVIDENCE = 48
#: About what an exception's place costs. Its value costs a word at most.
_PLACE_BITS = 16
#: What a value costs in a dictionary: among others that lie evenly, and as a stray.
_EVEN_ENTRY_BITS, _STRAY_ENTRY_BITS = 2, 32
#: A rank that is hardly used draws as much probability as its neighbours, at so many bits a use.
_WASTED_BITS = 1.44
#: A value is tried as rare if it has at most so many samples.
_RARE_COUNTS = (2, 16, 128)
#: Of so many integers, all share no greater step by chance, and seldom is one an outlier.
_GCD_SAMPLES = 12
#: A value is far out if it is so many times as far from the middle as the next one in.
_VOID = 8
#: What far values cost each other sample, in bits, by making the codes wider.
_WIDENING_BITS = 1 / 32
#: What a lone far value costs among the codes: it is missed, and so are the neighbours behind it.
_SPIKE_BITS = 128
#: A float is off its scaled integer if its error is so many times that of nine in ten.
_ERROR_MARGIN = 8


class _Pattern(NamedTuple):
    #: For each of the words that were held to it.
    is_broken: NDArray[np.bool_]
    #: What it saves each of the other words in bits, be they samples or a dictionary's values.
    saving: float
    #: What it saves each sample beside that.
    sample_saving: float = 0


def find(
    words: NDArray[Any], nodata: NDArray[Any] | None, survey: Survey, fmt: SampleFormat
) -> NDArray[np.bool_] | None:
    """Which samples are exceptions, if any. Nodata may be among them."""
    samples, found = survey.patches.ravel(), survey.found
    seen, counts = np.unique(samples, return_counts=True)
    background = seen[counts.argmax()]
    is_busy = samples != background
    some = samples[is_busy]
    if some.size < _MIN_EVIDENCE:
        return None
    # A sample that repeats the one before costs nothing, with or without a pattern.
    changing = np.count_nonzero((samples[1:] != samples[:-1]) & is_busy[1:]) / some.size
    if found is None:
        patterns = list(_patterns(words, some, survey.scaling, fmt))
        if survey.scaling or fmt.kind != "f":  # Bins have tails for far values.
            patterns += _far(words, some, survey.patches, fmt)
        return _among_samples(patterns, words, nodata, background, changing, fmt)
    if changing < 1 / 2 and not found.is_long():  # Labels lose nothing by a few more.
        return None
    uses = histogram(found.inverse, nodata, len(found.words))[found.ids].astype(np.int64)
    patterns = list(_patterns(found.words, some, survey.scaling, fmt))
    patterns += _far(found.words, some, survey.patches, fmt)
    if survey.scaling:
        patterns += _rivals(survey.scaling.nearest(fmt.values(found.words)), uses)
    if not found.is_long():
        patterns += _rare(uses, changing, fmt)
    is_broken = _among_values(patterns, uses, changing, fmt)
    if is_broken is None:
        return None
    by_id = np.empty(len(uses), np.uint32)
    by_id[found.ids] = is_broken
    return np.not_equal(looked_up(by_id, found.inverse), 0)  # type: ignore[no-any-return]


def _among_samples(
    patterns: list[_Pattern],
    words: NDArray[Any],
    nodata: NDArray[Any] | None,
    background: Any,
    changing: float,
    fmt: SampleFormat,
) -> NDArray[np.bool_] | None:
    """The best pattern's exceptions, where there are too many values for a dictionary."""
    if not patterns:
        return None
    is_valid = np.ones(words.shape, bool) if nodata is None else nodata == 0
    busy = np.count_nonzero((words != background) & is_valid)
    best, most = None, 0.0
    for is_broken, saving, sample_saving in patterns:
        count = np.count_nonzero(is_broken & is_valid)
        gain = (saving + sample_saving) * changing * busy - count * _cost(fmt)
        if count <= _MAX_SHARE * busy and gain > most:
            best, most = is_broken, gain
    return best


def _among_values(
    patterns: list[_Pattern], uses: NDArray[np.int64], changing: float, fmt: SampleFormat
) -> NDArray[np.bool_] | None:
    """The best pattern's exceptions, where a dictionary could hold them in its stead."""
    best, most = None, 0.0
    for is_broken, saving, sample_saving in patterns:
        count = uses[is_broken].sum()
        strays = _waste(uses, is_broken, changing) + _STRAY_ENTRY_BITS
        gain = saving * (len(uses) - len(strays)) + strays.sum() - count * _cost(fmt)
        gain += sample_saving * changing * uses.sum()
        if count <= _MAX_SHARE * uses.sum() and gain > most:
            best, most = is_broken, gain
    return best


def _cost(fmt: SampleFormat) -> int:
    return fmt.bits + _PLACE_BITS


def _waste(uses: NDArray[np.int64], is_stray: NDArray[np.bool_], changing: float) -> Any:
    """The bits that each stray value's rank costs the samples on either side of it."""
    others = np.concatenate([[0], uses[~is_stray], [0]])
    strays = np.flatnonzero(is_stray)
    before = strays - np.arange(len(strays))
    return np.minimum(others[before], others[before + 1]) * (_WASTED_BITS * changing)


def _patterns(
    words: NDArray[Any], some: NDArray[Any], scaling: ScaleOffset | None, fmt: SampleFormat
) -> Iterator[_Pattern]:
    """The patterns of `some` that any of `words` break."""
    if fmt.kind != "f":
        yield from _common_step(fmt.keys(words), fmt.keys(some))
        return
    shift, exact = _likely_shift(some, fmt), None
    if scaling:
        fitted, finite = fmt.fitted(words), some[np.isfinite(fmt.values(some))]
        is_off = _is_off_scale(scaling, fmt.values(words), fmt.values(finite))
        if is_off.any():
            yield _Pattern(is_off, scaling.saving(finite, fitted))
        elif not scaling.corrections(finite, scaling.nearest(fmt.values(finite)), fitted).any():
            exact = scaling
    saving: float = shift and shift - fmt.fitted(words).shift
    if exact and saving > 0:  # Then low bits cost nothing, and a shift must beat the step.
        saving = -exact.saving(finite, fmt._replace(shift=shift))
    if saving > 0:
        yield _Pattern(words & (1 << shift) - 1 != 0, saving)


def _likely_shift(some: NDArray[Any], fmt: SampleFormat) -> int:
    """How many low bits to leave out, if each word that uses them is an exception."""
    marked = some | 1 << fmt.widest_shift
    zeros = np.sort(probe.log2((marked & ~marked + 1).astype(np.float64)))
    shifts = np.arange(fmt.widest_shift + 1)
    return int(np.argmax(shifts - zeros.searchsorted(shifts) / len(zeros) * _cost(fmt)))


def _common_step(keys: NDArray[Any], some: NDArray[Any]) -> Iterator[_Pattern]:
    groups = some[: len(some) // _GCD_SAMPLES * _GCD_SAMPLES].reshape(_GCD_SAMPLES, -1)
    step = int(_mode(np.gcd.reduce(groups - groups.min(axis=0), axis=0))) or 1
    rest = int(_mode(some % step))
    if step > 1 and (is_off := keys - keys // step * step != rest).any():
        left = int(np.gcd.reduce(keys[is_off] % step + (step - rest), initial=step))
        yield _Pattern(is_off, float(probe.log2(np.array(step / left))))


def _far(
    words: NDArray[Any], some: NDArray[Any], patches: NDArray[Any], fmt: SampleFormat
) -> Iterator[_Pattern]:
    """Values that are not finite, or lie beyond a void. A tail that thins out has none."""
    low, high = _usual(fmt.values(some))
    with np.errstate(all="ignore"):
        middle, reach = low / 2 + high / 2, (high - low) * _VOID / 2
        if not 0 < reach < np.inf:
            return
        distances = fmt.values(words) - middle
        is_near = np.abs(distances) <= reach
        if is_near.all():
            return
        outer = distances[~is_near]
        below, above = -_void(-outer, reach), _void(outer, reach)
        is_far, is_far_in_patch = (
            ~((it >= below) & (it <= above)) for it in (distances, fmt.values(patches) - middle)
        )
    if is_far.any():
        # Far values that lie side by side, as in a hot column, predict each other.
        spikes = np.count_nonzero(is_far_in_patch.sum(axis=(1, 2)) == 1)
        yield _Pattern(is_far, 0, _WIDENING_BITS + _SPIKE_BITS * spikes / patches.size)


def _void(distances: NDArray[np.float64], reach: float) -> Any:
    """The distance, from `reach` up, at which the first void begins."""
    rising = np.concatenate([[reach], np.sort(distances[distances > reach]), [np.inf]])
    return rising[np.argmax(rising[1:] >= _VOID * rising[:-1])]


def _is_off_scale(
    scaling: ScaleOffset, values: NDArray[np.float64], some: NDArray[np.float64]
) -> Any:
    """Rounding errors grow with a value's size, and a fit's with its distance from those fitted."""
    low, high = _usual(some)
    step = scaling.step / scaling.divisor
    middle, spread = low / 2 + high / 2, high / 2 - low / 2

    def errors(values: NDArray[np.float64]) -> Any:
        ks = (values - scaling.offset) / step
        sizes = (np.abs(values) + spread + step) * (1 + np.abs(values - middle) / (spread + step))
        return np.abs(ks - np.rint(ks)) * step / sizes

    with np.errstate(all="ignore"):
        usual = np.sort(errors(some))[len(some) * 9 // 10]
        return ~(errors(values) <= _ERROR_MARGIN * usual + 2.0**-50)


def _rivals(ks: NDArray[np.int64], uses: NDArray[np.int64]) -> Iterator[_Pattern]:
    """Of the values that meet at one scaled integer, all but the most frequent."""
    if (ks[1:] == ks[:-1]).any():
        order = np.lexsort((uses, ks))
        is_rival = np.zeros(len(ks), bool)
        is_rival[order[:-1]] = np.diff(ks[order]) == 0
        yield _Pattern(is_rival, _EVEN_ENTRY_BITS)


def _rare(uses: NDArray[np.int64], changing: float, fmt: SampleFormat) -> Iterator[_Pattern]:
    """Rare values between frequent ones, whose ranks they push apart."""
    is_stray = np.zeros(len(uses), bool)
    for most in _RARE_COUNTS:
        is_rare = uses <= most
        is_stray[is_rare] |= _waste(uses, is_rare, changing) > 2 * _cost(fmt) * uses[is_rare]
    if is_stray.any():
        yield _Pattern(is_stray, 0)


def _usual(some: NDArray[Any]) -> tuple[Any, Any]:
    """The least and the greatest, without as many at each end as may be exceptions."""
    rising, outliers = np.sort(some), int(_MAX_SHARE * len(some))
    return rising[outliers], rising[-1 - outliers]


def _mode(numbers: NDArray[Any]) -> Any:
    values, counts = np.unique(numbers, return_counts=True)
    return values[counts.argmax()]
