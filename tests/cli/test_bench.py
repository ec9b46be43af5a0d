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
from PIL import Image

import lic_formats
from lic_formats.bench.variants import variants
from lic_formats.cli.arguments import assignments, listed, typed_list
from lic_formats.testing import sample_image
from tests.cli.folders import picture
from tests.support import ROOT

pytest.importorskip("matplotlib")

(EFFORTS,) = (it.choices for it in lic_formats.formats()["lic"].options if it.name == "effort")
NAMES = ["<b>[red]&.png", "=1+1.png", "esc\x1b[2J.png"]


def labels(names, options):
    return [it.contender.label for it in variants(listed(names), assignments(options), typed_list)]


def test_the_default_is_every_format_and_effort_and_the_usual_peers():
    efforts = {f"lic effort={it}" for it in EFFORTS}
    peers = {"png", "webp", "jxl-e7", "jpegls", "jpeg2000", "jpegxr", "qoi"}
    peers |= {"blosc-zstd", "pcodec", "source-gif"}
    assert set(labels([], [])) == lic_formats.formats().keys() - {"lic"} | efforts | peers


def test_a_study_of_options_is_one_command():
    found = labels(["blic,BLICX", "png"], ["predictor=all", "list_update=all", "run_lengths=no"])
    assert len(found) == 2 * 5 * 11 + 1
    assert "blicx predictor=gap list_update=mtfw2 run_lengths=False" in found


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("3..6", [3, 4, 5, 6]),
        ("0..40:20", [0, 20, 40]),
        ("0..9:4", [0, 4, 8]),
        (" 1 .. 2 , 8,2..3,", [1, 2, 8, 3]),
        ("7..7", [7]),
    ],
)
def test_a_range_runs_each_of_its_values(text, values):
    assert labels(["etec"], [f"threshold={text}"]) == [f"etec threshold={it}" for it in values]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("6..3", "must go upwards"),
        ("1..3:0", "a step above 0"),
        ("1..", "must be FIRST..LAST"),
        ("1...5", "must be FIRST..LAST"),
        ("0:40:5", "must be FIRST..LAST"),
        ("0..65535", "has 65536 values"),
        ("-1..3", "at least 0"),
        ("0..1:0.5", "of type int"),
    ],
)
def test_a_bad_range_says_why(text, message):
    with pytest.raises(lic_formats.UsageError, match=message):
        labels(["etec"], [f"threshold={text}"])


def test_the_entropies_are_in_every_output(lic):
    os.mkdir("set")
    np.save("set/a.npy", np.array([[0, 1], [1, 2]], np.uint8))  # Residuals: 0, 1, 1, 1.
    np.save("set/b.npy", np.zeros((4, 4), np.uint8))
    outputs = "--csv", "a.csv", "--json", "a.json", "--report", "a.html"
    status, out, _ = lic("bench", "set", "-f", "gzip,xz", "--repeats", 1, *outputs)
    line = "Entropy: 0.750 bpp of the samples, 0.406 bpp of MED's residuals."
    assert (status, line in out) == (0, True)
    first = next(csv.DictReader(io.StringIO(Path("a.csv").read_text())))
    assert list(first)[-3:] == ["bpp", "entropy", "residual_entropy"]
    assert (first["entropy"], first["residual_entropy"][:6]) == ("1.5", "0.8112")
    (means,) = json.loads(Path("a.json").read_text())["entropy"]
    assert means == {"set": "set", "entropy": 0.75, "residual_entropy": pytest.approx(0.405639)}
    assert "<td>a.npy</td><td>1.500</td><td>0.811</td>" in Path("a.html").read_text()


def test_without_the_extra_the_report_names_it(lic, monkeypatch):
    picture("a.png")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert re.search(
        "needs matplotlib.*pip install", lic("bench", "a.png", "--report", "a.html").err
    )
    assert lic("bench", "a.png", "-f", "ptec,png,webp,qoi").status == 0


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


def sizes(lic, *arguments):
    status, out, err = lic("bench", *arguments, "--repeats", 1, "--json")
    assert (status, err) == (0, "")
    return {(it["image"], it["format"]): it["bytes"] for it in json.loads(out)["results"]}


def test_stacks_and_archives_are_taken_whole(lic):
    stack = sample_image("photo", (5 * 12, 20), np.uint16).reshape(5, 12, 20)
    os.mkdir("set")
    np.savez_compressed("set/one.npz", a=stack, times=np.arange(5))
    np.savez("set/two.npz", first=stack[0], rest=stack[1:])
    first, *others = map(Image.fromarray, stack)
    first.save("set/pages.tif", save_all=True, append_images=others)
    found = sizes(lic, "set", "-f", "ptec,jxl-e7,blosc-zstd,pcodec")
    held = {
        "one.npz": stack,
        "pages.tif": stack,
        "two.npz:first": stack[0],
        "two.npz:rest": stack[1:],
    }
    assert {name: size for (name, it), size in found.items() if it == "ptec"} == {
        name: len(lic_formats.encode(it, "ptec")) for name, it in held.items()
    }
    assert all(found.values())


@pytest.mark.parametrize("content", [b"", b"PK\3\4 cut short", b"text"])
def test_a_bad_archive_is_left_out(lic, content):
    Path("a.npz").write_bytes(content)
    status, _, err = lic("bench", "a.npz", "-f", "png")
    assert status == 1
    assert "a.npz: left out: it cannot be read" in err


