"""Programs that were written for PNG, run on our files with the real libraries."""

import multiprocessing
import sys

import matplotlib.image
import numpy as np
import pytest
import skimage.io
from PIL import ExifTags, Image, ImageOps, ImageSequence

import lic_formats
from lic_formats.testing import sample_image
from tests.support import ROOT, all_about, assert_identical, reopened, run, run_python

PHOTO = sample_image("photo", (48, 64, 3))


@pytest.mark.parametrize(
    "image",
    [
        PHOTO,
        PHOTO[..., 0],
        sample_image("photo", (48, 64, 4), np.uint16),
        PHOTO[..., 0] / 7,
        PHOTO.astype(np.int16) - 200,
        np.stack([PHOTO[..., 0]] * 5),
    ],
    ids=lambda it: f"{it.dtype}{it.shape}",
)
def test_scikit_image(tmp_path, image):
    skimage.io.imsave(tmp_path / "x.ptec", image, check_contrast=False)
    assert lic_formats.info(tmp_path / "x.ptec").format == "ptec"
    assert_identical(skimage.io.imread(tmp_path / "x.ptec"), image)


@pytest.mark.parametrize("image", [PHOTO, PHOTO[..., 0] / 7], ids=["colours", "colour map"])
def test_matplotlib(tmp_path, image):
    for name in "x.png", "x.lic":
        matplotlib.image.imsave(tmp_path / name, image)
    assert lic_formats.info(tmp_path / "x.lic").format == "lic"
    with Image.open(tmp_path / "x.png") as png:
        assert_identical(matplotlib.image.imread(tmp_path / "x.lic"), np.asarray(png))


def test_thumbnail():
    expected = Image.fromarray(PHOTO)
    image = reopened(expected)
    for each in image, expected:
        each.thumbnail((16, 16))
    assert (image.size, image.tobytes()) == ((16, 12), expected.tobytes())


@pytest.mark.parametrize("in_place", [False, True])
def test_exif_transpose(in_place):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    image = reopened(Image.fromarray(PHOTO), exif=exif)
    turned = ImageOps.exif_transpose(image, in_place=in_place) or image
    assert_identical(np.asarray(turned), np.rot90(PHOTO, -1))
    assert ExifTags.Base.Orientation not in reopened(turned).getexif()


def test_image_sequence():
    first, *others = [Image.fromarray(PHOTO + shade) for shade in range(3)]
    image = reopened(first, save_all=True, append_images=others, duration=[10, 20, 30])
    frames = ImageSequence.all_frames(image)
    assert [it.tobytes() for it in frames] == [it.tobytes() for it in (first, *others)]
    assert [it.info["duration"] for it in frames] == [10, 20, 30]


@pytest.mark.parametrize(
    ("extension", "mode", "frames", "options"),
    [
        ("png", "P", 1, {"transparency": b"\0\x80", "dpi": (300, 300), "icc_profile": b"profile"}),
        ("png", "I;16", 1, {}),
        ("png", "RGBA", 3, {"duration": 40, "loop": 2}),
        ("tiff", "CMYK", 2, {"dpi": (600, 600), "compression": "tiff_lzw"}),
        ("tiff", "F", 1, {}),
        ("tiff", "1", 2, {"compression": "group4"}),
        ("gif", "P", 1, {"transparency": 2, "comment": b"note"}),
        ("gif", "P", 3, {"duration": 70, "loop": 0}),
        ("webp", "RGBA", 1, {"lossless": True, "exact": True}),
        ("webp", "RGB", 3, {"lossless": True}),
    ],
)
def test_there_and_back_is_as_good_as_saving_again(tmp_path, extension, mode, frames, options):
    pictures = [sample_image("blocks", (20, 30, 3), seed=seed) for seed in range(frames)]
    if mode == "I;16":
        pictures = [Image.fromarray(sample_image("photo", (20, 30), np.uint16))]
    first, *others = [
        it if mode == "I;16" else Image.fromarray(it).convert(mode) for it in pictures
    ]
    source, again, back = (tmp_path / f"{name}.{extension}" for name in ("a", "b", "c"))
    first.save(source, save_all=True, append_images=others, **options)
    # Pillow takes these from the call, and never from `info`.
    repeated = {key: options[key] for key in ("lossless", "exact", "dpi") if key in options}
    with Image.open(source) as image:
        image.save(tmp_path / "x.lic", save_all=True)
    for origin, target in (source, again), (tmp_path / "x.lic", back):
        with Image.open(origin) as image:
            image.load()
            image.save(target, save_all=True, **repeated)
    with Image.open(source) as original, Image.open(tmp_path / "x.lic") as ours:
        assert all_about(ours) == all_about(original)
    with Image.open(again) as expected, Image.open(back) as found:
        assert all_about(found) == all_about(expected)


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_a_process_pool_reads_a_folder(tmp_path, method):
    """The parent has used threads before it forks, and no process imports lic_formats itself."""
    for shade in range(4):
        lic_formats.imwrite(tmp_path / f"{shade}.ptec", PHOTO + shade, tile_size=16)
    program = """
        import glob, multiprocessing, sys, imageio.v3 as iio
        paths = sorted(glob.glob("*.ptec"))
        iio.imread(paths[0], threads=2)
        with multiprocessing.get_context(sys.argv[1]).Pool(2) as pool:
            print([int(image.sum()) for image in pool.map(iio.imread, paths)])
    """
    sums = [int((PHOTO + shade).sum()) for shade in range(4)]
    assert run_python(program, method, cwd=tmp_path, LIC_FORMATS_THREADS=2) == str(sums)


@pytest.mark.parametrize(
    ("name", "checks"), [("drop_in", 4), ("large_scan", 1), ("zarr_volume", 1)]
)
def test_an_example_gets_its_pixels_back(tmp_path, name, checks):
    printed = run(sys.executable, ROOT / "examples" / f"{name}.py", cwd=tmp_path)
    assert printed.count("same pixels: True") == printed.count("same pixels") == checks


def test_the_example_that_reads_a_folder(tmp_path):
    for name, shade in ("a.lic", 10), ("b.png", 20), ("c.ptec", 30):
        Image.new("L", (40, 40), shade).save(tmp_path / name)
    printed = run(sys.executable, ROOT / "examples" / "read_folder.py", tmp_path)
    assert printed.splitlines() == ["a.lic 10.0", "b.png 20.0", "c.ptec 30.0"]
