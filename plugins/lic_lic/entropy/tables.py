"""Lists of small whole numbers, such as run lengths and frequencies, in few bytes.

>>> writer = TableWriter()
>>> writer.numbers([0] * 500 + [70_000])
>>> len(writer.finish())
7
>>> int(TableReader(writer.finish()).numbers(501, maximum=2**20)[-1])
70000

A number plus one is written as its bit length, in unary, and then its remaining bits, through the
toolkit's arithmetic coder. Each list learns its own odds: of the length given the previous number's
length, and of the first bits given the length.
"""

import itertools
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from lic_formats.plugin import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.arithmetic import CERTAIN, Coder, code_bit, exhausted
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine

_LONGEST = 25  # bits after the leading one: enough to count any tile's pixels
_LEARNT_BITS = 2
_MOST_BYTES = 80  # of one number, were every decision as unlikely as can be
_STRONGEST_COUNT = 1023


class TableWriter:
    """Collects lists of numbers, from 0 to 2**25, into one string of bytes."""

    def __init__(self, lists: Iterable[Array] = ()) -> None:
        """Lists that are given here are flat int32, and are not copied."""
        self._lists = list(lists)

    def copy(self) -> "TableWriter":
        return TableWriter(self._lists)

    def numbers(self, values: ArrayLike) -> None:
        self._lists.append(np.array(values, np.int32).ravel())

    def number(self, value: int) -> None:
        self.numbers([value])

    def finish(self) -> bytes:
        ends = list(itertools.accumulate([values.size for values in self._lists], initial=0))
        coder = arithmetic.encoder(_MOST_BYTES * ends[-1])
        if ends[-1]:
            _code_lists(coder, np.concatenate(self._lists), np.array(ends), _new_counts())
        return arithmetic.finish(coder)


class TableReader:
    """Reads the lists back in order. The caller knows how long each is."""

    def __init__(self, data: bytes) -> None:
        self._coder = arithmetic.decoder(data)
        self._counts = _new_counts()

    def numbers(self, count: int, maximum: int) -> Array:
        values = np.zeros(count, np.int32)
        highest = _code_lists(self._coder, values, np.array((0, count), np.int64), self._counts)
        if highest < 0:
            raise PayloadError("the payload ends in the middle of a table")
        if highest > maximum:
            raise PayloadError(f"a table in the payload holds {highest}, above {maximum}")
        return values

    def number(self, maximum: int) -> int:
        return int(self.numbers(1, maximum)[0])

    def finish(self) -> None:
        arithmetic.check_end(self._coder)


def _new_counts() -> Array:
    """How often each decision went each way: for lengths, and for first bits."""
    return np.empty((2, _LONGEST + 1, _LONGEST + 1, 2), np.int32)


@kernel
def _code_lists(coder: Coder, values: Array, ends: Array, counts: Array) -> Int:
    """Return the highest number, or -1 if the coder ran out."""
    for index in range(1, ends.size):
        counts[:] = 0
        _code_numbers(coder, values[ends[index - 1] : ends[index]], counts)
    highest = np.int32(0)
    for index in range(values.size):
        highest = max(highest, values[index])
    return -1 if exhausted(coder) else highest


@helper
def _code_numbers(coder: Coder, values: Array, counts: Array) -> None:
    previous = np.int64(0)
    for index in range(values.size):
        if exhausted(coder):
            return
        given = np.int64(values[index]) + 1
        length = np.int64(0)
        while length < _LONGEST and _decide(
            coder, counts[0, previous, length], np.int64(given >> length > 1)
        ):
            length += 1
        value = np.int64(1)
        for place in range(length - 1, -1, -1):
            node = value if value < 1 << _LEARNT_BITS else 0
            value += value + _decide(coder, counts[1, length, node], given >> place & 1)
        values[index] = value - 1
        previous = length


@routine
def _decide(coder: Coder, seen: Array, bit: Int) -> Int:
    """Code a bit by how often it was 0 and 1 before, each count starting from a half."""
    chance = np.uint32(CERTAIN * (2 * seen[1] + 1)) // np.uint32(2 * (seen[0] + seen[1] + 1))
    coded = code_bit(coder, bit, chance)
    seen[coded] += 1
    if seen[coded] > _STRONGEST_COUNT:
        seen[0] >>= 1
        seen[1] >>= 1
    return coded
