"""`lic_formats.convert` returns what the command prints."""

import os
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import lic_formats
from lic_formats.conversion import Outcome, pools
from lic_formats.conversion.walking import Tree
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


def test_the_walk_and_the_pool_serve_another_kind_of_job():
    def copy(source, destination, context):
        with context.temporary_file(destination) as temporary:
            temporary.write(b"%d" % int(Path(source).read_text()))
            context.commit(temporary, destination, os.stat(source), overwrite=False)
        return Outcome(source, destination, "converted")

    os.makedirs("in/deep")
    Path("in/a.txt").write_text("7"), Path("in/deep/b.txt").write_text("no number")
    tree = Tree("in", "out", lambda path: os.path.basename(path) + ".copy")
    with pools.local_pool(1) as pool:
        assert [it.status for it in pools.run_jobs(tree, copy, pool)] == ["converted", "failed"]
    assert (os.listdir("out"), Path("out/a.txt.copy").read_text()) == (["a.txt.copy"], "7")