def test_our_own_stack_and_unequal_pages_and_grey(lic):
    stack = sample_image("photo", (5 * 12, 20, 3)).reshape(5, 12, 20, 3)
    lic_formats.imwrite("a.ptec", stack)
    lic_formats.imwrite("b.ptec", [stack[0], stack[1, :6]])
    np.save("c.npy", stack)
    out = lic("bench", "a.ptec", "b.ptec", "c.npy", "-f", "png", "--grey", "--json").out
    found = {it["image"]: it["raw_bytes"] for it in json.loads(out)["results"]}
    assert found == {"a.ptec": 1200, "b.ptec:0": 240, "b.ptec:1": 120, "c.npy": 1200}


def test_an_animation_is_taken_whole_beside_its_source(lic):
    first, *others = (
        Image.fromarray(sample_image("blocks", (20, 30, 3), seed=it)) for it in range(4)
    )
    first.save("a.gif", save_all=True, append_images=others, duration=[20, 30, 40, 50])
    found = sizes(lic, "a.gif", "-f", "ptec,source-gif,png,webp,qoi")
    with Image.open("a.gif") as image:
        assert found["a.gif", "ptec"] == len(lic_formats.encode(image, "ptec", save_all=True))
    assert found["a.gif", "source-gif"] == os.path.getsize("a.gif")
    assert [it for (_, it), size in found.items() if not size] == ["qoi"]
    status, out, _ = lic("bench", "a.gif", "-f", "source-gif,png", "--report", "a.html")
    assert status == 0
    assert re.search(r"source-gif .* - +[\d.]+ *\n", out)


def rows_of(out, name):
    return [line.split()[1:] for line in out.splitlines() if line.startswith(f"{name} ")]


def test_the_start_up_study_compares_with_png(lic):
    picture("a.png")
    status, out, err = lic("bench", "a.png", "-f", "ptec,png,qoi", "--start-up", "--repeats", 1)
    ((ours, ratio),), ((png, one),) = rows_of(out, "ptec"), rows_of(out, "png")
    assert (status, one) == (0, "1.00")
    assert float(ratio) == pytest.approx(float(ours) / float(png), rel=0.05)
    assert "qoi is left out" in err


def test_the_study_of_small_images_has_each_way_and_thread_count(lic, monkeypatch):
    picture("a.png")
    monkeypatch.setattr("lic_formats.bench.small.SLICES", 5)
    status, out, _ = lic("bench", "a.png", "-f", "ptec,png", "--small", "--repeats", 1)
    in_pillow, by_functions, *stacks = rows_of(out, "ptec")
    assert (status, in_pillow[0], by_functions[0]) == (0, "Pillow", "functions")
    assert [it[:2] for it in stacks] == [["stack", "1"], ["stack", "2"], ["one", "image"]]
    assert rows_of(out, "png")[0][-2:] == ["1.00", "1.00"]
    assert "5 slices of 30 x 40" in out


def test_the_study_through_pillow_takes_each_slice_that_pillow_holds(lic):
    os.mkdir("set")
    masks = np.arange(3 * 20 * 30).reshape(3, 20, 30) % 7 > 2
    np.save("set/masks.npy", masks)
    np.save("set/signed.npy", np.zeros((9, 9), np.int16))
    status, out, err = lic("bench", "set", "-f", "ptec,png", "--pillow", "--repeats", 1)
    for number, mask in enumerate(masks):
        Image.fromarray(mask).save(f"{number}.png")
    ((size, *_, png_reading),), (ours,) = rows_of(out, "png"), rows_of(out, "ptec")
    assert (status, png_reading) == (0, "1.00")
    assert int(size) == round(sum(os.path.getsize(f"{it}.png") for it in range(3)) / 3)
    assert float(ours[3]) == pytest.approx(int(ours[0]) / int(size), abs=0.02)
    assert "no mode for 1 of set" in err


def test_the_study_of_workers_reads_every_file(lic):
    picture("set/a.png")
    picture("set/b.png")
    status, out, _ = lic("bench", "set", "-f", "png,webp", "--workers", 2, "--repeats", 1)
    total = os.path.getsize("set/a.png") + os.path.getsize("set/b.png")
    assert (status, rows_of(out, "png")[0][1:]) == (0, ["1.00", f"{total:,}", "1.00"])
    assert float(rows_of(out, "webp")[0][0]) > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.png --small --start-up", "give one"),
        ("a.png b.png --small", "takes one image"),
        ("a.png --workers 1 --json", "prints its table only"),
        ("a.png --start-up -f qoi", "in none of the chosen formats"),
    ],
)
def test_a_study_that_cannot_be_run_says_why(lic, arguments, message):
    picture("a.png")
    picture("b.png")
    status, _, err = lic("bench", *arguments.split())
    assert status == 2
    assert message in err


@pytest.mark.slow
def test_the_commands_of_the_manual_run(lic):
    for name in "scan.png", "pictures/a.png":
        picture(name)
    commands = re.findall(r"^lic (bench .*)", (ROOT / "docs" / "bench.md").read_text(), re.M)
    assert [lic(*it.split()).status for it in commands] == [0] * 8
