"""The WLS model as a whole: tile to payload and back."""

import functools
import hashlib
import tracemalloc

import numpy as np
import pytest

from lic_formats.errors import PayloadError
from lic_formats.images.generated import sample_image
from lic_lic.models import wls
from lic_lic.models.wls.history import STRIP_WIDTH
from tests import corpus
from tests.plugins.lic.tiles import payload_of, scrambled

round_trip = functools.partial(payload_of, wls)


@pytest.mark.parametrize("width", [STRIP_WIDTH, STRIP_WIDTH + 1, 2 * STRIP_WIDTH + 5])
def test_wide_tiles_come_back(width):
    round_trip(sample_image("photo", (2, width, 3)))


FROZEN = {
    ("photo", 1, "uint8"): (1450, "b4285ab25052"),
    ("photo", 3, "uint8"): (3610, "e29ecb562775"),
    ("photo", 4, "uint16"): (18696, "bcdb086225bb"),
    ("blocks", 4, "uint8"): (2679, "5d73a09fab01"),
    ("text", 2, "uint8"): (3455, "dc816676023f"),
    ("sparse", 3, "uint16"): (15278, "86abb0c08c0f"),
    ("noise", 1, "uint16"): (6930, "cd86699c4ed1"),
    ("extremes", 3, "uint8"): (13202, "bcf234b2d2a2"),
}


@pytest.mark.parametrize(("kind", "channels", "dtype"), FROZEN)
def test_the_bitstream_is_frozen(kind, channels, dtype):
    payload = wls.encode(sample_image(kind, (48, 72, channels), dtype))
    assert (len(payload), hashlib.sha256(payload).hexdigest()[:12]) == FROZEN[kind, channels, dtype]


def test_the_header_gives_each_range_with_green_first():
    tile = np.array([[[10, 200, 7], [13, 500, 7]]], np.uint16)
    assert round_trip(tile).startswith(bytes([200, 1, 172, 2, 10, 3, 7, 0]))


def test_a_constant_tile_is_its_header():
    assert round_trip(np.full((30, 30, 2), 9, np.uint8)) == bytes([9, 0, 9, 0])


def test_noise_on_a_slope_costs_little_more_than_the_noise():
    y, x, _ = np.indices((128, 128, 1))
    noise = scrambled((128, 128, 4), 8).sum(axis=2, keepdims=True)  # 4.24 bits
    tile = (100 * x + 37 * y + noise).astype(np.uint16)
    assert 4.24 < corpus.bpp(len(round_trip(tile)), tile) < 4.65


def test_a_channel_that_follows_another_is_nearly_free():
    grey = scrambled((64, 64, 1), 64).astype(np.uint8)
    assert len(round_trip(np.dstack([grey, 200 - 2 * grey]))) < 1.1 * len(round_trip(grey))


def test_a_sparse_set_of_colours_is_learnt():
    colours = (100 + scrambled((64, 3), 16)).astype(np.uint8)
    tile = colours[scrambled((96, 96), 64, seed=1)]
    assert 6 < corpus.bpp(len(round_trip(tile)), tile) < 6.6  # against 12 for a smooth density


CROPS = {
    "kodak": 15108,
    "classic": 27466,
    "gray": 6983,
    "photo": 9629,
    "medical": 6451,
    "deep": 7043,
}


@pytest.mark.parametrize("set_name", CROPS)
def test_sizes_of_real_crops(set_name):
    image = corpus.load(corpus.files(set_name)[0])
    tile = np.ascontiguousarray(np.atleast_3d(image)[128:256, 128:256])
    assert len(round_trip(tile)) == CROPS[set_name]


def peak_memory(shape, dtype):
    """What a decoder allocates before it finds that its payload is cut short."""
    header = b"\x00\xff\xff\x03" if dtype == np.uint16 else b"\x00\xff\x01"
    round_trip(np.zeros((1, 1, 1), dtype))
    tracemalloc.start()
    try:
        with pytest.raises(PayloadError, match="ends before"):
            wls.decode(header * shape[2] + b"\x55", shape, dtype)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_follows_the_tile():
    # Most of it is the history, a record of fixed size with room for the lines of a stack.
    assert peak_memory((64, 64, 3), np.uint8) < 7 << 20
    assert peak_memory((1536, 1536, 4), np.uint16) < 128 << 20


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "ends"),
        (bytes([128, 2, 0]), "lowest value .* is 256, above 255"),
        (bytes([100, 156, 1]), "range .* is 156, above 155"),
        (bytes([0, 200, 1, 77]), "ends before its last pixel"),
        (bytes([5, 0]) + bytes(range(20)), "goes on after its last pixel"),
    ],
)
def test_a_bad_payload_names_its_fault(payload, cause):
    with pytest.raises(PayloadError, match=cause):
        wls.decode(payload, (40, 40, 1), np.uint8)
