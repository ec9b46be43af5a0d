import statistics

import numpy as np
import pytest

import lic_bwici
import lic_formats
from lic_bwici import SCANS, codec, quarters, scans
from lic_calic import codec as calic
from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, number, sized
from tests import corpus

(FORMAT,) = lic_bwici.lic_formats()
JPEG2000 = 0


def noise(shape, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def smooth(size=128):
    """A plane that suits a wavelet."""
    y, x = np.indices((size, size))
    return (128 + 60 * np.sin(x / 5 + y / 9) + 60 * np.cos(x * y / 900)).astype(np.uint8)


def few_values(size=128):
    """A plane that suits block sorting."""
    return noise((size, size)) % 3 * 100


def encode_quarter(plane, choice="full", samplings=1, scan="rows"):
    return quarters.encode(plane, choice=choice, samplings=samplings, scan=scan)


@pytest.mark.parametrize(
    ("scan", "path"),
    [
        ("rows", [1, 2, 3, 4, 5, 6]),
        ("columns", [1, 4, 2, 5, 3, 6]),
        ("snake_rows", [1, 2, 3, 6, 5, 4]),
        ("snake_columns", [1, 4, 5, 2, 3, 6]),
    ],
)
def test_scan_paths(scan, path):
    plane = np.array([[1, 2, 3], [4, 5, 6]])
    assert scans.scanned(plane, scan).tolist() == path
    np.testing.assert_array_equal(scans.unscanned(np.array(path), plane.shape, scan), plane)


@pytest.mark.parametrize("choice", ["full", "sampled"])
@pytest.mark.parametrize(("plane", "winner"), [(smooth(), "jpeg2000"), (few_values(), "bwic")])
def test_a_plane_gets_the_coder_that_suits_it(plane, winner, choice):
    forced = {name: encode_quarter(plane, name) for name in ("jpeg2000", "bwic")}
    assert encode_quarter(plane, choice) == forced[winner] == min(forced.values(), key=len)


@pytest.mark.parametrize("samplings", [1, 2])
def test_the_sampled_choice_sees_only_its_sample(samplings):
    step = 2**samplings
    plane = few_values(128 * step)
    plane[::step, ::step] = smooth()
    assert encode_quarter(plane, "sampled", samplings)[0] == JPEG2000
    assert encode_quarter(plane, "full")[0] != JPEG2000


def test_the_best_scan_is_the_smallest_of_the_four():
    plane = np.repeat(noise((4, 99)), 25, axis=0)
    plane += np.arange(100, dtype=np.uint8)[:, None] // 7
    streams = [encode_quarter(plane, "bwic", scan=scan) for scan in SCANS]
    assert [stream[0] for stream in streams] == [1, 2, 3, 4]
    assert encode_quarter(plane, "bwic", scan="best") == min(streams, key=len) != streams[0]


def test_each_chroma_plane_chooses_for_itself():
    grey = np.full((256, 256), 100, np.uint8)
    tile = np.dstack([grey, grey, smooth(256)])
    reader = FieldReader(codec.encode(tile, **FORMAT.settings({})))
    reader.sized(), reader.number(), reader.number(), reader.number()
    methods = []
    for _ in ("cu", "cv"):
        _, _, quarter, _ = reader.number(), reader.number(), reader.sized(), reader.sized()
        methods.append(quarter[0])
    assert methods == [JPEG2000, 1]


def test_grey_and_alpha_go_to_calic():
    planes = [smooth(), few_values()]
    payload = codec.encode(np.dstack(planes), **FORMAT.settings({}))
    assert payload == b"".join(sized(calic.encode(plane)) for plane in planes)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"choice": "jpeg2000"},
        {"choice": "sampled", "samplings": 4, "scan": "best"},
        {"threshold": 0, "contexts": 2, "orient": False},
        *({"choice": "bwic", "scan": scan} for scan in SCANS),
    ],
    ids=str,
)
def test_round_trip(options, dtype):
    for shape in [(1, 1, 3), (1, 9, 3), (8, 1, 4), (21, 30, 3), (9, 9, 2), (5, 4)]:
        full = noise(shape, dtype)
        for tile in (full, full % 16, full % 2 * np.iinfo(dtype).max):
            decoded = codec.decode(codec.encode(tile, **FORMAT.settings(options)), shape, dtype)
            np.testing.assert_array_equal(decoded, tile, strict=True)


def test_a_lying_quarter_is_refused():
    plane = few_values(20)
    block = FieldReader(FieldReader(encode_quarter(plane, "bwic")[1:]).sized())
    index, ranks = block.number(), block.rest()
    truth = number(1) + sized(number(index) + ranks)
    np.testing.assert_array_equal(quarters.decode(truth, plane.shape, plane.dtype), plane)
    lies = {
        "method": number(5) + truth[1:],
        "BWT index": number(1) + sized(number(plane.size) + ranks),
        "goes on": truth + b"\0",
        "20x20 plane": encode_quarter(few_values(21), "jpeg2000"),
        None: encode_quarter(few_values(21), "bwic"),
    }
    for complaint, lie in lies.items():
        with pytest.raises(PayloadError, match=complaint):
            quarters.decode(lie, plane.shape, plane.dtype)
    with pytest.raises(PayloadError, match="ends in the middle"):
        quarters.decode(truth, plane.shape, np.uint16)


def test_size_on_kodak_is_at_most_the_published():
    images = map(corpus.load, corpus.files("kodak"))
    rates = [corpus.bpp(len(lic_formats.encode(image, "bwici")), image) for image in images]
    assert statistics.mean(rates) <= 8.6042
