"""The sizes that `.lic` promises on real volumes, time-lapses and bands, as whole files.

The default run takes the smallest files of each set. ``pytest -m slow`` takes them all.
"""

import csv
import functools
import itertools
import statistics

import numpy as np
import pytest

import lic_formats
from tests import corpus

pytestmark = pytest.mark.xdist_group("lic")

#: The most that `balanced` may take of the best peer's size.
RATIOS = {"volume": 0.82, "series": 0.76, "bands": 0.78}
SMALL_FILES = {
    "volume/nuclei": 0.93,
    "volume/fmri_4d": 0.89,
    "series/calcium": 0.95,
    "bands/landsat": 0.84,
    "bands/jasper_ridge": 0.72,
}


@functools.cache
def size(name, effort):
    """A file's bytes, once it has come back exactly."""
    array = np.load(corpus.folder() / f"{name}.npz")["a"]
    data = lic_formats.encode(array, "lic", effort=effort, threads=1)
    np.testing.assert_array_equal(lic_formats.decode(data, threads=1), array, strict=True)
    return len(data)


@functools.cache
def peers(name):
    with (corpus.folder() / "STACK_PEERS.tsv").open() as table:
        rows = {
            f"{it.pop('set')}/{it.pop('name')}": it for it in csv.DictReader(table, delimiter="\t")
        }
    return {peer: int(cell) for peer, cell in rows[name].items() if cell and peer != "samples"}


def ratio(name, effort):
    return size(name, effort) / min(peers(name).values())


@pytest.mark.parametrize(("name", "most"), SMALL_FILES.items())
def test_a_small_file_keeps_its_size(name, most):
    assert ratio(name, "balanced") <= most
    assert peers(name)["blosc_zstd"] > size(name, "fast") > size(name, "light")


@pytest.mark.slow
@pytest.mark.parametrize(("set_name", "most"), RATIOS.items())
def test_a_whole_set_keeps_its_size(set_name, most):
    names = [f"{set_name}/{path.stem}" for path in corpus.files(set_name)]
    means = {
        effort: statistics.geometric_mean(ratio(name, effort) for name in names)
        for effort in ("fast", "light", "balanced", "best")
    }
    assert means["balanced"] <= most
    assert all(lower > higher for lower, higher in itertools.pairwise(means.values()))
    for name in names:
        assert ratio(name, "balanced") < 1
        assert size(name, "fast") < peers(name)["blosc_zstd"]
