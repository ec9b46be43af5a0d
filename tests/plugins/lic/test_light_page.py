"""docs/formats/lic-light.md: its worked tiles, and decoders that follow it on real payloads."""

import re

import numpy as np
import pytest

from lic_formats.testing import sample_image
from lic_lic.models import linear, lz2d
from lic_lic.models.linear.wavefront import Parameters
from tests.plugins.lic import linear_stacks
from tests.plugins.lic.pages import section, worked_bytes, worked_values
from tests.plugins.lic.reference import linear as linear_reference
from tests.plugins.lic.reference import lz2d as lz2d_reference
from tests.plugins.lic.tiles import payload_of, scrambled

pytestmark = pytest.mark.xdist_group("lic")

PAGE = "lic-light.md"
DTYPES = np.uint8, np.uint16
SHAPES = (1, 1, 1), (8, 1, 2), (70, 1, 3), (1, 130, 2), (17, 2, 1), (31, 17, 4), (12, 45, 3)


def check(reference, payload, tile):
    assert reference.decode(payload, tile.shape, 8 * tile.itemsize) == tile.ravel().tolist()


def finished(reference, payload, tile):
    decoder = reference.Decoder(payload, tile.shape, 8 * tile.itemsize)
    decoder.run()
    return decoder


def worked_rows(heading):
    """The numbers in each row of a section's tables, up to the first cell of another kind."""
    rows = re.findall(r"^\|((?: [\d, ]+ \|)+)", section(PAGE, heading), re.MULTILINE)
    return [list(map(int, re.findall(r"\d+", row))) for row in rows]


def test_the_worked_linear_tile():
    example = PAGE, "A worked linear tile"
    tile, payload = np.array(worked_values(*example), np.uint8)[..., None], worked_bytes(*example)
    assert payload_of(linear, tile) == payload
    check(linear_reference, payload, tile[None])
    decoder = finished(linear_reference, payload, tile[None])
    slots = [np.diff(ends, prepend=0) for ends in decoder.tables[0]]
    assert list(worked_values(PAGE, "Its tables").values()) == [
        *decoder.predictors[0, 0],
        [{symbol: count for symbol, count in enumerate(row) if count} for row in slots],
    ]
    assert worked_rows("Its samples") == decoder.trace


def test_the_worked_lz2d_tile():
    example = PAGE, "A worked 2-D LZ77 tile"
    tile, payload = np.array(worked_values(*example), np.uint8)[..., None], worked_bytes(*example)
    assert payload_of(lz2d, tile) == payload
    check(lz2d_reference, payload, tile)
    assert worked_rows(example[1]) == finished(lz2d_reference, payload, tile).trace


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("kind", ["photo", "blocks", "text"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_page_suffices_for_flat_tiles(shape, kind, dtype):
    tile = sample_image(kind, shape, dtype).reshape(shape)
    check(linear_reference, linear.encode(tile), tile[None])
    check(lz2d_reference, lz2d.encode(tile), tile)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("depth", [2, 4])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_page_suffices_for_deep_tiles(shape, depth, dtype):
    height, width, channels = shape
    scene = sample_image("photo", (height + depth, width, channels), dtype)
    stack = np.array([scene[z : z + height].reshape(shape) for z in range(depth)])
    check(linear_reference, linear.encode_stack(stack), stack)


@pytest.mark.parametrize("name", ["colour", "noisy", "tall"])
def test_the_page_suffices_for_golden_stacks(name):
    payload = (linear_stacks.FOLDER / f"{name}.bin").read_bytes()
    check(linear_reference, payload, linear_stacks.generated(name))


@pytest.mark.parametrize(
    ("parameters", "dtype"),
    [
        (Parameters(32, 5, 2, 2, 48), np.uint8),
        (Parameters(9, 5, 1, 1, 7), np.uint8),
        (Parameters(17, 0, 2, 3, 64), np.uint16),
        (Parameters(3, 15, 0, 3, 20), np.uint16),
    ],
)
def test_the_page_suffices_for_the_parameters_of_large_tiles(parameters, dtype, monkeypatch):
    monkeypatch.setattr(linear, "_choose_parameters", lambda *_: parameters)
    stack = sample_image("photo", (2 * 40, 75, 1), dtype).reshape(2, 40, 75, 1)
    check(linear_reference, linear.encode_stack(stack), stack)


def test_the_page_suffices_for_escapes():
    stack = scrambled((1, 100, 120, 1), 2).astype(np.uint16)
    stack[0, 30, 40], stack[0, 70, 90] = 50_000, 9
    payload = linear.encode_stack(stack)
    assert any(row[0] for row in finished(linear_reference, payload, stack).roots)
    check(linear_reference, payload, stack)


@pytest.mark.parametrize(("channels", "dtype"), [(3, np.uint8), (4, np.uint16)])
def test_the_page_suffices_for_every_token(channels, dtype):
    colours = scrambled((1300, channels), np.iinfo(dtype).max).astype(dtype)
    sprites = scrambled((5, 6, 20), 30, 1)
    twice = np.tile(scrambled((1, 50), 30, 4), 2)
    twice[0, 75] = 35  # A far match breaks off, and goes on at the same distance.
    bands = [
        scrambled((70, 100), 40, 2),  # So many tokens to a literal that west is the context.
        *(np.hstack(sprites[scrambled((5,), 5, seed)]) for seed in range(6)),
        twice,
        np.arange(1300).reshape(13, 100),  # More than the palette holds.
        1000 + scrambled((5, 100), 300, 3),
        np.zeros((90, 100), int),  # A length of the last symbol.
    ]
    tile = colours[np.vstack(bands)]
    payload = lz2d.encode(tile)
    decoder = finished(lz2d_reference, payload, tile)
    symbols = {row[4] for row in decoder.trace}
    assert {it % 9 for it in symbols} == set(range(9))
    assert {it // 9 for it in symbols} == {0, 1, 2}
    assert any(row[4] >= 18 and row[5] == 31 for row in decoder.trace)
    assert {"high", "low", "high by west", "low by west"} <= {it[0] for it in decoder.models}
    check(lz2d_reference, payload, tile)
