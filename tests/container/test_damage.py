"""Cut and damaged files: never a partial image unasked, and one flipped bit costs one tile."""

import io

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image, ImageFile

from lic_formats import DamagedFileError, DamageWarning, decode, encode, info
from lic_formats.testing import sample_image
from tests.support import assert_identical, flipped, taken_apart

IMAGE = sample_image("photo", (32, 48)) | 1  # No pixel is 0, which is what a lost one becomes.


@pytest.fixture(scope="module")
def data():
    return encode(IMAGE, "ptec", tile_size=16, text={"title": "Six tiles"})


def through_pillow(data):
    return np.asarray(Image.open(io.BytesIO(data)))


def lost_tiles(salvaged):
    """Which tiles are zeros. All the others must be right."""
    assert np.all((salvaged == IMAGE) | (salvaged == 0))
    return np.flatnonzero((salvaged == 0).reshape(2, 16, 3, 16).any(axis=(1, 3))).tolist()


def test_every_flipped_bit_is_reported_as_damage(data):
    for bit in range(8 * len(data)):
        with pytest.raises(DamagedFileError):
            decode(flipped(data, bit), threads=1)


def test_every_cut_is_reported_as_damage(data):
    for length in range(1, len(data)):
        for read in (decode, info, through_pillow):
            with pytest.raises(DamagedFileError, match=r"truncated|cut"):
                read(data[:length])


def test_hosts_report_the_damaged_tile(data):
    for read in (iio.imread, through_pillow, lambda it: Image.open(io.BytesIO(it)).verify()):
        with pytest.raises(DamagedFileError, match=r"tile 5 of frame 0 at \(32, 16, 48, 32\)"):
            read(flipped(data, 8 * len(data) - 1))


def test_a_failed_load_fails_again(data):
    image = Image.open(io.BytesIO(flipped(data, 8 * len(data) - 1)))
    for _ in range(2):
        with pytest.raises(DamagedFileError):
            image.getpixel((0, 0))


def test_a_flipped_bit_in_the_header_costs_nothing(data):
    for bit in range(8 * (len(data) - len(taken_apart(data)[2]))):
        with pytest.warns(DamageWarning, match="header was repaired"):
            assert_identical(decode(flipped(data, bit), salvage=True, threads=1), IMAGE)


def test_a_flipped_bit_elsewhere_costs_one_tile(data):
    seen = set()
    for bit in range(8 * (len(data) - len(taken_apart(data)[2])), 8 * len(data), 29):
        with pytest.warns(DamageWarning, match=r"^1 tile\(s\) lost") as caught:
            (tile,) = lost_tiles(decode(flipped(data, bit), salvage=True))
        assert f"tile {tile} of frame 0" in str(caught[0].message)
        seen.add(tile)
    assert seen == set(range(6))


def test_a_region_avoids_damage_elsewhere(data):
    damaged = flipped(data, 8 * len(data) - 1)
    assert_identical(decode(damaged, region=(0, 0, 48, 16)), IMAGE[:16])


def test_pillow_salvages_when_asked_at_load_time(data, monkeypatch):
    image = Image.open(io.BytesIO(data[: -len(taken_apart(data)[2]) // 4]))
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    with pytest.warns(DamageWarning, match=r"2 tile\(s\) lost.*tile 4.*tile 5"):
        assert lost_tiles(np.asarray(image)) == [4, 5]
    with pytest.warns(DamageWarning, match="repaired"):
        assert_identical(through_pillow(flipped(data, 3)), IMAGE)
