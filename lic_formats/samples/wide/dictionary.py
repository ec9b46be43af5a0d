"""Dictionary coding of the few values that occur. A sample's code is its value's rank."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.errors import PayloadError
from lic_formats.samples.wide import probe
from lic_formats.samples.wide.keys import (
    RUN,
    Coded,
    SampleFormat,
    is_run,
    looked_up,
    narrowest,
    signed,
)
from lic_formats.samples.wide.numbers import decode_numbers, encode_numbers
from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array, Int, kernel
from lic_formats.toolkit.lanes import broadcast, store

#: A dictionary pays only if its values occur this often on average.
_MIN_USES = 3
_AMPLE_USES = 16
#: The search starts with room for this many values, which fits a processor's cache.
_USUAL_VALUES = 1 << 16
_MAX_VALUES = 1 << 20
_FEW_VALUES = 256
_HIGHEST_ORDER = 2
#: The golden ratio in 64 bits.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Distinct(NamedTuple):
    """The distinct words of a block."""

    #: In the order of their values.
    words: NDArray[Any]
    #: The id of each. Ids count the words in the order of their first occurrence.
    ids: NDArray[Any]
    #: For each sample, its word's id.
    inverse: NDArray[np.uint32]

    def is_long(self) -> bool:
        """Whether a dictionary of the words would be a fair part of the payload."""
        return len(self.words) > max(self.inverse.size // _AMPLE_USES, _FEW_VALUES)

    def coded(self, codes: NDArray[Any]) -> NDArray[Any]:
        """The block with one of the rising `codes` in place of each of `words`."""
        by_id = np.empty_like(self.words)
        by_id[self.ids] = codes
        return narrowest(looked_up(by_id, self.inverse), int(codes[-1]))


def find_distinct(words: NDArray[Any], patches: NDArray[Any], fmt: SampleFormat) -> Distinct | None:
    """Find the distinct words, unless there are too many."""
    seen, counts = np.unique(patches, return_counts=True)
    most = min(words.size // _MIN_USES + 1, _MAX_VALUES)
    # A background says nothing about the rest. Of those, some must meet even in a small sample.
    others = patches.size - int(counts.max())
    if others - (len(seen) - 1) < min(others**2 // (4 * most), others // _MIN_USES):
        return None
    inverse = np.empty(words.shape, np.uint32)
    for room in sorted({min(most, _USUAL_VALUES), most}):
        found, slots = np.empty(room, words.dtype), np.zeros(2 << room.bit_length(), np.uint32)
        if count := _factorise(words.ravel(), slots, found, inverse.ravel()):
            break
    if not count or (
        count > _FEW_VALUES and count * _MIN_USES > np.count_nonzero(words != seen[counts.argmax()])
    ):
        return None
    ids = np.argsort(fmt.keys(found[:count]))
    return Distinct(found[ids], ids, inverse)


def pays(found: Distinct, patches: NDArray[Any], fmt: SampleFormat) -> bool:
    """It does not where the values lie side by side anyway."""
    keys = fmt.fitted(found.words).keys(found.words)
    if len(keys) == 1:
        return False
    gaps = np.sort(np.diff(keys))
    step = 1 if fmt.kind == "f" else int(np.gcd.reduce(gaps))
    span = int(keys[-1] - keys[0]) // step
    if len(keys) <= _FEW_VALUES:
        return fmt.kind == "f" or span >= _FEW_VALUES
    if span >= _USUAL_VALUES and probe.is_flat(patches, np.zeros(patches.shape, bool)):
        return True
    return bool(gaps[len(gaps) // 2] > step)


def apply(found: Distinct, fmt: SampleFormat) -> Coded:
    fmt = fmt.fitted(found.words)
    steps, trials = fmt.keys(found.words), []
    for order in range(1, _HIGHEST_ORDER + 1):
        steps = np.diff(steps, prepend=steps.dtype.type(0))
        trials.append(number(order) + encode_numbers(signed(steps)))
    side_info = number(fmt.shift) + number(len(steps)) + min(trials, key=len)
    return found.coded(np.arange(len(steps))), side_info


def undo(fields: FieldReader, codes: NDArray[Any], fmt: SampleFormat) -> Any:
    fmt = fmt.read_shift(fields)
    count = fields.number(codes.size, "the number of values")
    order = fields.number(_HIGHEST_ORDER, "the dictionary's order")
    keys = decode_numbers(fields, count).astype(fmt.word)
    for _ in range(order):
        keys = keys.cumsum(dtype=keys.dtype)
    if int(codes.max()) >= count:
        raise PayloadError("a sample's rank is beyond the dictionary")
    return looked_up(fmt.words(keys), codes)


@kernel
def _factorise(words: Array, slots: Array, found: Array, inverse: Array) -> Int:
    """Number the words as they turn up, by a hash table. Return 0 if `found` is too short."""
    count, word_id, at = np.int64(0), np.int64(0), 0
    while at < words.size:
        word = words[at]
        if at == 0 or word != words[at - 1]:
            mixed = np.uint64(word) * _GOLDEN
            slot = np.int64((mixed ^ mixed >> np.uint64(32)) * _GOLDEN >> np.uint64(40))
            while True:
                slot &= slots.size - 1
                word_id = np.int64(slots[slot]) - 1
                if word_id < 0 or found[word_id] == word:
                    break
                slot += 1
            if word_id < 0:
                if count == found.size:
                    return 0
                found[count], slots[slot], word_id = word, count + 1, count
                count += 1
        elif is_run(words, at):
            store(inverse, at, broadcast(np.uint32(word_id), RUN))
            at += RUN
            continue
        inverse[at] = word_id
        at += 1
    return count
