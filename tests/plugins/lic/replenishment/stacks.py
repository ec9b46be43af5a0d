"""Generated stacks of the kinds that `replenishment` is for, and their golden payloads.

``python -m tests.plugins.lic.replenishment.stacks`` writes the payloads that do not exist yet.
"""

import functools

import numpy as np

from lic_formats.images.generated import sample_image
from lic_lic import codec
from lic_lic.efforts import EFFORTS
from lic_lic.models import BackEnds, replenishment
from tests.plugins.lic.tiles import scrambled
from tests.support import ROOT

GOLDEN = ROOT / "tests" / "golden" / "drawn"


def sprite(depth=8, height=30, width=45, channels=3, dtype=np.uint8, background="blocks"):
    """A small picture that crosses a still one, and rests for one frame."""
    stack = np.stack([sample_image(background, (height, width, channels), dtype)] * depth)
    figure = sample_image("text", (7, 7, channels), dtype)
    for time, frame in enumerate(stack):
        step = time - (time > 3)
        frame[step + 2 : step + 9, 3 * step : 3 * step + 7] = figure
    return stack


def scrolling(depth=6, height=32, width=60, channels=3, dtype=np.uint8):
    page = sample_image("text", (height + 5 * depth, width, channels), dtype)
    return np.stack([page[5 * time : 5 * time + height] for time in range(depth)])


def labels(depth=8, height=28, width=37, cells=9):
    """Each voxel has the 16-bit id of the nearest of some points."""
    shape = depth, height, width
    centres = scrambled((cells, 3), 1000) * shape // 1000
    distances = ((np.indices(shape).T[..., None, :] - centres) ** 2).sum(axis=-1).T
    return scrambled(cells, 65536, seed=1).astype(np.uint16)[distances.argmin(axis=0), None]


def clip(depth=4, height=24, width=32):
    """A photograph that moves, dithered to a palette of its own in each frame."""
    picture = sample_image("photo", (height, width + depth, 3)).astype(np.int64)
    frames = [
        (picture[:, time : time + width] + scrambled((height, width, 3), 16, time)) // 16 * 15
        + time
        for time in range(depth)
    ]
    return np.stack(frames).astype(np.uint8)


def encode_stack(stack, effort):
    encode_flat = functools.partial(codec.encode, effort=effort)
    return replenishment.encode_stack(stack, BackEnds(encode_flat, EFFORTS[effort].deep_graphics))


def decode_stack(payload, shape, dtype):
    return replenishment.decode_stack(payload, shape, dtype, codec.decode)


def payload_of(stack, effort):
    """A stack's payload, once it has decoded to that stack."""
    before = stack.copy()
    payload = encode_stack(stack, effort)
    decoded = decode_stack(payload, stack.shape, stack.dtype)
    np.testing.assert_array_equal(stack, before)
    np.testing.assert_array_equal(decoded, stack, strict=True)
    return payload


def golden_cases():
    """Each payload's path, stack and effort. Between them they take every row model and stage."""
    stacks = {
        "sprite": sprite(channels=4),
        "scrolling": scrolling(dtype=np.uint16),
        "labels": labels(),
        "clip": clip(),
    }
    cases = [(name, stack, effort) for name, stack in stacks.items() for effort in EFFORTS]
    cases.append(("narrow", sprite()[:, :, :5], "fast"))
    return [(GOLDEN / f"{name}_{effort}.payload", stack, effort) for name, stack, effort in cases]


if __name__ == "__main__":
    for path, stack, effort in golden_cases():
        if not path.exists():
            path.write_bytes(payload_of(stack, effort))
