"""The LOCO model against its page, and the tiles that the encoder gives it."""

import io
import itertools

import numpy as np
import pytest
from PIL import Image

import lic_formats
from lic_formats.errors import PayloadError
from lic_formats.testing import sample_image
from lic_lic.codec import encode
from lic_lic.models import Model, loco
from lic_lic.models.loco import piecewise
from lic_lic.payload import describe
from tests.plugins.lic.pages import worked_bytes, worked_values
from tests.plugins.lic.reference import loco as reference
from tests.plugins.lic.tiles import payload_of, scrambled

pytestmark = pytest.mark.xdist_group("lic")

PAGE = "lic-loco.md"


def discs(shape, count, shaded=False):
    """Labels with round edges, or soft blobs on an empty ground."""
    y, x = np.indices(shape)
    tile = np.zeros(shape, np.int64)
    for label, (top, left, size) in enumerate(scrambled((count, 3), 1000) / 1000, 1):
        inside = (0.3 + size) * shape[0] / 16 - np.hypot(y - top * shape[0], x - left * shape[1])
        tile = np.where(inside > 0, inside * 9 + scrambled(shape, 7) if shaded else label, tile)
    return tile.astype(np.uint8)[..., None]


def modes_by_the_page(model, tile):
    modes, payload = [], payload_of(model, tile)
    pixels = reference.decode(payload, tile.shape, 8 * tile.itemsize, model is piecewise, modes)
    assert pixels == [tuple(it) for it in tile.reshape(-1, tile.shape[2]).tolist()]
    return modes


def test_the_worked_tile():
    tile = np.array(worked_values(PAGE, "A worked tile"), np.uint8)
    assert piecewise.encode(tile) == worked_bytes(PAGE, "A worked tile")
    assert modes_by_the_page(piecewise, tile) == [2, 2, 1, 0, 0, 5, 3, 0]


@pytest.mark.parametrize("model", [loco, piecewise], ids=["tones", "piecewise"])
@pytest.mark.parametrize(("channels", "dtype"), [*itertools.product((1, 2, 3, 4), ("u1", "u2"))])
def test_the_page_decodes_what_the_library_writes(model, channels, dtype):
    for kind, size in itertools.product(("photo", "text", "sparse"), ((18, 23), (40, 1), (2, 50))):
        tile = sample_image(kind, (*size, channels), dtype)
        modes_by_the_page(model, np.vstack([tile, 0 * tile, 0 * tile]))


def test_the_page_has_each_kind_of_mode_and_the_reach():
    ends = 600 + np.cumsum([0, 0, 1, -2, 4, -7, 12, -30, 50, -100, 700, -1200, 0])
    tile = (np.arange(1400) < ends[:, None]).astype(np.uint8)[..., None]
    tile[0, 100] = 0
    assert set(modes_by_the_page(piecewise, tile)) == set(range(11)) - {4}


def test_an_edge_costs_a_bit_and_a_blank_tile_a_few_bytes():
    stripes = np.tile(np.uint8([7, 7, 7, 90, 90, 200]), (1000, 4))[..., None]
    assert len(payload_of(piecewise, stripes)) <= 12 * 1000 / 8 + 40
    for model in loco, piecewise:
        assert len(payload_of(model, np.zeros((1024, 1024, 1), np.uint16))) == 4


def test_a_page_is_smaller_than_its_group_4_fax():
    page, fax = discs((400, 500), 60) > 0, io.BytesIO()
    Image.fromarray(page[..., 0]).save(fax, "TIFF", compression="group4")
    assert len(payload_of(piecewise, page.view(np.uint8))) < 1.1 * Image.open(fax).tag_v2[279][0]


@pytest.mark.parametrize(
    "payload",
    [b"", b"\x10", b"\xc4\xff", b"\x08\x08\x08", b"\x64\x00\x00"],
    ids=[
        "empty",
        "a miss for a mode",
        "too long a run",
        "passes beyond the end",
        "a byte too many",
    ],
)
def test_a_payload_that_does_not_fill_the_tile_is_refused(payload):
    with pytest.raises(PayloadError, match="does not end with its last pixel"):
        piecewise.decode(payload, (2, 2, 1), np.uint8)


@pytest.mark.parametrize("effort", ["fast", "light"])
def test_masks_and_sparse_slices_take_it_with_no_transform(effort):
    assert describe(encode(discs((200, 240), 9), effort)) == (Model.PIECEWISE_LOCO, ())
    assert describe(encode(discs((200, 240), 5, shaded=True), effort)) == (Model.LOCO, ())


@pytest.mark.parametrize("effort", ["fast", "light"])
def test_patterns_and_busy_tiles_do_not(effort):
    glyph = np.pad(scrambled((9, 9, 1), 256).astype(np.uint8), ((0, 30), (0, 30), (0, 0)))
    enlarged = discs((60, 60), 30).repeat(9, axis=0).repeat(9, axis=1)
    for tile in np.tile(glyph, (8, 8, 1)), enlarged, sample_image("photo", (99, 99, 1)):
        assert describe(encode(tile, effort))[0] not in (Model.LOCO, Model.PIECEWISE_LOCO)


def test_fast_gives_it_icons_unseen():
    assert describe(encode(sample_image("photo", (16, 16, 3)), "fast")) == (Model.LOCO, ())


def test_light_leaves_dense_graphics_to_fast_unless_they_would_grow_much():
    colours = scrambled((200, 3), 256).astype(np.uint8)
    few, many = (colours[scrambled((150, 150), count)] for count in (8, 200))
    assert encode(few, "light") == encode(few, "fast")
    assert len(encode(many, "light")) < len(encode(many, "fast")) / 1.15
    assert describe(encode(sample_image("text", (150, 150, 3)), "light"))[0] is Model.LZ2D


def test_a_stack_of_labels_at_fast_costs_about_what_its_slices_do():
    stack = np.stack([np.roll(discs((120, 120), 9), 9 * step, axis=1) for step in range(8)])
    slices = sum(len(piecewise.encode(it)) for it in stack)
    assert len(lic_formats.encode(stack[..., 0], effort="fast")) < slices + 100
