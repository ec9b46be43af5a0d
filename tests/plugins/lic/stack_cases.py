"""Generated stacks, and the golden payloads of stacks that every later release must decode.

``python -m tests.plugins.lic.stack_cases write`` adds the payloads that do not exist yet. Without
an argument it decodes and fuzzes them, which `test_stacks_golden` does under bounds checks.
"""

import random
import sys

import numpy as np

from lic_formats.errors import PayloadError
from lic_formats.testing.fuzzing import mutated
from lic_lic.efforts import EFFORTS
from lic_lic.encoder import deep
from lic_lic.models import Model
from lic_lic.payload import DEEP, Transformed, decode
from lic_lic.transforms import Transform
from tests.formats import FUZZ_CASES
from tests.golden import FILES
from tests.plugins.lic.tiles import scrambled

FOLDER = FILES.with_name("stacks")


def scene(depth, height, width, channels=1, dtype=np.uint8, noise=3, texture=60):
    """A rough texture that stays, on slopes that drift, under noise that is new in each slice."""
    z, y, x, c = np.indices((depth, height, width, channels))
    slopes = abs((2 * x + y + 3 * z + 9 * c) % 128 - 64)
    rough = scrambled((height, width, 1), texture)
    gain = 1 if np.dtype(dtype).itemsize == 1 else 41
    return ((slopes + rough) * gain + scrambled(z.shape, noise, seed=1)).astype(dtype)


def masked(depth, height, width, background=0):
    """A ball of `scene` in an even background."""
    z, y, x, _ = np.indices((depth, height, width, 1))
    inside = (2 * y - height) ** 2 + (2 * x - width) ** 2 + 9 * z * z < min(height, width) ** 2 // 2
    return np.where(inside, scene(depth, height, width) + 20, background).astype(np.uint8)


def spectrum(depth, height, width):
    """Bands that each mix two materials otherwise."""
    materials, shares = scrambled((2, height, width, 1), 200), scrambled((depth, 2), 9, seed=2)
    noise = scrambled((depth, height, width, 1), 2, seed=3)
    return (np.tensordot(shares + 1, materials, 1) + noise).astype(np.uint16)


def stretched(depth, height, width):
    factors = np.arange(3, 3 + depth, dtype=np.uint16).reshape(-1, 1, 1, 1)
    return scene(depth, height, width, noise=1) * factors


def _for_all_transforms():
    """Six bands last, one of them twice, with opaque alpha, enlarged, on a coarse scale."""
    grey = scene(5, 20, 24)[[0, 1, 2, 1, 3, 4]].repeat(2, axis=1).repeat(2, axis=2)
    with_alpha = np.concatenate([grey * np.uint16(257), np.full(grey.shape, 65535, np.uint16)], 3)
    return np.ascontiguousarray(np.moveaxis(with_alpha, 0, 2))


_NONE = ()
#: For each file: what makes the stack, and the model and transforms of its payload.
CASES = {
    "stored_constant": (
        lambda: np.full((3, 4, 5, 2), 7, np.uint8),
        Model.STORED,
        (Transform.REDUNDANT_CHANNELS,),
    ),
    "apart": (lambda: scene(3, 19, 21, 2, texture=1), Model.INTRA, _NONE),
    "differences_8": (lambda: scene(4, 24, 30, 3), Model.FRAME_DIFFERENCE, _NONE),
    "differences_16": (lambda: spectrum(4, 20, 30), Model.FRAME_DIFFERENCE, _NONE),
    "all_steps": (_for_all_transforms, Model.FRAME_DIFFERENCE, tuple(DEEP.transforms)[:-1]),
    "slice_levels": (
        lambda: stretched(2, 64, 64),
        Model.FRAME_DIFFERENCE,
        (Transform.SLICE_HISTOGRAM_PACKING,),
    ),
    "linear": (lambda: scene(5, 30, 40), Model.LINEAR, _NONE),
    "fitted_small": (lambda: scene(3, 20, 22, 4, np.uint16), Model.CASCADE, _NONE),
    "fitted_colour": (lambda: scene(5, 64, 64, 3, noise=1), Model.CASCADE, _NONE),
    "fitted_masked": (lambda: masked(20, 48, 50), Model.CASCADE, _NONE),
    "fitted_bands": (lambda: spectrum(4, 72, 72), Model.CASCADE, _NONE),
    "fitted_runs": (lambda: scene(101, 9, 10), Model.CASCADE, _NONE),
    "fitted_folded": (lambda: scene(3, 300, 2), Model.CASCADE, _NONE),
    "adaptive_grey": (lambda: scene(19, 12, 14, 1, np.uint16), Model.WLS, _NONE),
    "adaptive_colour": (lambda: scene(4, 14, 16, 3), Model.WLS, _NONE),
    "adaptive_rows": (lambda: scene(9, 1, 30, 2), Model.WLS, _NONE),
}


def golden(name):
    """A case's payload and its stack."""
    return (FOLDER / f"{name}.bin").read_bytes(), CASES[name][0]()


def coded(name):
    """A case's payload by today's encoder."""
    make, model, transforms = CASES[name]
    transformed = Transformed(make())
    for transform in transforms:
        transformed = transformed.after(transform)
    return deep.payload(transformed, model, EFFORTS["fast"])


def fuzz(name, cases):
    """Decode changed payloads, some as another shape. Returns how many were refused."""
    (payload, stack), rng, refused = golden(name), random.Random(name), 0
    for _ in range(cases):
        shape = stack.shape
        if rng.random() < 0.2:
            shape = (rng.choice((2, 3, 70)), *rng.choices((1, 2, 33), k=2), shape[3])
        try:
            decoded = decode(mutated(payload, rng), shape, stack.dtype)
            assert (decoded.shape, decoded.dtype) == (shape, stack.dtype)
        except PayloadError:
            refused += 1
    return refused


def harden():
    for name in CASES:
        payload, stack = golden(name)
        for data in payload, coded(name):
            assert np.array_equal(decode(data, stack.shape, stack.dtype), stack), name
        print(f"lic {name}: {fuzz(name, FUZZ_CASES)} of {FUZZ_CASES} refused", flush=True)


def _write():
    FOLDER.mkdir(exist_ok=True)
    for name in CASES:
        if not (path := FOLDER / f"{name}.bin").exists():
            print(name, path.write_bytes(coded(name)))


if __name__ == "__main__":
    _write() if sys.argv[1:] == ["write"] else harden()
