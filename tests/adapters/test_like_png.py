"""Keywords and metadata that work with PNG or TIFF through the same host."""

import io

import imageio.v2 as v2
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from PIL import ExifTags, Image, ImageSequence

from lic_formats import UsageError, decode, encode, info
from lic_formats.testing import sample_image
from tests.support import assert_identical, reopened, saved

PHOTO = sample_image("photo", (6, 9, 3))
DEEP = sample_image("photo", (6, 9, 3), np.uint16)


def oriented(orientation):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    return exif


def written(image, extension=".ptec", **options):
    return iio.imwrite("<bytes>", image, extension=extension, **options)


@pytest.mark.filterwarnings("ignore:`exifrotate` is deprecated")
@pytest.mark.parametrize("keyword", ["rotate", "exifrotate"])
@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("image", [PHOTO, DEEP[..., 0]], ids=["RGB", "I;16"])
def test_rotation_is_that_of_a_png(image, orientation, keyword):
    ours, png = (written(image, it, exif=oriented(orientation)) for it in (".ptec", ".png"))
    assert_identical(iio.imread(ours, **{keyword: True}), iio.imread(png, **{keyword: True}))


@pytest.mark.parametrize("code", ["?", "i1", "i2", ">u2", "u4", "i8", "f2", "f8", "c8"])
@pytest.mark.parametrize("channels", [slice(0, 1), slice(0, 3), 0], ids=["1", "3", "none"])
@pytest.mark.parametrize("stack", [(), (2,)])
def test_rotation_keeps_the_dtype_and_the_axes(code, channels, stack):
    image = np.broadcast_to(DEEP[..., channels] % 101, (*stack, *DEEP[..., channels].shape))
    image = image.astype(code)
    found = iio.imread(encode(image, "ptec", exif=oriented(6)), rotate=True)
    assert_identical(found, np.rot90(image, -1, (len(stack), len(stack) + 1)))
    assert found.flags.c_contiguous
    assert found.flags.writeable
    assert_identical(iio.imread(encode(image, "ptec"), rotate=True), image)


def test_an_orientation_in_xmp_counts_and_broken_exif_does_not():
    data = encode(PHOTO, "ptec", text={"XML:com.adobe.xmp": '<x tiff:Orientation="3"/>'})
    assert_identical(iio.imread(data, rotate=True), PHOTO[::-1, ::-1])
    assert_identical(iio.imread(encode(PHOTO, "ptec", exif=b"broken"), rotate=True), PHOTO)
    assert_identical(iio.imread(encode(PHOTO, "ptec", exif=oriented(9)), rotate=True), PHOTO)


def test_gamma_is_applied_as_to_a_png():
    image = Image.fromarray(PHOTO)
    image.info["gamma"] = 0.5
    expected = np.ceil(np.sqrt(PHOTO / 255) * 255 - 1e-4).astype(np.uint8)
    assert_identical(iio.imread(saved(image), apply_gamma=True), expected)
    assert_identical(iio.imread(saved(image)), PHOTO)


@pytest.mark.parametrize(
    ("image", "mode"),
    [
        (PHOTO, "RGB"),
        (PHOTO[..., :2].copy(), "LA"),
        (PHOTO[..., 0], "L"),
        (PHOTO, "L"),  # six frames that are three pixels wide
        (np.stack([PHOTO, PHOTO[::-1]]), "RGB"),
    ],
)
def test_a_mode_on_write_means_what_it_does_for_a_png(image, mode):
    ours, png = (written(image, it, mode=mode) for it in (".ptec", ".png"))
    assert_identical(iio.imread(ours), iio.imread(png))
    assert info(ours).frames == Image.open(io.BytesIO(png)).n_frames


@pytest.mark.parametrize(("mode", "channels"), [("CMYK", 4), ("YCbCr", 3), ("PA", 2), ("P", None)])
def test_a_mode_on_write_names_the_channels(mode, channels):
    image = sample_image("photo", (6, 9, channels) if channels else (6, 9))
    data = written(image, mode=mode)
    assert Image.open(io.BytesIO(data)).mode == mode
    assert_identical(decode(data), image)


