"""TIFF samples that tifffile misreads. The files are laid out as GDAL 3.13 writes them."""

import os
import struct
import zlib
from pathlib import Path

import imagecodecs
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import lic_formats
from tests.conversion.trips import BETWEEN, converted, noise, refusal, there_and_back, write_tiff

ORDERS = pytest.mark.parametrize("order", "<>")


def read(*strips, shape, order="<", **tags):
    write_tiff("a.tif", strips, shape, order, **tags)
    converted("a.tif", BETWEEN)
    return lic_formats.imread(BETWEEN)


@pytest.mark.parametrize(
    "name",
    [
        *("lerc_nan.tif", "lerc_alpha.tif", "jpeg_three_bands.tif", "jpeg_planar.tif"),
        *("big_endian_24.tif", "disposal_0_after_2.gif", "opaque_then_cleared.gif"),
        "small_first_frame.gif",
    ],
)
def test_the_misread_files_of_the_corpus(name):
    path = Path(os.environ.get("LIC_CORPUS", "absent"), "misread", name)
    if not path.exists():
        pytest.skip("needs LIC_CORPUS")
    converted(path, BETWEEN)
    if path.suffix == ".gif":
        found = np.array(list(iio.imiter(BETWEEN, mode="RGBA")))
        found[found[..., 3] == 0] = 0
    else:
        found = lic_formats.imread(BETWEEN)
    assert_array_equal(found, np.load(path.with_suffix(".npz"))["a"])


@ORDERS
@pytest.mark.parametrize("bits", [10, 12, 17, 24])
def test_packed_integers_have_their_high_bits_first_but_for_big_endian_24(order, bits):
    values = noise((3, 5), "u4", 2**bits - 1)
    rows = ["".join(f"{it:0{bits}b}" for it in row) for row in values.tolist()]
    data = b"".join(int(it + "0" * (-len(it) % 8), 2).to_bytes(-(-len(it) // 8)) for it in rows)
    if (order, bits) == (">", 24):
        data = b"".join(it.to_bytes(3, "little") for it in values.ravel().tolist())
    assert_array_equal(read(data, shape=(3, 5, 1), order=order, BitsPerSample=bits), values)
    assert data in there_and_back("a.tif").read_bytes()


@ORDERS
@pytest.mark.parametrize(("part", "format"), [("i2", 5), ("i4", 5), ("f4", 6)])
def test_a_predictor_on_complex_samples_takes_whole_words(order, part, format):
    parts = noise((3, 5, 2), "i2").astype("<" + part) - 9999
    words = parts.view(f"<u{2 * parts.itemsize}")[..., 0]
    steps = np.diff(words, prepend=words.dtype.type(0)).astype(words.dtype.newbyteorder(order))
    tags = {"BitsPerSample": 8 * words.itemsize, "SampleFormat": format, "Predictor": 2}
    found = read(zlib.compress(steps), shape=(3, 5, 1), order=order, Compression=8, **tags)
    assert_array_equal(found, parts[..., 0] + 1j * parts[..., 1])


def test_a_predictor_without_compression_is_ignored():
    assert read(b"\1\2\3", shape=(1, 3, 1), Predictor=2).tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("apart", [False, True])
def test_what_lerc_masks_is_nan(apart):
    values, valid = noise((3, 4, 5)).astype("f4"), noise((3, 4, 5), seed=1) > 60
    if apart:
        data = imagecodecs.lerc_encode(values, masks=valid, planar=True)
    else:
        valid[:] = valid[0]
        data = imagecodecs.lerc_encode(np.moveaxis(values, 0, -1).copy(), masks=valid[0])
    found = read(data, shape=(4, 5, 3), Compression=34887, BitsPerSample=32, SampleFormat=3)
    assert_array_equal(np.moveaxis(found, -1, 0), np.where(valid, values, np.nan))


@pytest.mark.parametrize("colours", [1, 3])
def test_lercs_mask_stands_for_a_missing_alpha(colours):
    values, valid = noise((4, 5, colours)), noise((4, 5), seed=1) > 60
    data = imagecodecs.lerc_encode(values.squeeze(), masks=valid)
    tags = {"Compression": 34887, "ExtraSamples": 2, "PhotometricInterpretation": 1 + (colours > 1)}
    found = read(data, shape=(4, 5, colours + 1), **tags)
    assert_array_equal(
        found, np.dstack([values, np.full_like(valid, 255, "u1")]) * valid[..., None]
    )


@pytest.mark.parametrize("photometric", [1, 2, 8])
@pytest.mark.parametrize("planar", [False, True])
def test_jpeg_bands_stay_as_they_are_coded(photometric, planar):
    bands = np.full((8, 8, 3), (200, 30, 90), np.uint8)
    strips = [imagecodecs.jpeg8_encode(bands[..., it].copy(), 100) for it in range(3)]
    if not planar:  # libtiff numbers the components from 0, and writes no marker of their kind.
        coded = bytes(imagecodecs.jpeg8_encode(bands, 100, colorspace="rgb", outcolorspace="rgb"))
        coded = coded.replace(b"Adobe", b"other").replace(b"R\x11\0G\x11\0B", b"\0\x11\0\1\x11\0\2")
        strips = [coded.replace(b"\3R\0G\0B", b"\3\0\0\1\0\2")]
    tags = {"PhotometricInterpretation": photometric, "PlanarConfiguration": 1 + planar}
    read(*strips, shape=(8, 8, 3), Compression=7, **tags)
    converted(BETWEEN, "back.tif")
    with tifffile.TiffFile("back.tif") as file:
        assert_array_equal(np.moveaxis(file.asarray(), 0 if planar else -1, -1), bands)


def test_a_short_strip_is_refused():
    write_tiff("a.tif", [zlib.compress(bytes(7))], (2, 2, 1), Compression=8, BitsPerSample=24)
    assert "fewer samples" in refusal("a.tif")


def test_ycbcr_of_another_range_is_not_taken_for_jpegs():
    coding = (532, "2I", 6, [it for top in (16, 235, 128, 240, 128, 240) for it in (top, 1)])
    tifffile.imwrite("a.tif", noise((4, 4, 3)), photometric=6, subsampling=(1, 1))
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags[532].overwrite(coding[3])
    assert "range of its YCbCr" in refusal("a.tif", "a.jp2")
    assert struct.pack("<2I", 235, 1) in there_and_back("a.tif", ["Pillow shows"]).read_bytes()
