"""A conversion leaves alone all that holds for the whole process, even while it runs."""

import logging
import warnings
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageFile

import lic_formats
from lic_formats.conversion.run import Conversion
from tests.conversion.trips import BETWEEN, converted, noise, shown


def host_state():
    loggers = [logging.getLogger(it) for it in ("", "PIL", "tifffile", "imagecodecs")]
    return (
        *(Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES),
        *(list(warnings.filters), warnings.showwarning),
        *((it.level, list(it.handlers), list(it.filters)) for it in loggers),
    )


@pytest.mark.parametrize("extension", ["png", "tif", "gif", "bmp", "jpg"])
def test_the_bomb_guard_stays_on_and_is_not_ours(extension, monkeypatch):
    Image.fromarray(noise((20, 30))).save(f"a.{extension}")
    pixels = shown(f"a.{extension}", "L")
    converted(f"a.{extension}", "first.ptec")  # Importing a library may add a filter.
    with monkeypatch.context() as patch:
        patch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
        before, seen, run = host_state(), [], Conversion(f"a.{extension}", BETWEEN, None)
        (outcome,) = run.outcomes(
            run.settings({}, 1), None, on_progress=lambda *_: seen.append(host_state())
        )
        assert (outcome.status, seen[0], host_state()) == ("converted", before, before)
    assert_array_equal(shown(BETWEEN, "L"), pixels)


def test_salvage_names_damage_without_a_warning():
    lic_formats.imwrite("a.ptec", noise((32, 32)), tile_size=16)
    Path("a.ptec").write_bytes(Path("a.ptec").read_bytes()[:-9])
    with warnings.catch_warnings(action="error"):
        assert "is lost" in converted("a.ptec", "a.png", salvage=True).losses[0]
