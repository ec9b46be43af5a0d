"""Transposition of samples between a slice's rows and its diagonals, in blocks of 8 by 8.

A staging buffer has a line for each of 8 diagonals and each channel, indexed by row.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import convert, load, prefetch, store
from lic_lic.models.linear.neighbours import SKEW
from lic_lic.primitives.shuffles import Octet, interleaved

STAGED = 8
#: How many samples ahead a row is fetched into the cache.
_PREFETCH_DISTANCE = 64


class FlatStack(NamedTuple):
    """A stack's samples, in one of two flat arrays. The other is empty."""

    narrow: Array
    wide: Array
    depth: int
    height: int
    width: int
    channels: int

    @classmethod
    def of(cls, stack: Array) -> "FlatStack":
        flat = np.require(stack, requirements=("C", "W")).reshape(-1)
        if stack.itemsize == 1:
            return cls(flat, np.empty(0, np.uint16), *stack.shape)
        return cls(np.empty(0, np.uint8), flat, *stack.shape)


@helper
def row_range(samples: FlatStack, diagonal: Int) -> tuple[Int, Int]:
    """The first row that a diagonal crosses, and the one after the last."""
    first = max(0, (diagonal - samples.width) // SKEW + 1)
    return first, min(samples.height, diagonal // SKEW + 1)


@routine
def transfer(samples: FlatStack, index: Int, diagonal: Int, buffer: Array, unstaging: Int) -> None:
    """Fill a buffer with the diagonals of a slice from `diagonal` on, or empty it into them."""
    channels, line = samples.channels, buffer.shape[1]
    origin = (index * samples.height * samples.width + diagonal) * channels
    step = (samples.width - SKEW) * channels
    row, whole_end = row_range(samples, diagonal)
    whole_first, end = row_range(samples, diagonal + STAGED - 1)
    while row < end:
        if whole_first <= row < whole_end and whole_end - whole_first >= STAGED:
            row = min(row, whole_end - STAGED)
            for ahead in range(row, row + STAGED):
                if samples.wide.size:
                    prefetch(samples.wide, origin + ahead * step + _PREFETCH_DISTANCE)
                else:
                    prefetch(samples.narrow, origin + ahead * step + _PREFETCH_DISTANCE)
            for column in range(0, STAGED * channels, STAGED):
                at, staged = origin + row * step + column, column * line + row
                if unstaging:
                    block = interleaved(_read(buffer, staged, line))
                    if samples.wide.size:
                        _write(samples.wide, at, step, block)
                    else:
                        _write(samples.narrow, at, step, block)
                else:
                    if samples.wide.size:
                        block = _read(samples.wide, at, step)
                    else:
                        block = _read(samples.narrow, at, step)
                    _write(buffer, staged, line, interleaved(block))
            row += STAGED
        else:
            left = diagonal - SKEW * row
            for column in range(
                max(-left, 0) * channels, min(samples.width - left, STAGED) * channels
            ):
                at, staged = origin + row * step + column, column * line + row
                if samples.wide.size:
                    _move(samples.wide, at, buffer, staged, unstaging)
                else:
                    _move(samples.narrow, at, buffer, staged, unstaging)
            row += 1


@helper
def _move(flat: Array, at: Int, buffer: Array, staged: Int, unstaging: bool) -> None:
    if unstaging:
        store(flat, at, convert(load(buffer, staged, 1), flat.dtype.type))
    else:
        store(buffer, staged, convert(load(flat, at, 1), np.uint16))


@helper
def _read(array: Array, at: Int, step: Int) -> Octet:
    return (
        convert(load(array, at, STAGED), np.uint16),
        convert(load(array, at + step, STAGED), np.uint16),
        convert(load(array, at + 2 * step, STAGED), np.uint16),
        convert(load(array, at + 3 * step, STAGED), np.uint16),
        convert(load(array, at + 4 * step, STAGED), np.uint16),
        convert(load(array, at + 5 * step, STAGED), np.uint16),
        convert(load(array, at + 6 * step, STAGED), np.uint16),
        convert(load(array, at + 7 * step, STAGED), np.uint16),
    )


@helper
def _write(array: Array, at: Int, step: Int, block: Octet) -> None:
    for row in range(STAGED):
        store(array, at + row * step, convert(block[row], array.dtype.type))
