"""numpy's basic indexing, as a rising range for each axis and what is left to do in memory."""

import operator
from typing import Any, NamedTuple

import numpy as np

from lic_formats.errors import UsageError


class ArrayIndexError(UsageError, IndexError):
    """numpy raises an IndexError for a wrong index, and iterating callers wait for one."""


class Selection(NamedTuple):
    ranges: list[range]
    #: Turns the array of those ranges into the result: it drops, reverses and adds axes.
    finish: tuple[Any, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the result."""
        lengths = [len(it) for it in self.ranges]
        unnamed = len(lengths) - sum(it is not None and it is not ... for it in self.finish)
        shape: list[int] = []
        for part in self.finish:
            count = 0 if part is None else unnamed if part is ... else 1
            taken, lengths = lengths[:count], lengths[count:]
            shape += [1] if part is None else [] if part == 0 else taken
        return *shape, *lengths

    @property
    def undo(self) -> tuple[Any, ...]:
        """Turns an array like the result into a view like the array of the ranges.

        >>> chosen = select((-1, None, slice(8, 2, -2)), (5, 10))
        >>> chosen.shape, np.empty(chosen.shape)[chosen.undo].shape
        ((1, 3), (1, 3))
        """
        return tuple(0 if it is None else None if it == 0 else it for it in self.finish)


def select(key: object, shape: tuple[int, ...]) -> Selection:
    """
    >>> select((-1, None, slice(8, 2, -2)), (5, 10))
    Selection(ranges=[range(4, 5), range(4, 9, 2)], finish=(0, None, slice(None, None, -1)))
    """
    parts = key if isinstance(key, tuple) else (key,)
    if sum(it is ... for it in parts) > 1:
        raise ArrayIndexError("an index can only have a single ellipsis")
    unnamed = len(shape) - sum(it is not None and it is not ... for it in parts)
    if unnamed < 0:
        raise ArrayIndexError(f"too many indices for an array of {len(shape)} axes")
    ranges: list[range] = []
    finish: list[Any] = []
    for part in parts:
        axis = len(ranges)
        if part is None or part is ...:
            ranges += map(range, shape[axis : axis + unnamed] if part is ... else ())
            finish.append(part)
        elif isinstance(part, slice):
            chosen = _sliced(part, shape[axis])
            finish.append(slice(None, None, -1 if chosen.step < 0 else 1))
            ranges.append(_rising(chosen))
        else:
            place = _place(part, axis, shape[axis])
            ranges.append(range(place, place + 1))
            finish.append(0)
    return Selection([*ranges, *map(range, shape[len(ranges) :])], tuple(finish))


def _sliced(part: slice, length: int) -> range:
    try:
        return range(length)[part]
    except (TypeError, ValueError) as error:
        raise ArrayIndexError(f"{part!r} is no index: {error}") from None


def _rising(chosen: range) -> range:
    if len(chosen) < 2:
        return range(chosen.start, chosen.start + len(chosen))
    ends = chosen[0], chosen[-1]
    return range(min(ends), max(ends) + 1, abs(chosen.step))


def _place(part: Any, axis: int, length: int) -> int:
    if not isinstance(part, bool | np.bool_):  # To numpy, a truth value is a mask.
        try:
            return range(length)[operator.index(part)]
        except IndexError:
            raise ArrayIndexError(
                f"index {part} is out of bounds for axis {axis} with size {length}"
            ) from None
        except TypeError:
            pass
    raise ArrayIndexError(
        f"an index is made of integers, slices, ... and None, not of {type(part).__name__}; "
        "read the part that you need first, and index that"
    )
