import statistics

import numpy as np
import pytest

import lic_formats
from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_lcic import codec, colour, hierarchy, jpeg2000, orientation
from tests import corpus

DEFAULTS = {"threshold": 3, "contexts": 6, "orient": True}
SETTINGS = hierarchy.Settings(threshold=3, contexts=6)


def noise(shape, dtype=np.uint8, below=None):
    highest = np.iinfo(dtype).max if below is None else below - 1
    return np.random.default_rng(0).integers(0, highest, shape, dtype, endpoint=True)


def enlarged(size=64):
    """Two planes of noise, with averages put between the rows and then between the columns."""
    planes = noise((2, size, size), np.uint16, below=256)
    planes[:, ::2, 1:-1:2] = (planes[:, ::2, :-2:2] + planes[:, ::2, 2::2] + 1) // 2
    planes[:, ::2, 1::2] += noise((2, size // 2, size // 2), np.uint16, below=4)
    planes[:, 1:-1:2] = (planes[:, :-2:2] + planes[:, 2::2] + 1) // 2
    return planes


def fields_of(payload):
    """The fields of an RGB payload by name, each as it is written."""
    reader = FieldReader(payload)
    fields = {"luminance": sized(reader.sized())}
    for name in ("orientation", "threshold", "contexts"):
        fields[name] = number(reader.number())
    for plane in ("cu", "cv"):
        fields[f"{plane} lowest"] = number(reader.number())
        fields[f"{plane} depth"] = number(reader.number())
        fields[f"{plane} quarter"] = sized(reader.sized())
        fields[f"{plane} details"] = sized(reader.sized())
    assert not reader.remaining
    return fields


def test_every_colour_follows_equation_1_and_comes_back():
    green, blue = np.indices((256, 256))
    for red in range(256):
        pixels = np.dstack([np.full_like(green, red), green, blue]).astype(np.uint8)
        cu = blue - np.floor(87 / 256 * red + 169 / 256 * green + 0.5)
        cv = red - green
        luminance = green + np.floor(86 / 256 * cv + 29 / 256 * cu + 0.5)
        planes = colour.split(pixels)
        assert np.array_equal(planes, [luminance, cu + 256, cv + 256])
        assert np.array_equal(colour.join(planes, pixels.dtype), pixels)


def test_the_left_neighbour_must_win_by_more_than_the_threshold():
    assert not hierarchy.is_horizontal(sample=10, left=11, average=14, threshold=3)
    assert hierarchy.is_horizontal(sample=10, left=11, average=15, threshold=3)


def test_activity_levels_hold_equally_many_samples():
    plane = np.zeros((3, 12), np.uint16)
    plane[1] = 200
    plane[2] = [0, 0, 0, 0, 1, 1, 2, 3, 5, 8, 40, 90]
    levels = hierarchy.activity_levels(plane, bits=8, contexts=3)
    assert levels[plane[2]].tolist() == [0] * 4 + [1] * 4 + [2] * 4
    assert levels[255] == 2


def test_odd_lines_that_are_rounded_averages_cost_next_to_nothing():
    plane = np.zeros((129, 129), np.uint16)
    plane[::2, ::2] = noise((65, 65))
    plane[::2, 1::2] = (plane[::2, :-2:2] + plane[::2, 2::2] + 1) // 2
    plane[1::2] = (plane[:-2:2] + plane[2::2] + 1) // 2
    assert len(hierarchy.encode_details(plane, 8, SETTINGS)) < 100


def test_horizontal_edges_are_predicted_from_the_left():
    stripes = np.repeat(noise((64, 1)), 256, axis=1).astype(np.uint16)
    never_left = SETTINGS._replace(threshold=255)
    sizes = [len(hierarchy.encode_details(stripes, 8, it)) for it in (SETTINGS, never_left)]
    assert sizes[0] < sizes[1] / 4


@pytest.mark.parametrize("given", range(orientation.ORIENTATIONS))
def test_the_orientation_in_which_chroma_was_enlarged_is_found(given):
    turned = orientation.oriented(enlarged(), given)
    restored = orientation.oriented(turned, orientation.best_orientation(turned))
    np.testing.assert_array_equal(restored, enlarged())


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [(), (2,), (3,), (4,)])
@pytest.mark.parametrize("size", [(1, 1), (1, 6), (7, 1), (2, 2), (5, 8), (8, 5), (33, 35)])
def test_round_trip(size, channels, dtype):
    full = noise(size + channels, dtype)
    for tile in (full, full % 2 * np.iinfo(dtype).max, full % 16):
        decoded = codec.decode(codec.encode(tile, **DEFAULTS), tile.shape, dtype)
        np.testing.assert_array_equal(decoded, tile, strict=True)


@pytest.mark.parametrize(
    "options",
    [{"threshold": 0}, {"threshold": 65535}, {"contexts": 1}, {"contexts": 32}, {"orient": False}],
)
def test_each_option_changes_the_payload_and_not_the_pixels(options):
    tile = np.dstack([*enlarged(), enlarged()[0]]).swapaxes(0, 1).astype(np.uint8, order="C")
    default, payload = codec.encode(tile, **DEFAULTS), codec.encode(tile, **DEFAULTS | options)
    assert fields_of(payload)["cv details"] != fields_of(default)["cv details"]
    np.testing.assert_array_equal(codec.decode(payload, tile.shape, tile.dtype), tile)


@pytest.mark.parametrize(
    ("field", "lie", "complaint"),
    [
        ("luminance", sized(jpeg2000.encode(noise((20, 21)))), "20x20 plane"),
        ("luminance", number(2**40), "ends in the middle"),
        ("orientation", number(8), "orientation"),
        ("threshold", number(2**63), "threshold"),
        ("contexts", number(32), "context"),
        ("cu lowest", number(500), "more than 9 bits"),
        ("cu lowest", number(2**64 - 1), "more than 9 bits"),
        ("cu depth", number(2), "depth"),
        ("cu depth", number(0), "10x10 plane of uint8"),
        ("cu quarter", sized(jpeg2000.encode(np.full((10, 10), 512, np.uint16))), "sample of more"),
        ("cv quarter", sized(jpeg2000.encode(np.zeros((20, 20), np.uint16))), "10x10 plane"),
        ("cv details", sized(b"\x55"), "ends before"),
        ("cv details", sized(bytes(2000)), "goes on"),
        ("beyond the end", b"\0", "goes on"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_lying_field_is_refused(field, lie, complaint):
    tile = noise((20, 20, 3))
    fields = fields_of(codec.encode(tile, **DEFAULTS)) | {field: lie}
    with pytest.raises(PayloadError, match=complaint):
        codec.decode(b"".join(fields.values()), tile.shape, tile.dtype)


def test_grey_has_nothing_after_its_plane():
    tile = noise((4, 4))
    with pytest.raises(PayloadError, match="goes on"):
        codec.decode(codec.encode(tile, **DEFAULTS) + b"\0", tile.shape, tile.dtype)


def test_size_on_kodak_is_at_most_the_published():
    images = map(corpus.load, corpus.files("kodak"))
    rates = [corpus.bpp(len(lic_formats.encode(image, "lcic")), image) for image in images]
    assert statistics.mean(rates) <= 8.8587
