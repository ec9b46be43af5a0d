"""The small subcommands, and what all have in common."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import lic_formats
from lic_formats.testing import sample_image
from tests.cli.folders import listing, picture
from tests.support import flipped, run, run_python, taken_apart


def test_help_lists_every_subcommand_and_imports_no_numba():
    program = """
        import atexit, runpy, sys
        atexit.register(lambda: print("numba" in sys.modules))
        runpy.run_module("lic_formats", run_name="__main__")
    """
    printed = run_python(program, "--help")
    names = "bench", "convert", "demo", "formats", "info", "verify", "warmup"
    assert all(f"\n  {name} " in printed for name in names)
    assert printed.endswith("False")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("shrink", "No such command"),
        ("convert a.png", "Missing argument"),
        ("convert absent.png b.lic", "absent.png"),
        ("convert a.png b.xyz", "no format is written as '.xyz'"),
        ("convert a.png b", "has no extension"),
        ("convert a.png b.ptec --to etec", "contradicts"),
        ("convert . a.png", "is a folder, but a.png is not"),
        ("convert empty out", "no image to convert"),
        ("convert a.png b.lic -o effort", "NAME=VALUE"),
        ("convert a.png b.lic -o effort=most", "one of 'fast', 'light', 'balanced', 'best'"),
        ("convert a.png b.lic -o speed=1", "its options are effort"),
        ("convert a.png b.lic -o effort=fast -o effort=best", "twice"),
        ("convert a.png b.blic -o window=wide", "of type int"),
        ("convert a.png b.lic -o tile_size=0", "from 1 up"),
        ("convert a.png b.webp -o quality=3", "takes no options"),
        ("convert a.png b.lic -j 0", "--threads"),
        ("bench a.png -f gif", "the peers are png"),
        ("bench a.png -f ptec -o effort=best", "no chosen format has the option 'effort'"),
        ("bench empty", "no image in empty"),
        ("bench --json a.png a.png", "a .json file"),
        ("bench a.png --report absent/a.html", "does not exist"),
        ("bench a.png --csv --json", "only one"),
        ("bench a.png --scale big", "megapixels"),
        ("info a.png", "a.png"),
        ("info absent.lic", "No such file"),
        ("verify empty", "no file of our formats"),
        ("warmup gif", "no format 'gif'"),
        ("demo notes.txt", "not an image"),
    ],
)
def test_a_mistake_gives_one_line_and_changes_nothing(lic, line, cause):
    picture("a.png")
    Path("notes.txt").write_text("Nothing to see")
    Path("empty").mkdir()
    status, out, err = lic(*line.split())
    assert status in (1, 2)
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err
    assert listing(".") == ["a.png", "notes.txt"]


@pytest.mark.parametrize("variable", ["THREADS", "MAX_BYTES", "MAX_METADATA_BYTES"])
def test_a_bad_variable_is_one_line_and_not_one_for_each_file(lic, monkeypatch, variable):
    picture("a.ptec"), picture("b.ptec")
    monkeypatch.setenv(f"LIC_FORMATS_{variable}", "many")
    status, out, err = lic("verify", ".")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert variable in err


def test_the_demo_says_that_it_draws_and_beats_both_peers(lic):
    status, out, err = lic("demo")
    assert (status, listing(".")) == (0, [])
    assert "drawn" in out
    assert "Saving pixelated frame" in err
    rows = re.findall(r"640 x 384 +([\d,]+) +([\d,]+) +([\d,]+)", out)
    sizes = [[int(cell.replace(",", "")) for cell in row] for row in rows]
    assert [ours < min(peers) for ours, *peers in sizes] == [True] * 3


@pytest.mark.parametrize(("mode", "dashes"), [("P", 0), ("RGBA", 0), ("CMYK", 2), ("I;16", 1)])
def test_the_demo_takes_an_image(lic, mode, dashes):
    Image.fromarray(sample_image("photo", (20, 30))).convert(mode).save("mine.tif")
    status, out, _ = lic("demo", "mine.tif", "-f", "ptec")
    (row,) = (line.split() for line in out.splitlines() if line.startswith("mine.tif"))
    assert (status, row.count("-")) == (0, dashes)


def test_info_describes_a_file(lic):
    metadata = {"icc_profile": b"abc", "gain": float("nan"), "title": "\x1b[2J"}
    lic_formats.imwrite("a.ptec", np.zeros((5, 6, 7), np.int16), metadata=metadata)
    status, out, _ = lic("info", "--json", "a.ptec", "absent.ptec")
    found, absent = json.loads(out)
    assert (status, absent["error"]) == (1, "No such file or directory")
    assert (found["format"], found["shape"], found["dtype"]) == ("ptec", [5, 6, 7], "int16")
    assert found["metadata"] == {"icc_profile": "<3 bytes>", "gain": "nan", "title": "\x1b[2J"}
    status, out, _ = lic("info", "a.ptec")
    assert status == 0
    assert "5 x 6 x 7" in out
    assert "\x1b" not in out


def test_verify_names_the_damaged_tiles(lic):
    data = lic_formats.encode(sample_image("photo", (32, 64)), "ptec", tile_size=32)
    start_of_tiles = len(data) - len(taken_apart(data)[2])
    Path("folder").mkdir()
    files = {
        "cut.ptec": data[:-5],
        "header.ptec": flipped(data, 8 * (start_of_tiles - 8)),
        "renamed.bin": data,
        "tile.ptec": flipped(data, 8 * start_of_tiles),
        "unrelated.txt": b"Not an image, and not checked",
        "zeroed.ptec": bytes(len(data)),
    }
    for name, content in files.items():
        Path("folder", name).write_bytes(content)
    status, out, _ = lic("verify", "folder", "--json")
    found = {
        Path(it["path"]).name: (it["ok"], [tile["box"] for tile in it["damaged_tiles"]])
        for it in json.loads(out)
    }
    assert status == 1
    assert found == {
        "cut.ptec": (False, [[32, 0, 64, 32]]),
        "header.ptec": (False, []),
        "renamed.bin": (True, []),
        "tile.ptec": (False, [[0, 0, 32, 32]]),
        "zeroed.ptec": (False, []),
    }
    assert "tile 0 of frame 0 at (0, 0, 32, 32)" in lic("verify", "folder/tile.ptec").out
    assert lic("verify", "folder/renamed.bin") == (0, "1 ok, 0 failed\n", "")


def test_formats_gives_options_and_packages(lic):
    found = {it["name"]: it for it in json.loads(lic("formats", "--json").out)}
    assert found.keys() == lic_formats.formats().keys()
    assert found["lic"]["package"] == "lic-formats"
    assert found["lic"]["options"][0]["choices"] == ["fast", "light", "balanced", "best"]
    assert "effort=balanced" in lic("formats").out


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name == "mtac" else pytest.mark.slow)
        for name in lic_formats.formats()
    ],
)
def test_after_warming_up_nothing_is_compiled(tmp_path, name):
    printed = run(sys.executable, "-m", "lic_formats", "warmup", name, NUMBA_CACHE_DIR=tmp_path)
    assert printed.startswith(f"{name}: ready")
    program = """
        import sys, lic_formats, numba.core.event, numpy
        from lic_formats.cli.drawings import DRAWINGS
        options = lic_formats.formats()[sys.argv[1]].options
        changes = [{}] + [{it.name: value} for it in options for value in it.choices]
        with numba.core.event.install_recorder("numba:compile") as compiled:
            for colour in (numpy.asarray(draw()) for draw in DRAWINGS.values()):
                for image in colour, colour[:99, :99, 0], colour[:300, :1] * numpy.uint16(99):
                    for change in changes:
                        lic_formats.encode(image, sys.argv[1], verify=True, **change)
        print([it.data["dispatcher"] for _, it in compiled.buffer])
    """
    assert run_python(program, name, NUMBA_CACHE_DIR=tmp_path) == "[]"
