"""Stacks convert a slice at a time, and unfinished files are recovered and never cleared away."""

import os
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

import lic_formats
from lic_formats.container.reading.reader import Reader
from lic_formats.conversion import reading
from lic_formats.conversion.run import Conversion
from tests.conversion.trips import BETWEEN, converted, noise, refusal

STACK = noise((12, 64, 64), "u2")


def depths(path):
    with open(path, "rb") as stream:
        return [it.slices for it in Reader(stream).contents.groups]


@pytest.mark.parametrize("extension", ["npy", "tif"])
def test_a_stack_larger_than_a_read_may_be_goes_there_and_back(extension, monkeypatch):
    write, read = (np.save, np.load) if extension == "npy" else (tifffile.imwrite, tifffile.imread)
    stack = np.zeros((96, 128, 256), "u2")
    stack[:, 0, 0] = range(96)
    write(f"a.{extension}", stack)
    np.save("small.npy", stack[:2])
    converted("small.npy", BETWEEN)  # This loads the codec.
    monkeypatch.setenv("LIC_FORMATS_MAX_BYTES", str(1 << 18))
    monkeypatch.setattr(reading, "_CACHE_BYTES", 1 << 18)
    tracemalloc.start()
    converted(f"a.{extension}", BETWEEN)
    converted(BETWEEN, f"b.{extension}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < stack.nbytes / 2
    assert_array_equal(read(f"b.{extension}"), stack)


def test_a_series_has_its_shape_as_an_array_and_its_frames_in_pillow():
    series = STACK.reshape(2, 2, 3, 64, 64)
    tifffile.imwrite("a.tif", series, imagej=True)
    converted("a.tif", BETWEEN)
    with lic_formats.open_array(BETWEEN) as array, Image.open(BETWEEN) as image:
        assert_array_equal(array, series, strict=True)
        assert image.n_frames == 12


def test_equal_pages_and_frames_share_deep_tiles():
    tifffile.imwrite("a.tif", STACK)
    converted("a.tif", BETWEEN, tile_depth=4)
    assert depths(BETWEEN) == [4, 4, 4]
    frames = [Image.fromarray(it) for it in noise((5, 8, 8, 3))]
    frames[0].save("a.png", save_all=True, append_images=frames[1:], duration=20)
    converted("a.tif", "a.lic", effort="fast"), converted("a.png", "b.lic", effort="fast")
    assert (depths("a.lic"), depths("b.lic")) == ([12], [5])


def test_progress_is_told_slice_by_slice_and_a_stop_leaves_nothing():
    np.save("a.npy", STACK)
    reports, run = [], Conversion("a.npy", BETWEEN, None)
    settings = run.settings({}, 1)
    list(run.outcomes(settings, None, on_progress=lambda _, *told: reports.append(told)))
    for phase in "converting", "checking":
        assert sorted({share for it, share in reports if it == phase}) == [
            it / 12 for it in range(12)
        ]

    def interrupt(source, phase, share):
        if share:
            raise KeyboardInterrupt

    os.remove(BETWEEN)
    with pytest.raises(KeyboardInterrupt):
        list(run.outcomes(settings, None, on_progress=interrupt))
    assert os.listdir() == ["a.npy"]


@pytest.fixture
def killed():
    """What a writer leaves that is killed after its twelfth slice."""
    os.mkdir("folder")
    with lic_formats.create_array("run.ptec", threads=1) as out:
        for plane in STACK:
            out.append(plane)
        path = shutil.copy(out.partial_path, "folder")
    os.utime(path, (0, 0))
    return path


def test_salvage_recovers_a_killed_writers_file(killed):
    assert "--salvage" in refusal(killed, "a.npy")
    assert converted(killed, "a.npy", salvage=True).losses
    assert_array_equal(np.load("a.npy"), STACK)
    converted(killed, BETWEEN, salvage=True)
    assert_array_equal(lic_formats.imread(BETWEEN), STACK)


@pytest.mark.usefixtures("killed")
def test_salvage_finds_a_file_whose_start_is_zeroed():
    Path("a.ptec").write_bytes(bytes(4096) + Path("run.ptec").read_bytes()[4096:])
    assert "--salvage" in refusal("a.ptec", "a.npy")
    assert "tile 0 of frame 0" in converted("a.ptec", "a.npy", salvage=True).losses[0]
    assert_array_equal(np.load("a.npy"), np.concatenate([0 * STACK[:1], STACK[1:]]))


@pytest.mark.parametrize("destination", ["folder", "elsewhere"])
def test_only_what_holds_nothing_of_its_own_is_cleared_away(killed, destination):
    os.makedirs(destination, exist_ok=True)
    kept = [f"{destination}/{it}" for it in ("b.0123abcd.recording", f".lic-{'1' * 16}.partial")]
    cleared = [f"{destination}/.lic-{it}0123456789.partial" for it in ("d2af70", "ffffff")]
    for path in *kept, cleared[0]:
        shutil.copy2(killed, path)
    Path(cleared[1]).write_bytes(b"\x8bLIC")
    os.utime(cleared[1], (0, 0))
    np.save("folder/a.npy", STACK[0])
    lic_formats.convert("folder", destination, to="png", threads=1)
    assert [os.path.exists(it) for it in (killed, *kept, *cleared)] == [True] * 3 + [False] * 2
