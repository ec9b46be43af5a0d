"""The benchmark's arithmetic, and its peers."""

import csv
import itertools
import shutil
import subprocess
import time

import numcodecs
import numpy as np
import pytest
from PIL import Image

from lic_formats.bench.contenders import PEERS
from lic_formats.bench.interface import Contender
from lic_formats.bench.loading import load
from lic_formats.bench.measuring import Result, fastest, measure
from lic_formats.bench.subjects import look_alike
from lic_formats.bench.summary import summarise
from lic_formats.testing import sample_image
from tests import corpus
from tests.support import run_python


def measured(contender, image):
    return measure(contender, image, "set", "image", threads=1, repeats=1)


def test_a_worked_summary():
    results = [
        Result("set", "a", "ours", False, 1000, 3000, "ok", 250, 0.001, 0.002),
        Result("set", "b", "ours", False, 3000, 9000, "ok", 2250, 0.003, 0.006),
        Result("set", "a", "one", True, 1000, 3000, "ok", 1000, 1, 1),
        Result("set", "b", "one", True, 3000, 9000, "ok", 3000, 1, 1),
        Result("set", "a", "two", True, 1000, 3000),
        Result("set", "b", "two", True, 3000, 9000, "ok", 2250, 1, 1),
    ]
    ours, one, two = summarise(results)["set"]
    assert ours.cells() == ["ours", "2", "4.000", "4.80", "79.2%", "0.500", "1.00", "0.50"]
    assert one.of_best_peer == pytest.approx((3000 / 2250) ** 0.5)
    assert two.cells()[:3] == ["two", "1 of 2", "6.000"]


@pytest.mark.parametrize(
    ("calls", "counted"),
    [
        ([(100, True), (50, True), (2, False)], 2),
        ([(0.25, False), (0.375, False)], 0.375),
        ([(2, False)], 2),
    ],
    ids=["compiling", "short", "long"],
)
def test_a_call_that_compiles_or_loads_is_not_counted(monkeypatch, calls, counted):
    state, script = {"clock": 0, "compiled": 0}, iter(calls)
    monkeypatch.setattr(time, "perf_counter", lambda: state["clock"])
    monkeypatch.setattr("lic_formats.bench.measuring.compilations", lambda: state["compiled"])

    def call():
        seconds, compiles = next(script)
        state.update(clock=state["clock"] + seconds, compiled=state["compiled"] + compiles)
        return 42

    assert fastest(call, repeats=1) == (42, counted)


@pytest.mark.parametrize(
    ("decode", "error"),
    [
        (lambda *_: np.ones((4, 6), np.uint8), "the decoded pixels differ"),
        (lambda *_: np.zeros((6, 4), np.uint8), "the decoded pixels differ"),
        (lambda *_: 1 / 0, "ZeroDivisionError: division by zero"),
    ],
)
def test_a_failed_round_trip_has_no_size(decode, error):
    result = measured(Contender("bad", lambda *_: b"x", decode), np.zeros((4, 6), np.uint8))
    assert (result.status, result.bytes, result.error) == ("failed", None, error)


@pytest.mark.parametrize("name", [it for it in PEERS if it != "source-gif"])
def test_a_peer_is_exact_on_all_that_it_takes(name):
    found = {}
    for size, channels, dtype in itertools.product(
        [(1, 1), (3, 40), (40, 3), (33, 41)], [(), (2,), (3,), (4,)], ["u1", "u2", "i2", "f4"]
    ):
        image = sample_image("photo", (*size, *channels), "u1" if dtype == "u1" else "u2")
        result = measured(PEERS[name], image.astype(dtype))
        found[size, channels, dtype] = result.error or result.status
    usual = "u2" if name == "pcodec" else "u1"
    assert found[(33, 41), (3,), usual] == found[(33, 41), (), usual] == "ok"
    assert {key: it for key, it in found.items() if it not in ("ok", "unsupported")} == {}


