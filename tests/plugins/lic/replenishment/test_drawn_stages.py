"""The stages of drawn stacks, against worked values."""

import numpy as np
import pytest

from lic_formats.images.generated import sample_image
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.jit import kernel
from lic_lic.analysis.repetition import is_mostly_static, is_repetitive
from lic_lic.entropy.tables import TableReader
from lic_lic.models.context_mixing.canvas import neighbours_before, new_canvas, split_stack
from lic_lic.models.context_mixing.matches import Match
from lic_lic.models.context_mixing.stills import new_stills, pass_still_pixels
from lic_lic.models.piecewise_constant.stock import code_stock, new_stock
from lic_lic.models.replenishment import painting, palette, rows
from lic_lic.models.replenishment.census import MOST_COLOURS, take_census
from lic_lic.models.replenishment.pixels import pixels_of
from tests.plugins.lic.replenishment.stacks import (
    clip,
    labels,
    scrolling,
    sprite,
)
from tests.plugins.lic.tiles import scrambled

RED, GREEN, BLUE, BLACK = (200, 0, 0), (0, 200, 0), (0, 0, 200), (0, 0, 0)


def three_frames():
    stack = np.zeros((3, 3, 8, 3), np.uint8)
    stack[:, 0, :2] = GREEN
    stack[1:, 1, 7] = RED
    stack[2, 2, 3:5] = BLUE
    return stack


def test_the_census_finds_rows_colours_and_news():
    census = take_census(pixels_of(three_frames()))
    assert census.changed.tolist() == [[1, 1, 1], [0, 1, 0], [0, 0, 1]]
    assert (census.news, census.used) == (4, 0xC8C8C8)
    colours = palette.number_colours(census.colours, 3, np.uint8)
    assert list(map(tuple, colours.tolist())) == [BLACK, BLUE, RED, GREEN]


@pytest.mark.parametrize("extra", [0, 1])
def test_the_census_counts_colours_up_to_its_limit(extra):
    stack = np.minimum(np.arange(2 * MOST_COLOURS), MOST_COLOURS - 1 + extra).astype(np.uint16)
    census = take_census(pixels_of(stack.reshape(2, -1, 64, 1)))
    assert (census.colours is None) == extra
    assert census.changed.all()


def test_the_canvas_holds_the_numbers_or_the_bytes_of_changed_rows_only():
    stack = three_frames()
    pixels = pixels_of(stack)
    changed, table, _, _ = take_census(pixels)
    colours = palette.number_colours(table, 3, np.uint8)
    for known, used, (green, red, blue) in (
        (table, colours, (3, 2, 1)),
        (None, None, (200 << 8, 200, 200 << 16)),
    ):
        canvas = painting.to_canvas(pixels, changed, known)
        expected = np.zeros((9, 8), np.int32)
        expected[0, :2], expected[4, 7], expected[8, 3:5] = green, red, blue
        assert canvas.colours[canvas.start :].tolist() == expected.ravel().tolist()
        painted = painting.to_stack(canvas, changed, used, stack.shape, stack.dtype)
        np.testing.assert_array_equal(painted, stack, strict=True)


def test_a_palette_is_written_as_folded_steps_less_green():
    colours = np.array([[1, 2, 3], [4, 4, 4], [3, 255, 4]], np.uint8)
    data = palette.encode(colours)
    tables = TableReader(data)
    assert tables.number(9) == 2
    assert [tables.numbers(3, 255).tolist() for _ in range(3)] == [[1, 2, 8], [4, 4, 9], [2, 1, 10]]
    np.testing.assert_array_equal(palette.decode(data, 3, np.uint8), colours, strict=True)


def test_each_row_shows_its_latest_version():
    changed = np.array([[1, 1, 1], [0, 1, 0], [0, 0, 0], [1, 0, 1]], bool)
    assert rows.latest_versions(changed).tolist() == [[0, 1, 2], [0, 3, 2], [0, 3, 2], [4, 3, 5]]
    assert rows.decode(rows.encode(changed), 4, 3).tolist() == changed.tolist()


