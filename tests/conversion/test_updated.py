"""A converted file that is updated or added to keeps its axes, its levels and its way back."""

from pathlib import Path

import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, PngImagePlugin

from lic_formats import (
    UsageError,
    archive,
    create_array,
    imwrite,
    open_array,
    restore,
    update_metadata,
)
from tests.conversion.trips import BETWEEN, converted, noise

SERIES = noise((2, 3, 32, 48))


def described():
    with open_array(BETWEEN) as array:
        return array.axes, array.scale, [it[...].tobytes() for it in array.levels]


@pytest.fixture
def pyramid():
    with tifffile.TiffWriter("a.ome.tif") as file:
        given = {"axes": "TZYX", "PhysicalSizeZ": 2.5}
        file.write(SERIES, subifds=1, tile=(16, 16), photometric=1, metadata=given)
        file.write(SERIES[..., ::2, ::2], subfiletype=1, tile=(16, 16), photometric=1)
    converted("a.ome.tif", BETWEEN)


@pytest.mark.parametrize("frame", [0, 2])
def test_ones_own_entries_do_not_cost_a_tiff_its_tags(pyramid, frame):
    before = described()
    update_metadata(BETWEEN, {"sample": "B6", "draft": True, 7: 1}, frame=frame)
    update_metadata(BETWEEN, {"sample": "B7", "draft": None, 7: None}, frame=frame)
    assert described() == before
    assert converted(BETWEEN, "back.tif").notes == ("metadata not kept: sample",)
    with tifffile.TiffFile("a.ome.tif") as old, tifffile.TiffFile("back.tif") as new:
        assert new.ome_metadata == old.ome_metadata
        assert_array_equal(new.series[0].levels[1].asarray(), SERIES[..., ::2, ::2])


def test_they_join_the_chunks_of_a_png():
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("Title", "cells")
    chunks.add(b"prIv", b"ours")
    Image.fromarray(SERIES[0, 0]).save("a.png", pnginfo=chunks)
    converted("a.png", BETWEEN)
    update_metadata(BETWEEN, {"sample": "B7", "comment": "stained"})
    assert converted(BETWEEN, "back.png").notes == ()
    with Image.open("back.png") as image:
        assert image.text == {"Title": "cells", "sample": "B7", "comment": "stained"}
        assert image.private_chunks == [(b"prIv", b"ours")]


@pytest.mark.parametrize("entries", [{"dpi": 600}, {"photometric": 0}, {"axes": "czyx"}])
def test_an_entry_that_the_tags_contradict_is_an_edit(pyramid, entries):
    update_metadata(BETWEEN, entries)
    assert "it has changed" in converted(BETWEEN, "back.tif", allow_loss=True).notes[0]


@pytest.mark.parametrize("entries", [{"exif": None}, {"axes": "yy"}, {"axes": 3}])
def test_what_would_cost_the_axes_is_refused(pyramid, entries):
    old = Path(BETWEEN).read_bytes()
    with pytest.raises(UsageError, match="axes"):
        update_metadata(BETWEEN, entries)
    assert Path(BETWEEN).read_bytes() == old


def test_our_own_levels_and_axes_stay():
    imwrite(BETWEEN, SERIES, axes="tzyx", scale=0.5, units="um", levels=2)
    before = described()
    assert len(before[2]) > 1
    update_metadata(BETWEEN, {"sample": "B7", "dpi": 300})
    assert described() == before
    update_metadata(BETWEEN, {"axes": ["t", {"name": "z", "scale": 2}, "y", "x"]})
    assert described()[1][1] == 2


def test_an_archived_file_is_still_restored(pyramid):
    (outcome,) = archive("a.ome.tif", "a.ome.tif.lic", effort="fast")
    update_metadata(outcome.destination, {"sample": "B7", "dpi": 300})
    assert [it.status for it in restore(outcome.destination, "back.tif")] == ["restored"]
    assert Path("back.tif").read_bytes() == Path("a.ome.tif").read_bytes()


def test_a_converted_stack_goes_on_with_its_axes():
    tifffile.imwrite("a.tif", SERIES[0], imagej=True, metadata={"axes": "ZYX", "spacing": 3})
    converted("a.tif", BETWEEN)
    with create_array(BETWEEN, append=True) as out:
        out.append(SERIES[1, 0])
    with open_array(BETWEEN) as array:
        assert (len(array), array.axes, array.scale[0]) == (4, ("z", "y", "x"), 3)
