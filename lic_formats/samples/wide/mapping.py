"""Which of four mappings turns a group's samples into codes, and the plainest two of them."""

import enum
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.samples.wide import binning, bins, dictionary, probe, scale_offset
from lic_formats.samples.wide.keys import Coded, SampleFormat, narrowest
from lic_formats.toolkit.fields import FieldReader, number


class Mapping(enum.IntEnum):
    FRAME_OF_REFERENCE = 0
    DICTIONARY = 1
    SCALE_OFFSET = 2
    BINS = 3


class Survey(NamedTuple):
    """What the choice of a mapping rests on."""

    patches: NDArray[Any]
    found: dictionary.Distinct | None
    scaling: scale_offset.ScaleOffset | None

    @classmethod
    def of(cls, words: NDArray[Any], patches: NDArray[Any], fmt: SampleFormat) -> "Survey":
        found = dictionary.find_distinct(words, patches, fmt)
        return cls(patches, found, scale_offset.find(patches, fmt))


def apply(
    words: NDArray[Any], nodata: NDArray[Any] | None, survey: Survey, fmt: SampleFormat
) -> Coded:
    mapping, (codes, side_info) = _choose(words, nodata, survey, fmt)
    return codes, number(mapping) + side_info


def undo(
    fields: FieldReader, codes: NDArray[Any], nodata: NDArray[Any] | None, fmt: SampleFormat
) -> Any:
    match fields.number(max(Mapping), "the mapping"):
        case Mapping.FRAME_OF_REFERENCE:
            highest = (1 << fmt.bits) - 1
            least = fields.number(highest, "the least key")
            step = fields.number(highest, "the step")
            keys = np.multiply(codes, fmt.word.type(step), dtype=fmt.word)
            keys += least
            return fmt.words(keys)
        case Mapping.DICTIONARY:
            return dictionary.undo(fields, codes, fmt)
        case Mapping.SCALE_OFFSET:
            return scale_offset.undo(fields, codes, nodata, fmt)
        case _:
            fmt = fmt.read_shift(fields)
            return fmt.words(bins.join(fields, codes, nodata, fmt.word))


def _choose(
    words: NDArray[Any], nodata: NDArray[Any] | None, survey: Survey, fmt: SampleFormat
) -> tuple[Mapping, Coded]:
    patches, found, scaling = survey
    if found and scaling and (coded := scale_offset.apply_distinct(scaling, found, nodata, fmt)):
        return Mapping.SCALE_OFFSET, coded
    # A long dictionary is the last resort: a scaling, or a codec that meets repeats, does without.
    if found and found.is_long() and (scaling or probe.has_repeats(words, nodata)):
        found = None
    if found and dictionary.pays(found, patches, fmt):
        return Mapping.DICTIONARY, dictionary.apply(found, fmt)
    if scaling and (coded := scale_offset.apply(scaling, words, nodata, fmt)):
        return Mapping.SCALE_OFFSET, coded
    if fmt.kind != "f" or (found and len(found.words) == 1):
        return Mapping.FRAME_OF_REFERENCE, _frame_of_reference(fmt.keys(words), fmt.keys(patches))
    fmt = fmt.fitted(words)
    keys = fmt.keys(words)
    codes, side_info = bins.split(keys, nodata, binning.for_floats(keys, nodata, fmt))
    return Mapping.BINS, (codes, number(fmt.shift) + side_info)


def _frame_of_reference(keys: NDArray[Any], patches: NDArray[Any]) -> Coded:
    """Subtract the least key, and divide by the greatest common divisor."""
    least, last = int(keys.min()), int(keys.max())
    codes = keys - least
    step = math.gcd(int(np.gcd.reduce(patches - least, axis=None)), last - least) or 1
    if step > 1:
        steps = codes // step
        codes, step = (steps, step) if np.array_equal(steps * step, codes) else (codes, 1)
    return narrowest(codes, (last - least) // step), number(least) + number(step)
