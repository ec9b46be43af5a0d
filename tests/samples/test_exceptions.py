"""A few samples that break a pattern cost a few bytes each."""

import numpy as np
import pytest

import lic_formats
from lic_formats.container.layout import common_fields
from lic_formats.samples.guard import has_exceptions
from lic_formats.samples.wide import probe
from tests.samples.blocks import blocks, generated, noise, smooth, with_nodata
from tests.samples.test_block import handed_over, round_trip
from tests.support import assert_identical

pytestmark = pytest.mark.filterwarnings("error")

SHAPE = (3, 120, 130, 1)
FIELD = smooth(SHAPE) + noise(SHAPE) / 50
COARSE, FINE, SPARSE = (np.rint(FIELD * it) + it for it in (150, 3000, 300_000))

PATTERNS = {
    "widened halves": FIELD.astype("f2").astype("f4"),
    "halves with nodata": with_nodata(FIELD.astype("f2").astype("f4"), 1e20),
    "widened singles": FIELD.astype("f4").astype("f8"),
    "rounded fractions": (FIELD.astype("f4").view("u4") & 0xFFFFFFE0).view("f4"),
    "widened integers": COARSE.astype("f4"),
    "gain and offset": FINE.astype("f4") * np.float32(0.0123) - np.float32(273.15),
    "widened gain": (COARSE / 255).astype("f4").astype("f8"),
    "fine gain": SPARSE * 1.37e-3 + 5,
    "decimals": SPARSE / 1000,
    "gain by slice": (COARSE * np.reshape([0.37, 1.91, 0.77], (3, 1, 1, 1)) + 3).astype("f4"),
    "step": (FINE * 1000 + 7).astype("i4"),
    "step of many values": (SPARSE * 1000 - 2**40).astype("i8"),
    "dictionary of floats": np.sqrt(COARSE + 99),
    "dictionary of integers": (COARSE**2 * 9 + COARSE).astype("u4"),
    "complex": FIELD.astype("f2").astype("f4").view("u4").reshape(3, 120, 65, 2).view("c8"),
}


def filled_in(block, places):
    """Each of the places gets a weighted mean of its neighbours, as a dead pixel would."""
    block = block.copy()
    samples = block.view(block.real.dtype).ravel()
    own = samples[places].astype("f8")
    left, right = (samples[places + it].astype("f8") for it in (-1, 1))
    mean = (0.41 * left + 0.59 * right) * (1 + places / 1e9)
    samples[places] = np.where(np.abs(mean) < 1e15, mean, own)
    return block


def scattered(block, count, is_probed):
    words = block.view(f"u{block.real.itemsize}")
    probed = probe.patches(np.arange(words.size).reshape(words.shape)).ravel()
    free = np.arange(1, words.size - 1)
    free = free[np.isin(free, probed) == is_probed]
    return np.random.default_rng(count).choice(free, count, replace=False)


def size(block):
    data = lic_formats.encode(block[..., 0], effort="fast", threads=1)
    assert_identical(lic_formats.decode(data), block[..., 0])
    return len(data)


@pytest.mark.parametrize("name", PATTERNS)
@pytest.mark.parametrize(("unprobed", "probed"), [(4, 0), (0, 4), (400, 40)])
def test_values_that_were_filled_in_cost_a_few_bytes_each(name, unprobed, probed):
    block = PATTERNS[name]
    places = np.append(scattered(block, unprobed, False), scattered(block, probed, True))
    extra = size(filled_in(block, places)) - size(block)
    assert extra <= (block.real.itemsize + 3) * len(places) + 30


@pytest.mark.parametrize("name", ["widened halves", "widened integers", "fine gain", "step"])
@pytest.mark.parametrize("is_probed", [False, True])
def test_far_values_cost_a_few_bytes_each(name, is_probed):
    block = PATTERNS[name].copy()
    far = [-9999.9, np.nan, 1e30, -np.inf] if block.dtype.kind == "f" else [-(2**31), 2**31 - 1] * 2
    block.ravel()[scattered(block, 4, is_probed)] = far
    assert size(block) - size(PATTERNS[name]) <= 4 * (block.itemsize + 3) + 30


@pytest.mark.parametrize("dtype", ["i4", "u8", "f4"])
@pytest.mark.parametrize("counts", [COARSE, SPARSE], ids=["few values", "many values"])
def test_many_lone_far_values_cost_a_few_bytes_each(counts, dtype):
    clean, rng, count = (counts - counts.min()).astype(dtype), np.random.default_rng(0), 400
    block = clean.copy()
    block.ravel()[rng.choice(block.size, count, replace=False)] = rng.integers(2**28, 2**31, count)
    assert size(block) - size(clean) <= 6 * count


def test_a_column_of_far_values_stays_among_the_codes():
    block = COARSE.astype("i4")
    block[:, :, 50] += 10**6
    assert not has_exceptions(round_trip(block))


def test_a_few_sentinels_do_not_widen_the_codes():
    counts = generated("photo", SHAPE)
    block, places = counts.astype("i4"), [9, 999, 9999]
    block.ravel()[places] = -(2**31)
    [tile] = handed_over(block)
    assert_identical(np.delete(tile, places), np.delete(counts - counts.min(), places))


def test_an_outlier_does_not_hide_a_fill_value():
    block = with_nodata(COARSE.astype("f4"), -9999)
    block.ravel()[scattered(block, 2, is_probed=True)] = -1e30, -1e20
    assert np.array_equal(handed_over(block)[0], block == -9999)


def test_a_reader_that_knows_no_exceptions_finds_only_their_files_too_new(tmp_path, monkeypatch):
    clean = PATTERNS["widened halves"][0, ..., 0]
    filled = filled_in(clean, np.array([777]))
    lic_formats.imwrite(tmp_path / "clean.lic", clean, effort="fast")
    for name in "whole.lic", "updated.lic":
        lic_formats.imwrite(tmp_path / name, filled, effort="fast")
    lic_formats.update_metadata(tmp_path / "updated.lic", {"a": 1})
    for plane, append in (filled, False), (clean, True):
        with lic_formats.create_array(
            tmp_path / "grown.lic", append=append, effort="fast"
        ) as stack:
            stack.append(plane)

    monkeypatch.setattr(common_fields, "_EXCEPTIONS", None)
    assert_identical(lic_formats.imread(tmp_path / "clean.lic"), clean)
    for name in "whole.lic", "updated.lic", "grown.lic":
        with pytest.raises(lic_formats.UnsupportedFileError, match="required chunk 'X'"):
            lic_formats.imread(tmp_path / name)


def test_a_block_that_keeps_to_its_pattern_has_none():
    plain = {name: block for name, block in blocks().items() if not name.startswith("except")}
    for name, block in (plain | PATTERNS).items():
        assert not has_exceptions(round_trip(block)), name
