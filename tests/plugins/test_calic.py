import itertools
import statistics

import numpy as np
import pytest

import lic_formats
from lic_calic import bias, binary, codec, continuous
from lic_formats.plugin import PayloadError
from lic_formats.toolkit.predictors import Neighbours
from tests import corpus


def around(west, north, north_west, north_east, west_west, north_north):
    values = (west, north, north_west, north_east, west_west, north_north, north_north)
    return Neighbours(*map(np.int64, values))


def slope(dtype, shape=(40, 50)):
    """A noisy ramp over the whole range, clipped at both ends."""
    white = np.iinfo(dtype).max
    ramp = np.linspace(-0.1, 1.1, shape[1]) + np.random.default_rng(1).normal(0, 0.01, shape)
    return (ramp.clip(0, 1) * white).astype(dtype)


def test_binary_mode_applies_exactly_to_at_most_two_values():
    # 3 is 1 | 2, which a test on the bits alone would take for a second value.
    for values in itertools.product((0, 1, 2, 3, 65535), repeat=6):
        others = set(values) - {values[0]}
        expected = binary.ESCAPE if len(others) > 1 else next(iter(others), values[0])
        assert binary.other_value(around(*values)) == expected


def test_binary_pattern_marks_the_neighbours_that_differ_from_west():
    assert binary.pattern(around(7, 9, 7, 9, 7, 7)) == 0b00101
    assert binary.pattern(around(7, 7, 9, 7, 9, 9)) == 0b11010


def test_energy_is_cut_where_the_paper_cuts_it():
    for level, cut in enumerate((5, 15, 25, 42, 60, 85, 140)):
        assert continuous.energy_level(cut - 1) == level
        assert continuous.energy_level(cut) == level + 1
    assert continuous.energy_level(10**6) == 11


def test_texture_compares_eight_values_with_the_unrounded_prediction():
    near = around(west=10, north=12, north_west=9, north_east=14, west_west=8, north_north=14)
    # In bit order: 12, 10, 9, 14, 14, 8, then 2N - NN = 10 and 2W - WW = 12.
    assert bias.texture(near, 12 * 16) == 0b01100110
    assert bias.texture(near, 12 * 16 + 1) == 0b11100111


@pytest.mark.parametrize("sign", [1, -1])
def test_bias_is_a_doubted_mean_that_fades(sign):
    table = bias.bias_table()
    for _ in range(8):
        bias.learn_error(table, 5, sign * 33, 1000)
    assert bias.expected_error(table, 5) == sign * 16  # 8 * 33 / (8 + 8)
    for _ in range(120):
        bias.learn_error(table, 5, sign * 33, 1000)
    assert table[5].tolist() == [sign * 33 * 64, 64, sign * 29]
    assert not table[:5].any()


def test_an_outlier_moves_the_bias_only_by_its_reach():
    table = bias.bias_table()
    bias.learn_error(table, 0, 4000, 18)
    assert bias.expected_error(table, 0) == 2


def test_gradients_are_scaled_by_their_size_and_not_by_the_dtype():
    steps = np.tile(np.array([0, 1], np.uint16), (4, 8))
    scales = [codec.gradient_scale(steps * size) for size in (0, 15, 16, 200, 65535)]
    assert scales == [0, 0, 1, 4, 8]
    assert codec.gradient_scale((steps * 200).astype(np.uint8)) == 0


@pytest.mark.parametrize("binary_mode", [True, False])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (70, 1), (2, 2), (37, 41)])
def test_round_trip(shape, dtype, binary_mode):
    white = np.iinfo(dtype).max
    noise = np.random.default_rng(2).integers(0, white + 1, shape).astype(dtype)
    for tile in (noise, noise % 2 * white, noise % 3 * (white // 2), slope(dtype, shape)):
        decoded = codec.decode(codec.encode(tile, binary_mode), shape, dtype)
        np.testing.assert_array_equal(decoded, tile, strict=True)


def test_binary_mode_costs_two_valued_noise_about_one_bit():
    tile = np.random.default_rng(3).choice(np.array([40, 200], np.uint8), (128, 128))
    assert corpus.bpp(len(codec.encode(tile)), tile) < 1.2
    assert corpus.bpp(len(codec.encode(tile, binary_mode=False)), tile) > 2


@pytest.mark.parametrize(("dtype", "first_byte"), [(np.uint8, 2), (np.uint16, 18)])
def test_a_scale_beyond_the_depth_is_refused(dtype, first_byte):
    tile = slope(dtype)
    with pytest.raises(PayloadError, match="settings"):
        codec.decode(bytes([first_byte]) + codec.encode(tile)[1:], tile.shape, dtype)


def test_a_payload_of_the_wrong_length_is_refused():
    tile = slope(np.uint8)
    payload = codec.encode(tile)
    for wrong in (b"", payload[: len(payload) // 2], payload + bytes(16)):
        with pytest.raises(PayloadError):
            codec.decode(wrong, tile.shape, tile.dtype)
    with pytest.raises(PayloadError, match="ends before"):
        codec.decode(payload, (1, 2**24), tile.dtype)


def test_size_on_grey_kodak():
    images = [corpus.load(path, "L") for path in corpus.files("kodak")]
    rates = [corpus.bpp(len(lic_formats.encode(image, "calic")), image) for image in images]
    assert statistics.mean(rates) <= 4.22


def test_deep_grey_images_are_smaller_than_in_jpeg_ls():
    images = {path: corpus.load(path) for path in corpus.files("deep")}
    sizes = {
        path: len(lic_formats.encode(image, "calic"))
        for path, image in images.items()
        if image.ndim == 2
    }
    assert corpus.ratio_to_peer(sizes, "jpegls") < 1