def test_a_mode_on_write_narrows_nothing(tmp_path):
    assert_identical(iio.imread(written(DEEP, mode="RGB")), DEEP)
    assert_identical(iio.imread(written(DEEP[..., 0], mode="I")), DEEP[..., 0])
    with v2.get_writer(tmp_path / "x.ptec", pilmode="HSV") as writer:
        writer.append_data(PHOTO)
    assert info(tmp_path / "x.ptec").mode == "HSV"


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (PHOTO, {"mode": "RGBA"}, "no image of mode RGBA"),
        (PHOTO[..., 0], {"mode": "RGB"}, "no image of mode RGB"),
        (DEEP, {"mode": "LAB"}, "uint16 is no image of mode LAB"),
        (PHOTO, {"mode": "rgb"}, "there is no mode 'rgb'"),
        (PHOTO, {"format": "etec"}, "not that of the extension"),
    ],
)
def test_a_keyword_that_does_not_fit_is_refused(image, options, message):
    with pytest.raises(UsageError, match=message):
        written(image, **options)


def test_the_options_of_png_are_passed_over():
    options = {"compress_type": 1, "blend": 0, "default_image": False, "format": "PTEC"}
    assert written(PHOTO, **options) == written(PHOTO)


@pytest.mark.skipif(not hasattr(Image.Image, "_attach_default_encoderinfo"), reason="older Pillow")
@pytest.mark.parametrize("format", ["tiff", "ptec"])
def test_each_frame_has_its_own_encoderinfo(format):
    frames = [Image.fromarray(PHOTO + shade) for shade in range(5)]
    frames[0].encoderinfo, frames[2].encoderinfo = {"dpi": (10, 10)}, {"dpi": (30, 30)}
    image = reopened(frames[0], format, save_all=True, append_images=frames[1:], dpi=(72, 72))
    assert [it.info["dpi"][0] for it in ImageSequence.Iterator(image)] == [10, 72, 30, 72, 72]
    assert (frames[2].encoderinfo, getattr(frames[1], "encoderinfo", {})) == ({"dpi": (30, 30)}, {})


@pytest.mark.skipif(Image.__version__.startswith("11.0."), reason="older Pillow")
def test_a_frames_own_options_and_a_list_of_durations():
    frames = [Image.fromarray(PHOTO + shade) for shade in range(3)]
    frames[1].encoderinfo = {"duration": 5, "quality": 90}
    options = {"save_all": True, "append_images": frames[1:], "duration": [10, 20, 30]}
    image = reopened(frames[0], **options)
    assert [it.info["duration"] for it in ImageSequence.Iterator(image)] == [10, 5, 30]
    frames[2].encoderinfo = {"threshold": -1}
    with pytest.raises(UsageError, match="threshold"):
        saved(frames[0], "etec", **options)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
@pytest.mark.parametrize("pass_exif", [False, True])
def test_a_tiffs_text_keeps_its_bytes_and_type(encoding, pass_exif):
    texts = {270: "5 µm?", 315: "José", 65000: "Größe"}
    tags = [(tag, 2, None, text.encode(encoding), True) for tag, text in texts.items()]
    tifffile.imwrite(
        stream := io.BytesIO(), PHOTO, extratags=tags[1:], description=tags[0][3], metadata=None
    )
    with Image.open(io.BytesIO(stream.getvalue())) as source:
        image = reopened(source, **{"exif": source.getexif()} if pass_exif else {})
    for each in image, reopened(image):
        found = {tag: each.getexif()[tag].encode("latin-1").decode(encoding) for tag in texts}
        assert found == texts


def test_text_in_every_directory_of_an_exif_object_is_kept():
    exif = Image.Exif()
    exif[315] = "图"
    exif[ExifTags.IFD.Exif] = {42036: "Æ 50", ExifTags.IFD.Interop: {1: "é"}}
    exif.get_ifd(ExifTags.IFD.GPSInfo)[18] = "Zürich"
    found = reopened(Image.fromarray(PHOTO), exif=exif).getexif()
    assert found[315].encode("latin-1").decode() == "图"
    assert found.get_ifd(ExifTags.IFD.Exif)[42036] == "Æ 50"
    assert found.get_ifd(ExifTags.IFD.Interop) == {1: "é"}
    if b"Z?rich" in exif.tobytes():  # Older Pillow writes no directory that `get_ifd` made.
        assert found.get_ifd(ExifTags.IFD.GPSInfo) == {18: "Zürich"}
