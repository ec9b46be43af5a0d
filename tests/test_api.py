"""The public functions."""

import io
import os

import numpy as np
import pytest
from PIL import Image

import lic_formats
from lic_formats import ForeignFileError, UsageError, decode, encode, imread, imwrite, info
from lic_formats.testing import sample_image
from tests.support import Pipe, assert_identical, run_python

PHOTO = sample_image("photo", (70, 90, 3))


def test_the_default_format_is_lic():
    assert info(encode(PHOTO, effort="fast")).format == "lic"


@pytest.mark.parametrize(
    "shape",
    [
        (1, 1),
        (1, 1, 1),
        (5, 7, 1),
        (1, 9, 3),
        (3, 4, 5),
        (2, 6, 7, 3),
        (2, 3, 4, 5),
        (1, 2, 1, 4, 2),
    ],
)
def test_an_array_keeps_its_shape(shape):
    image = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    data = encode(image, "ptec")
    assert_identical(decode(data), image)
    assert (info(data).shape, info(data).frames) == (shape, 1)


@pytest.mark.parametrize(
    ("shape", "multichannel", "region_shape"),
    [
        ((6, 7, 4), None, (2, 3, 4)),
        ((6, 7, 5), None, (6, 2, 3)),
        ((6, 7, 5), True, (2, 3, 5)),
        ((6, 7, 4), False, (6, 2, 3)),
    ],
)
def test_the_last_axis_is_channels_or_width(shape, multichannel, region_shape):
    data = encode(np.zeros(shape, np.uint8), "ptec", multichannel=multichannel)
    assert decode(data, region=(0, 0, 3, 2)).shape == region_shape


@pytest.mark.parametrize("code", ["f2", "f4", "f8", ">f4", "c8"])
def test_floats_keep_every_bit(code):
    image = sample_image("photo", (40, 40)).astype(code) - 100
    image[0, :4] = [-0.0, np.inf, -np.inf, np.nan]
    image.view(np.uint8)[1, :16] = 0xFF, 0xFD, *range(0xF0, 0xFE)  # NaNs with payloads, and more
    data = encode(image, "ptec")
    assert len(data) < image.nbytes
    assert_identical(decode(data), image)


@pytest.mark.parametrize("code", ["i4", "u4", "i8", "f4", "f8"])
def test_wide_samples_with_a_narrow_range_cost_little_more_than_narrow_ones(code):
    image = sample_image("photo", (128, 128))
    assert len(encode(image.astype(code), "ptec")) < 2.2 * len(encode(image, "ptec"))


def test_strided_read_only_and_nested_inputs_work():
    frozen = np.broadcast_to(PHOTO[::-2, ::3, ::-1], (2, 35, 30, 3))
    for image in (frozen, np.asfortranarray(PHOTO), [[1, 2], [3, 4]]):
        assert_identical(decode(encode(image, "ptec")), np.asarray(image))


def test_a_bilevel_array_from_pillow_comes_back_with_true_as_one():
    image = np.asarray(Image.fromarray(sample_image("text", (40, 50))).convert("1"))
    assert_identical(decode(encode(image, "ptec")), image.view(np.uint8) > 0)


def test_a_list_is_frames_of_any_kinds():
    frames = [PHOTO, np.ones((3, 4), np.float32), Image.new("LA", (5, 2), (9, 8))]
    data = encode(frames, "ptec", duration=[10, 20, 30])
    assert info(data).frames == 3
    assert info(data, frame=-1).metadata == {"duration": 30}
    for number, frame in enumerate(frames):
        assert_identical(decode(data, frame=number), np.asarray(frame))


def test_a_region_reads_only_the_tiles_that_it_touches():
    class Counting(io.BytesIO):
        count = 0

        def read(self, size=-1):
            self.count += len(found := super().read(size))
            return found

    image = sample_image("photo", (512, 512))
    stream = Counting(data := encode(image, "ptec", tile_size=64))
    assert_identical(imread(stream, region=(60, 130, 70, 140)), image[130:140, 60:70])
    assert stream.count < len(data) / 16  # two tiles of 64, and the header


