"""What metadata a file keeps, and how a caller changes it."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from PIL import Image, PngImagePlugin, TiffImagePlugin

from lic_formats import UsageError, encode, info
from tests.support import reopened, saved

DOT = np.zeros((1, 1), np.uint8)
KEYS = strategies.text() | strategies.integers() | strategies.binary()
VALUES = strategies.recursive(
    KEYS | strategies.none() | strategies.booleans() | strategies.floats(),
    lambda inner: (
        strategies.lists(inner)
        | strategies.tuples(inner, inner)
        | strategies.dictionaries(KEYS, inner)
    ),
    max_leaves=12,
)


@settings(derandomize=True, database=None, deadline=None)
@given(strategies.dictionaries(KEYS, VALUES, max_size=4))
def test_plain_values_come_back_with_their_types(metadata):
    assert repr(info(encode(DOT, "ptec", metadata=metadata)).metadata) == repr(metadata)


@pytest.mark.parametrize(
    "text",
    ["", "e\u0301", "é", "a\0b", "\r\n", "\ufeffx", "\udc80", "\ud83d\ude00", "😀", "\uff46 "],
)
def test_text_is_kept_exactly(text):
    assert reopened(Image.new("L", (1, 1)), text={text: text}).text == {text: text}


def test_a_cycle_is_refused():
    cycle = []
    cycle.append(cycle)
    with pytest.raises(UsageError, match="nest"):
        encode(DOT, "ptec", metadata={"cycle": cycle})


def test_a_profile_is_stored_once_for_all_frames():
    profile = np.random.default_rng(1).bytes(100_000)
    data = encode([DOT] * 50, "ptec", icc_profile=profile, duration=list(range(50)))
    assert len(data) < len(profile) + 50 * 50
    assert info(data, frame=49).metadata == {"icc_profile": profile, "duration": 49}


def test_saving_keeps_metadata_unless_the_caller_says():
    image = Image.new("RGB", (2, 2))
    image.info = {"dpi": (72, 72), "xmp": b"<a/>", "XML:com.adobe.xmp": "<a/>", "Title": "t"}
    assert reopened(image).info == image.info
    changed = reopened(image, dpi=[300, 150], xmp=None, icc_profile=b"profile")
    assert changed.info == {"dpi": (300, 150), "Title": "t", "icc_profile": b"profile"}
    assert reopened(image, metadata={}).info == {}
    assert image.info["dpi"] == (72, 72)


def test_exif_may_be_bytes_or_an_object():
    exif = Image.Exif()
    exif[0x0112], exif[0x013B] = 6, "Ada"
    for given_exif in (exif, exif.tobytes()):
        assert dict(reopened(Image.new("L", (2, 2)), exif=given_exif).getexif()) == dict(exif)


def test_png_text_chunks_are_taken():
    chunks = PngImagePlugin.PngInfo()
    texts = {"plain": "café", "packed": "x" * 99, "wide": "图像", "both": "图" * 99}
    for key, text in texts.items():
        chunks.add_text(key, text, zip=len(text) > 9)
    assert reopened(Image.new("L", (1, 1)), pnginfo=chunks).text == texts


def test_a_value_that_no_file_can_hold_is_named_and_the_rest_saved():
    image = Image.new("L", (1, 1))
    image.info = {"handle": object(), "dpi": (TiffImagePlugin.IFDRational(3, 2),) * 2}
    with pytest.warns(UserWarning, match=r"info\['handle'\] is not saved"):
        assert info(saved(image)).metadata == {"dpi": (1.5, 1.5)}


def test_a_tiffs_descriptive_tags_are_kept(tmp_path):
    exif = Image.Exif()
    exif[270], exif[0x8769] = "ImageJ=1.54 unit=micron", {0x9003: "2026:01:02 03:04:05"}
    Image.new("L", (4, 4)).save(tmp_path / "x.tif", exif=exif.tobytes())
    with Image.open(tmp_path / "x.tif") as source:
        found = reopened(reopened(source)).getexif()
    assert found[270] == exif[270]
    assert found.get_ifd(0x8769) == exif[0x8769]
    assert 273 not in found  # where the TIFF's strips were