@pytest.mark.parametrize("name", ["png", "webp", "jpegls", "jpeg2000", "jxl-e3", "jxl-e7"])
def test_a_peer_is_set_up_as_for_the_corpus_table(name):
    path = corpus.files("kodak")[0]
    expected = corpus.peer_size(path, name.replace("-", "_"))
    assert measured(PEERS[name], corpus.load(path)).bytes == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("name", [it for it in PEERS if it != "source-gif"])
def test_a_peer_is_exact_on_the_stacks_that_it_takes(name):
    samples = sample_image("photo", (36, 60), np.uint16)
    shapes = [(6, 18, 20), (2, 3, 18, 20), (2, 18, 20, 3), (18, 20, 6)]
    found = {
        measured(PEERS[name], (samples.reshape(shape) % 200).astype(dtype)).status
        for shape, dtype in itertools.product(shapes, ["?", "u1", "i1", "i2", "u4", "f2", "c8"])
    }
    assert found - {"unsupported"} == {"ok"}


def test_a_stack_costs_an_image_codec_the_sum_of_its_slices_or_bands():
    bands = np.stack([sample_image("photo", (18, 20), seed=it) for it in range(6)])
    expected = sum(measured(PEERS["jxl-e7"], it).bytes for it in bands)
    for stack in bands, np.moveaxis(bands, 0, 2):
        result = measured(PEERS["jxl-e7"], stack)
        assert (result.bytes, result.pixels) == (expected, 6 * 18 * 20)


def test_blosc_shuffles_by_the_size_of_a_sample():
    stack = sample_image("photo", (64, 64), np.uint16).reshape(4, 32, 32) >> 4
    expected = len(numcodecs.Blosc("zstd", 5, numcodecs.Blosc.SHUFFLE).encode(stack))
    assert measured(PEERS["blosc-zstd"], stack).bytes == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("name", ["gzip", "bzip2", "xz"])
def test_a_general_compressor_is_set_up_as_its_command(name):
    if not shutil.which(name):
        pytest.skip(f"there is no {name}")
    image = sample_image("photo", (150, 200, 3))
    done = subprocess.run([name], input=image.tobytes(), capture_output=True, check=True)
    assert measured(PEERS[name], image).bytes == pytest.approx(len(done.stdout), rel=0.02)


def test_animations_may_differ_in_repeats_and_hidden_colours_only():
    def frames(*colours):
        return [Image.new("RGBA", (2, 2), it) for it in colours]

    assert look_alike(frames("red", "#1230"), frames("red", "red", "#4560"))
    assert not look_alike(frames("red"), frames("red", "blue"))
    assert not look_alike(frames("red", "blue"), frames("red"))
    assert not look_alike(frames("red", "#1231"), frames("red", "#4561"))


@pytest.mark.parametrize(
    ("file", "columns"),
    [
        ("volume/nuclei.npz", {"jxl_e7": "jxl-e7", "pcodec": "pcodec"}),
        ("volume/nuclei.npz", {"blosc_zstd": "blosc-zstd-unshuffled"}),
        ("bands/landsat.npz", {"jxl_e7": "jxl-e7", "blosc_zstd": "blosc-zstd"}),
        ("animation/cradle.gif", {"gif": "source-gif", "apng": "png"}),
    ],
)
def test_a_peer_is_set_up_as_for_the_table_of_stacks(file, columns):
    path = corpus.folder() / file
    with (corpus.folder() / "STACK_PEERS.tsv").open() as table:
        rows = {(it["set"], it["name"]): it for it in csv.DictReader(table, delimiter="\t")}
    (subject,) = load(str(path), grey=False).values()
    for column, name in columns.items():
        expected = int(rows[path.parent.name, path.stem][column])
        assert measured(PEERS[name], subject).bytes == pytest.approx(expected, rel=0.03)


def test_the_benchmark_imports_no_numba(tmp_path):
    Image.new("RGB", (8, 8)).save(tmp_path / "a.png")
    program = """
        import sys
        from lic_formats.cli import lic
        lic.main(["bench", "a.png", "-f", "png", "--json", "a.json"], standalone_mode=False)
        print("numba" in sys.modules)
    """
    assert run_python(program, cwd=tmp_path).endswith("False")
