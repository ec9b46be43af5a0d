import itertools

import numpy as np
import pytest

from lic_formats.toolkit import predictors
from lic_formats.toolkit.predictors import Neighbours, fold, neighbours, unfold, wrap

PLANE = np.arange(1, 21, dtype=np.uint8).reshape(4, 5)


@pytest.mark.parametrize(
    ("y", "x", "expected"),
    [
        (2, 2, (12, 8, 7, 9, 11, 3, 4)),
        (0, 0, (0, 0, 0, 0, 0, 0, 0)),
        (0, 3, (3, 3, 3, 3, 2, 3, 3)),
        (1, 1, (6, 2, 1, 3, 6, 2, 3)),
        (2, 0, (6, 6, 6, 7, 6, 1, 2)),
        (3, 4, (19, 15, 14, 15, 18, 10, 10)),
    ],
)
def test_neighbours_inside_and_at_each_border(y, x, expected):
    assert neighbours(PLANE, y, x) == expected


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (2, 2), (4, 5)])
def test_neighbours_come_before_the_sample(shape):
    plane = np.arange(1, np.prod(shape) + 1).reshape(shape)
    for y, x in np.ndindex(shape):
        assert max(neighbours(plane, y, x)) < plane[y, x]


def test_median_edge_is_the_median_of_its_three_guesses():
    for west, north, corner in itertools.product(range(5), repeat=3):
        median = sorted([west, north, west + north - corner])[1]
        assert predictors.median_edge(west, north, corner) == median


def test_gradients_of_a_ramp():
    ramp = np.add.outer(10 * np.arange(4), np.arange(5))
    assert predictors.gradients(neighbours(ramp, 2, 2)) == (3, 30)


@pytest.mark.parametrize(
    ("lean", "expected"),
    [(8, 64), (9, 52), (32, 52), (33, 40), (80, 40), (81, 16), (-9, 72), (-33, 80), (-81, 96)],
)
def test_gradient_adjusted_on_both_sides_of_each_threshold(lean, expected):
    near = Neighbours(16, 96, 68, 100, 0, 0, 0)
    assert predictors.gradient_adjusted(near, lean) == 16 * expected


@pytest.mark.parametrize("bits", [1, 8, 9, 16])
def test_wrapped_and_folded_errors_fill_the_range_and_restore_the_sample(bits):
    samples = np.arange(1 << bits, dtype=np.int64)
    for prediction in 0, samples[-1] // 3, samples[-1]:
        folded = fold(wrap(samples - prediction, bits))
        assert np.array_equal(np.sort(folded), samples)
        assert np.array_equal((prediction + unfold(folded)) % samples.size, samples)
