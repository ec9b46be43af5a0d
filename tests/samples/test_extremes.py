"""The encoder's searches compute with the samples, and must not fail or warn on any of them."""

import numpy as np
import pytest

from lic_formats.container.layout.frame import DTYPES
from lic_formats.container.payload import decode_payload, encode_payload
from tests.float_states import STATES, disturbed
from tests.formats import FUZZ_CASES
from tests.samples.blocks import blocks
from tests.samples.plain import CODECS
from tests.samples.test_block import round_trip
from tests.support import assert_identical

pytestmark = pytest.mark.filterwarnings("error")

SHAPES = (1, 16, 16, 1), (1, 1, 40, 1), (2, 47, 45, 1), (3, 9, 8, 2), (1, 150, 1, 1), (1, 3, 3, 1)


def extremes(dtype):
    if dtype.kind != "f":
        least, greatest = np.iinfo(dtype).min, np.iinfo(dtype).max
        return np.array([least, least + 1, 0, 1, greatest // 2, greatest - 1, greatest], dtype)
    info = np.finfo(dtype)
    large = [info.max, info.max * 0.55, info.max / 1000, np.sqrt(info.max), np.inf, np.nan]
    sizes = np.array([*large, 0, info.tiny, info.smallest_subnormal, info.tiny / 3], dtype)
    signalling = np.array([np.inf], dtype).view(f"u{dtype.itemsize}") + 1
    return np.concatenate([sizes, -sizes, signalling.view(dtype)])


def patterned(rng, shape, dtype):
    """Something that a search takes an interest in, at any scale that the type has."""
    ks = rng.integers(0, rng.choice([2, 12, 200, 1000, 10**5, 2**40]), shape)
    ks = ks.cumsum(axis=2) if rng.random() < 0.3 else ks - ks.max() // 2 * rng.integers(2)
    if dtype.kind != "f":
        step, offset = rng.integers(2**63, size=2) >> rng.integers(64, size=2)
        return (ks * step + offset).astype(dtype)
    info = np.finfo(dtype)
    least = info.minexp - info.nmant
    exponents = [0, 0, least, info.minexp, info.maxexp - 11, rng.integers(least, info.maxexp)]
    step, offset = np.ldexp(rng.choice([1, 1e-3, 0.37], 2), rng.choice(exponents, 2))
    values = ks * step + offset * rng.integers(2)
    return values.astype(rng.choice([dtype, dtype, "f2", "f4"])).astype(dtype)


def extreme_block(code, seed):
    rng, dtype = np.random.default_rng(seed), np.dtype(code)
    shape = SHAPES[rng.integers(len(SHAPES))]
    if dtype.kind == "c":
        parts = np.dtype(f"f{dtype.itemsize // 2}")
        shape = (*shape[:3], 2 * shape[3])
    else:
        parts = dtype
    with np.errstate(all="ignore"):
        block = patterned(rng, shape, parts)
    anything = np.frombuffer(rng.bytes(64), parts)
    odd = rng.choice(rng.choice(np.append(extremes(parts), anything), 3), block.size)
    count = rng.choice([0, 1, 2, 3, block.size // 40, block.size // 4, block.size])
    block.ravel()[rng.choice(block.size, count, replace=False)] = odd[:count]
    return block.view(dtype)


@pytest.mark.parametrize("code", [it for it in DTYPES if it != "b1"])
def test_extreme_values_among_patterns_come_back(code):
    for seed in range(FUZZ_CASES // (1 if code in ("f4", "f8") else 6)):
        round_trip(extreme_block(code, seed))


@pytest.mark.parametrize("state", [*STATES, "raising"])
def test_no_floating_point_state_changes_a_byte(state):
    codec = CODECS["deep"]
    extreme = [extreme_block(code, seed) for code in ("f2", "f4", "f8") for seed in range(20)]
    for block in *blocks().values(), *extreme:
        entry, payload = encode_payload(block, codec, verify=False)
        with np.errstate(all="raise") if state == "raising" else disturbed(state):
            again = encode_payload(block, codec, verify=False)
            decoded = decode_payload(payload, entry, block.shape, block.dtype, codec, 2)
        assert again == (entry, payload)
        assert_identical(decoded, block)


def test_huge_values_among_decimals_come_back():
    block = np.random.default_rng(0).integers(0, 1000, (1, 16, 16, 1)) / 1000
    block[0, 0, :2, 0] = np.finfo("f8").max, 1e308
    round_trip(block)
