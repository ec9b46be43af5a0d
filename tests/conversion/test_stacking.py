"""`--stack` makes one stack of a folder."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

import lic_formats
from lic_formats.images.axes import AXES
from tests.conversion.trips import BETWEEN, converted, noise, ome_set, refusal, shown


def folder(slices, extension="png"):
    os.mkdir("in")
    for number, pixels in enumerate(slices, 8):
        Image.fromarray(pixels).save(f"in/z{number}.{extension}", dpi=(number, 72))


@pytest.mark.parametrize("extension", ["png", "tif"])
@pytest.mark.parametrize("stack", [noise((4, 8, 3)), noise((3, 8, 9, 3)), noise((3, 8, 9), "u2")])
def test_pictures_are_stacked_in_natural_order(stack, extension):
    folder(stack, extension)
    converted("in", BETWEEN, stack=True)
    assert_array_equal(lic_formats.imread(BETWEEN), stack, strict=True)
    own = lic_formats.info(BETWEEN).metadata["slices"][2]
    assert (own["file"], round(own["dpi"][0])) == (f"z10.{extension}", 10)
    converted("in", "stack.tif", stack=True)
    assert_array_equal(tifffile.imread("stack.tif"), stack)


def test_a_rerun_skips_and_other_files_are_named():
    folder(noise((3, 8, 9)))
    Path("in/notes.txt").write_text("Text")
    for status in "converted", "skipped":
        stack, other = lic_formats.convert("in", "in/all.ptec", stack=True)
        assert (stack.status, other.status) == (status, "ignored")


def test_a_shared_palette_is_kept():
    os.mkdir("in")
    images = [Image.fromarray(it) for it in noise((2, 8, 9), top=3)]
    for number, image in enumerate(images):
        image.putpalette(range(12))
        image.save(f"in/{number}.png")
    converted("in", BETWEEN, stack=True)
    assert_array_equal(shown(BETWEEN, "RGB", 1), images[1].convert("RGB"))
    images[1].putpalette(range(1, 13))
    images[1].save("in/1.png")
    assert "0.png and 1.png differ in palette" in refusal("in", "b.ptec", stack=True)


def test_pictures_that_differ_or_fail_are_named():
    folder([noise((8, 9)), noise((8, 10))])
    assert "z8.png is 9x8 L, and z9.png is 10x8 L" in refusal("in", stack=True)
    Path("in/z9.png").write_bytes(Path("in/z8.png").read_bytes() + b"more")
    assert "z9.png: the 4 bytes that follow" in refusal("in", stack=True)
    Path("in/z9.png").write_bytes(b"Text")
    assert "z9.png: it is not an image" in refusal("in", stack=True)
    with pytest.raises(lic_formats.UsageError, match="takes a folder"):
        lic_formats.convert("in/z8.png", BETWEEN, stack=True)


def test_an_ome_set_becomes_its_whole_series():
    series = noise((2, 2, 3, 8, 10))
    ome_set("in", series)
    converted("in", BETWEEN, stack=True)
    assert_array_equal(lic_formats.imread(BETWEEN), series)
    axes = lic_formats.info(BETWEEN).metadata[AXES]
    assert [it["name"] for it in axes] == list("tczyx")
    assert (axes[1]["labels"], axes[2]["scale"]) == (["dye 0", "dye 1"], 2.5)


def test_a_dicom_series_is_in_order_of_position():
    pydicom = pytest.importorskip("pydicom")
    source = Path(os.environ.get("LIC_CORPUS", "absent"), "originals", "dicom_series")
    if not source.exists():
        pytest.skip("needs LIC_CORPUS")
    os.mkdir("in")
    for name, old in zip("abc", ["I60", "I70", "I50"], strict=True):
        Path("in", name).write_bytes((source / old).read_bytes())
    files = sorted(map(pydicom.dcmread, Path("in").iterdir()), key=lambda it: it[0x200032][2])
    converted("in", BETWEEN, stack=True)
    assert_array_equal(lic_formats.imread(BETWEEN), [it.pixel_array for it in files])
    depth = lic_formats.info(BETWEEN).metadata[AXES][0]
    assert (depth["name"], depth["unit"]) == ("z", "millimeter")
    assert 0 < depth["scale"] <= np.diff([it[0x200032][2] for it in files])[0] + 1e-4
