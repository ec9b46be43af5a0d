"""Golden payloads of the linear model's stacks. As a program, it also gives them bad payloads."""

import random

import numpy as np

from lic_formats.errors import PayloadError
from lic_formats.testing.fuzzing import mutated
from lic_lic.models import linear
from tests.formats import FUZZ_CASES
from tests.golden import FILES
from tests.plugins.lic.tiles import scrambled

FOLDER = FILES.with_name("linear")
#: The shape, the type and the size of the noise. The first has the finest contexts.
STACKS = {
    "large": ((3, 400, 420, 1), np.uint8, 0),
    "colour": ((4, 30, 70, 3), np.uint8, 3),
    "noisy": ((2, 20, 25, 4), np.uint16, 3000),
    "tall": ((3, 70, 5, 2), np.uint16, 9),
}


def generated(name):
    """Slopes and steps that drift from slice to slice, under noise."""
    shape, dtype, noise = STACKS[name]
    z, y, x, channel = np.indices(shape)
    slopes = (x + z) * (y + 40 * channel) // 2000 + 50 * (x + z > 2 * y)
    return (slopes + scrambled(shape, noise + 1)).astype(dtype)


def payload_of(stack):
    payload = linear.encode_stack(stack)
    decoded = linear.decode_stack(payload, stack.shape, stack.dtype)
    np.testing.assert_array_equal(decoded, stack, strict=True)
    return payload


def check_golden(name):
    stack, payload = generated(name), (FOLDER / f"{name}.bin").read_bytes()
    np.testing.assert_array_equal(linear.decode_stack(payload, stack.shape, stack.dtype), stack)


def main():
    for name in STACKS:
        check_golden(name)
    generator, refused = random.Random(0), 0
    stacks = [generated(name) for name in STACKS if name != "large"]
    payloads = [payload_of(stack) for stack in stacks]
    for _ in range(FUZZ_CASES):
        stack, payload = generator.choice(stacks), mutated(generator.choice(payloads), generator)
        try:
            assert linear.decode_stack(payload, stack.shape, stack.dtype).shape == stack.shape
        except PayloadError:
            refused += 1
    print(refused, "refused")


if __name__ == "__main__":
    main()
