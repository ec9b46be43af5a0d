"""Pins what conversion takes from Pillow and tifffile without their promise."""

import io
import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, UnidentifiedImageError

from lic_formats.conversion import internals
from tests.conversion.trips import noise

GREY = noise((20, 30))


def saved(format, **keywords):
    stream = io.BytesIO()
    Image.fromarray(GREY).save(stream, format, **keywords)
    return stream


@pytest.mark.parametrize("format", ["BMP", "TGA", "PCX"])
def test_an_image_opens_past_pillows_limit(format, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    image = internals.open_image(saved(format))
    assert image.format == format
    assert_array_equal(image, GREY)
    with pytest.raises(UnidentifiedImageError):
        internals.open_image(saved(format), ("PNG",))


def test_the_offset_of_the_pixels():
    stream = saved("BMP")
    stated = struct.unpack_from("<I", stream.getvalue(), 10)[0]
    assert internals.pixel_offset(internals.open_image(stream)) == stated


@pytest.mark.parametrize("interlace", [False, True])
def test_the_indices_of_a_gif(interlace):
    data = saved("GIF", interlace=interlace, optimize=False).getvalue()
    blocks = data[13 + 768 + 10 :]
    assert_array_equal(internals.gif_indices(blocks, (30, 20), interlace), GREY)


def test_a_page_is_read_by_its_offset_and_moved_on():
    stack = noise((3, 5, 6))
    tifffile.imwrite("a.tif", stack, photometric="minisblack")
    with open("a.tif", "rb") as stream, internals.open_tiff(stream) as file:
        page = internals.tiff_page(file, file.pages[1].offset, 1)
        assert_array_equal(page.asarray(), stack[1])
        internals.advance(page)
        assert_array_equal(page.asarray(), stack[2])


def test_missing_segments_are_filled():
    tiles = iter([GREY[:16, :16], None])
    tifffile.imwrite("a.tif", tiles, shape=(16, 32), dtype="u1", tile=(16, 16))
    with open("a.tif", "rb") as stream, internals.open_tiff(stream) as file:
        internals.read_as_sparse(file.pages[0], 7)
        assert_array_equal(file.pages[0].asarray(), np.c_[GREY[:16, :16], np.full((16, 16), 7)])
