"""The sizes that `.lic` promises on real images, as whole files that decode exactly.

The effort `best` is held on a few files of each set. ``pytest -m slow`` holds it on all of them.
"""

import functools
import statistics

import numpy as np
import pytest
from PIL import Image

import lic_formats
from tests import corpus
from tests.kinds import KINDS
from tests.support import saved

pytestmark = pytest.mark.xdist_group("lic")

CONTINUOUS = ("kodak", "classic", "gray", "photo", "medical", "deep")
SETS = (*CONTINUOUS, "pixelated", "screen")
#: The most that `best` may take of the best peer's size.
BEST_RATIOS = dict.fromkeys(CONTINUOUS, 0.95) | {"pixelated": 0.55, "screen": 0.65}
#: The files of each set that the default run codes at `best`, chosen by place alone.
SUBSETS = dict.fromkeys(SETS, slice(None)) | {
    "kodak": slice(None, None, 4),
    "gray": slice(None, None, 2),
    "photo": slice(1),
    "deep": slice(None, None, 3),
    "screen": slice(None, None, 2),
}

every_set = pytest.mark.parametrize("name", SETS)
both_extents = pytest.mark.parametrize(
    "whole",
    [pytest.param(False, id="subset"), pytest.param(True, id="whole", marks=pytest.mark.slow)],
)


@functools.cache
def coded(path, effort):
    """A file's bytes and bpp, once it has come back exactly."""
    image = corpus.load(path)
    data = lic_formats.encode(image, "lic", effort=effort, threads=1)
    np.testing.assert_array_equal(lic_formats.decode(data, threads=1), image, strict=True)
    return len(data), corpus.bpp(len(data), image)


def files(name, whole):
    return corpus.files(name) if whole else corpus.files(name)[SUBSETS[name]]


def sizes(name, effort, whole=True):
    return {path: coded(path, effort)[0] for path in files(name, whole)}


def kodak_bpp(effort, whole=True):
    return statistics.mean(coded(path, effort)[1] for path in files("kodak", whole))


def larger_than_png(sizes):
    return [path.name for path, size in sizes.items() if size > corpus.peer_size(path, "png")]


def assert_no_larger(sizes, others):
    assert corpus.ratio_to_peer(sizes) <= corpus.ratio_to_peer(others)
    assert sum(sizes.values()) <= sum(others.values())


@pytest.mark.parametrize("kind", KINDS)
def test_what_data_sets_hold_is_smaller_than_as_png(kind):
    images = [Image.fromarray(it) for it in KINDS[kind]()]
    png = sum(len(saved(it, "PNG")) for it in images)
    for effort in "fast", "light":
        assert sum(len(saved(it, "LIC", effort=effort)) for it in images) < png


@pytest.mark.parametrize(("effort", "bpp"), [("fast", 1.143), ("light", 0.917)])
def test_speed_costs_screenshots_at_most_3_percent_over_release_0_2(effort, bpp):
    assert statistics.mean(coded(it, effort)[1] for it in corpus.files("screen")) <= 1.03 * bpp


def test_fast_on_kodak():
    assert kodak_bpp("fast") <= 9.8


@every_set
def test_fast_is_no_larger_than_png(name):
    assert corpus.ratio_to_peer(sizes(name, "fast"), "png") <= 1


@pytest.mark.parametrize(
    ("name", "peer"),
    [("photo", "jxl_e7"), ("deep", "jxl_e7"), ("screen", "webp"), ("pixelated", "webp")],
)
def test_light_is_no_larger_than_the_peer_that_it_is_to_replace(name, peer):
    assert corpus.ratio_to_peer(sizes(name, "light"), peer) <= 1


@every_set
def test_at_light_no_image_is_larger_than_its_png(name):
    assert larger_than_png(sizes(name, "light")) == []


@every_set
def test_light_is_no_larger_than_fast(name):
    assert_no_larger(sizes(name, "light"), sizes(name, "fast"))


@pytest.mark.parametrize("name", CONTINUOUS)
def test_balanced_is_smaller_than_jpeg_xl_at_effort_7(name):
    assert corpus.ratio_to_peer(sizes(name, "balanced"), "jxl_e7") < 1


@pytest.mark.parametrize(("name", "ratio"), [("pixelated", 0.75), ("screen", 0.85)])
def test_balanced_beats_the_best_peer_on_graphics(name, ratio):
    assert corpus.ratio_to_peer(sizes(name, "balanced")) <= ratio


@every_set
def test_at_balanced_no_image_is_larger_than_its_png(name):
    assert larger_than_png(sizes(name, "balanced")) == []


@every_set
def test_balanced_is_no_larger_than_light(name):
    assert_no_larger(sizes(name, "balanced"), sizes(name, "light"))


@both_extents
def test_best_on_kodak(whole):
    assert kodak_bpp("best", whole) <= 6.5


@every_set
@both_extents
def test_best_beats_the_best_peer(name, whole):
    assert corpus.ratio_to_peer(sizes(name, "best", whole)) <= BEST_RATIOS[name]


@every_set
@both_extents
def test_at_best_no_image_is_larger_than_its_png(name, whole):
    assert larger_than_png(sizes(name, "best", whole)) == []


@every_set
@both_extents
def test_best_is_no_larger_than_balanced(name, whole):
    assert_no_larger(sizes(name, "best", whole), sizes(name, "balanced", whole))


@pytest.mark.parametrize("effort", ["fast", "light", "balanced"])
def test_a_fax_is_smaller_than_its_bilevel_png(effort):
    with Image.open(corpus.folder() / "modes" / "fax_scan_g4.tif") as image:
        assert len(saved(image, "lic", effort=effort)) < len(saved(image, "png"))
