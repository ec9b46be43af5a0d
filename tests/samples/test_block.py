"""What reaches the codec, and that every bit comes back."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies
from hypothesis.extra import numpy as arrays

from lic_formats.container.layout.frame import DTYPES
from lic_formats.samples import planes
from lic_formats.samples.block import decode_block, encode_block
from tests.formats import FUZZ_CASES
from tests.samples.blocks import blocks, fuzz, generated, noise, smooth, with_nodata
from tests.samples.plain import CODECS, EVERYTHING, guarded, recording
from tests.support import assert_identical

pytestmark = pytest.mark.filterwarnings("error")

SHAPE = (3, 60, 70, 1)
COUNTS = generated("photo", SHAPE)


def round_trip(block, codec=CODECS["deep"]):
    block = np.array(block)
    block.flags.writeable = False
    payload = encode_block(block, codec)
    assert_identical(decode_block(payload, block.shape, block.dtype, codec), block)
    return payload


def handed_over(block, **takes):
    codec, tiles = recording(**takes or EVERYTHING)
    round_trip(block, codec)
    return tiles


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("name", blocks())
def test_every_kind_of_block_comes_back(name, codec):
    round_trip(blocks()[name], CODECS[codec])


@settings(
    max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(strategies.sampled_from(DTYPES), strategies.sampled_from(list(CODECS)), strategies.data())
def test_any_block_comes_back(code, codec, data):
    shape = data.draw(arrays.array_shapes(min_dims=4, max_dims=4, max_side=7))
    round_trip(data.draw(arrays.arrays(code, shape)), CODECS[codec])


@pytest.mark.parametrize("name", [it for it, block in blocks().items() if block.itemsize > 1])
@pytest.mark.parametrize("share", [1, 40, 250])
def test_odd_bit_patterns_among_the_samples_come_back(name, share):
    """NaNs with payloads, both zeros, denormals, and the ends of every range."""
    block = blocks()[name].copy()
    words = block.view(f"u{block.real.itemsize}")
    top = int(np.iinfo(words.dtype).max)
    odd = np.array([0, 1, top // 2 + 1, top // 2, top // 2 - 5, top, top - 9], words.dtype)
    chosen = generated("noise", words.shape, seed=4) < share
    words[chosen] = odd[generated("noise", words.shape, seed=5)[chosen] % len(odd)]
    round_trip(block)


@pytest.mark.parametrize("scale", [1e-320, 1e-300, 1e-44, 1e-38, 1e36, 1e305])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_least_and_greatest_floats_come_back(scale, dtype):
    with np.errstate(all="ignore"):
        cases = [(it * scale).astype(dtype) for it in (COUNTS - 99.0, noise(SHAPE), smooth(SHAPE))]
    for block in cases:
        round_trip(block)


@pytest.mark.parametrize(
    "disguise",
    [
        lambda k: k.astype("f4"),
        lambda k: k / 255,
        lambda k: (k / 255).astype("f4").astype("f8"),
        lambda k: k.astype("f4") * np.float32(0.0123) - np.float32(273.15),
        lambda k: k * 1.7e-19 + 4e-18,
        lambda k: k.astype("i8") * 1000 - 2**40,
        lambda k: k.astype("u4") << 20,
    ],
)
def test_scaled_integers_reach_the_codec_as_integers(disguise):
    [tile] = handed_over(disguise(COUNTS))
    assert_identical(tile, COUNTS - COUNTS.min())


def test_decimals_are_found_though_no_two_are_neighbours():
    counts = np.rint(noise((1, 9, 11, 1)) * 30_000)
    [tile] = handed_over(counts / 100)
    assert np.array_equal(tile, (counts - counts.min())[0, ..., 0])


def test_bands_on_the_last_axis_become_slices_each_with_its_own_scale():
    bands = generated("photo", (1, 60, 70, 6))[0]
    expected = np.moveaxis(bands - bands.min(axis=(0, 1)), 2, 0)[..., None]
    scaled = bands * np.linspace(0.31, 1.73, 6) + np.arange(6)
    for block in scaled[None], scaled[..., None]:
        [tile] = handed_over(block)
        assert_identical(tile, expected)


def test_bands_too_many_to_transpose_keep_their_own_scales():
    bands = generated("photo", (1, 50, 50, 40))[0, ..., None]
    [tile] = handed_over(bands * np.linspace(0.31, 1.73, 40)[:, None])
    assert_identical(tile, bands - bands.min(axis=(0, 1)))


def test_a_flat_codec_gets_bands_and_not_rows():
    bands = generated("photo", (1, 20, 30, 5))[0]
    assert np.array_equal(np.dstack(handed_over(bands[..., None], deep=False)), bands)


def test_ids_reach_the_codec_as_ranks():
    ids = blocks()["ids"]
    [tile] = handed_over(ids)
    assert_identical(tile, np.unique(ids).searchsorted(ids)[0, ..., 0].astype("u1"))


@pytest.mark.parametrize("dtype", ["b1", "i1", "u1"])
def test_a_mask_reaches_the_codec_as_zeros_and_ones(dtype):
    [tile] = handed_over((COUNTS > 99).astype(dtype))
    assert_identical(tile, (COUNTS > 99).astype("u1"))


@pytest.mark.parametrize("fill", [np.nan, -9999, 1e20, np.inf])
def test_a_fill_value_becomes_a_mask(fill):
    block = with_nodata(COUNTS.astype("f4"), fill)
    mask, tile = handed_over(block)
    valid = block == COUNTS
    assert np.array_equal(mask, ~valid)
    assert np.array_equal(tile[valid], COUNTS[valid] - COUNTS[valid].min())
    assert not tile[:, 2:9, 3:14].any()


def test_a_background_label_is_no_fill_value():
    labels = generated("noise", (3, 6, 7, 1)).repeat(9, axis=1).repeat(9, axis=2).astype("u4")
    assert len(handed_over(np.where(labels < 99, 0, labels + 10**8))) == 1


def test_floats_around_zero_reach_the_codec_by_value():
    values = noise(SHAPE).astype("f4")
    [tile] = handed_over(values)
    slope, intercept = np.polyfit(values.ravel(), tile.ravel(), 1)
    assert slope > 10_000
    assert np.abs(slope * values + intercept - tile).max() < 4


def test_noise_costs_little_more_than_its_entropy():
    """Even floats from -1 to 1 have a sign, 2 bits of exponent and 23 of fraction."""
    values = noise(SHAPE).astype("f4")
    assert 26 < 8 * len(round_trip(values)) / values.size < 26.2


def test_unused_low_bits_cost_nothing():
    singles = noise(SHAPE).astype("f4")
    assert len(round_trip(singles.astype("f8"))) < len(round_trip(singles)) + 20


def test_zeros_among_true_floats_cost_no_stored_bits():
    values = noise(SHAPE).astype("f4")
    half = np.where(np.indices(SHAPE)[1] < 30, 0, values)
    assert len(round_trip(half)) < 0.52 * len(round_trip(values))


def test_a_smooth_field_is_predicted_beyond_sixteen_bits():
    field = (smooth(SHAPE) + 4).astype("f4")
    assert 8 * len(round_trip(field)) / field.size < 6


def test_repeated_slices_leave_no_bits_stored_twice():
    one = noise((1, 40, 50, 1)).astype("f4")
    assert len(round_trip(one.repeat(8, axis=0))) < 1.3 * len(round_trip(one))


def test_a_few_floats_in_an_empty_block_are_found():
    block = np.zeros((4, 200, 200, 1))
    block[2, 90:110, 90:110] = COUNTS[0, :20, :20] / 255
    assert handed_over(block)[0].dtype == np.uint8


def test_a_slice_that_the_codec_gives_up_on_is_stored_alone():
    def picky(tile):
        if tile.any():
            raise OverflowError
        return CODECS["deep"].encode(tile[..., None])

    block = np.zeros(SHAPE, "u1")
    block[1] = COUNTS[1]
    assert block[1].nbytes < len(round_trip(block, guarded(picky))) < block[1].nbytes + 100


def test_channels_that_become_depth_never_exceed_a_tile(monkeypatch):
    monkeypatch.setattr(planes, "_MAX_PIXELS", 1000)
    tiles = handed_over(generated("photo", (1, 20, 20, 5)))
    assert [tile.shape for tile in tiles] == [(2, 20, 20, 1), (2, 20, 20, 1), (20, 20)]


@pytest.mark.parametrize("codec", CODECS)
def test_any_payload_gives_a_block_or_a_payload_error(codec):
    assert 0 < fuzz(CODECS[codec], 5 * FUZZ_CASES) < 5 * FUZZ_CASES
