"""DICOM, NIfTI and FITS as sources. The right values are those that their libraries were given."""

import gzip
import io
import random
import sys

import numpy as np
import pytest
from PIL import Image

import lic_formats
from lic_formats.conversion.families import gzipped, sources
from tests.conversion.source_files import dicom, fits, nifti, scan


def converted(path, **flags):
    (outcome,) = lic_formats.convert(path, f"{path.parent}/out/", effort="fast", **flags)
    assert outcome.status == "converted", outcome.reason
    return outcome.destination


def assert_holds(path, expected, frame=0):
    found = lic_formats.imread(path, frame=frame)
    assert found.dtype == expected.dtype
    np.testing.assert_array_equal(found, expected)


def axes_of(path):
    return [tuple(map(it.get, ("name", "scale", "unit"))) for it in metadata_of(path)["axes"]]


def metadata_of(path):
    return lic_formats.info(path).metadata


@pytest.mark.parametrize(
    "syntax", [None, "ImplicitVRLittleEndian", "DeflatedExplicitVRLittleEndian", "RLELossless"]
)
def test_dicom_frames_are_a_stack_with_its_spacing(tmp_path, syntax):
    pixels = scan((3, 40, 48), np.int16) - 1000
    spacing = {"PixelSpacing": [0.5, 0.25], "SpacingBetweenSlices": 2, "RescaleIntercept": -1024}
    result = converted(dicom(tmp_path / "1.2.840.7", pixels, syntax=syntax, **spacing))
    assert result.endswith("1.2.840.7.lic")
    assert_holds(result, pixels)
    assert axes_of(result) == [
        (name, step, "millimeter") for name, step in zip("zyx", (2, 0.5, 0.25), strict=True)
    ]
    assert metadata_of(result)["dicom"]["RescaleIntercept"] == -1024
    assert "Doe" not in repr(metadata_of(result))


def test_unused_bits_are_no_part_of_a_dicom_sample(tmp_path):
    pixels = scan(dtype=np.int16) - 2048
    stored = pixels.view(np.uint16) & 0xFFF | 0x5000
    path = dicom(tmp_path / "a.dcm", pixels, bits=12, PixelData=stored.tobytes())
    assert_holds(converted(path), pixels)


def test_planar_dicom_colours(tmp_path):
    planes = scan((3, 40, 48), np.uint8, 256)
    pixels, elements = np.moveaxis(planes, 0, -1), {"PixelData": planes.tobytes()}
    path = dicom(tmp_path / "a.dcm", pixels, "RGB", PlanarConfiguration=1, **elements)
    assert_holds(converted(path), pixels)


def test_a_dicom_palette(tmp_path):
    pixels, table = scan(dtype=np.uint8, top=256), np.arange(256, dtype="<u2")
    elements = {}
    for name, values in zip(
        ("Red", "Green", "Blue"), (table, 255 - table, table // 2), strict=True
    ):
        elements[f"{name}PaletteColorLookupTableDescriptor"] = [256, 0, 16]
        elements[f"{name}PaletteColorLookupTableData"] = (values * 257).tobytes()
    with Image.open(
        converted(dicom(tmp_path / "a.dcm", pixels, "PALETTE COLOR", **elements))
    ) as it:
        colours = np.stack([pixels, 255 - pixels, pixels // 2], axis=-1)
        np.testing.assert_array_equal(it.convert("RGB"), colours)


def test_a_series_is_ordered_along_its_normal(tmp_path):
    def slice_at(name, y, series="1.2"):
        place = {"ImagePositionPatient": [5, y, 7], "ImageOrientationPatient": [1, 0, 0, 0, 0, -1]}
        return str(dicom(tmp_path / name, scan(), SeriesInstanceUID=series, **place))

    a, b, c = slice_at("a", 3), slice_at("b", -2), slice_at("c", 0.5)
    assert sources.series_order([a, b, c]) == ([b, c, a], 2.5)
    assert sources.series_order([a, b, c, d := slice_at("d", 9)]) == ([b, c, a, d], None)
    for other, message in (slice_at("e", 3), "same position"), (slice_at("f", 4, "1.3"), "series"):
        with pytest.raises(lic_formats.UsageError, match=message):
            sources.series_order([a, other])


@pytest.mark.parametrize(("name", "version", "order"), [("a.nii", 1, ">"), ("a.nii.gz", 2, "<")])
def test_nifti(tmp_path, name, version, order):
    volume = scan((2, 3, 40, 48), np.int16)
    result = converted(nifti(tmp_path / name, volume, version, order))
    assert result.endswith("a.lic")
    assert_holds(result, volume)
    assert axes_of(result) == [
        ("t", 1, "second"),
        *((name, step, "millimeter") for name, step in zip("zyx", (2.5, 0.8, 0.9), strict=True)),
    ]
    np.testing.assert_allclose(np.diag(metadata_of(result)["nifti"]["affine"]), [0.9, 0.8, 2.5, 1])


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i8", "u8", "f4", "f8"])
def test_fits_samples_have_their_true_type(tmp_path, dtype):
    images = scan(dtype=dtype, top=127), scan((2, 20, 30), dtype, 127)
    result = converted(fits(tmp_path / "a.fits", *images))
    for frame, image in enumerate(images):
        assert_holds(result, image, frame)
    assert "NAXIS1  =                   48" in metadata_of(result)["fits_header"]


def test_tile_compressed_fits(tmp_path):
    library, cube = pytest.importorskip("astropy.io.fits"), scan((2, 40, 48), np.int16)
    library.CompImageHDU(cube).writeto(tmp_path / "a.fits.fz")
    assert_holds(converted(tmp_path / "a.fits.fz"), cube)


def test_a_fits_table_is_a_loss(tmp_path):
    path = fits(tmp_path / "a.fits", scan(), table=True)
    assert "HDU 1 is no image" in lic_formats.convert(path, tmp_path / "a.lic")[0].reason
    assert_holds(converted(path, allow_loss=True), scan())


def test_a_truncated_source_is_refused(tmp_path):
    dicom(tmp_path / "a.dcm", scan())
    fits(tmp_path / "b.fits", scan())
    nifti(tmp_path / "c.nii.gz", scan())
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    outcomes = lic_formats.convert(tmp_path, tmp_path / "out")
    assert [it.reason.endswith("is truncated") for it in outcomes] == [True] * 3


def test_a_missing_extra_is_named_once(tmp_path, monkeypatch):
    for name in "abc":
        (tmp_path / name).write_bytes(bytes(128) + b"DICM")
    monkeypatch.setitem(sys.modules, "pydicom", None)
    outcomes = lic_formats.convert(tmp_path, tmp_path / "out")
    assert [it.status for it in outcomes] == ["failed"] * 3
    assert sum("'dicom': pip install pydicom" in it.reason for it in outcomes) == 1


def test_a_gzip_file_is_read_anywhere(monkeypatch):
    monkeypatch.setattr(gzipped, "_OUTPUT_BYTES", 100)
    monkeypatch.setattr(gzipped, "_MOST_CHECKPOINTS", 8)
    chance = random.Random(0)
    parts = [bytes(chance.choices(b"abc", k=size)) for size in (9000, 0, 1, 20_000)]
    whole = b"".join(parts)
    stream = gzipped.Inflated(io.BytesIO(b"".join(map(gzip.compress, parts)) + b"more"))
    for _ in range(300):
        start, count = stream.seek(chance.randrange(len(whole) + 50)), chance.randrange(700)
        assert stream.read(count) == whole[start : start + count]
    assert (stream.seek(0, io.SEEK_END), stream.trailer_bytes) == (len(whole), 4)
