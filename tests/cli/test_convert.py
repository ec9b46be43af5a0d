"""`lic convert` on files and trees: what it writes, skips and refuses."""

import errno
import gc
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import lic_formats
from lic_formats.conversion import pools
from lic_formats.conversion.job import Settings, convert_file
from lic_formats.conversion.walking import Pair
from lic_formats.files import is_partial
from lic_formats.testing import sample_image
from tests.cli.folders import contents, listing, picture
from tests.support import assert_identical, flipped

TO_PTEC = ("convert", "in", "out", "--to", "ptec")


def test_a_tree_is_mirrored_and_a_rerun_skips_it(lic):
    names = ["a.png", "b.c.TIF", "deep/er/été [red].bmp"]
    pixels = [picture(f"in/{name}", seed) for seed, name in enumerate(names)]
    Path("in/notes.txt").write_text("Not an image")
    sources = contents("in")
    status, out, err = lic(*TO_PTEC)
    assert (status, contents("in")) == (0, sources)
    assert listing("out") == ["a.ptec", "b.c.ptec", "deep/er/été [red].ptec"]
    for name, expected in zip(listing("out"), pixels, strict=True):
        assert_identical(lic_formats.imread(f"out/{name}"), expected)
    before = sum(len(sources[name]) for name in names)
    saved = 1 - sum(map(len, contents("out").values())) / before
    assert "3 converted, 1 ignored" in out
    assert f"saved ({saved:.1%})" in out
    assert "notes.txt: ignored: not an image" in err

    first = os.stat("out/a.ptec")
    os.remove("out/b.c.ptec")
    assert "1 converted, 2 skipped" in lic(*TO_PTEC).out
    assert os.stat("out/a.ptec").st_ino == first.st_ino


@pytest.mark.parametrize(
    ("arguments", "name", "format"),
    [
        (["B.ETEC", "-o", "threshold = 9"], "B.ETEC", "etec"),
        (["new/", "-o", "effort=FAST"], "new/a.lic", "lic"),
        ([".", "--to", ".PTEC", "-o", "tile-size=8"], "a.ptec", "ptec"),
        (["bare", "--to", "ptec"], "bare", "ptec"),
    ],
)
def test_the_destination_of_a_file(lic, arguments, name, format):
    pixels = picture("a.png")
    assert lic("convert", "a.png", *arguments).status == 0
    assert lic_formats.info(name).format == format
    assert_identical(lic_formats.imread(name), pixels)


def test_options_reach_the_codec(lic):
    pixels = picture("a.png")
    lic("convert", "a.png", "a.blic", "-o", "run_lengths=yes", "-o", "predictor=gap")
    expected = lic_formats.encode(
        Image.fromarray(pixels), "blic", run_lengths=True, predictor="gap"
    )
    assert Path("a.blic").read_bytes() == expected


@pytest.mark.parametrize("to", ["ptec", "tiff"])
@pytest.mark.parametrize("destination", ["in", "in/out"])
def test_results_among_the_sources_are_not_converted_again(lic, destination, to):
    picture("in/a.png")
    for summary in "1 converted\n", "0 converted, 1 skipped as finished\n":
        status, out, _ = lic("convert", "in", destination, "--to", to)
        assert status == 0
        assert out.startswith(summary)
    assert len(listing("in")) == 2


@pytest.mark.parametrize("to", ["ptec", "png"])
@pytest.mark.parametrize("kind", ["another image", "cut short"])
def test_a_file_that_differs_is_replaced_only_on_request(lic, kind, to):
    pixels, target = picture("a.bmp"), Path(f"a.{to}")
    picture(target, seed=kind == "another image")
    old = target.read_bytes()[: None if kind == "another image" else -40]
    target.write_bytes(old)
    status, _, err = lic("convert", "a.bmp", target)
    assert (status, target.read_bytes()) == (1, old)
    assert "--overwrite" in err
    assert lic("convert", "a.bmp", target, "--overwrite").status == 0
    assert_identical(np.asarray(Image.open(target)), pixels)


needs_symlinks = pytest.mark.skipif(os.name == "nt", reason="Windows lets few users make links")


@pytest.mark.parametrize("link", [None, os.link, pytest.param(os.symlink, marks=needs_symlinks)])
def test_a_source_is_never_replaced(lic, link):
    picture("a.png")
    if link:
        link("a.png", "b.png")
    before = contents(".")
    status, _, err = lic("convert", "a.png", "b.png" if link else "a.png", "--overwrite")
    assert (status, contents(".")) == (1, before)
    assert "the source itself" in err


