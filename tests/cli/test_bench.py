"""`lic bench`, from its arguments to its outputs."""

import base64
import csv
import io
import json
import os
import re
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import lic_formats
from lic_formats.cli.lineup import lineup
from lic_formats.testing import sample_image
from tests.cli.folders import picture

pytest.importorskip("imagecodecs")
pytest.importorskip("matplotlib")

NAMES = ["<b>[red]&.png", "=1+1.png", "esc\x1b[2J.png"]


def labels(*arguments):
    return [entry.contender.label for entry in lineup(*arguments)]


def test_the_default_is_every_format_and_effort_and_the_usual_peers():
    efforts = {f"lic effort={it}" for it in ("fast", "balanced", "best")}
    peers = {"png", "webp", "jxl-e7", "jpegls", "jpeg2000", "jpegxr", "qoi"}
    assert set(labels([], [])) == lic_formats.formats().keys() - {"lic"} | efforts | peers


def test_a_study_of_options_is_one_command():
    found = labels(["blic,BLICX", "png"], ["predictor=all", "list_update=all", "run_lengths=no"])
    assert len(found) == 2 * 5 * 11 + 1
    assert "blicx predictor=gap list_update=mtfw2 run_lengths=False" in found


def test_without_the_extra_its_peers_and_the_report_name_it(lic, monkeypatch, capsys):
    picture("a.png")
    for module in "imagecodecs", "matplotlib":
        monkeypatch.setitem(sys.modules, module, None)
    assert labels([], [])[-2:] == ["png", "webp"]
    assert "lic-formats[bench]" in capsys.readouterr().err
    for arguments in ["-f", "qoi"], ["--report", "a.html"]:
        assert "lic-formats[bench]" in lic("bench", "a.png", *arguments).err
    assert lic("bench", "a.png", "-f", "ptec,png,webp").status == 0


def test_sizes_are_those_of_whole_files(lic):
    pixels = picture("set/a.png")
    np.save("set/b.npy", sample_image("photo", (8, 8), np.uint16))
    status, out, _ = lic("bench", "set", "-f", "ptec,png,webp", "--json")
    found = {(it["image"], it["format"]): it for it in json.loads(out)["results"]}
    size = len(lic_formats.encode(pixels, "ptec"))
    assert status == 0
    assert (found["a.png", "ptec"]["bytes"], found["a.png", "ptec"]["bpp"]) == (size, size / 96)
    assert found["a.png", "png"]["bytes"] == os.path.getsize("set/a.png")
    assert found["b.npy", "webp"]["status"] == "unsupported"
    assert re.search(r"webp +1 of 2", lic("bench", "set", "-f", "webp").out)


def test_grey_converts_first(lic):
    picture("a.png")
    (result,) = json.loads(lic("bench", "a.png", "-f", "png", "--grey", "--json").out)["results"]
    assert result["raw_bytes"] == result["pixels"] == 24 * 32


def test_a_bad_file_is_left_out_and_the_status_says_so(lic):
    picture("set/a.png")
    Path("set/b.png").write_text("Text")
    status, out, err = lic("bench", "set", "-f", "png")
    assert status == 1
    assert "b.png: left out" in err
    assert re.search(r"png +1 ", out)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.skipif(os.name != "posix", reason="other systems forbid such names")
def test_names_stay_text_everywhere(lic):
    folder = "[bold]$\\x$<i>"
    for name in NAMES:
        picture(f"{folder}/{name}")
    outputs = "--csv", "a.csv", "--report", "a.html", "--plot", "a.svg"
    status, out, _ = lic("bench", folder, "-f", "ptec,png", *outputs)
    assert status == 0
    assert folder in out

    shown = ["<b>[red]&.png", "=1+1.png", "esc\\x1b[2J.png"]
    cells = [row["image"] for row in csv.DictReader(io.StringIO(Path("a.csv").read_text()))]
    assert cells[::2] == [shown[0], "'" + shown[1], shown[2]]

    page = Page(Path("a.html").read_text())
    assert {folder, *shown} <= set(page.texts)
    assert not page.tags & {"b", "i", "script", "link"}
    (link,) = page.links
    embedded = base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"))
    for drawing in embedded, Path("a.svg").read_bytes():
        assert {f"{folder}: decode", "ptec", "png"} <= {*ElementTree.XML(drawing).itertext()}


def test_the_scale_study_has_a_row_for_each_size(lic):
    picture("a.png")
    status, out, _ = lic("bench", "a.png", "-f", "ptec", "--scale", "0.1,0.3", "--repeats", 1)
    rows = [line.split() for line in out.splitlines() if line.startswith("ptec")]
    assert (status, [row[1] for row in rows]) == (0, ["0.1", "0.3"])
    assert all(len(row) == 7 and row[-1].endswith("%") for row in rows)
