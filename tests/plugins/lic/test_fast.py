"""The two models of the effort `fast`, stage by stage."""

import zlib

import numpy as np
import pytest

from lic_formats.errors import PayloadError
from lic_formats.testing import sample_image
from lic_lic.entropy import tans as ans
from lic_lic.entropy.tans_tables import from_weights
from lic_lic.models import colour_cache as copied
from lic_lic.models import med as predicted
from lic_lic.models.med.colours import Mix, best_mix
from lic_lic.models.med.residuals import Lines, to_residuals
from tests import corpus
from tests.plugins.lic.tiles import payload_of, scrambled

pytestmark = pytest.mark.xdist_group("lic")


def residuals_of(tile, mix=Mix.NOTHING):
    lines = Lines.of(tile.shape)
    both = to_residuals(tile, lines, mix).reshape(2, -1)[:, lines.start : lines.stop]
    return both.reshape(2, -1, lines.row).swapaxes(0, 1).reshape(-1, *tile.shape[1:])[: len(tile)]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_residuals_are_folded_errors_of_the_median_edge_detector(dtype):
    tile = sample_image("noise", (9, 40, 3), dtype)
    wide = tile.astype(np.int64)
    west, north, corner = wide[1:, :-1], wide[:-1, 1:], wide[:-1, :-1]
    guess = np.median([west, north, west + north - corner], axis=0).astype(np.int64)
    error = (wide[1:, 1:] - guess).astype(dtype).view(f"i{tile.itemsize}").astype(np.int64)
    np.testing.assert_array_equal(residuals_of(tile)[1:, 1:], 2 * np.abs(error) - (error < 0))


def test_the_mix_is_the_one_that_the_colours_were_made_with():
    one, other, third = scrambled((3, 40, 40), 60)
    for planes, mix in [
        ((one, other, third), Mix.NOTHING),
        ((one + other, one, one + 9), Mix.GREEN),
        ((one + other, one, one + other // 2), Mix.MEAN),
    ]:
        tile = np.dstack(planes).astype(np.uint8)
        assert best_mix(tile) is mix
        assert mix is Mix.NOTHING or not residuals_of(tile, mix)[1:, 1:, 2].any()


def test_frequencies_fill_the_table_and_keep_rare_symbols():
    assert from_weights(np.array([[1, 0, 1, 1, 1]], np.int32)).tolist() == [[512, 0, 512, 512, 512]]
    (skewed,) = from_weights(np.array([[46] * 3 + [1] * 253], np.int32))
    assert (skewed.sum(), skewed.min()) == (ans.STATES, 1)


def test_the_predicted_model_comes_near_the_entropy_of_its_errors():
    steps = scrambled((1, 200_000, 1), 3) - 1  # 1.585 bits
    tile = (30_000 + steps.cumsum(axis=1)).astype(np.uint16)
    # The row is paired with an empty one, whose residuals are all zero.
    assert 1.585 < corpus.bpp(len(payload_of(predicted, tile)), tile) < 1.62


def streams_of(payload):
    data = zlib.decompress(payload[4:], -15)
    return [list(it) for it in np.split(np.frombuffer(data, np.uint8), np.cumsum([*payload[:3]]))]


def test_a_flat_row_is_a_new_colour_and_a_copy_from_the_west():
    tile = np.full((1, 100, 3), (10, 20, 30), np.uint8)
    steps, lengths, distances, errors = streams_of(payload_of(copied, tile))
    assert (steps, lengths, distances, len(errors)) == ([251, 252], [98], [], 3)


def test_a_repeated_pattern_costs_little_more_than_once():
    pattern = sample_image("photo", (40, 50, 3))
    assert len(payload_of(copied, np.tile(pattern, (3, 4, 1)))) < 1.2 * len(copied.encode(pattern))


@pytest.mark.parametrize("model", [predicted, copied])
def test_a_payload_of_another_length_or_tile_is_refused(model):
    payload = model.encode(sample_image("blocks", (40, 50, 3)))
    for data, shape in (
        (payload[:-2], (40, 50, 3)),
        (payload + b"x", (40, 50, 3)),
        (payload, (80, 50, 3)),
    ):
        with pytest.raises(PayloadError):
            model.decode(data, shape, np.uint8)
