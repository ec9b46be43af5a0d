"""The context mixing model as a whole, in both its settings."""

import hashlib
import importlib
import itertools
import random
import re
import tracemalloc

import numpy as np
import pytest

from lic_formats.images.generated import KINDS, sample_image
from lic_formats.plugin import PayloadError
from lic_formats.testing.fuzzing import mutated
from lic_formats.toolkit import arithmetic
from lic_lic.models.context_mixing import quick, thorough
from tests.plugins.lic.pages import section

both = pytest.mark.parametrize("model", [quick, thorough], ids=["quick", "thorough"])


def round_trip(model, tile):
    """The payload, once it has proved to decode. None if it would outgrow the tile."""
    before = tile.copy()
    try:
        payload = model.encode(tile)
    except OverflowError:
        return None
    np.testing.assert_array_equal(tile, before)
    np.testing.assert_array_equal(model.decode(payload, tile.shape, tile.dtype), tile, strict=True)
    return payload


def page(channels, dtype):
    """Text, a photograph, coloured blocks and a flat area: work for every stage."""
    tile = sample_image("constant", (96, 200, channels), dtype)
    tile[4:44, 8:128] = sample_image("text", (40, 120, channels), dtype)
    tile[50:90, 10:110] = sample_image("photo", (40, 100, channels), dtype)
    tile[10:40, 150:190] = sample_image("blocks", (30, 40, channels), dtype)
    return tile


@both
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_every_kind_of_tile_comes_back(model, dtype, channels):
    sizes = ((1, 1), (1, 70), (70, 1), (9, 2), (11, 7), (9, 8), (21, 45))
    for kind, size in itertools.product(KINDS, sizes):
        payload = round_trip(model, sample_image(kind, (*size, channels), dtype))
        assert payload is not None or kind == "noise"


@both
@pytest.mark.parametrize("shape", [(3, 40_000, 1), (1, 40_000, 3), (40_000, 1, 2)])
def test_tiles_longer_than_the_column_state_come_back(model, shape):
    tile = sample_image("text", shape)
    tile[:, 16_000:17_000] = 9
    tile[:, 4000:4200] = sample_image("photo", tile[:, 4000:4200].shape)
    assert round_trip(model, tile)


@both
def test_a_lone_pixel_is_found_anywhere_in_a_flat_row(model):
    for x in range(300):
        tile = np.full((12, 300, 1), 200, np.uint8)
        tile[10, x] = 201
        assert len(round_trip(model, tile)) < 40


@both
@pytest.mark.parametrize("depth", [1, 3, 4, 5, 9, 13])
def test_noise_costs_little_more_than_the_bits_it_has(model, depth):
    tile = sample_image("noise", (96, 96, 1), np.uint16) >> 16 - depth
    assert 1 < 8 * len(round_trip(model, tile)) / (depth * tile.size) < 1.1


@both
def test_noise_of_full_depth_overflows(model):
    with pytest.raises(OverflowError, match="outgrew"):
        model.encode(sample_image("noise", (128, 128, 3)))


@both
def test_a_repeat_costs_almost_nothing(model):
    sprite = sample_image("noise", (24, 24, 3)) >> 1
    once, nine_times = (round_trip(model, np.tile(sprite, (n, n, 1))) for n in (1, 3))
    assert len(nine_times) < 1.4 * len(once)


@both
def test_a_mirror_image_costs_almost_nothing(model):
    half = sample_image("noise", (48, 24, 3)) >> 1
    assert len(round_trip(model, np.hstack([half, half[:, ::-1]]))) < 1.2 * len(model.encode(half))


@both
def test_labels_cost_about_the_same_whatever_their_values(model):
    labels = sample_image("blocks", (120, 120, 1), np.uint16)
    ranks = np.unique(labels, return_inverse=True)[1].astype(np.uint16).reshape(labels.shape)
    assert len(round_trip(model, labels)) < 1.2 * len(round_trip(model, ranks))


