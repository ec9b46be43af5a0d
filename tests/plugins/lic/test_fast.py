"""The two models of the effort `fast`, stage by stage and against their page."""

import re

import numpy as np
import pytest

from lic_formats.errors import PayloadError
from lic_formats.testing import sample_image
from lic_lic.entropy.tans_frequencies import STATES, normalised
from lic_lic.models import colour_cache, med
from lic_lic.models.med import strips
from lic_lic.models.med.colour_transform import ColourTransform, best_transform
from lic_lic.models.med.residuals import PairLayout, to_residuals
from tests import corpus
from tests.plugins.lic.pages import section, worked_bytes, worked_values
from tests.plugins.lic.reference import fast as reference
from tests.plugins.lic.tiles import payload_of, scrambled

pytestmark = pytest.mark.xdist_group("lic")

PAGE = "lic-fast.md"


def residuals_of(tile, transform=ColourTransform.NONE):
    layout = PairLayout.of(tile.shape)
    both = to_residuals(tile, layout, transform).reshape(2, -1)[:, layout.start : layout.stop]
    return both.reshape(2, -1, layout.row).swapaxes(0, 1).reshape(-1, *tile.shape[1:])[: len(tile)]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_residuals_are_folded_errors_of_the_median_edge_detector(dtype):
    tile = sample_image("noise", (9, 40, 3), dtype)
    wide = tile.astype(np.int64)
    west, north, north_west = wide[1:, :-1], wide[:-1, 1:], wide[:-1, :-1]
    prediction = np.median([west, north, west + north - north_west], axis=0).astype(np.int64)
    error = (wide[1:, 1:] - prediction).astype(dtype).view(f"i{tile.itemsize}").astype(np.int64)
    np.testing.assert_array_equal(residuals_of(tile)[1:, 1:], 2 * np.abs(error) - (error < 0))


def test_the_colour_transform_is_the_one_that_the_colours_were_made_with():
    one, other, third = scrambled((3, 40, 40), 60)
    for planes, transform in [
        ((one, other, third), ColourTransform.NONE),
        ((one + other, one, one + 9), ColourTransform.GREEN),
        ((one + other, one, one + other // 2), ColourTransform.MEAN),
    ]:
        tile = np.dstack(planes).astype(np.uint8)
        assert best_transform(tile) is transform
        assert (
            transform is ColourTransform.NONE or not residuals_of(tile, transform)[1:, 1:, 2].any()
        )


def test_frequencies_fill_the_table_and_keep_rare_symbols():
    assert normalised(np.array([[1, 0, 1, 1, 1]], np.int32)).tolist() == [[512, 0, 512, 512, 512]]
    (skewed,) = normalised(np.array([[46] * 3 + [1] * 253], np.int32))
    assert (skewed.sum(), skewed.min()) == (STATES, 1)


def test_the_med_model_comes_near_the_entropy_of_its_residuals():
    walk = scrambled((1, 200_000, 1), 3) - 1  # 1.585 bits
    tile = (30_000 + walk.cumsum(axis=1)).astype(np.uint16)
    # The row is paired with an empty one, whose residuals are all zero.
    assert 1.585 < corpus.bpp(len(payload_of(med, tile)), tile) < 1.62


def test_a_flat_row_is_a_literal_and_a_copy_from_the_west():
    tile = np.full((1, 100, 3), (10, 20, 30), np.uint8)
    opcodes, lengths, distances, residuals = reference.colour_cache_streams(
        payload_of(colour_cache, tile)
    )
    assert ([*opcodes], [*lengths], [*distances], len(residuals)) == ([251, 252], [98], [], 3)


def test_a_repeated_pattern_costs_little_more_than_once():
    pattern = sample_image("photo", (40, 50, 3))
    assert len(payload_of(colour_cache, np.tile(pattern, (3, 4, 1)))) < 1.2 * len(
        colour_cache.encode(pattern)
    )


@pytest.mark.parametrize("model", [med, colour_cache])
def test_a_payload_of_another_length_or_tile_is_refused(model):
    payload = model.encode(sample_image("blocks", (40, 50, 3)))
    for data, shape in (
        (payload[:-2], (40, 50, 3)),
        (payload + b"x", (40, 50, 3)),
        (payload, (80, 50, 3)),
    ):
        with pytest.raises(PayloadError):
            model.decode(data, shape, np.uint8)


def test_an_empty_histogram_is_refused():
    with pytest.raises(PayloadError, match="empty histogram"):
        normalised(np.array([[1, 1], [0, 0]], np.int32))


def check_reference(decode, payload, tile, **options):
    assert decode(payload, *tile.shape, 8 * tile.itemsize, **options) == tile.ravel().tolist()


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(16, 16, 1), (17, 37, 1), (43, 50, 1)])
def test_the_page_decodes_a_tile_in_strips(shape, dtype, monkeypatch):
    monkeypatch.setattr(strips, "suits", lambda _: True)
    tile = sample_image("photo", shape, dtype)
    payload = payload_of(med, tile)
    assert payload[0] == 3
    check_reference(reference.decode_med, payload, tile)
    for other in (15, 99, 1), (99, 15, 1), (*shape[:2], 3):
        with pytest.raises(PayloadError, match="cannot have the colour transform 3"):
            med.decode(payload, other, dtype)


