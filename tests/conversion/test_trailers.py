"""In every format, what follows the image or stands beside it is kept or named."""

import io
import os
import struct
from functools import partial
from pathlib import Path

import imagecodecs
import pytest
from PIL import Image, ImageFile

import lic_formats
from lic_formats.conversion.families import boxes
from tests.conversion.test_other_formats import bitmap
from tests.conversion.trips import BETWEEN, converted, noise, refusal, shown

COLOUR = noise((16, 16, 3), top=3) * 80
TABLE = b"".join(bytes([it, 0, 0, 0]) for it in range(16))


def saved(format, mode="RGB", **keywords):
    stream = io.BytesIO()
    Image.fromarray(COLOUR).convert(mode).save(stream, format, **keywords)
    return stream.getvalue()


def open_ended(data):
    at = data.index(b"jp2c") - 4
    return data[:at] + bytes(4) + data[at + 4 :]


PILLOWS = "AVIF BMP DDS DIB GIF ICO JPEG2000 PCX PNG PPM SGI TGA WEBP"
FILES = {
    **{it: partial(saved, it) for it in PILLOWS.split()},
    "QOI": lambda: imagecodecs.qoi_encode(COLOUR),
    "codestream": lambda: saved("JPEG2000", no_jp2=True, tile_size=(8, 8)),
    "open-ended box": lambda: open_ended(saved("JPEG2000")),
    "JPEG XL": lambda: imagecodecs.jpegxl_encode(COLOUR, lossless=True),
    "JPEG XL boxes": lambda: imagecodecs.jpegxl_encode(COLOUR, lossless=True, usecontainer=True),
    "PCX palette": lambda: saved("PCX", "P"),
    "TGA runs": lambda: saved("TGA", "P", rle=True),
    "TGA 1.0": lambda: saved("TGA", rle=True)[:-26],
    "BMP runs": lambda: bitmap(3, 8, b"\3\1\0\0\0\1", 1, table=TABLE),
    "OS/2": lambda: b"BM" + struct.pack("<I4x2I4H", 30, 26, 12, 1, 1, 1, 24) + b"\1\2\3\0",
    "plain PGM": lambda: b"P2 2 1 255 1 2\n",
    "PSD": lambda: b"8BPS" + struct.pack(">H6xH2I2H14x", 1, 1, 1, 2, 8, 1) + b"\1\2",
}


@pytest.mark.parametrize("kind", FILES)
def test_data_after_the_end_is_a_loss(kind):
    data = bytes(FILES[kind]())
    Path("a").write_bytes(data)
    converted("a", "plain.ptec")
    for trailer in b"a few words that were added", b"x":
        Path("a").write_bytes(data + trailer)
        (loss,) = converted("a", BETWEEN, allow_loss=True).losses
        assert loss == f"the {len(trailer)} bytes that follow the image are not read" or (
            kind in ("JPEG XL", "plain PGM") and "follow the image" in loss
        )
        assert (shown(BETWEEN, "RGBA") == shown("plain.ptec", "RGBA")).all()


def test_a_footer_does_not_vouch_for_what_precedes_it():
    data = saved("TGA")
    for changed in data + data, data[:-26] + b"words" + data[-26:]:
        Path("a.tga").write_bytes(changed)
        assert "follow the image" in refusal("a.tga")


def test_comments_after_a_pgm_are_kept_or_named():
    Path("a.pgm").write_bytes(b"P5 1 1 255 \0# more")
    assert "6 bytes that follow" in refusal("a.pgm")
    Path("a.pgm").write_bytes(b"P2 2 1 255 1 #amid\n2\n#last")
    converted("a.pgm", BETWEEN)
    assert lic_formats.info(BETWEEN).metadata["comment"] == b"amid\nlast"


@pytest.mark.parametrize(
    ("bits", "runs", "indices"),
    [
        (8, b"\2\7\0\3\1\2\3\0\0\1", [7, 7, 1, 2, 3, 0]),
        (4, b"\0\3\x12\x30\3\x45\0\0\0\1", [1, 2, 3, 4, 5, 4]),
        (8, b"\1\7\0\2\3\0\2\5\0\1", [7, 0, 0, 0, 5, 5]),
    ],
)
def test_the_runs_of_a_bmp(bits, runs, indices):
    Path("a.bmp").write_bytes(bitmap(6, bits, runs, 1 + (bits == 4), table=TABLE))
    converted("a.bmp", BETWEEN)
    assert shown(BETWEEN).tolist() == [indices]


def test_a_further_image_of_an_avif_is_a_loss():
    data = saved("AVIF", xmp=b"<x/>")
    Path("a.avif").write_bytes(data)
    converted("a.avif", "plain.ptec")
    Path("a.avif").write_bytes(data.replace(b"mime", b"hvc1"))
    assert "only the first of its images" in refusal("a.avif")
    Path("a.avif").write_bytes(data + boxes.joined([(b"mpvd", b"a video")]))
    assert "box mpvd" in refusal("a.avif")
    if (real := Path(os.environ.get("LIC_CORPUS", "absent"), "misread/two_images.avif")).exists():
        assert "only the first of its images" in refusal(real)


def test_a_host_that_loads_truncated_images_gets_no_made_up_pixels(monkeypatch):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    Path("a.jpg").write_bytes(saved("JPEG")[:-20])
    assert "truncated" in refusal("a.jpg")
