"""The sizes that `.lic` promises on real animations and label volumes, as whole files."""

import csv
import functools
import io
import statistics

import numpy as np
import pytest
from PIL import Image, ImageSequence

import lic_formats
from tests import corpus
from tests.plugins.lic.replenishment.stacks import EFFORTS

pytestmark = pytest.mark.xdist_group("replenishment")

#: The most that `balanced` may take of the best peer's size, and the peer that `fast` must beat.
RATIOS = {"animation": 0.25, "labels": 0.80}
FAST_PEERS = {"animation": "gif", "labels": "blosc_zstd"}

every_set = pytest.mark.parametrize("name", RATIOS)


def peers(path):
    with (corpus.folder() / "STACK_PEERS.tsv").open() as table:
        rows = {(it.pop("set"), it.pop("name")): it for it in csv.DictReader(table, delimiter="\t")}
    row = rows[path.parent.name, path.stem]
    return {peer: int(size) for peer, size in row.items() if size and peer != "samples"}


@functools.cache
def size(path, effort):
    """A file's bytes, once it has come back exactly."""
    if path.suffix == ".npz":
        array = np.load(path)["a"]
        data = lic_formats.encode(array, effort=effort, threads=1)
        np.testing.assert_array_equal(lic_formats.decode(data, threads=1), array, strict=True)
        return len(data)
    with Image.open(path) as image:
        data = lic_formats.encode(image, save_all=True, effort=effort, threads=1)
    with Image.open(path) as image, Image.open(io.BytesIO(data)) as copy:
        for one, other in zip(*map(ImageSequence.Iterator, (image, copy)), strict=True):
            assert (one.mode, one.tobytes() == other.tobytes()) == (other.mode, True)
    return len(data)


def ratios(name, effort):
    return [size(path, effort) / min(peers(path).values()) for path in corpus.files(name)]


@every_set
def test_balanced_beats_the_best_peer_on_each_file_and_by_far_on_the_set(name):
    assert max(ratios(name, "balanced")) < 1
    assert statistics.geometric_mean(ratios(name, "balanced")) <= RATIOS[name]


@every_set
def test_fast_beats_the_usual_format_on_each_file(name):
    for path in corpus.files(name):
        assert size(path, "fast") < peers(path)[FAST_PEERS[name]], path.name


@pytest.mark.parametrize("name", ["labels", pytest.param("animation", marks=pytest.mark.slow)])
def test_each_effort_is_smaller_than_the_one_before(name):
    fast, light, balanced, best = (statistics.geometric_mean(ratios(name, it)) for it in EFFORTS)
    assert fast > light > balanced > best
