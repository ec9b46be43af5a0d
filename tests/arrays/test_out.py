"""`out=` fills the caller's array."""

import io
import tracemalloc
from multiprocessing import shared_memory

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import basic_indices

from lic_formats import DamageWarning, UsageError, decode, encode, imread, open_array
from tests.arrays.tiffs import ramp
from tests.support import assert_identical, flipped

STACK = ramp(2, 3, 20, 18, 3, dtype="u2")
STACK[1, 1] = STACK[1, 0]
DATA = encode(STACK, "ptec", tile_size=16, tile_depth=2)


def scattered(like):
    """A view with odd strides, and the array that it is in."""
    whole = np.full([2 * it + 1 for it in like.shape], 77, like.dtype, order="F")
    return whole[(*[slice(-2, None, -2)] * like.ndim, ...)], whole


@pytest.mark.parametrize(
    "image", [STACK, STACK[0, :, ..., 0], STACK[0, 0], STACK[0, 0, ..., 0] > 9]
)
def test_any_strides_are_filled_and_nothing_beside_them(image):
    out, whole = scattered(image)
    untouched = whole.copy()
    assert decode(encode(image, "ptec", tile_size=16), out=out) is out
    assert_identical(out, image)
    out[...] = untouched.flat[0]
    assert_identical(whole, untouched)


@settings(max_examples=60, deadline=None, database=None)
@given(basic_indices(STACK.shape, allow_newaxis=True))
def test_a_read_of_any_index_fills_out(key):
    expected = np.asarray(STACK[key])
    out = scattered(expected)[0]
    assert open_array(DATA).read(key, out=out) is out
    assert_identical(out, expected)


def test_shared_memory_a_region_and_the_other_byte_order():
    expected = STACK[:, :, 3:19, 1:17]
    memory = shared_memory.SharedMemory(create=True, size=expected.nbytes)
    try:
        imread(
            io.BytesIO(DATA),
            region=(1, 3, 17, 19),
            out=np.ndarray(expected.shape, ">u2", memory.buf),
        )
        assert bytes(memory.buf[: expected.nbytes]) == expected.astype(">u2").tobytes()
    finally:
        memory.close()
        memory.unlink()


def test_no_copy_of_the_whole_is_made():
    image = ramp(4, 4, 256, 256)
    data, out = encode(image, effort="fast", tile_depth=1), np.empty(image.shape[::-1], "u1").T
    array = open_array(data, threads=1)
    for read in lambda: decode(data, out=out, threads=1), lambda: array.read(out=out):
        read()
        tracemalloc.start()
        read()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < image.nbytes // 2


def test_salvage_puts_zeros_in_place_of_lost_tiles():
    damaged, out = flipped(DATA, 8 * len(DATA) - 9), np.full_like(STACK, 999)
    with pytest.warns(DamageWarning):
        decode(damaged, salvage=True, out=out)
    assert set(out[out != STACK]) == {0}


@pytest.mark.parametrize(
    ("out", "message"),
    [
        (np.empty(STACK.size, "u2"), r"shape \(6480,\), and what is read has \(2, 3, 20, 18, 3\)"),
        (np.empty(STACK.shape, "i2"), "dtype int16, and what is read has uint16"),
        (np.frombuffer(STACK.tobytes(), "u2").reshape(STACK.shape), "read-only"),
        (np.lib.stride_tricks.as_strided(np.empty(1, "u2"), STACK.shape, [0] * 5), "broadcast"),
        (bytearray(STACK.nbytes), "numpy array, not bytearray"),
    ],
)
def test_an_array_that_does_not_fit_is_refused(out, message):
    with pytest.raises(UsageError, match=message):
        decode(DATA, out=out)
    with pytest.raises(UsageError, match=message):
        open_array(DATA).read(out=out)
