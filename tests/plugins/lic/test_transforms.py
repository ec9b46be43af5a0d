import numpy as np
import pytest

from lic_formats.images.generated import sample_image
from lic_formats.plugin import PayloadError
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.transforms import (
    TileSpec,
    bit_packing,
    histogram_packing,
    redundant_channels,
    repeated_lines,
)


def written(lists):
    writer = TableWriter()
    for values in lists:
        writer.numbers(values)
    return writer.finish()


def check(transform, tile, simpler, lists):
    """The transform gives `simpler`, writes `lists`, and is undone."""
    original, tables = tile.copy(), TableWriter()
    result = transform.apply(tile, tables)
    np.testing.assert_array_equal(result, simpler, strict=True)
    assert result.flags.c_contiguous
    assert tables.finish() == written(lists)
    spec, inverse = transform.read(
        TableReader(tables.finish()), TileSpec((), *tile.shape, tile.dtype)
    )
    assert spec == ((), *simpler.shape, simpler.dtype)
    np.testing.assert_array_equal(inverse(result), original, strict=True)
    np.testing.assert_array_equal(tile, original)


def read(transform, lists, shape):
    return transform.read(TableReader(written(lists)), TileSpec((), *shape, np.dtype(np.uint8)))


def noise(*shape, dtype=np.uint8):
    return sample_image("noise", shape, dtype)


@pytest.mark.parametrize(
    "transform", [repeated_lines, redundant_channels, histogram_packing, bit_packing]
)
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_photograph_takes_no_transform(transform, dtype):
    tables = TableWriter()
    assert transform.apply(sample_image("photo", (90, 120, 3), dtype), tables) is None
    assert tables.finish() == b""


def test_a_cropped_grid_is_told_in_its_unit():
    art = noise(4, 5, 3)
    tile = art.repeat([2, 6, 12, 5], axis=0).repeat(3, axis=1)
    check(repeated_lines, tile, art, [[4], [1, 5], [0, 1], [5], [2, 2], [0, 0, 0]])


def test_rows_may_repeat_where_columns_do_not():
    row = noise(1, 9, 1, dtype=np.uint16)
    check(repeated_lines, row.repeat(7, axis=0), row, [[1], [0]])


def test_a_slight_enlargement_is_undone():
    art, runs = noise(3, 100, 1), np.tile([1, 1, 1, 1, 2], 20)
    check(repeated_lines, art.repeat(runs, axis=1), art, [[0], [100], [0, 0], runs[1:-1] - 1])


def test_a_blank_margin_is_left_to_the_model():
    assert (
        repeated_lines.apply(np.pad(noise(60, 60, 1), [(5, 5), (5, 5), (0, 0)]), TableWriter())
        is None
    )


@pytest.mark.parametrize("odd_one", [(0, 0, 0), (37, 53, 1), (79, 79, 2)])
def test_one_odd_sample_keeps_its_row_and_column(odd_one):
    tile = np.zeros((80, 80, 3), np.uint8)
    tile[odd_one] = 1
    tables = TableWriter()
    simpler = repeated_lines.apply(tile, tables)
    _, inverse = repeated_lines.read(
        TableReader(tables.finish()), TileSpec((), *tile.shape, tile.dtype)
    )
    assert simpler.shape[:2] == ((3, 3) if odd_one[0] == 37 else (2, 2))
    assert np.array_equal(inverse(simpler), tile)


def test_grey_saved_as_opaque_colour_keeps_one_channel():
    grey = noise(6, 7, 1)
    tile = np.dstack([grey, grey, grey, np.full_like(grey, 255)])
    check(redundant_channels, tile, grey, [[0, 2, 2, 1], [255]])


def test_a_channel_may_equal_one_that_has_moved():
    kept = noise(6, 7, 2, dtype=np.uint16)
    tile = np.dstack([np.full((6, 7), 60_000, np.uint16), kept, kept[..., 1]])
    check(redundant_channels, tile, kept, [[1, 0, 0, 4], [60_000]])


def test_one_colour_leaves_no_channel():
    tile = np.full((3, 4, 3), (9, 9, 200), np.uint8)
    check(redundant_channels, tile, tile[..., :0], [[1, 1, 1], [9, 9, 200]])


@pytest.mark.parametrize("channel", [1, 2])
def test_one_odd_sample_keeps_its_channel(channel):
    grey = noise(100, 100, 1)
    tile = np.dstack([grey, grey, np.zeros_like(grey)])
    tile[50, 51, channel] ^= 1
    assert np.array_equal(redundant_channels.apply(tile, TableWriter()), tile[..., [0, channel]])


def test_few_sixteen_bit_values_become_eight_bit_ranks():
    ranks = noise(40, 40, 2) % np.array([3, 4], np.uint8)
    values = np.array([[5, 700, 65_535, 0], [0, 100, 200, 300]], np.uint16)
    tile = np.dstack([values[0][ranks[..., 0]], values[1][ranks[..., 1]]])
    check(histogram_packing, tile, ranks, [[5, 2], [694, 64_834], [0, 3], [99, 99, 99]])


def test_many_values_keep_sixteen_bit_ranks():
    ranks = noise(100, 100, 1, dtype=np.uint16) % 257
    check(histogram_packing, ranks * 16, ranks, [[0, 256], [15] * 256])


def test_a_value_that_occurs_once_gets_a_rank():
    ranks = noise(300, 300, 1) % 2 * 2
    ranks[151, 7] = 1
    check(histogram_packing, ranks * 100, ranks, [[0, 2], [99, 99]])


@pytest.mark.parametrize(
    ("transform", "lists", "message"),
    [
        (repeated_lines, [[8]], "holds 8, above 7"),
        (repeated_lines, [[3], [3, 3], [0]], "longer than the tile"),
        (redundant_channels, [[2, 0], []], "does not come before"),
        (redundant_channels, [[0, 3], []], "does not come before"),
        (redundant_channels, [[0, 1], [256]], "holds 256, above 255"),
        (histogram_packing, [[250, 1], [5]], "value 256, above 255"),
        (bit_packing, [[0, 1]], "the bits of 2 channels"),
    ],
)
def test_tables_that_lie_are_refused(transform, lists, message):
    with pytest.raises(PayloadError, match=message):
        read(transform, lists, (8, 8, 2))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_eight_rows_of_two_values_share_a_byte(dtype):
    tile = np.full((10, 2, 1), 7, dtype)
    tile[[0, 7, 9], 0] = tile[1, 1] = 200
    check(
        bit_packing,
        tile,
        np.array([[[0b10000001], [0b01000000]], [[0b01000000], [0]]], "u1"),
        [[7, 200]],
    )
    tile[5, 1] = 8
    assert bit_packing.apply(tile, TableWriter()) is None


def test_a_rank_without_a_value_is_refused():
    _, inverse = read(histogram_packing, [[10, 1], [9]], (1, 2, 1))
    assert inverse(np.array([[[1], [0]]], np.uint8)).ravel().tolist() == [20, 10]
    with pytest.raises(PayloadError, match="rank is beyond"):
        inverse(np.array([[[1], [2]]], np.uint8))
