"""`lic convert` keeps every bit, frame and piece of metadata, or says what it cannot keep."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence

import lic_formats
from lic_formats.testing import sample_image
from tests.cli.folders import listing, picture
from tests.support import assert_identical

DEEP = sample_image("photo", (9, 14, 3), np.uint16)
PPM_HEADER = b"P6\n14 9\n65535\n"
#: How other programs write and read 16-bit colour.
DEEP_FORMATS = {
    "png": (imagecodecs.imwrite, imagecodecs.imread),
    "tif": (lambda path, it: tifffile.imwrite(path, it, photometric="rgb"), tifffile.imread),
    "jp2": (
        lambda path, it: Path(path).write_bytes(imagecodecs.jpeg2k_encode(it, reversible=True)),
        imagecodecs.imread,
    ),
    "ppm": (
        lambda path, it: Path(path).write_bytes(PPM_HEADER + it.astype(">u2").tobytes()),
        lambda path: np.fromfile(path, ">u2", offset=len(PPM_HEADER)).reshape(DEEP.shape),
    ),
    "npy": (np.save, np.load),
}


@pytest.mark.parametrize("extension", DEEP_FORMATS)
def test_16_bit_colour_goes_there_and_back_whole(lic, extension):
    write, read = DEEP_FORMATS[extension]
    write(f"a.{extension}", DEEP)
    assert lic("convert", f"a.{extension}", "a.ptec").status == 0
    assert_identical(lic_formats.imread("a.ptec"), DEEP)
    assert lic("convert", "a.ptec", f"b.{extension}").status == 0
    np.testing.assert_array_equal(read(f"b.{extension}"), DEEP)


@pytest.mark.parametrize("dtype", ["?", "i1", ">i2", "u8", "f2", "f8", "c8"])
@pytest.mark.parametrize("shape", [(5, 6), (5, 6, 1), (2, 5, 6), (2, 5, 6, 3)])
def test_npy_works_both_ways(lic, dtype, shape):
    array = np.asfortranarray((sample_image("noise", (1, np.prod(shape))) - 99.5).reshape(shape))
    array = np.abs(array).astype(dtype) if dtype == "u8" else array.astype(dtype)
    np.save("a.npy", array)
    assert lic("convert", "a.npy", "a.ptec").status == lic("convert", "a.ptec", "b.npy").status == 0
    assert_identical(np.load("b.npy"), array)


@pytest.mark.parametrize(
    ("image", "extension", "loss"),
    [
        (DEEP, "webp", "uint16 x 3 becomes RGB"),
        (DEEP[..., 0], "bmp", "pixels change"),
        (DEEP[..., 0] / np.float32(7), "png", "pixels change"),
        (DEEP[..., 0].astype(np.int16) // 2 - 20_000, "png", "pixels change"),
        (sample_image("noise", (30, 30, 3)), "gif", "pixels change"),
        (sample_image("noise", (30, 30, 3)), "jpg", "pixels change"),
        (sample_image("noise", (30, 30, 4)), "ppm", "pixels change"),
        ([sample_image("noise", (4, 4))] * 3, "bmp", "3 frame(s) become 1"),
    ],
)
def test_a_loss_is_named_and_needs_consent(lic, image, extension, loss):
    lic_formats.imwrite("a.ptec", image)
    status, _, err = lic("convert", "a.ptec", f"a.{extension}")
    assert (status, listing(".")) == (1, ["a.ptec"])
    assert loss in err
    assert "--allow-loss" in err
    for summary in "1 converted, 1 with losses", "1 skipped as finished, 1 with losses":
        status, out, err = lic("convert", "a.ptec", f"a.{extension}", "--allow-loss")
        assert status == 0
        assert summary in out
        assert loss in err


def test_metadata_that_is_not_kept_is_named(lic):
    lic_formats.imwrite("a.ptec", picture("a.png"), icc_profile=b"profile", text={"Title": "Mine"})
    status, _, err = lic("convert", "a.ptec", "a.ppm")
    assert status == 0
    assert "metadata not kept: " in err
    assert "icc_profile" in err
    assert "Title" in err
    assert lic("convert", "a.ptec", "b.png").err == ""
    assert Image.open("b.png").info == {"icc_profile": b"profile", "Title": "Mine"}


@pytest.mark.parametrize("extension", ["png", "gif", "tif", "webp"])
def test_frames_are_kept(lic, extension):
    frames = [sample_image("blocks", (10, 12, 3), seed=seed) for seed in (0, 1, 2)]
    lic_formats.imwrite("a.ptec", frames, duration=40)
    assert lic("convert", "a.ptec", f"a.{extension}").status == 0
    found = [it.convert("RGB") for it in ImageSequence.Iterator(Image.open(f"a.{extension}"))]
    assert_identical(np.stack(found), np.stack(frames))


def test_an_icon_of_several_sizes_is_not_taken_for_one(lic):
    Image.fromarray(sample_image("blocks", (32, 32, 4))).save("a.ico", sizes=[(16, 16), (32, 32)])
    status, _, err = lic("convert", "a.ico", "a.ptec")
    assert status == 1
    assert "only the largest" in err
