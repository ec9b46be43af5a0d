"""What Pillow's reader would change in each further format is kept, or named."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import lic_formats
from tests.conversion.trips import BETWEEN, converted, noise, refusal, shown, there_and_back
from tests.support import all_about

COLOUR = noise((8, 10, 3))


def saved(pixels, format, **keywords):
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, format, **keywords)
    return stream.getvalue()


def bitmap(width, bits, body, compression=0, more=b"", table=b"", profile=b""):
    """Of one row. `more` follows the 40 bytes that every header has."""
    header = struct.pack(
        "<I2i2H6I",
        40 + len(more),
        width,
        1,
        1,
        bits,
        compression,
        len(body),
        0,
        0,
        len(table) // 4,
        0,
    )
    start = 54 + len(more) + len(table)
    sizes = struct.pack("<I4xI", start + len(body) + len(profile), start)
    return b"BM" + sizes + header + more + table + body + profile


@pytest.mark.parametrize(
    ("extension", "data"),
    [
        ("pgm", b"P5\n4 1\n100\n\0\1\2\x64"),
        ("pgm", b"P5\n# one\n# two\n2 1\n1023\n\0\1\3\xffP5\n1 1\n255\n\7"),
        ("ppm", b"P6\n1 1\n7\n\1\2\3"),
        ("pbm", b"P4\n3 2\n\xa0\x40"),
        ("pfm", b"PF\n1 2\n-2.5\n" + np.arange(6, dtype="<f4").tobytes()),
        ("bmp", bitmap(2, 16, b"\x21\x08\xfe\xff", 3, struct.pack("<3I", 0xF800, 0x7E0, 0x1F))),
        ("bmp", bitmap(2, 16, b"\x21\x04\xfe\x7f")),
        ("bmp", bitmap(1, 32, b"\1\2\3\xff")),
        ("bmp", bitmap(2, 32, b"\1\2\3\4\5\6\7\x08")),
        ("bmp", bitmap(1, 32, b"\1\2\3\0")),
        ("bmp", bitmap(3, 4, b"\x01\x20\0\0", table=b"\1\2\3\0\4\5\6\0\7\7\7\0")),
        ("bmp", bitmap(4, 8, b"\0\1\1\0", table=b"\0\0\0\0\xff\xff\xff\0")),
        (
            "bmp",
            bitmap(
                1,
                24,
                b"\1\2\3\0",
                more=struct.pack("<16x4s48x4I", b"DEBM", 4, 128, 7, 0),
                profile=b"profile",
            ),
        ),
    ],
)
def test_a_file_without_compression_comes_back_byte_for_byte(extension, data):
    Path(f"a.{extension}").write_bytes(data)
    assert there_and_back(f"a.{extension}", ["dark"]).read_bytes() == data


@pytest.mark.parametrize("data", [b"P5 4 1 100 \0\1\2\x64", b"P2 4 1 100 0 1 # so\n2 100\n"])
def test_a_low_maximum_is_shown_on_the_full_scale(data):
    Path("a.pgm").write_bytes(data)
    assert there_and_back("a.pgm").read_bytes().endswith(b"\n4 1\n100\n\0\1\2\x64")
    assert shown(BETWEEN).tolist() == [[0, 3, 5, 255]]


def test_samples_that_do_not_fill_their_type_are_not_taken_for_16_bits():
    Path("a.pgm").write_bytes(b"P5 2 1 1023 \0\1\3\xff")
    assert "up to 1023 becomes" in refusal("a.pgm", "a.png")


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA"])
@pytest.mark.parametrize("extension", ["bmp", "tga", "sgi", "png", "tif", "webp", "jp2", "qoi"])
def test_plain_modes_reach_each_format_and_come_back(extension, mode):
    image = Image.fromarray(noise((8, 10, 4))).convert("RGB" if mode == "P" else mode).convert(mode)
    image.save("a.ptec")
    converted("a.ptec", f"a.{extension}")
    back = there_and_back(f"a.{extension}")
    assert_array_equal(shown(back, "RGBA"), image.convert("RGBA"))


def test_a_profile_reaches_bmp_and_leaves_it():
    lic_formats.imwrite("a.ptec", COLOUR, icc_profile=b"profile")
    assert converted("a.ptec", "a.bmp").notes == converted("a.bmp", "a.png").notes == ()
    assert Image.open("a.png").info["icc_profile"] == b"profile"


def test_16_bit_sgi_comes_back():
    planes = noise((3, 2, 5), "u2")
    header = struct.pack(">H2B4H2I4x80s408x", 474, 0, 2, 3, 5, 2, 3, 0, 65535, b"name")
    Path("a.sgi").write_bytes(header + planes.astype(">u2").tobytes())
    assert there_and_back("a.sgi").read_bytes() == Path("a.sgi").read_bytes()
    assert_array_equal(lic_formats.imread(BETWEEN), np.moveaxis(planes[:, ::-1], 0, -1))


@pytest.mark.parametrize(
    ("dtype", "bits", "channels"),
    [("u1", 4, 1), ("u2", 12, 1), ("i2", 12, 1), ("u2", 10, 3), ("u1", 8, 5)],
)
def test_jpeg_2000_keeps_its_depth_and_its_boxes(dtype, bits, channels):
    samples = noise((9, 11, channels), dtype, 2 ** (bits - 1) - 1).squeeze()
    data = bytes(
        imagecodecs.jpeg2k_encode(samples, reversible=True, bitspersample=bits, planar=False)
    )
    Path("a.jp2").write_bytes(data + b"\0\0\0\x0cxml <a/>")
    back = there_and_back("a.jp2", ["dark"]).read_bytes()
    assert_array_equal(imagecodecs.jpeg2k_decode(back, planar=False), samples, strict=True)
    head = data.index(b"jp2c") - 4
    assert (back[:head], back[-8:]) == (data[:head], b"xml <a/>")
    assert back[head + 8 : head + 56] == data[head + 8 : head + 56]


@pytest.mark.parametrize("bits", [8, 10, 12])
def test_avif_keeps_its_depth_and_its_curve(bits):
    samples = noise((16, 16, 3), "u2" if bits > 8 else "u1", 2**bits - 1)
    Path("a.avif").write_bytes(
        imagecodecs.avif_encode(samples, 100, bitspersample=bits, primaries=9, transfer=16)
    )
    back = there_and_back("a.avif").read_bytes()
    assert_array_equal(imagecodecs.avif_decode(back), samples)
    assert b"nclx\0\x09\0\x10" in back


def test_a_gif_that_plays_once_does_so_in_every_format():
    frames = [Image.new("RGB", (4, 4), it) for it in ("red", "blue")]
    frames[0].save("a.gif", save_all=True, append_images=frames[1:], duration=50)
    converted("a.gif", BETWEEN)
    for name in "a.png", "a.webp":
        converted(BETWEEN, name)
        assert Image.open(name).info["loop"] == 1
        converted(name, "b.gif")
        assert "loop" not in Image.open("b.gif").info


@pytest.mark.parametrize("keywords", [{}, {"transparency": 3, "disposal": 2}])
def test_a_gif_keeps_its_first_palette_and_its_background(keywords):
    frames = [Image.fromarray(it) for it in noise((3, 8, 10), top=7)]
    for frame in frames:
        frame.putpalette(noise(24).tobytes())
    timing = {"duration": [20, 30, 40], "loop": 2, "background": 5, "optimize": False}
    frames[0].save("a.gif", save_all=True, append_images=frames[1:], **timing, **keywords)
    with Image.open(there_and_back("a.gif")) as result, Image.open("a.gif") as source:
        assert all_about(result) == all_about(source)


def test_each_image_of_an_mpo_has_its_own_metadata():
    second = Image.fromarray(~COLOUR)
    second.encoderinfo = {"icc_profile": None, "comment": None}
    Path("a.mpo").write_bytes(
        saved(COLOUR, "MPO", save_all=True, append_images=[second], comment=b"left")
    )
    converted("a.mpo", BETWEEN)
    comments = [lic_formats.info(BETWEEN, frame=it).metadata.get("comment") for it in (0, 1)]
    assert comments == [b"left", None]
    assert_array_equal(shown(BETWEEN, None, 1), shown("a.mpo", None, 1))


@pytest.mark.parametrize(
    ("name", "data", "loss"),
    [
        ("a.jpg", saved(COLOUR, "JPEG") + saved(COLOUR[..., 0], "JPEG"), "a gain map"),
        ("a.jpg", saved(COLOUR, "JPEG", xmp=b'<x hdrgm:Version="1.0"/>'), "gain map"),
        ("a.gif", saved(COLOUR, "GIF") + b"more", "4 bytes that follow"),
        ("a.webp", saved(COLOUR, "WEBP") + b"more", "4 bytes that follow"),
        ("a.tga", struct.pack("<2xB9x2H2B", 2, 9, 1, 16, 0) + b"\x21\x04" * 9, "5-bit samples"),
        ("a.pgm", b"P5 1 1 255 \0more", "4 bytes that follow"),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
def test_what_is_not_read_needs_consent(name, data, loss):
    Path(name).write_bytes(data)
    assert loss in refusal(name)
    assert loss in converted(name, BETWEEN, allow_loss=True).losses[0]


@pytest.mark.parametrize(
    ("name", "data", "note"),
    [
        ("a.jpg", saved(COLOUR, "JPEG", extra=b"\xff\xeb\0\6mine"), "APP11 'mine'"),
        ("a.gif", saved(COLOUR, "GIF")[:-1] + b"!\xff\x0bXMP DataXMP\1x\0;", "XMP DataXMP"),
        ("a.pcx", saved(COLOUR, "PCX"), "as Pillow shows it"),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
def test_metadata_that_is_not_read_is_named(name, data, note):
    Path(name).write_bytes(data)
    assert note in converted(name, BETWEEN).notes[0]


def test_the_limit_is_for_all_frames_together(monkeypatch):
    frame = b"," + struct.pack("<4HB", 0, 0, 1, 1, 0) + b"\2\2\x44\1\0"
    header = b"GIF89a" + struct.pack("<2H3B", 8000, 8000, 0x80, 0, 0) + b"\0\0\0\1\2\3"
    Path("a.gif").write_bytes(header + frame * 2000 + b";")
    assert "384,000,000,000 bytes" in refusal("a.gif")
    np.save("a.npy", noise((10, 10, 10)))
    monkeypatch.setenv("LIC_FORMATS_MAX_TOTAL_BYTES", "999")
    assert "LIC_FORMATS_MAX_TOTAL_BYTES" in refusal("a.npy")
    monkeypatch.setenv("LIC_FORMATS_MAX_TOTAL_BYTES", "1000")
    converted("a.npy", BETWEEN)