def test_only_large_grey_tiles_are_cut_into_strips():
    shapes = (200, 200, 1), (200, 200, 2), (100, 400, 1), (4000, 15, 1)
    assert [payload_of(med, sample_image("photo", it))[0] for it in shapes] == [3, 0, 0, 0]


def test_the_worked_med_tile():
    example = PAGE, "A worked MED tile"
    tile, trace = np.array(worked_values(*example), np.uint8), []
    assert payload_of(med, tile) == worked_bytes(*example)
    check_reference(reference.decode_med, worked_bytes(*example), tile, trace=trace)
    rows = re.findall(r"^\|((?: \d+ \|){8})$", section(*example), re.MULTILINE)
    assert [list(map(int, row.replace("|", "").split())) for row in rows] == trace[:5]


def test_the_worked_colour_cache_tile():
    example = PAGE, "A worked colour cache tile"
    tile, payload = np.array(worked_values(*example), np.uint8), worked_bytes(*example)
    np.testing.assert_array_equal(colour_cache.decode(payload, tile.shape, tile.dtype), tile)
    check_reference(reference.decode_colour_cache, payload, tile)
    # The Deflate bytes depend on the zlib at hand, and the streams do not.
    streams = reference.colour_cache_streams(payload)
    assert reference.colour_cache_streams(colour_cache.encode(tile)) == streams
    assert b"".join(streams) == worked_bytes(PAGE, "Its streams")


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("kind", ["photo", "blocks", "noise"])
@pytest.mark.parametrize("shape", [(1, 1, 1), (70, 1, 3), (1, 130, 2), (31, 17, 4), (12, 99, 3)])
def test_the_page_suffices_for_every_layout(shape, kind, dtype):
    tile = sample_image(kind, shape, dtype).reshape(shape)
    check_reference(reference.decode_med, med.encode(tile), tile)
    check_reference(reference.decode_colour_cache, colour_cache.encode(tile), tile)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("transform", ColourTransform)
def test_the_page_suffices_for_each_transform_and_many_clusters(transform, dtype, monkeypatch):
    monkeypatch.setattr(med, "best_transform", lambda _: transform)
    bits = 8 * np.dtype(dtype).itemsize
    shifts = np.linspace(bits, 0, 131).astype(int)[:, None]  # Each level of activity occurs.
    tile = (scrambled((141, 131, 3), 2**bits) >> shifts).astype(dtype)
    payload = med.encode(tile)
    assert payload[0] == transform
    check_reference(reference.decode_med, payload, tile)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_the_page_suffices_for_every_opcode(dtype):
    noise = sample_image("noise", (80, 90, 3), dtype)
    patched = np.tile(noise[:1, :9], (20, 10, 1))
    patched[::3, ::13] = noise[1:8, :7]
    tile = np.vstack([noise, noise[:9], patched, patched // 2, patched * 0, patched * 0 + 1])
    tile[-5, 5], tile[-3, 9] = 7, 7
    payload = colour_cache.encode(tile)
    opcodes = set(reference.colour_cache_streams(payload)[0])
    assert opcodes > {251, 252, 253, 254, 255}
    check_reference(reference.decode_colour_cache, payload, tile)
