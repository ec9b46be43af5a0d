"""The imageio plugin."""

import io

import imageio.v2 as v2
import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image

from lic_formats import LimitError, UsageError, encode, info
from lic_formats.container.layout.frame import DTYPES
from lic_formats.testing import sample_image
from tests.support import Pipe, assert_identical, saved

PHOTO = sample_image("photo", (20, 30, 3))
STACK = sample_image("photo", (6 * 20, 30), np.uint16).reshape(6, 20, 30)


@pytest.mark.parametrize("code", DTYPES)
def test_every_dtype_comes_back_from_unnamed_bytes(code):
    image = (sample_image("noise", (9, 8, 3), np.uint16).astype(np.int64) % 60000 - 9).astype(code)
    assert_identical(iio.imread(iio.imwrite("<bytes>", image, extension=".ptec")), image)


@pytest.mark.parametrize("name", ["x.PTEC", "图.etec", "x.png", "x.tif", "x.unknown", "x"])
def test_any_name_is_read(tmp_path, name):
    (tmp_path / name).write_bytes(encode(image := STACK.astype(np.int16), "ptec"))
    assert_identical(iio.imread(tmp_path / name), image)
    assert_identical(v2.volread(tmp_path / name), image)


def test_others_files_still_reach_their_plugins(tmp_path):
    png = saved(Image.fromarray(PHOTO), "png")
    (tmp_path / "misnamed.ptec").write_bytes(png)
    for source in (png, io.BytesIO(png), Pipe(png), tmp_path / "misnamed.ptec"):
        assert_identical(iio.imread(source), PHOTO)
    assert iio.imwrite("<bytes>", PHOTO, extension=".png")[:4] == b"\x89PNG"


def test_unseekable_streams():
    iio.imwrite(pipe := Pipe(), STACK, extension=".ptec")
    assert_identical(iio.imread(Pipe(pipe.written)), STACK)
    assert_identical(iio.imread(Pipe(pipe.written), extension=".ptec"), STACK)


def test_the_v2_functions(tmp_path):
    path = tmp_path / "x.ETEC"
    v2.imwrite(path, PHOTO, threshold=5, quality=90)
    assert info(path).format == "etec"
    assert_identical(v2.imread(path), PHOTO)
    assert v2.imread(path, pilmode="L").shape == (20, 30)
    assert info(v2.imwrite("<bytes>", PHOTO, format="PTEC")).format == "ptec"

    v2.volwrite(path, STACK)
    assert_identical(v2.volread(path), STACK)
    assert_identical(np.stack(v2.mimread(path)), STACK)
    v2.mimwrite(path, list(STACK), fps=25)
    assert_identical(np.stack(v2.mimread(path)), STACK)
    assert iio.immeta(path, index=5)["duration"] == 40

    with v2.get_writer(path) as writer:
        for one in STACK:
            writer.append_data(one)
    with v2.get_reader(path) as reader:
        assert len(reader) == 6
        assert_identical(reader.get_data(4), STACK[4])
        with pytest.raises(IndexError):
            reader.get_data(6)


def test_batches_and_their_properties():
    data = iio.imwrite("<bytes>", STACK, extension=".ptec", is_batch=True)
    assert_identical(iio.imread(data), STACK)
    assert_identical(iio.imread(data, index=2, region=(1, 2, 9, 7)), STACK[2, 2:7, 1:9])
    assert_identical(np.stack(list(iio.imiter(data))), STACK)
    found = iio.improps(data)
    assert (found.shape, found.dtype, found.n_images, found.is_batch) == (
        STACK.shape,
        "u2",
        6,
        True,
    )
    assert (iio.improps(data, index=0).shape, iio.improps(data, index=0).is_batch) == (
        (20, 30),
        False,
    )
    assert iio.imread(encode(PHOTO, "ptec"), index=...).shape == (1, 20, 30, 3)
    with pytest.raises(LimitError):
        iio.imread(data, max_bytes=STACK.nbytes - 1)


def test_unequal_frames_make_no_batch():
    data = encode([PHOTO, STACK[0]], "ptec")
    assert_identical(iio.imread(data, index=1), STACK[0])
    with pytest.raises(UsageError, match="index="):
        iio.imread(data)


@pytest.mark.parametrize(("transparency", "mode"), [(None, "RGB"), (3, "RGBA")])
def test_a_palette_is_expanded(transparency, mode):
    image = Image.fromarray(PHOTO).quantize(9)
    data = saved(image, transparency=transparency)
    image.info = {} if transparency is None else {"transparency": transparency}
    assert_identical(iio.imread(data), np.asarray(image.convert(mode)))
    assert iio.improps(data).shape == (20, 30, len(mode))
    assert iio.immeta(data, exclude_applied=False)["palette"].shape == (9, 3)


def test_metadata_and_rotation():
    exif = Image.Exif()
    exif[0x0112] = 6
    data = iio.imwrite("<bytes>", PHOTO, extension=".ptec", exif=exif, dpi=(300, 300))
    assert iio.immeta(data).items() >= {"mode": "RGB", "dpi": (300, 300), "Orientation": 6}.items()
    assert_identical(iio.imread(data), PHOTO)
    assert_identical(iio.imread(data, rotate=True), np.rot90(PHOTO, -1))


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "x.etec").write_bytes(b"old")
    with pytest.raises(UsageError, match="no option 'treshold'"):
        iio.imwrite(path, PHOTO, treshold=3)
    with pytest.raises(UsageError, match="dtype"):
        iio.imwrite(path, [PHOTO, np.zeros((2, 2), "U1")])
    assert path.read_bytes() == b"old"
