"""A GIF's frames are those that a browser shows. Each is one row here, a letter to a pixel."""

import struct
from pathlib import Path

import pytest
from PIL import Image, ImageSequence

import lic_formats
from tests.conversion.trips import BETWEEN, converted, refusal, there_and_back

COLOURS = {"r": (255, 0, 0), "g": (0, 255, 0), "b": (0, 0, 255), ".": (9, 9, 9)}


def part(letters, left=0, disposal=1):
    """A dot is transparent. The codes have 3 bits, and each follows one that clears the table."""
    codes = [code for it in letters for code in (4, [*COLOURS].index(it))] + [5]
    data = sum(it << 3 * at for at, it in enumerate(codes)).to_bytes(len(codes), "little")
    control = b"!\xf9\4" + struct.pack("<BHBx", disposal << 2 | ("." in letters), 5, 3)
    return (
        control
        + struct.pack("<c4HxBB", b",", left, 0, len(letters), 1, 2, len(data))
        + data
        + b"\0"
    )


def write(*blocks):
    header = b"GIF89a" + struct.pack("<2H3B", 4, 1, 0x81, 2, 0) + bytes(sum(COLOURS.values(), ()))
    Path("a.gif").write_bytes(header + b"".join(blocks) + b";")


def rows(path):
    letters = {colour: letter for letter, colour in COLOURS.items()}
    with Image.open(path) as image:
        frames = [it.convert("RGBA").tobytes() for it in ImageSequence.Iterator(image)]
    pixels = [struct.iter_unpack("4B", it) for it in frames]
    return " ".join("".join(letters[it[:3]] if it[3] else "." for it in row) for row in pixels)


@pytest.mark.parametrize(
    ("parts", "shown"),
    [
        ([part("rrrr"), part("g", 0, 2), part("b", 1, 0), part("g", 3)], "rrrr grrr .brr .brg"),
        ([part("rrrr", 0, 2), part("g.", 1, 2), part("b")], "rrrr .g.. b..."),
        ([part("gg", 1), part("b")], ".gg. bgg."),
        ([part("g.", 1), part("b")], ".g.. bg.."),
        ([part("rrrr", 0, 3), part("b")], "rrrr b..."),
        ([part("rrrr"), part("gg", 0, 3), part("b", 1, 4), part("g", 3)], "rrrr ggrr rbrr rrrg"),
        ([part("rrrr"), part("gg", 0, 2), part("b", 0, 3), part("g", 3)], "rrrr ggrr b.rr ..rg"),
        ([part("r.rr", 0, 2), part("gggg")[8:], part("b")], "r.rr gggg bggg"),
    ],
)
def test_frames_are_laid_over_each_other_as_in_a_browser(parts, shown):
    write(*parts)
    converted(there_and_back("a.gif", ["duration", "stored as P"]), "back.png")
    assert rows(BETWEEN) == rows("back.png") == shown


def test_comments_are_kept_wherever_they_stand():
    write(b"!\xfe\5first\0", part("rrrr"), b"!\xfe\3mid\0", part("g"), b"!\xfe\4last\0")
    assert Image.open(there_and_back("a.gif")).info["comment"] == b"first\nmid\nlast"
    assert lic_formats.info(BETWEEN).metadata["comment"] == b"first\nmid\nlast"


def test_a_later_frame_does_not_widen_the_canvas():
    write(part("rrrr"), part("gg", 3))
    assert "outside the canvas" in refusal("a.gif")
    converted("a.gif", BETWEEN, allow_loss=True)
    assert rows(BETWEEN) == "rrrr rrrg"


def test_a_cut_file_is_refused():
    write(part("rrrr"), part("gggg")[:-9])
    assert "truncated" in refusal("a.gif")
