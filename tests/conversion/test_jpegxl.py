"""JPEG XL as a source and a target."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import lic_formats
from lic_formats.conversion.families.jpegxl import header
from tests.conversion.trips import BETWEEN, converted, noise, refusal, there_and_back


@pytest.mark.parametrize(
    ("shape", "dtype", "bits"),
    [
        *[((8, 9, *it), "u1", None) for it in [(), (2,), (3,), (4,)]],
        *[((8, 9, 3), "u2", None), ((8, 9), "u2", 12), ((8, 9), "u1", 4), ((3, 3, 3), "u1", None)],
        *[((8, 9, 3), "f4", None), ((8, 9), "f2", None)],
    ],
)
def test_samples_and_header_come_back(shape, dtype, bits):
    samples = noise(shape, "u2", 2 ** (bits or (16 if dtype == "u2" else 8)) - 1).astype(dtype)
    data = imagecodecs.jpegxl_encode(samples, lossless=True, bitspersample=bits, planar=False)
    Path("a.jxl").write_bytes(data)
    back = there_and_back("a.jxl", ["dark"]).read_bytes()
    assert_array_equal(lic_formats.imread(BETWEEN), samples * (17 if bits == 4 else 1), strict=True)
    assert_array_equal(imagecodecs.jpegxl_decode(back), samples, strict=True)
    had, has = (header.parse(it[it.index(b"\xff\x0a") :]) for it in (bytes(data), back))
    assert had._replace(colour_bits="") == has._replace(colour_bits="")


def test_frames_come_back():
    frames = noise((3, 8, 9, 3))
    Path("a.jxl").write_bytes(imagecodecs.jpegxl_encode(frames, lossless=True))
    back = there_and_back("a.jxl", ["delays"])
    assert_array_equal(lic_formats.open_array(BETWEEN)[:], frames)
    assert_array_equal(imagecodecs.jpegxl_decode(back.read_bytes()), frames)


def test_bands_are_channels():
    bands = noise((5, 8, 9))
    data = imagecodecs.jpegxl_encode(bands, lossless=True, planar=True, photometric="gray")
    Path("a.jxl").write_bytes(data)
    converted("a.jxl", BETWEEN)
    assert_array_equal(lic_formats.imread(BETWEEN), np.moveaxis(bands, 0, -1))


def test_exif_and_xmp_are_kept_and_libjxl_turns_the_picture():
    pixels, exif = noise((8, 9, 3)), Image.Exif()
    exif[274], exif[315] = 6, "Author"
    lic_formats.imwrite("a.ptec", pixels, exif=exif, xmp=b"<x/>")
    assert converted("a.ptec", "a.jxl").notes == converted("a.jxl", "a.png").notes == ()
    assert_array_equal(imagecodecs.jpegxl_decode(Path("a.jxl").read_bytes()), np.rot90(pixels, -1))
    with Image.open("a.png") as image:
        assert (dict(image.getexif()), image.info["xmp"]) == (dict(exif), b"<x/>")
        assert_array_equal(image, pixels)


@pytest.mark.parametrize("cicp", [None, (9, 16), (12, 13), (11, 17)])
def test_deep_samples_keep_their_curve(cicp):
    pixels = noise((8, 9, 3), "u2")
    lic_formats.imwrite("a.ptec", pixels, metadata={"cicp": cicp} if cicp else {})
    converted("a.ptec", "a.jxl")
    data = Path("a.jxl").read_bytes()
    assert header.parse(data[data.index(b"\xff\x0a") :]).colour.cicp == (cicp or header.SRGB)
    assert_array_equal(imagecodecs.jpegxl_decode(data), pixels)


def test_what_it_cannot_hold_is_refused():
    lic_formats.imwrite("a.ptec", noise((8, 9), "i2") - 9999)
    assert "int16 becomes" in refusal("a.ptec", "a.jxl")
