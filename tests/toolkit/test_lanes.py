import numba
import numpy as np
import pytest

from lic_formats.toolkit import lanes
from lic_formats.toolkit.jit import helper, kernel
from lic_formats.toolkit.lanes import (
    broadcast,
    convert,
    load,
    multiply_halves,
    select,
    store,
    total,
)

WIDTH = 16


@helper
def doubled(vector):
    vector += vector
    return vector


@kernel
def arithmetic(pair, results):
    left, right = load(pair, 0, WIDTH), load(pair, WIDTH, WIDTH)
    store(results, 0, doubled(left) * right - 3)
    store(results, WIDTH, lanes.minimum(left, right))
    store(results, 2 * WIDTH, lanes.maximum(5, lanes.absolute(left)))
    store(results, 3 * WIDTH, select(left < right, 1 - left, 7))
    return lanes.count_true((left >= right) & (left != 0)), right[3]


@pytest.mark.parametrize("dtype", [np.float32, np.int32, np.int16])
def test_arithmetic_is_numpy_s(dtype):
    left, right = pair = np.random.default_rng(0).uniform(-999, 999, (2, WIDTH)).astype(dtype)
    results = np.zeros((4, WIDTH), dtype)
    assert arithmetic(pair, results) == ((left >= right).sum(), right[3])
    expected = [
        (left + left) * right - 3,
        np.minimum(left, right),
        np.maximum(5, abs(left)),
        np.where(left < right, 1 - left, 7),
    ]
    np.testing.assert_array_equal(results, expected)


def test_reinterpreting_changes_the_count_of_lanes_as_a_view_does():
    @kernel
    def run(data, words):
        store(words, 0, lanes.reinterpret(load(data, 1, 8), np.int32))

    data, words = np.arange(9, dtype=np.uint8), np.zeros(2, np.int32)
    run(data, words)
    assert words.tobytes() == data[1:].tobytes()


def test_conversions_keep_the_sign_of_their_source():
    @kernel
    def run(samples, results):
        unsigned = load(samples, 0, 4)
        signed = lanes.reinterpret(unsigned, np.int8)
        store(results, 0, convert(unsigned >> 1, np.int32))
        store(results, 4, convert(signed >> 1, np.int32) << 1)
        store(results, 8, convert(convert(signed, np.float32) / 2, np.int32))
        store(results, 12, convert(lanes.square_root(convert(unsigned, np.float32)), np.int32))
        store(results, 16, convert(unsigned > 9, np.int32) ^ broadcast(np.int32(2), 4))

    results = np.zeros((5, 4), np.int32)
    run(np.array([0, 9, 128, 255], np.uint8), results)
    assert results.tolist() == [
        [0, 4, 64, 127],
        [0, 8, -128, -2],
        [0, 4, -64, 0],
        [0, 3, 11, 15],
        [2, 2, 3, 3],
    ]


def test_gathering_adds_the_start_to_each_offset():
    @kernel
    def run(values, offsets):
        store(values, 0, lanes.gather(values, 5, load(offsets, 0, 4)))

    values = np.arange(10, 20, dtype=np.float32)
    run(values, np.array([4, -5, 0, 0], np.int64))
    assert values[:4].tolist() == [19, 10, 15, 15]


@pytest.mark.parametrize("index", [0, -5, 1 << 40])
def test_prefetching_changes_nothing_at_any_index(index):
    values = np.arange(4)
    kernel(lambda values, index: lanes.prefetch(values, index))(values, index)
    assert values.tolist() == [0, 1, 2, 3]


def test_a_sum_adds_halves():
    values = np.array([1e8, 1, -1e8, 1], np.float32)  # from left to right this gives 1
    assert kernel(lambda values: total(load(values, 0, 4)))(values) == 2


@pytest.mark.parametrize("start", [-1, 5])
def test_bounds_checking_covers_every_lane(start):
    read = numba.njit(lambda array, at: total(load(array, at, 4)), boundscheck=True)
    write = numba.njit(lambda array, at: store(array, at, load(array, 0, 4)), boundscheck=True)
    values = np.arange(8, dtype=np.int32)
    assert read(values, 4) == 22
    for access in read, write:
        with pytest.raises(IndexError):
            access(values, start)


def test_halves_are_multiplied_as_signed_pairs_and_the_sum_wraps():
    @kernel
    def products(left, right, out):
        store(out, 0, multiply_halves(load(left, 0, 4), load(right, 0, 4)))

    left = np.array([1, 2, -3, 4, 32767, 32767, -32768, -32768], np.int16)
    right = np.array([5, 6, 7, -8, 32767, -32768, -32768, -32768], np.int16)
    out = np.zeros(4, np.int32)
    products(left.view(np.int32), right.view(np.int32), out)
    assert out.tolist() == [17, -53, -32767, -(2**31)]


@kernel
def shuffles(pair, indices, results):
    left, right = load(pair, 0, 8), load(pair, 8, 8)
    store(results, 0, lanes.interleave(left, right))
    store(results, 16, lanes.concatenate(lanes.second_half(left), lanes.first_half(right)))
    store(results, 24, lanes.permute(right, load(indices, 0, 8)))


@pytest.mark.parametrize("dtype", [np.int32, np.uint16])
def test_lanes_change_places(dtype):
    results, indices = np.zeros(32, dtype), np.array([7, 0, 0, 3, 9, -1, 2, 1], np.int32)
    shuffles(np.arange(16, dtype=dtype), indices, results)
    assert results[:16].tolist() == [0, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15]
    assert results[16:24].tolist() == [4, 5, 6, 7, 8, 9, 10, 11]
    assert results[24:].tolist() == [15, 8, 8, 11, 9, 15, 10, 9]
