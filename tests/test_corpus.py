"""Real files of every kind come back as they went in."""

import io

import pytest
from PIL import Image

import lic_formats
from tests import corpus
from tests.formats import each_variant
from tests.support import all_about, assert_identical, saved

ARRAY_SETS = ("kodak", "classic", "gray", "photo", "pixelated", "screen", "medical", "deep")


@pytest.mark.parametrize("set_name", ["pngsuite", "modes"])
@pytest.mark.parametrize(("name", "options"), each_variant(quick={"etec", "ptec", "lic_balanced"}))
def test_a_file_keeps_its_mode_pixels_palette_frames_and_metadata(name, options, set_name):
    for path in corpus.files(set_name):
        with Image.open(path) as image:
            expected = all_about(image)
        with Image.open(path) as image:
            data = saved(image, name, save_all=True, **options)
        assert all_about(Image.open(io.BytesIO(data))) == expected, path.name


@pytest.mark.parametrize("set_name", ARRAY_SETS)
@pytest.mark.parametrize(("name", "options"), each_variant(quick={"etec", "ptec"}))
def test_every_image_round_trips(name, options, set_name):
    for path in corpus.files(set_name):
        image = corpus.load(path)
        assert_identical(lic_formats.decode(lic_formats.encode(image, name, **options)), image)
