"""What holds for every model of `.lic`, whichever tile it is given."""

import contextlib
import ctypes
import itertools
import platform

import numpy as np
import pytest

from lic_formats.testing import KINDS, sample_image
from lic_lic.models import Model
from lic_lic.payload import FLAT
from tests.plugins.lic.tiles import payload_of, scrambled

pytestmark = pytest.mark.xdist_group("lic")

LEARNING = (Model.CASCADE, Model.QUICK_MIXING, Model.WLS, Model.THOROUGH_MIXING)
every_layout = pytest.mark.parametrize(
    ("channels", "dtype"), [*itertools.product((1, 2, 3, 4), ("uint8", "uint16"))]
)


@every_layout
@pytest.mark.parametrize("model", FLAT.models, ids=lambda it: it.name)
def test_every_kind_and_shape_comes_back(model, channels, dtype):
    sizes = (1, 1), (1, 37), (37, 1), (2, 2), (19, 35), (3, 401), (401, 3), (70, 67)
    coded = set()
    for kind, size in itertools.product(KINDS, sizes):
        with contextlib.suppress(OverflowError):
            payload_of(model.module, sample_image(kind, (*size, channels), dtype))
            coded |= {kind, size}
    assert coded >= {*KINDS, *sizes} - {"noise", "extremes"}


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("model", [Model.CASCADE, Model.WLS], ids=lambda it: it.name)
def test_values_far_outside_the_window_come_back(model, dtype):
    largest = np.iinfo(dtype).max
    for background in 0, largest // 2, largest:
        tile = np.full((40, 40, 1), background, dtype)
        tile[30, 10], tile[35, 30] = 0, largest
        assert len(payload_of(model.module, tile)) < tile.nbytes / 12


def harsh_tile(channels, dtype):
    """Long calm, in which all that fades reaches zero, between the wildest of bands."""
    largest = np.iinfo(dtype).max
    tile = np.zeros((400, 12, channels), dtype)
    tile[:10] = scrambled((10, 12, channels), 2) * largest
    tile[330:350] = scrambled((20, 12, 1), largest + 1)
    tile[350:380] = largest
    tile[370, 5] = 0
    tile[380:] = scrambled((20, 12, channels), 2)
    return tile


@pytest.mark.skipif(
    (platform.machine(), platform.libc_ver()[0]) != ("x86_64", "glibc"),
    reason="reads the SSE control register through glibc",
)
@every_layout
@pytest.mark.parametrize("model", LEARNING, ids=lambda it: it.name)
def test_no_denormal_or_infinity_arises(model, channels, dtype):
    # Denormal, zero divisor, overflow and underflow. "Invalid" can come from a register's unused
    # lanes, so it says nothing.
    faults, flush_to_zero = 0b11110, 0x8040
    tile = harsh_tile(channels, dtype)
    payload = payload_of(model.module, tile)
    libm, state = ctypes.CDLL("libm.so.6"), (ctypes.c_uint32 * 8)()
    libm.fegetenv(state)
    usual = bytes(state)
    state[7] = state[7] & ~faults | flush_to_zero
    libm.fesetenv(state)
    try:
        flushed = model.module.encode(tile)
        libm.fegetenv(state)
    finally:
        libm.fesetenv(usual)
    assert state[7] & (faults | flush_to_zero) == flush_to_zero
    assert flushed == payload
