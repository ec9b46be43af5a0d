"""`lic convert` as a file tool: permissions, sizes, pipes and wildcards."""

import io
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import lic_formats
from lic_formats.cli import wildcards
from tests.cli.folders import listing, picture
from tests.conversion.trips import noise


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_result_has_the_permissions_of_its_source(lic, mode):
    picture("a.png")
    os.chmod("a.png", mode)
    for _ in range(2):
        assert lic("convert", "a.png", "a.ptec", "--overwrite").status == 0
        assert stat.S_IMODE(os.stat("a.ptec").st_mode) == mode


def test_larger_results_in_a_folder_are_named_and_counted(lic):
    os.mkdir("in")
    Image.fromarray(noise((64, 64, 3))).save("in/a.jpg")
    Image.new("RGB", (64, 64)).save("in/b.bmp")
    ran = lic("convert", "in", "out", "--to", "ptec")
    sizes = os.path.getsize("in/a.jpg"), os.path.getsize("out/a.ptec")
    assert ran.err == f"lic: {Path('in/a.jpg')}: larger: {sizes[0]:,} bytes become {sizes[1]:,}\n"
    assert ran.out.endswith("\n1 larger than the source\n")


def test_a_dash_is_a_standard_stream(lic):
    pixels = picture("a.png")
    command = [sys.executable, "-m", "lic_formats", "convert", "-", "-", "--to", "tif"]
    ran = subprocess.run(command, input=Path("a.png").read_bytes(), capture_output=True, check=True)
    assert_array_equal(Image.open(io.BytesIO(ran.stdout), formats=["TIFF"]), pixels)
    assert b"1 converted" in ran.stderr
    assert listing(".") == ["a.png"]


def test_what_a_pipe_cannot_carry_is_refused(lic, monkeypatch):
    picture("in/a.png")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"no image")))
    assert "is a folder" in lic("convert", "in", "-").err
    assert "name a file" in lic("convert", "-", "in").err
    ran = lic("convert", "-", "-")
    assert (ran.status, ran.out) == (1, "")
    assert "standard input: failed: it is not an image" in ran.err


def test_salvage_that_recovers_nothing_fails(lic):
    lic_formats.imwrite("a.ptec", noise((32, 32)), tile_size=16)
    data = Path("a.ptec").read_bytes()
    Path("a.ptec").write_bytes(data[:-1000] + bytes(1000))
    ran = lic("convert", "a.ptec", "b.png", "--salvage")
    assert (ran.status, ran.out, listing(".")) == (1, "0 converted, 1 failed\n", ["a.ptec"])
    assert "nothing can be recovered" in ran.err


def test_salvage_sums_up_many_lost_tiles(lic):
    lic_formats.imwrite("a.ptec", noise((160, 160)), tile_size=16)
    Path("a.ptec").write_bytes(Path("a.ptec").read_bytes()[:5000])
    ran = lic("convert", "a.ptec", "b.png", "--salvage")
    assert (ran.status, ran.err.count("is lost")) == (0, 20)
    assert "more, up to tile 99" in ran.err


def test_wildcards_are_expanded_on_windows(lic, monkeypatch):
    for name in "a1.ptec", "a[1].ptec":
        lic_formats.imwrite(name, noise((4, 4)))
    monkeypatch.setattr(wildcards, "_IS_OUR_JOB", True)
    for command in "verify", "info":
        assert lic(command, "*.ptec") == lic(command, "a1.ptec", "a[1].ptec")
        assert "*.none" in "".join(lic(command, "*.none")[1:])
    assert wildcards.expanded(["a[1].p?ec", "a[1].ptec", "~"]) == ["a[1].ptec", "a[1].ptec", "~"]
    assert lic("convert", "a?.ptec", "b.png").status == 0


def test_a_folder_under_a_files_name_points_to_the_flag(lic):
    pixels = picture("in/a.png")
    assert "--stack makes one stack" in lic("convert", "in", "a.ptec", "--to", "ptec").err
    assert lic("convert", "in", "b.ptec", "--stack").err == ""
    assert_array_equal(lic_formats.imread("b.ptec"), [pixels])
