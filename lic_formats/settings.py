"""The limits and the thread count: a caller's keyword, else the environment, else the default.

The environment is read at each call, and reaches where keywords do not: `Image.open` and workers.
"""

import os
from numbers import Integral

from lic_formats.errors import LimitError, UsageError

DEFAULT_FORMAT = "lic"

_MAX_BYTES = 4 << 30
_MAX_METADATA_BYTES = 64 << 20


def thread_count(given: int | None) -> int:
    if chosen := chosen_threads(given):
        return chosen
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return usable or 1


def chosen_threads(given: int | None) -> int:
    """0 if the number is left to us."""
    return _setting("threads", given, 0)


def decoded_limit(given: int | None) -> int:
    return _setting("max_bytes", given, _MAX_BYTES)


def check_decoded_size(size: int, given: int | None) -> None:
    limit = decoded_limit(given)
    if size > limit:
        raise LimitError(
            f"this would decode {size:,} bytes, above the limit of {limit:,}; read a region, or "
            "raise the limit with max_bytes= or the environment variable LIC_FORMATS_MAX_BYTES"
        )


def check_metadata_size(size: int) -> None:
    limit = _setting("max_metadata_bytes", None, _MAX_METADATA_BYTES)
    if size > limit:
        raise LimitError(
            f"the metadata unpacks to {size:,} bytes, above the limit of {limit:,}; raise the "
            "limit with the environment variable LIC_FORMATS_MAX_METADATA_BYTES"
        )


def check_environment() -> None:
    """Raise now for a bad variable, which would else fail each file of a run."""
    for keyword in "threads", "max_bytes", "max_metadata_bytes":
        _setting(keyword, None, 1)


def positive(name: str, value: object) -> int:
    """Return `value` if it is a whole number from 1 up, else raise UsageError about `name`."""
    if type(value) is int and value > 0:
        return value
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise UsageError(f"{name} must be a whole number from 1 up, not {value!r}")
    return int(value)


def _setting(keyword: str, given: int | None, default: int) -> int:
    if given is not None:
        return positive(keyword, given)
    variable = f"LIC_FORMATS_{keyword.upper()}"
    text = os.environ.get(variable, "").strip()
    return positive(variable, int(text) if text.isdecimal() else text) if text else default
