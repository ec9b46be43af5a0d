"""`lic_formats.convert` returns what the command prints."""

from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import lic_formats
from tests.cli.folders import listing, picture


def test_there_is_an_outcome_for_each_file():
    pixels = picture("in/a.png")
    Path("in/b.png").write_text("Text")
    Path("in/c.txt").write_text("Text")
    for status in "converted", "skipped":
        good, bad, other = lic_formats.convert(Path("in"), Path("out"), to="ptec", tile_size=16)
        assert [it.status for it in (good, bad, other)] == [status, "failed", "ignored"]
        assert (good.losses, good.notes, good.reason) == ((), (), None)
        assert good.destination_bytes == Path(good.destination).stat().st_size
        assert bad.reason == "it is not an image, or its header is damaged"
    assert_array_equal(lic_formats.imread("out/a.ptec"), pixels)


@pytest.mark.parametrize(
    ("destination", "keywords", "message"),
    [
        ("b.xyz", {}, "no format is written"),
        ("b.lic", {"speed": 1}, "its options are"),
        ("b.lic", {"tile_depth": 0}, "from 1 up"),
        ("b.lic", {"threads": 0}, "from 1 up"),
        ("b.tif", {"effort": "fast"}, "takes no options"),
        (3, {}, "two paths"),
    ],
)
def test_a_mistake_in_the_call_raises(destination, keywords, message):
    picture("a.png")
    with pytest.raises(lic_formats.UsageError, match=message):
        lic_formats.convert("a.png", destination, **keywords)
    assert listing(".") == ["a.png"]


def test_a_missing_source_raises():
    with pytest.raises(FileNotFoundError):
        lic_formats.convert("absent.png", "a.lic")
