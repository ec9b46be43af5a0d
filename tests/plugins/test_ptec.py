import statistics

import numpy as np
import pytest

import lic_formats
from lic_formats.plugin import PayloadError
from lic_ptec import directions, subimages
from lic_ptec.codec import decode, encode
from tests import corpus

PREDICTORS = [directions.even_even, directions.even_odd, directions.odd_even, directions.odd_odd]


def split(tile):
    parts = subimages.blank(tile.shape)
    for part in range(4):
        subimages.inside(parts, tile.shape, part)[:] = subimages.samples_of(tile, part)
        subimages.extend(parts, tile.shape, part)
    return parts


def predictions(tile, y, x):
    candidates = PREDICTORS[2 * (y % 2) + x % 2](split(tile), y // 2 + 1, x // 2 + 1)
    return [candidate.prediction for candidate in candidates]


def test_subimages_of_an_odd_tile_and_their_frames():
    parts = split(np.arange(9).reshape(3, 3))
    assert parts[subimages.EVEN_EVEN].tolist() == [[0, 0, 2, 2]] * 2 + [[6, 6, 8, 8]] * 2
    assert parts[subimages.EVEN_ODD].tolist() == [[1] * 4] * 2 + [[7] * 4] * 2
    assert parts[subimages.ODD_EVEN].tolist() == [[3, 3, 5, 5]] * 4
    assert parts[subimages.ODD_ODD].tolist() == [[4] * 4] * 4


def test_the_horizontal_and_vertical_predictions_by_hand():
    tile = np.array([[0, 10, 20, 16, 40], [0] * 5, [0, 30, 24, 99, 48]])
    # Equation 8 gives 30 + 6/2 and equation 9 gives 36; equation 11 gives 16 + (4 + 8)/4.
    assert predictions(tile, 2, 3)[:2] == [35, 19]


@pytest.mark.parametrize(
    ("y", "x", "down_the_ramp", "across_it"),
    [
        # Equations 8, 11 and 12 follow half of a slope. The printed signs would oppose it.
        (4, 5, [0, -8, 0, -8], [-4, 0, -4, 0]),
        (5, 4, [0, 0, 0, 0], [-8, 0, 0, 0]),
        (5, 5, [0, 0, 0, 0], [0, 0, 0, 0]),
    ],
)
def test_errors_on_ramps_of_slope_eight(y, x, down_the_ramp, across_it):
    for ramp, expected in zip(8 * np.indices((10, 10)), (down_the_ramp, across_it), strict=True):
        assert [it - ramp[y, x] for it in predictions(ramp, y, x)] == expected


def test_each_diagonal_predicts_its_own_stripes_best():
    y, x = np.indices((10, 10))
    for winner, stripe in (2, x + y == 9), (3, y - x == 1):
        assert np.argmax(predictions(200 * stripe, 5, 4)) == winner


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_every_small_shape_with_predictions_that_overshoot(dtype):
    rng = np.random.default_rng(0)
    for shape in [*np.ndindex(5, 5), (60, 61)]:
        tile = (rng.integers(0, 2, np.add(shape, 1)) * np.iinfo(dtype).max).astype(dtype)
        assert np.array_equal(decode(encode(tile), tile.shape, dtype), tile)


def test_a_payload_of_the_wrong_length_is_refused():
    payload = encode(np.random.default_rng(1).integers(0, 256, (30, 30), np.uint8))
    with pytest.raises(PayloadError, match="ends before"):
        decode(payload[:400], (30, 30), np.uint8)
    with pytest.raises(PayloadError, match="goes on"):
        decode(payload + bytes(20), (30, 30), np.uint8)


@pytest.mark.parametrize(
    ("name", "published"),
    [("boat", 5.067), ("barbara", 5.402), ("peppers", 4.704), ("house", 4.227)],
)
def test_rates_reach_the_papers(name, published):
    image = corpus.load(corpus.folder() / "gray" / f"{name}.png")
    assert corpus.bpp(len(lic_formats.encode(image, "ptec")), image) <= published


def test_pixelated_images_are_smaller_than_with_jpeg_ls():
    jpeg_ls = pytest.importorskip("imagecodecs").jpegls_encode
    images = [corpus.load(path, "L") for path in corpus.files("pixelated")]
    ratios = [len(lic_formats.encode(image, "ptec")) / len(jpeg_ls(image)) for image in images]
    assert statistics.geometric_mean(ratios) <= 0.90