def test_rows_that_change_in_every_slice_cost_next_to_nothing():
    changed = np.tile(scrambled(200, 2) == 0, (100, 1))
    changed[0] = True
    assert 8 * len(rows.encode(changed)) < changed.size / 20


def canvas_of(slices):
    """The part after the first slice."""
    depth, height, width = slices.shape
    canvas = new_canvas(depth * height, width)
    canvas.colours[canvas.start :] = slices.ravel()
    return split_stack(canvas, height)[1]


@kernel
def _look_before(canvas, position, found):
    before = neighbours_before(canvas, position)
    for lane in range(found.size):
        found[lane] = before[lane]


@pytest.mark.parametrize(
    ("place", "expected"),
    [(111, [11, 12, 21, 10, 1, 22, 20, 11]), (211, [111, 112, 121, 110, 101, 122, 120, 11])],
)
def test_the_neighbours_in_the_slices_before(place, expected):
    canvas, found = canvas_of(np.arange(300).reshape(3, 10, 10)), np.zeros(8, np.int32)
    _look_before(canvas, canvas.start - 100 + place, found)
    assert found.tolist() == expected


@kernel
def _pass(coder, canvas, stills):
    return pass_still_pixels(coder, canvas, stills, canvas.start, 0, Match(1, 0))


@pytest.mark.parametrize(
    ("column", "risk", "expected"),
    [(3, 0.5, (72, 0, 8)), (29, 0.5, (96, 24, 8)), (34, 0.5, (104, 32, 0)), (29, 0.1, (72, 0, 0))],
)
def test_still_rows_and_cells_are_copied_up_to_the_first_change(column, risk, expected):
    slices = np.stack([scrambled((3, 36), 9)] * 2)
    slices[1, 2, column] = 9
    changed, coder = np.array([0, 0, 1], bool), arithmetic.encoder(16)
    source, target = canvas_of(slices), canvas_of(slices * np.reshape([1, 0], (2, 1, 1)))
    position, *rest = reached = _pass(coder, source, new_stills(changed, risk))
    assert (position - source.start, *rest) == expected
    decoder = arithmetic.decoder(arithmetic.finish(coder))
    assert _pass(decoder, target, new_stills(changed, risk)) == reached
    assert target.colours[:position].tolist() == source.colours[:position].tolist()


@kernel
def _restock(coder, stock, canvas, changed):
    code_stock(coder, stock, canvas, canvas.start, changed)


def test_a_stock_holds_the_colours_of_the_changed_pixels():
    slices = np.full((2, 3, 8), 4)
    slices[1, 1, :3] = 5, 1, 5
    stock, changed = new_stock(7, 24), np.array([0, 1, 0], bool)
    _restock(arithmetic.encoder(16), stock, canvas_of(slices), changed)
    assert (stock.colours[:2].tolist(), stock.ranks.tolist()) == ([1, 5], [0, 0, 1, 1, 1, 1, 2])


def photographs(channels):
    return np.stack([sample_image("photo", (64, 80, channels), seed=seed) for seed in range(4)])


@pytest.mark.parametrize(
    ("stack", "suits", "still"),
    [
        (sprite(8, 60, 90, background="photo"), True, True),
        (sprite(8, 60, 90, channels=1), True, True),
        (scrolling(), True, False),
        (labels(), True, False),
        (clip(4, 64, 64), True, False),
        (photographs(1) * (scrambled((4, 64, 80, 1), 30) == 0), True, False),
        (photographs(1), False, False),
        (photographs(3), False, False),
    ],
    ids=["sprite", "grey sprite", "scrolling", "labels", "clip", "sparse", "grey", "colour"],
)
def test_which_stacks_suit(stack, suits, still):
    assert (is_repetitive(stack), is_mostly_static(stack)) == (suits, still)
