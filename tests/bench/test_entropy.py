"""Entropies against values worked out on paper, and against Pillow and the toolkit's predictor."""

import collections
import math

import numpy as np
import pytest
from PIL import Image

from lic_formats.bench.entropy import Entropies, entropies
from lic_formats.bench.measuring import Result
from lic_formats.bench.subjects import Animation
from lic_formats.bench.summary import entropy_line, mean_entropies
from lic_formats.testing import sample_image
from lic_formats.toolkit.predictors import median_edge, neighbours

#: Eight values. The residuals are 5, 2, 2, -8 and -2, 1, 2, 2, which takes each case of MED.
WORKED = np.array([[5, 7, 9, 1], [3, 6, 10, 4]], np.uint8)


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (WORKED, (3, 2)),
        (WORKED.astype(">i4"), (3, 2)),
        (np.stack([WORKED] * 3, axis=2), (9, 6)),
        (np.stack([WORKED] * 2)[..., None], (3, 2)),
        (np.zeros((3, 5), np.uint16), (0, 0)),
        (np.array([[True, False]]), (1, 1)),
        (np.array([[255, 0, 1, 1]], np.uint8), (1.5, 2)),
        (np.array([[0.0, -0.0], [np.nan, np.nan]], np.float32), (1.5, None)),
        (WORKED.astype(np.uint64), (3, None)),
        (WORKED.astype(np.complex128), (3, None)),
    ],
)
def test_worked_values(array, expected):
    assert entropies(array) == expected


def test_a_photograph_against_other_code():
    image = sample_image("photo", (30, 41))
    counts = collections.Counter()
    for (y, x), sample in np.ndenumerate(image):
        counts[int(sample) - median_edge(*neighbours(image, y, x)[:3])] += 1
    shares = [it / image.size for it in counts.values()]
    expected = Image.fromarray(image).entropy(), -sum(it * math.log2(it) for it in shares)
    assert entropies(image) == pytest.approx(expected)


def test_an_animation_has_none():
    assert entropy_line(entropies(Animation([Image.new("L", (2, 2))], b""))) == ""


def test_a_set_has_a_mean_only_of_what_each_image_has():
    results = [
        Result("set", "a", "one", False, 1, 1, entropy=2, residual_entropy=1),
        Result("set", "a", "two", False, 1, 1, entropy=2, residual_entropy=1),
        Result("set", "b", "one", False, 1, 1, entropy=5),
    ]
    assert mean_entropies(results) == {"set": Entropies(3.5, None)}
    assert entropy_line(Entropies(3.5, None)) == "Entropy: 3.500 bpp of the samples."