def test_paths_streams_and_odd_names(tmp_path):
    path = tmp_path / "é 图像.PTEC"
    imwrite(path, PHOTO)
    misnamed = path.rename(tmp_path / "x.etec")
    assert info(misnamed).format == "ptec"
    assert_identical(imread(str(misnamed)), PHOTO)
    imwrite(os.fsencode(path), PHOTO, format=".ETEC")
    assert info(path).format == "etec"

    imwrite(pipe := Pipe(), PHOTO, format="ptec")
    assert_identical(imread(Pipe(pipe.written)), PHOTO)
    embedded = io.BytesIO(b"before" + pipe.written + b"after")
    embedded.seek(6)
    assert_identical(imread(embedded), PHOTO)
    assert_identical(decode(memoryview(pipe.written)), PHOTO)


def test_info_describes_a_palette_image():
    image = Image.new("P", (5, 3), 1)
    image.putpalette(b"\1\2\3\4\5\6\7\10", "RGBA")
    found = info(encode(image, "etec", dpi=300))
    assert (found.format, found.version, found.mode, found.shape) == ("etec", 1, "P", (3, 5))
    assert (found.palette, found.metadata) == (("RGBA", b"\1\2\3\4\5\6\7\10"), {"dpi": (300, 300)})


def test_formats_lists_options():
    options = {option.name: option.default for option in lic_formats.formats()["etec"].options}
    assert options == {"threshold": 20, "coder": "arithmetic"}


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.zeros((0, 4), np.uint8), {}, "empty"),
        (Image.new("L", (0, 3)), {}, "empty"),
        ([], {}, "empty"),
        (np.zeros(5), {}, "axes"),
        (np.zeros((2, 2), "U1"), {}, "dtype <U1"),
        (np.zeros((2, 2), object), {}, "dtype object"),
        (np.ma.masked_equal([[1, 2]], 1), {}, "mask"),
        ([[1, 2], [3]], {}, "not an array"),
        ("x.png", {}, "not str"),
        (PHOTO[..., 0], {"multichannel": True}, "three axes"),
        (PHOTO, {"format": "jpeg"}, "no format 'jpeg'.*etec"),
        (PHOTO, {"quality": 9}, "no option 'quality'.*threshold, coder"),
        (PHOTO, {"coder": "rle"}, "'arithmetic', 'huffman'"),
        (PHOTO, {"threshold": "20"}, "threshold.*int"),
        (PHOTO, {"threads": 0}, "threads"),
        (PHOTO, {"tile_size": -1}, "tile_size"),
        (PHOTO, {"exif": "text"}, "exif must be bytes"),
        (PHOTO, {"metadata": {"when": object()}}, "type object"),
        ([PHOTO, PHOTO], {"duration": [5]}, "none for frame 1"),
    ],
)
def test_a_bad_write_names_its_cause_and_leaves_the_old_file(tmp_path, image, options, cause):
    path = tmp_path / "x.etec"
    path.write_bytes(b"old")
    with pytest.raises(UsageError, match=cause):
        imwrite(path, image, **options)
    assert [it.read_bytes() for it in tmp_path.iterdir()] == [b"old"]


def test_an_unknown_extension_is_refused(tmp_path):
    with pytest.raises(UsageError, match="give format="):
        imwrite(tmp_path / "x.png", PHOTO)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"frame": 1}, "frames are 0 to 0"),
        ({"frame": "0"}, "no frame"),
        ({"region": (0, 0, 91, 5)}, "not inside"),
        ({"region": (-1, 0, 5, 5)}, "not inside"),
        ({"region": (5, 5, 5, 9)}, "empty"),
        ({"region": (1, 2, 3)}, "four whole numbers"),
        ({"region": (0, 0, 2.5, 3)}, "four whole numbers"),
        ({"max_bytes": "1G"}, "max_bytes"),
    ],
)
def test_a_bad_read_names_its_cause(options, cause):
    with pytest.raises(UsageError, match=cause):
        decode(encode(PHOTO, "ptec"), **options)


@pytest.mark.parametrize(("data", "cause"), [(b"", "empty"), (b"\x89PNG\r\n\x1a\n", "PNG")])
def test_foreign_data_is_named_as_such(data, cause):
    with pytest.raises(ForeignFileError, match=cause):
        decode(data)


def test_threads_work_while_the_interpreter_exits():
    program = """
        import atexit, numpy, lic_formats
        image = numpy.eye(40, dtype="u1")
        def save():
            data = lic_formats.encode(image, "ptec", tile_size=16, threads=2)
            print((lic_formats.decode(data, threads=2) == image).all())
        lic_formats.encode(image, "ptec")
        atexit.register(save)
    """
    assert run_python(program) == "True"
