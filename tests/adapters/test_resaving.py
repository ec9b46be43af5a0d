"""An opened image is saved again with its effort, and a converted TIFF reads as the TIFF did."""

import io
import pickle

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image

from lic_formats import UsageError, convert, encode, info
from lic_formats.images.generated import sample_image
from tests.arrays import tiffs
from tests.support import assert_identical, run_python, saved

PICTURE = Image.fromarray(sample_image("photo", (24, 32, 3)))


def opened(data):
    return Image.open(io.BytesIO(data))


def test_an_opened_image_keeps_its_effort_unless_told_otherwise():
    data = saved(PICTURE, "lic", effort="fast")
    assert (info(data).options, opened(data).info) == ({"effort": "fast"}, {})
    assert saved(opened(data), "lic") == encode(opened(data)) == data
    assert saved(pickle.loads(pickle.dumps(opened(data))), "lic") == data
    assert saved(opened(data), "lic", effort="light") == saved(PICTURE, "lic", effort="light")
    assert saved(opened(data), "ptec") == saved(PICTURE, "ptec")


def test_appended_images_get_the_effort_of_the_first():
    more = {"save_all": True, "append_images": [PICTURE.rotate(5)]}
    expected = saved(PICTURE, "lic", effort="fast", **more)
    assert saved(opened(saved(PICTURE, "lic", effort="fast")), "lic", **more) == expected


def test_pillow_knows_the_mime_types():
    program = """
        from PIL import Image
        print(Image.MIME["LIC"], Image.init() and Image.MIME["PTEC"])
    """
    assert run_python(program) == "image/x-lic image/x-ptec"


@pytest.mark.parametrize("kind", tiffs.KINDS)
def test_imageio_reads_a_converted_tiff_as_it_reads_the_tiff(kind, tmp_path):
    source, results = tiffs.source_and_results(kind, tmp_path)
    expected = iio.imread(source)
    for result in results:
        assert_identical(iio.imread(result), expected)
        assert iio.improps(result).shape == expected.shape
        assert_identical(iio.imread(result, index=0), expected.reshape(-1, *info(result).shape)[0])


def test_an_ellipsis_gives_every_position():
    found = iio.imread(tiffs.RELEASED / "positions.lic", index=..., region=(0, 0, 10, 8))
    assert np.array_equal(found, tiffs.ramp(2, 3, 8, 10))


def test_of_unlike_pages_the_first_are_the_default_and_all_are_refused(tmp_path):
    pages = [PICTURE, PICTURE.rotate(5), PICTURE.crop((0, 0, 9, 9))]
    PICTURE.save(tmp_path / "a.tif", save_all=True, append_images=pages[1:])
    convert(tmp_path / "a.tif", tmp_path / "a.lic", effort="fast")
    assert_identical(iio.imread(tmp_path / "a.lic"), iio.imread(tmp_path / "a.tif"))
    with pytest.raises(UsageError, match="make no one array"):
        iio.imread(tmp_path / "a.lic", index=...)
