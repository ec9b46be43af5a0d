"""Generated blocks, each of which takes its own way through `lic_formats.samples.block`.

They are made with integers and with IEEE's basic operations, so they are the same everywhere.
"""

import contextlib
import functools
import random

import numpy as np

from lic_formats.errors import PayloadError
from lic_formats.samples.block import decode_block, encode_block
from lic_formats.testing import sample_image
from lic_formats.testing.fuzzing import mutated


def generated(kind, shape, dtype=np.uint8, seed=0):
    depth, height, width, channels = shape
    return sample_image(kind, (depth * height, width, channels), dtype, seed).reshape(shape)


def noise(shape, seed=0):
    """Floats from -1 to 1, with 48 random bits."""
    parts = [
        generated("noise", shape, np.uint16, 3 * seed + it).astype(np.int64) for it in range(3)
    ]
    return (parts[0] << 32 | parts[1] << 16 | parts[2]) / 2**47 - 1


def smooth(shape):
    z, y, x, _ = np.indices(shape) / 37
    return (x - 0.3) * (y + z + 1) / (1 + x * x + y * y * y)


def with_nodata(block, *fills):
    """A lake of the first fill value, and specks of each."""
    block, specks = block.copy(), generated("noise", block.shape, seed=9)
    block[:, 2:9, 3:14] = fills[0]
    for at, fill in enumerate(fills):
        block[specks // 8 == at] = fill
    return block


def with_exceptions(block, *values):
    """The values at the first sample, at the last, and evenly between them."""
    block = block.copy()
    block.ravel()[np.arange(len(values)) * (block.size - 1) // (len(values) - 1)] = values
    return block


@functools.cache
def blocks():
    """{name: block}"""
    small, large = (2, 14, 20, 1), (1, 40, 48, 1)
    counts, fine = generated("photo", large), generated("photo", small, np.uint16)
    gains = np.array([0.37, 1.91])
    odd = noise(small).astype("f4")
    odd.view("u4")[0, 0, :6, 0] = 0x7FC00123, 0xFF800001, 0x7F800000, 1 << 31, 0, 1
    return {
        "bool": generated("text", small) > 9,
        "int8": generated("blocks", small).view("i1") % 3 - 1,
        "int16_colour": generated("photo", (2, 6, 9, 3)).astype("i2") - 100,
        "noise16": generated("noise", (2, 5, 7, 1), np.uint16),
        "six_channels": generated("photo", (2, 7, 9, 6)),
        "bands_last": generated("photo", (12, 14, 5, 1)) / 255,
        "constant": np.full(small, -2.5, "f4"),
        "steps": fine.astype("i8") * 1000 - 7,
        "ids": generated("blocks", large).astype("u8") * np.uint64(0x9E3779B97F4A7C15),
        "curve": np.sqrt(counts.astype("f8")),
        "decimals": np.rint(noise(small) * 1e5) / 1000,
        "scaled": counts.astype("f4") * np.float32(0.37) - np.float32(11.3),
        "scaled_with_holes": with_nodata(counts.astype("f4") * np.float32(0.37) - 11, np.nan),
        "scaled_finely": (fine // 16).astype("f4") * np.float32(0.37) + np.float32(11.3),
        "gain_by_slice": generated("photo", (2, 46, 46, 1)) * gains.reshape(2, 1, 1, 1) + 3,
        "gain_by_channel": (generated("photo", (1, 46, 46, 2)) * gains).astype("f4"),
        "gain_by_column": generated("photo", (1, 46, 46, 2)).reshape(1, -1, 2, 1) * gains[:, None],
        "around_zero": odd,
        "half": noise(small).astype("f2"),
        "single_as_double": noise(small).astype("f4").astype("f8"),
        "complex": (noise(small) + 1j * noise(small, 1)).astype("c8"),
        "rain": np.maximum(noise(small), 0),
        "two_fills": with_nodata((noise(small) + 280).astype("f4"), 1e20, np.nan),
        "wide_counts": with_nodata((noise(small) * 1e6).astype("i4"), -(2**31)),
        "smooth_single": smooth(small).astype("f4"),
        "smooth_double": smooth((3, 14, 20, 1)),
        "grey_as_colour": noise((1, 14, 20, 1)).astype("f4").repeat(2, axis=3),
        "except_halves": with_exceptions(noise(small).astype("f2").astype("f4"), 0.1, -0.7, 1e30),
        "except_singles": with_exceptions(noise(small).astype("f4").astype("f8"), 0.1, -1e300),
        "except_steps": with_exceptions(fine.astype("i8") * 1000 - 7, 5, 2**63 - 1, -(2**63)),
        "except_gains": with_exceptions(
            with_nodata(generated("photo", (2, 46, 46, 1)) * gains.reshape(2, 1, 1, 1), np.nan),
            *(10.1, 20.2, 30.3),
        ),
    }


def fuzz(codec, cases, seed=0):
    """Decode damaged payloads of all the blocks, and return how many were refused."""
    rng, decoded = random.Random(seed), 0
    originals = [(encode_block(block, codec), block) for block in blocks().values()]
    for _ in range(cases):
        payload, block = rng.choice(originals)
        if rng.random() < 0.15:
            block = rng.choice(originals)[1]
        # The mappings' fields come last, and are few beside the codec's bytes.
        start = rng.choice((0, rng.randrange(len(payload)), max(len(payload) - 60, 0)))
        payload = payload[:start] + mutated(payload[start:], rng)
        with contextlib.suppress(PayloadError):
            found = decode_block(payload, block.shape, block.dtype, codec)
            assert (found.shape, found.dtype) == (block.shape, block.dtype)
            decoded += 1
    return cases - decoded