@pytest.mark.parametrize("rival", ["a.bmp", "A.bmp"])
def test_two_sources_for_one_name_both_fail(lic, rival):
    for name in "a.png", rival, "b.png":
        picture(f"in/{name}")
    status, out, err = lic(*TO_PTEC, "--overwrite")
    assert (status, listing("out")) == (1, ["b.ptec"])
    assert "2 failed" in out
    assert err.count("would also become") == 2


@needs_symlinks
def test_bad_files_are_reported_and_the_rest_go_on(lic):
    for name in "cut.png", "good.png":
        picture(f"in/{name}")
    os.truncate("in/cut.png", 300)
    Path("in/empty.jpg").touch()
    Path("in/\x1b[31m.png").write_text("Text")
    os.symlink("nowhere", "in/link.png")
    status, out, err = lic(*TO_PTEC)
    assert (status, listing("out")) == (1, ["good.ptec"])
    assert "1 converted, 4 failed" in out
    assert err.count("\n") == err.count(": failed: ") == 4
    assert "\\x1b[31m.png" in err


def test_a_codec_that_returns_wrong_pixels_writes_nothing(lic, install_plugin):
    source = """
        import numpy
        from lic_formats.plugin import Codec, Format, hookimpl
        CODEC = Codec(lambda tile: b"x", lambda payload, shape, dtype: numpy.zeros(shape, dtype))
        lic_formats = hookimpl(lambda: [Format("liar", "", codec="plugin_liar:CODEC")])
    """
    install_plugin("liar", source)
    picture("a.png")
    status, _, err = lic("convert", "a.png", "a.liar")
    assert (status, listing(".")) == (1, ["a.png"])
    assert "'liar'" in err


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: flipped(data, -40)])
def test_salvage_recovers_the_other_tiles_and_names_the_lost(lic, damage):
    pixels = sample_image("photo", (32, 64))
    Path("a.ptec").write_bytes(damage(lic_formats.encode(pixels, "ptec", tile_size=32)))
    status, _, err = lic("convert", "a.ptec", "a.png")
    assert (status, listing(".")) == (1, ["a.ptec"])
    assert "--salvage" in err
    status, out, err = lic("convert", "a.ptec", "a.png", "--salvage")
    assert status == 0
    assert "1 with losses" in out
    assert "tile 1 of frame 0 at (32, 0, 64, 32) is lost" in err
    pixels[:, 32:] = 0
    assert_identical(np.asarray(Image.open("a.png")), pixels)


def test_a_full_disk_stops_the_run_and_loses_nothing(lic, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    for number in range(30):
        picture(f"in/{number}.png")
    picture("out/0.ptec", seed=1)
    before = contents(".")
    monkeypatch.setattr(os, "fsync", full)
    status, _, err = lic(*TO_PTEC, "--overwrite", "-j", 1)
    assert (status, contents(".")) == (1, before)
    assert "the disk is full" in err
    assert err.count("No space left") < 10


@pytest.mark.skipif(os.name != "posix", reason="it sends signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_run_leaves_whole_files_and_can_go_on(lic, name):
    images = [picture(f"in/{number}.png", number) for number in range(40)]
    # Slow flushing keeps a write under way when the signal comes.
    program = """if True:
        import os, signal, time, lic_formats.cli
        signal.signal(signal.SIGINT, signal.default_int_handler)
        os.fsync = lambda _: time.sleep(0.3)
        lic_formats.cli.main()
    """
    command = [sys.executable, "-c", program, *TO_PTEC, "-j", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and len(listing("out")) < 3:
            time.sleep(0.01)
        process.send_signal(getattr(signal, name))
        err = process.stderr.read()
    if name != "SIGKILL":
        assert (process.returncode, err.strip()) == (130, "lic: interrupted")
        assert not any(map(is_partial, listing("out")))
    finished = [it for it in listing("out") if not is_partial(it)]
    assert 0 < len(finished) < 40
    assert f"{len(finished)} skipped" in lic(*TO_PTEC).out
    assert len(listing("out")) == 40
    for number, pixels in enumerate(images):
        assert_identical(lic_formats.imread(f"out/{number}.ptec"), pixels)


def test_memory_does_not_grow_over_1000_files(tmp_path):
    picture(tmp_path / "a.png", size=(8, 8))
    work = (Pair(str(tmp_path / "a.png"), str(tmp_path / f"{it}.ptec")) for it in range(1000))
    job, held = partial(convert_file, Settings(".ptec")), []
    with pools.local_pool(2) as pool:
        for done, outcome in enumerate(pools.run_jobs(work, job, pool), 1):
            assert outcome.status == "converted"
            if done == 100:
                tracemalloc.start()
            if done in (200, 1000):
                gc.collect()
                held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 100_000
