import subprocess
import sys

import numpy as np
import pytest

import lic_formats
from lic_formats.images.generated import sample_image
from lic_formats.plugin import PayloadError
from lic_lic.codec import encode
from lic_lic.efforts import EFFORTS
from lic_lic.models import Model
from lic_lic.payload import DEEP, FLAT, Transformed, decode, describe
from lic_lic.transforms import Transform


def test_the_numbers_in_files_never_change():
    flat = "stored med colour_cache cascade context_mixing.quick wls context_mixing.thorough linear"
    deep = "stored intra frame_difference replenishment cascade wls linear"
    flat += " lz2d loco loco.piecewise"
    assert [describe(bytes([head]))[0] for head in (*range(8), 128, 129, 130)] == flat.split()
    assert [describe(bytes([head]), deep=True)[0] for head in range(7)] == deep.split()
    assert list(FLAT.transforms.values()) == [8, 16, 32, 64]
    assert list(DEEP.transforms.values()) == [8, 16, 32, 64, 128, 256]


def test_stored_samples_are_little_endian():
    tile = np.array([[[0x0102], [0x0304]]], np.uint16)
    assert Transformed(tile).payload(Model.STORED) == bytes([0, 2, 1, 4, 3])
    assert decode(bytes([0, 2, 1, 4, 3]), (1, 2), np.uint16).tolist() == [[0x0102, 0x0304]]


def test_what_a_model_would_expand_is_stored():
    tile = sample_image("noise", (20, 20, 3))
    assert Transformed(tile).payload(Model.COLOUR_CACHE) == b"\0" + tile.tobytes()


@pytest.mark.parametrize("effort", EFFORTS)
def test_one_colour_needs_no_model(effort):
    tile = np.full((300, 400, 3), (200, 30, 90), np.uint8)
    payload = encode(tile, effort)
    assert describe(payload) == (
        Model.STORED,
        (Transform.REPEATED_LINES, Transform.REDUNDANT_CHANNELS),
    )
    assert len(payload) == 9
    assert np.array_equal(decode(payload, tile.shape, tile.dtype), tile)


def test_all_transforms_together_are_undone():
    grey = sample_image("photo", (60, 70, 1)).astype(np.uint16) * 257
    tile = np.dstack([grey, grey, grey]).repeat(3, axis=0).repeat(2, axis=1)
    payload = encode(tile, "fast")
    assert describe(payload) == (
        Model.MED,
        (Transform.REPEATED_LINES, Transform.REDUNDANT_CHANNELS, Transform.HISTOGRAM_PACKING),
    )
    assert np.array_equal(decode(payload, tile.shape, tile.dtype), tile)


def test_a_transform_leaves_the_earlier_state_as_it_was():
    transformed = Transformed(sample_image("sparse", (40, 40, 1)).repeat(2, axis=0)).after(
        Transform.REPEATED_LINES
    )
    before = transformed.payload(Model.STORED)
    assert transformed.after(Transform.HISTOGRAM_PACKING).transforms == (
        Transform.REPEATED_LINES,
        Transform.HISTOGRAM_PACKING,
    )
    assert transformed.payload(Model.STORED) == before


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        (b"", "ends in the middle of a field"),
        (b"\x87", "135, names no model"),
        (b"\x83abcd", "131, names no model"),
        (b"\x08\x05ab", "ends in the middle of a field"),
        (b"\x00abc", "do not fill the tile"),
        (b"\x00abcde", "do not fill the tile"),
    ],
)
def test_a_payload_that_lies_is_refused(payload, message):
    with pytest.raises(PayloadError, match=message):
        decode(payload, (2, 2), np.uint8)


def test_a_model_without_a_channel_is_refused():
    payload = bytearray(encode(np.zeros((4, 4), np.uint8), "balanced"))
    payload[0] |= FLAT.models[Model.MED]
    with pytest.raises(PayloadError, match="no channel"):
        decode(bytes(payload), (4, 4), np.uint8)


def test_the_default_is_lic_at_balanced():
    image = sample_image("blocks", (20, 30, 3))
    assert lic_formats.encode(image) == lic_formats.encode(image, "lic", effort="balanced")


def test_a_photograph_loads_one_model():
    program = """
import sys, skimage.data, lic_formats
lic_formats.decode(lic_formats.encode(skimage.data.chelsea(), effort="fast"))
print(*sys.modules)
"""
    pytest.importorskip("skimage")
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    loaded = result.stdout.decode().split()
    assert [model for model in list(FLAT.models)[1:] if model.module.__name__ in loaded] == [
        Model.MED
    ]
