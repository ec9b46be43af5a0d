"""What makers keep at offsets of their own comes back, and the files of a set find each other."""

import os
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

import lic_formats
from lic_formats.conversion.families.tiff.anchors import Anchors, Survey
from tests.conversion.trips import BETWEEN, converted, noise, ome_set, refusal, there_and_back

GREY, STACK = noise((8, 10)), noise((3, 8, 10))


def point(code, offset):
    with tifffile.TiffFile("a.tif") as file:
        at, order = file.pages[0].tags[code].valueoffset, file.byteorder
    with open("a.tif", "r+b") as stream:
        stream.seek(at)
        stream.write(struct.pack(order + "I", offset))


def pointed_at(path, code, length):
    with tifffile.TiffFile(path) as file:
        (at,) = struct.unpack_from(
            file.byteorder + "I", Path(path).read_bytes(), file.pages[0].tags[code].valueoffset
        )
    return Path(path).read_bytes()[at : at + length]


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("where", ["tag", "end"])
def test_a_private_offset_still_leads_to_its_bytes(byteorder, compression, where):
    tags = [(65100, "I", 1, 0, True), (65101, "s", 0, "header: 300 kV", True)]
    keywords = {"byteorder": byteorder, "compression": compression, "extratags": tags}
    tifffile.imwrite("a.tif", STACK, photometric=1, **keywords)
    data = Path("a.tif").read_bytes() + b"300 kV" * (where == "end")
    Path("a.tif").write_bytes(data)
    point(65100, data.rindex(b"300 kV"))
    back = there_and_back("a.tif")
    assert pointed_at(back, 65100, 6) == b"300 kV"
    assert_array_equal(tifffile.imread(back), STACK)
    named = "the offset of tag 65101" if where == "tag" else "the bytes that no tag points at"
    assert named in converted(BETWEEN, "a.png").notes[-1]


def test_a_maker_note_keeps_its_offset():
    Image.fromarray(GREY).save("a.tif", tiffinfo={34665: {37500: b"inner map"}})
    files = [Path(it).read_bytes() for it in ("a.tif", there_and_back("a.tif"))]
    assert files[0].index(b"inner map") == files[1].index(b"inner map")
    assert "the offset of tag MakerNote" in converted(BETWEEN, "a.png").notes[-1]


def test_a_stack_with_one_directory_stays_in_one_run():
    tags = [(65100, 7, 9, b"inner map")]
    tifffile.imwrite("a.tif", STACK, imagej=True, truncate=True, extratags=tags)
    assert_array_equal(tifffile.imread(there_and_back("a.tif")), STACK)


def test_an_opaque_value_keeps_its_offset():
    tifffile.imwrite("a.tif", GREY, extratags=[(65100, 7, 9, b"inner map")], compression="lzw")
    offsets = [
        Path(it).read_bytes().index(b"inner map") for it in ("a.tif", there_and_back("a.tif"))
    ]
    assert offsets[0] == offsets[1]


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_an_index_of_the_directories_stays_true_or_is_a_loss(compression):
    tifffile.imwrite("a.tif", STACK, photometric=1, compression=compression)
    with tifffile.TiffFile("a.tif") as file:
        offsets = [it.offset for it in file.pages]
    index = b"index" + struct.pack("<3I", *offsets)
    data = Path("a.tif").read_bytes()
    Path("a.tif").write_bytes(data + index)
    if compression:
        assert "`lic archive`" in refusal("a.tif")
        return
    back = there_and_back("a.tif")
    with tifffile.TiffFile(back) as file:
        assert [it.offset for it in file.pages] == offsets
        assert_array_equal(file.asarray(), STACK)
    assert index in back.read_bytes()


@pytest.mark.parametrize("trailer", [b"x", b"a maker's own block of metadata, which no tag names"])
def test_what_follows_a_tiff_stays_at_its_end(trailer):
    tifffile.imwrite("a.tif", GREY, compression="lzw")
    Path("a.tif").write_bytes(Path("a.tif").read_bytes() + trailer)
    assert there_and_back("a.tif").read_bytes().endswith(trailer)
    assert "the bytes at its end" in converted(BETWEEN, "a.png").notes[-1]


@pytest.mark.parametrize("byteorder", "<>")
def test_tifffiles_leftovers_are_padding(byteorder):
    tifffile.imwrite("a.tif", STACK, photometric=1, byteorder=byteorder)
    assert "bytes" not in " ".join(converted("a.tif", "a.png").notes)


def test_an_offset_whose_bytes_a_release_dropped_is_a_loss(monkeypatch):
    tifffile.imwrite("a.tif", GREY, extratags=[(37706, "I", 1, 8), (37708, 7, 6, b"header")])
    data, entry = Path("a.tif").read_bytes(), struct.Struct("<2H2I")
    true = entry.pack(37706, 4, 1, data.index(b"header"))
    Path("a.tif").write_bytes(data.replace(entry.pack(37706, 4, 1, 8), true))
    with monkeypatch.context() as patch:
        patch.setattr(Survey, "anchors", lambda _: Anchors())
        converted("a.tif", BETWEEN)
    assert "TVIPS tags point at" in refusal(BETWEEN, "back.tif")


def test_too_much_to_keep_is_a_loss():
    tifffile.imwrite("a.tif", GREY)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes() + b"video" * 2**20)
    assert "no standard tag points at" in refusal("a.tif")


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("TVIPS_bin4.tif", "tvips"),
        ("olympus_SIS.tif", "sis"),
        ("181003_multi_pos_time_course_1_MMStack.ome.tif", "micromanager"),
    ],
)
def test_the_makers_of_the_corpus_come_back(name, kind):
    def said(path):
        with tifffile.TiffFile(path) as file:
            found = file.pages[1].tags[33560].value if kind == "sis" else None
            found = found or getattr(file, f"{kind}_metadata")
            with np.printoptions(threshold=1 << 20):
                return repr(found), [it.asarray().tobytes() for it in file.series]

    source = Path(os.environ.get("LIC_CORPUS", "absent"), "originals", "tiff", name)
    if not source.exists():
        pytest.skip("needs LIC_CORPUS")
    converted(source, BETWEEN)
    converted(BETWEEN, name)
    assert said(name) == said(source)
    assert len(said(name)[0]) > 100


SERIES = noise((2, 2, 3, 8, 10))


@pytest.mark.parametrize("through", [None, "ptec"])
def test_an_ome_set_keeps_the_names_by_which_its_files_find_each_other(through):
    ome_set("in", SERIES)
    if through:
        lic_formats.convert("in", "between", to=through)
        assert_array_equal(lic_formats.open_array("between/t1.ome.ptec")[:], SERIES[1])
    outcomes = lic_formats.convert("between" if through else "in", "out", to="tiff")
    assert [(it.status, it.losses) for it in outcomes] == [("converted", ())] * 2
    assert_array_equal(tifffile.imread("out/t0.ome.tif"), SERIES)


def test_another_name_for_a_file_of_a_set_is_a_loss():
    reason = refusal(ome_set("in", SERIES)[0], "other.tif")
    assert "unless it is named t0.ome.tif" in reason
    assert "`lic archive`" in reason
