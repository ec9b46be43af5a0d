import io

import numpy as np
import pytest
from PIL import Image, ImageFile, features

from lic_formats.errors import PluginError, UnsupportedFileError
from lic_formats.plugin import PayloadError
from lic_lcic import jpeg2000

PLANE = np.random.default_rng(0).integers(0, 256, (40, 70), np.uint8)


def packets_start(stream):
    return stream.index(b"\xff\x93") + 2


def with_packets(stream, packets):
    """The stream with other packet data, and headers that agree with it."""
    start = packets_start(stream)
    length = (14 + len(packets)).to_bytes(4)
    return stream[: start - 8] + length + stream[start - 4 : start] + packets + b"\xff\xd9"


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 9), (9, 1), (3, 2), (33, 65), (1, 4096), (1, 4097), (5120, 3), (15, 4100)]
)
def test_round_trip(shape, dtype):
    white = np.iinfo(dtype).max
    noise = np.random.default_rng(1).integers(0, white + 1, shape).astype(dtype)
    for plane in (noise, noise % 2 * white):
        decoded = jpeg2000.decode(jpeg2000.encode(plane), shape, dtype)
        np.testing.assert_array_equal(decoded, plane, strict=True)


def test_a_stream_is_standard_and_has_no_comment():
    with Image.open(io.BytesIO(jpeg2000.encode(PLANE))) as image:
        assert "comment" not in image.info
        np.testing.assert_array_equal(image, PLANE)


def test_a_ribbon_is_cut_and_stacked():
    ribbon = np.random.default_rng(2).integers(0, 256, (2, 5000), np.uint8)
    with Image.open(io.BytesIO(jpeg2000.encode(ribbon))) as image:
        assert image.size == (1024, 10)
        np.testing.assert_array_equal(np.array(image)[2:4], ribbon[:, 1024:2048])


def test_no_other_header_reaches_openjpeg(monkeypatch):
    stream = jpeg2000.encode(PLANE)
    monkeypatch.setattr(jpeg2000, "_read", lambda _: pytest.fail("OpenJPEG was called"))
    lies = [
        stream[:at] + bytes([stream[at] ^ 1]) + stream[at + 1 :]
        for at in [*range(packets_start(stream)), len(stream) - 1]
    ]
    lies += [stream[:length] for length in range(0, len(stream), 7)]
    lies += [stream + b"\xff\xd9", stream[:-2] + stream[packets_start(stream) - 14 :]]
    lies += [jpeg2000.encode(other) for other in (PLANE.T, PLANE[1:], PLANE.astype(np.uint16))]
    for lie in lies:
        with pytest.raises(PayloadError, match="70x40 plane"):
            jpeg2000.decode(lie, PLANE.shape, PLANE.dtype)


@pytest.mark.parametrize("load_truncated", [False, True])
def test_missing_packets_are_refused_whatever_pillow_allows(monkeypatch, load_truncated):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", load_truncated)
    stream = jpeg2000.encode(PLANE)
    packets = stream[packets_start(stream) : -2]
    assert with_packets(stream, packets) == stream
    with pytest.raises(PayloadError, match="damaged"):
        jpeg2000.decode(with_packets(stream, packets[:-100]), PLANE.shape, PLANE.dtype)
    assert ImageFile.LOAD_TRUNCATED_IMAGES is load_truncated


def test_pillows_pixel_limit_does_not_apply(monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    decoded = jpeg2000.decode(jpeg2000.encode(PLANE), PLANE.shape, PLANE.dtype)
    np.testing.assert_array_equal(decoded, PLANE)
    assert Image.MAX_IMAGE_PIXELS == 10


def test_a_stream_that_we_would_refuse_is_never_written(monkeypatch):
    save = Image.Image.save
    monkeypatch.setattr(
        Image.Image, "save", lambda *given, **named: save(*given, **named, progression="RPCL")
    )
    with pytest.raises(PluginError, match="headers"):
        jpeg2000.encode(PLANE)


def test_a_pillow_without_openjpeg_is_not_taken_for_damage(monkeypatch):
    stream = jpeg2000.encode(PLANE)
    monkeypatch.setattr(features, "check_codec", lambda _: False)
    with pytest.raises(UnsupportedFileError, match="OpenJPEG"):
        jpeg2000.decode(stream, PLANE.shape, PLANE.dtype)
