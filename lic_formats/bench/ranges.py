"""A range of an option's values, typed as FIRST..LAST or FIRST..LAST:STEP."""

import re
from fractions import Fraction

from lic_formats.errors import UsageError
from lic_formats.plugin import Option, OptionValue

_NUMBER = r"\s*([-+]?(?:\d{1,20}(?:\.\d{1,20})?|\.\d{1,20}))\s*"
_RANGE = re.compile(rf"{_NUMBER}\.\.(?!\.){_NUMBER}(?::{_NUMBER})?", re.ASCII)
_MOST_VALUES = 1000


def is_range(option: Option, text: str) -> bool:
    return type(option.default) in (int, float) and (".." in text or ":" in text)


def values_in(option: Option, text: str) -> list[OptionValue]:
    """From FIRST up to LAST, which is included if a step lands on it.

    >>> values_in(Option("gain", 1.0, ""), "0..0.3:0.1")
    [0.0, 0.1, 0.2, 0.3]
    """
    subject = f"the range {text!r} of option {option.name!r}"
    if not (match := _RANGE.fullmatch(text)):
        raise UsageError(f"{subject} must be FIRST..LAST or FIRST..LAST:STEP, as in 0..40:5")
    first, last, step = map(Fraction, match.groups("1"))
    if step <= 0 or last < first:
        raise UsageError(f"{subject} must go upwards, by a step above 0")
    if (count := (last - first) // step + 1) > _MOST_VALUES:
        raise UsageError(f"{subject} has {count} values; give a step that leaves {_MOST_VALUES}")
    values = (first + index * step for index in range(count))
    return [option.checked(int(it) if it.denominator == 1 else float(it)) for it in values]
