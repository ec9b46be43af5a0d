"""The sizes of the corpus's `float` set, over those of the best peer."""

import csv
import functools
import statistics

import numpy as np
import pytest

import lic_formats
from tests import corpus
from tests.samples.test_exceptions import filled_in
from tests.support import assert_identical

#: At `balanced`. The first two are single pictures of half floats, which are not blocks.
_MOST = {
    "cannon": 1.05,
    "desk": 0.73,
    "radio_cube": 0.96,
    "sea_temperature": 0.83,
    "sky_2mass": 0.83,
    "sky_spitzer": 0.99,
}


def peers(name):
    with (corpus.folder() / "STACK_PEERS.tsv").open() as table:
        [row] = (it for it in csv.reader(table, delimiter="\t") if it[:2] == ["float", name])
        table.seek(0)
        columns = table.readline().split()
    return {peer: int(size) for peer, size in zip(columns[3:], row[3:], strict=True) if size}


@functools.cache
def size(name, effort):
    array = np.load(corpus.folder() / "float" / f"{name}.npz")["a"]
    data = lic_formats.encode(array, effort=effort)
    assert_identical(lic_formats.decode(data), array)
    return len(data)


def test_balanced_holds_its_sizes():
    ratios = {name: size(name, "balanced") / min(peers(name).values()) for name in _MOST}
    assert {name: ratio for name, ratio in ratios.items() if ratio > _MOST[name]} == {}
    assert statistics.geometric_mean(ratios.values()) <= 0.89


@pytest.mark.parametrize("name", _MOST)
def test_fast_is_under_blosc(name):
    assert size(name, "fast") < peers(name)["blosc_zstd"]


@pytest.mark.parametrize(
    ("name", "narrow", "wide"),
    [
        ("sky_spitzer", "f2", "f4"),
        ("radio_cube", "f2", "f4"),
        ("radio_cube", "f4", "f8"),
        ("sky_2mass", "i4", "f4"),
    ],
)
def test_values_filled_into_widened_ones_cost_a_few_bytes_each(name, narrow, wide):
    array = np.load(corpus.folder() / "float" / f"{name}.npz")["a"].astype(narrow).astype(wide)
    places = np.random.default_rng(0).choice(array.size - 2, array.size // 1000, replace=False) + 1
    filled = filled_in(array, places)
    data = lic_formats.encode(filled, effort="fast")
    assert_identical(lic_formats.decode(data), filled)
    extra = len(data) - len(lic_formats.encode(array, effort="fast"))
    assert extra < (array.itemsize + 1.5) * len(places)


@pytest.mark.slow
def test_more_effort_gives_smaller_files():
    best, balanced, light, fast = (
        statistics.geometric_mean(size(name, effort) for name in _MOST)
        for effort in ("best", "balanced", "light", "fast")
    )
    assert best < balanced <= light <= fast
