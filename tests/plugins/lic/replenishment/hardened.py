"""Golden payloads, odd shapes and bad payloads at some efforts, in a process of their own.

`test_replenishment` runs this with bounds checks, for a baseline processor.
"""

import random
import sys

import numpy as np
import pytest

from lic_formats.plugin import PayloadError
from lic_formats.testing.fuzzing import mutated
from lic_formats.toolkit.jit import kernel
from tests.formats import FUZZ_CASES
from tests.plugins.lic.replenishment.stacks import decode_stack, golden_cases, payload_of
from tests.plugins.lic.tiles import scrambled

_SHAPES = ((1, 3, 8, 1), (2, 3, 8, 3), (5, 3, 9, 2), (4, 4, 300, 4), (3, 40, 15, 1))


@kernel
def _item(array, index):
    return array[index]


def _originals(effort):
    for path, stack, its_effort in golden_cases():
        if its_effort == effort:
            payload = path.read_bytes()
            assert np.array_equal(decode_stack(payload, stack.shape, stack.dtype), stack), path
            yield payload, stack
    for shape in _SHAPES:
        for dtype in np.uint8, np.uint16:
            marks = scrambled((*shape[:3], 1), 5, seed=1) == 0
            stack = (scrambled(shape, np.iinfo(dtype).max + 1) * marks).astype(dtype)
            yield payload_of(stack, effort), stack


def _refusals(effort):
    rng, originals = random.Random(effort), list(_originals(effort))
    refused = 0
    for _ in range(FUZZ_CASES):
        payload, stack = rng.choice(originals)
        if rng.random() < 0.15:
            _, stack = rng.choice(originals)
        # Half of the changes spare the fields, so that they reach the model.
        spared = rng.choice((0, rng.randrange(len(payload))))
        payload = payload[:spared] + mutated(payload[spared:], rng)
        try:
            decoded = decode_stack(payload, stack.shape, stack.dtype)
            assert (decoded.shape, decoded.dtype) == (stack.shape, stack.dtype)
        except PayloadError:
            refused += 1
    return refused


if __name__ == "__main__":
    with pytest.raises(IndexError):
        _item(np.zeros(4)[:2], 2)
    for effort in sys.argv[1:]:
        print(effort, _refusals(effort), flush=True)
