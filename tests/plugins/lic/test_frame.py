import subprocess
import sys

import numpy as np
import pytest

import lic_formats
from lic_formats.images.generated import sample_image
from lic_formats.plugin import PayloadError
from lic_lic.codec import EFFORTS, encode
from lic_lic.frame import Draft, Model, Step, decode, describe


def test_the_numbers_in_files_never_change():
    names = ["STORED", "PREDICTED", "COPIED", "FITTED", "QUICK", "ADAPTIVE", "THOROUGH"]
    assert [Model[name] for name in names] == list(range(7))
    assert (Model.LINEAR, Model.MATCHED) == (7, 128)
    assert [step.value for step in (Step.REPEATS, Step.CHANNELS, Step.LEVELS)] == [8, 16, 32]


def test_stored_samples_are_little_endian():
    tile = np.array([[[0x0102], [0x0304]]], np.uint16)
    assert Draft(tile).payload(Model.STORED) == bytes([0, 2, 1, 4, 3])
    assert decode(bytes([0, 2, 1, 4, 3]), (1, 2), np.uint16).tolist() == [[0x0102, 0x0304]]


def test_what_a_model_would_expand_is_stored():
    tile = sample_image("noise", (20, 20, 3))
    assert Draft(tile).payload(Model.COPIED) == bytes([Model.STORED]) + tile.tobytes()


@pytest.mark.parametrize("effort", EFFORTS)
def test_one_colour_needs_no_model(effort):
    tile = np.full((300, 400, 3), (200, 30, 90), np.uint8)
    payload = encode(tile, effort)
    assert describe(payload) == (Model.STORED, Step.REPEATS | Step.CHANNELS)
    assert len(payload) == 9
    assert np.array_equal(decode(payload, tile.shape, tile.dtype), tile)


def test_all_steps_together_are_undone():
    grey = sample_image("photo", (60, 70, 1)).astype(np.uint16) * 257
    tile = np.dstack([grey, grey, grey]).repeat(3, axis=0).repeat(2, axis=1)
    payload = encode(tile, "fast")
    assert describe(payload) == (Model.PREDICTED, Step.REPEATS | Step.CHANNELS | Step.LEVELS)
    assert np.array_equal(decode(payload, tile.shape, tile.dtype), tile)


def test_a_step_leaves_the_earlier_draft_as_it_was():
    draft = Draft(sample_image("sparse", (40, 40, 1)).repeat(2, axis=0)).after(Step.REPEATS)
    before = draft.payload(Model.STORED)
    assert draft.after(Step.LEVELS).steps == Step.REPEATS | Step.LEVELS
    assert draft.payload(Model.STORED) == before


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        (b"", "ends in the middle of a field"),
        (b"\x87", "135, names no model"),
        (b"\x81abcd", "129, names no model"),
        (b"\x08\x05ab", "ends in the middle of a field"),
        (b"\x00abc", "do not fill the tile"),
        (b"\x00abcde", "do not fill the tile"),
    ],
)
def test_a_frame_that_lies_is_refused(payload, message):
    with pytest.raises(PayloadError, match=message):
        decode(payload, (2, 2), np.uint8)


def test_a_model_without_a_channel_is_refused():
    payload = bytearray(encode(np.zeros((4, 4), np.uint8), "fast"))
    payload[0] |= Model.PREDICTED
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
    assert [model for model in list(Model)[1:] if model.module.__name__ in loaded] == [
        Model.PREDICTED
    ]