@pytest.mark.parametrize(
    ("model", "channels", "dtype", "size", "digest"),
    [
        (quick, 1, np.uint8, 2143, "a421c2b5cda5"),
        (quick, 3, np.uint8, 4959, "f2a600454f1c"),
        (quick, 4, np.uint8, 6363, "e38b93210133"),
        (quick, 1, np.uint16, 6197, "add73803e97d"),
        (quick, 4, np.uint16, 23456, "f743521d0cbb"),
        (thorough, 1, np.uint8, 2115, "be493ec3d2b7"),
        (thorough, 3, np.uint8, 4751, "fe435a691570"),
        (thorough, 4, np.uint8, 6099, "1f6128561b41"),
        (thorough, 1, np.uint16, 6092, "98da65277123"),
        (thorough, 4, np.uint16, 23191, "973cca37f074"),
    ],
)
def test_the_bitstream_is_frozen(model, channels, dtype, size, digest):
    payload = round_trip(model, page(channels, dtype))
    assert (len(payload), hashlib.sha256(payload).hexdigest()[:12]) == (size, digest)


@pytest.mark.parametrize(("model", "icon_mib", "tile_mib"), [(quick, 8, 64), (thorough, 48, 256)])
def test_memory_follows_the_tile(model, icon_mib, tile_mib):
    def peak_mib(tile):
        tracemalloc.start()
        try:
            model.encode(tile)
            return tracemalloc.get_traced_memory()[1] / 2**20
        finally:
            tracemalloc.stop()

    icon = sample_image("blocks", (64, 64, 4))
    model.encode(icon)
    assert peak_mib(icon) < icon_mib
    stripes = np.tile(sample_image("stripes", (2, 2, 4), np.uint16), (768, 768, 1))
    assert icon_mib < peak_mib(stripes) < tile_mib


@both
def test_a_payload_of_the_wrong_length_is_refused(model):
    tile = page(3, np.uint8)
    payload = model.encode(tile)
    with pytest.raises(PayloadError, match="ends before its last pixel"):
        model.decode(payload[:100], tile.shape, tile.dtype)
    with pytest.raises(PayloadError, match="goes on after its last pixel"):
        model.decode(payload + bytes(20), tile.shape, tile.dtype)


@both
@pytest.mark.parametrize(
    ("fields", "message"), [((15, 0), "table size .* 25 bits"), ((0, 8), "channel depth .* 9 bits")]
)
def test_a_field_out_of_range_is_refused(model, fields, message):
    coder = arithmetic.encoder(16)
    for field in fields:
        arithmetic.code_bits(coder, field, 4)
    with pytest.raises(PayloadError, match=message):
        model.decode(arithmetic.finish(coder), (4, 4, 1), np.uint8)


@both
def test_damaged_payloads_give_a_tile_or_our_error(model):
    rng, refused = random.Random(0), 0
    for kind, dtype in itertools.product(("photo", "text", "blocks"), (np.uint8, np.uint16)):
        tile = sample_image(kind, (12, 40, 3), dtype)
        payload = model.encode(tile)
        for _ in range(30):
            try:
                assert model.decode(mutated(payload, rng), tile.shape, dtype).shape == tile.shape
            except PayloadError:
                refused += 1
    assert refused > 90


@pytest.mark.parametrize(
    ("page", "package"),
    [("lic-context-mixing.md", "context_mixing."), ("lic-replenishment.md", "")],
)
def test_the_page_has_the_constants_of_the_code(page, package):
    table = section(page, "Constants")
    rows = re.findall(r"^\| `(\S+)` \| `(\w+)` \| (\S+) \|", table, re.M)
    assert len(rows) == table.count("\n| `") > 0
    for module, name, value in rows:
        names = vars(importlib.import_module(f"lic_lic.models.{package}{module}"))
        assert names.get(name, names.get(f"_{name}")) == float(value), name


def test_the_page_has_the_settings_of_the_code():
    table = section("lic-context-mixing.md", "Settings")
    rows = re.findall(r"^\| `(\w+)` \| (\S+) \| (\S+) \|", table, re.M)
    for column, model in enumerate([quick, thorough], 1):
        assert {row[0]: float(row[column]) for row in rows} == model.SETTINGS._asdict()
