"""The stages of conditional replenishment, against worked values."""

import numpy as np
import pytest

from lic_formats.images.generated import sample_image
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.jit import kernel
from lic_lic.analysis.repetition import is_mostly_static, is_repetitive
from lic_lic.entropy.tables import TableReader
from lic_lic.models.context_mixing.buffer import new_buffer, split_stack, temporal_neighbours
from lic_lic.models.context_mixing.matches import Match
from lic_lic.models.context_mixing.skipping import new_skip_model, skip_unchanged
from lic_lic.models.piecewise_constant.local_palette import code_local_palette, new_local_palette
from lic_lic.models.replenishment import buffering, palette, rows
from lic_lic.models.replenishment.changes import MAX_COLOURS, find_changes
from lic_lic.models.replenishment.pixels import pixels_of
from tests.plugins.lic.replenishment.stacks import clip, labels, scrolling, sprite
from tests.plugins.lic.tiles import scrambled

RED, GREEN, BLUE, BLACK = (200, 0, 0), (0, 200, 0), (0, 0, 200), (0, 0, 0)


def three_frames():
    stack = np.zeros((3, 3, 8, 3), np.uint8)
    stack[:, 0, :2] = GREEN
    stack[1:, 1, 7] = RED
    stack[2, 2, 3:5] = BLUE
    return stack


def test_changed_rows_colours_and_transitions_are_found():
    changes = find_changes(pixels_of(three_frames()))
    assert changes.changed.tolist() == [[1, 1, 1], [0, 1, 0], [0, 0, 1]]
    assert (changes.transitions, changes.used) == (4, 0xC8C8C8)
    colours = palette.sort_colours(changes.colours, 3, np.uint8)
    assert list(map(tuple, colours.tolist())) == [BLACK, BLUE, RED, GREEN]


@pytest.mark.parametrize("extra", [0, 1])
def test_colours_are_counted_up_to_the_limit(extra):
    stack = np.minimum(np.arange(2 * MAX_COLOURS), MAX_COLOURS - 1 + extra).astype(np.uint16)
    changes = find_changes(pixels_of(stack.reshape(2, -1, 64, 1)))
    assert (changes.colours is None) == extra
    assert changes.changed.all()


def test_the_buffer_holds_the_indices_or_the_bytes_of_changed_rows_only():
    stack = three_frames()
    pixels = pixels_of(stack)
    changed, table, _, _ = find_changes(pixels)
    colours = palette.sort_colours(table, 3, np.uint8)
    for known, used, (green, red, blue) in (
        (table, colours, (3, 2, 1)),
        (None, None, (200 << 8, 200, 200 << 16)),
    ):
        buffer = buffering.to_buffer(pixels, changed, known)
        expected = np.zeros((9, 8), np.int32)
        expected[0, :2], expected[4, 7], expected[8, 3:5] = green, red, blue
        assert buffer.colours[buffer.start :].tolist() == expected.ravel().tolist()
        rebuilt = buffering.to_stack(buffer, changed, used, stack.shape, stack.dtype)
        np.testing.assert_array_equal(rebuilt, stack, strict=True)


def test_a_palette_is_written_as_zigzag_deltas_less_green():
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


def buffer_of(slices):
    """The part after the first slice."""
    depth, height, width = slices.shape
    buffer = new_buffer(depth * height, width)
    buffer.colours[buffer.start :] = slices.ravel()
    return split_stack(buffer, height)[1]


@kernel
def _look_before(buffer, position, found):
    before = temporal_neighbours(buffer, position)
    for lane in range(found.size):
        found[lane] = before[lane]


@pytest.mark.parametrize(
    ("place", "expected"),
    [(111, [11, 12, 21, 10, 1, 22, 20, 11]), (211, [111, 112, 121, 110, 101, 122, 120, 11])],
)
def test_the_temporal_neighbours(place, expected):
    buffer, found = buffer_of(np.arange(300).reshape(3, 10, 10)), np.zeros(8, np.int32)
    _look_before(buffer, buffer.start - 100 + place, found)
    assert found.tolist() == expected


@kernel
def _pass(coder, buffer, skips):
    return skip_unchanged(coder, buffer, skips, buffer.start, 0, Match(1, 0))


@pytest.mark.parametrize(
    ("column", "threshold", "expected"),
    [(3, 0.5, (72, 0, 8)), (29, 0.5, (96, 24, 8)), (34, 0.5, (104, 32, 0)), (29, 0.1, (72, 0, 0))],
)
def test_unchanged_rows_and_blocks_are_copied_up_to_the_first_change(column, threshold, expected):
    slices = np.stack([scrambled((3, 36), 9)] * 2)
    slices[1, 2, column] = 9
    changed, coder = np.array([0, 0, 1], bool), arithmetic.encoder(16)
    source, target = buffer_of(slices), buffer_of(slices * np.reshape([1, 0], (2, 1, 1)))
    position, *rest = reached = _pass(coder, source, new_skip_model(changed, threshold))
    assert (position - source.start, *rest) == expected
    decoder = arithmetic.decoder(arithmetic.finish(coder))
    assert _pass(decoder, target, new_skip_model(changed, threshold)) == reached
    assert target.colours[:position].tolist() == source.colours[:position].tolist()


@kernel
def _code_palette(coder, local, buffer, changed):
    code_local_palette(coder, local, buffer, buffer.start, changed)


def test_a_local_palette_holds_the_colours_of_the_changed_pixels():
    slices = np.full((2, 3, 8), 4)
    slices[1, 1, :3] = 5, 1, 5
    local, changed = new_local_palette(7, 24), np.array([0, 1, 0], bool)
    _code_palette(arithmetic.encoder(16), local, buffer_of(slices), changed)
    assert (local.colours[:2].tolist(), local.ranks.tolist()) == ([1, 5], [0, 0, 1, 1, 1, 1, 2])


def photographs(channels):
    return np.stack([sample_image("photo", (64, 80, channels), seed=seed) for seed in range(4)])


@pytest.mark.parametrize(
    ("stack", "repetitive", "static"),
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
def test_which_stacks_are_repetitive_and_static(stack, repetitive, static):
    assert (is_repetitive(stack), is_mostly_static(stack)) == (repetitive, static)
