import statistics

import numpy as np
import pytest

import lic_formats
from lic_etec import arithmetic, edges, huffman, j_bit
from lic_etec.codec import decode, encode
from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader
from lic_formats.toolkit.predictors import fold, unfold
from tests import corpus

CODERS = ["arithmetic", "huffman"]


def test_the_direction_switches_after_each_difference_above_the_threshold():
    tile = np.array([[10, 30, 90, 90], [11, 33, 90, 200], [12, 35, 91, 200]], np.uint8)
    # 20 is not above the threshold. 60 turns to the upper neighbour, 110 back, and 23 up again.
    expected = [[10, 20, 60, 0], [1, 3, 0, 110], [1, 23, 1, 0]]
    assert unfold(edges.to_residuals(tile, 20).astype(int)).tolist() == expected


def test_the_threshold_applies_before_wrapping():
    tile = np.array([[0, 255, 7], [0, 255, 7]], np.uint8)
    assert unfold(edges.to_residuals(tile, 20).astype(int)).tolist() == [[0, -1, 8], [0, -1, 0]]


def test_the_j_bit_split():
    residuals = np.array([3, 0, 0, -1, *[0] * (5 * 64 + 7), -128, 0, 0])
    sign_map, magnitudes = j_bit.split(fold(residuals).astype(np.uint16))
    assert sign_map.tolist() == [0, 2 * 2 + 1, 128, 130, 2 * 7 + 1]
    assert (magnitudes + 1).tolist() == [3, 1, 128]


def test_huffman_codes_are_canonical():
    values = np.array([2, 2, 0, 2, 1], np.uint8)
    assert huffman.encode(values) == bytes([5, 2, 0x22, 0x10, 1, 0b0_0_10_0_11_0])


def test_huffman_codes_stay_short_for_the_most_uneven_counts():
    counts = 1 << np.arange(18)
    assert huffman.code_lengths(counts).max() == huffman.LONGEST_CODE
    values = np.repeat(np.arange(18, dtype=np.uint8), counts)
    assert np.array_equal(huffman.decode(FieldReader(huffman.encode(values)), values.size), values)


@pytest.mark.parametrize("coder", CODERS)
@pytest.mark.parametrize("threshold", [0, 20, 65535])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_every_option_round_trips(coder, threshold, dtype):
    half = np.iinfo(dtype).max // 2
    levels = np.array([0, 1, half, half + 1, 2 * half + 1], dtype)
    tile = np.random.default_rng(0).choice(levels, (9, 14)).repeat(3, 0).repeat(2, 1)
    assert np.array_equal(decode(encode(tile, threshold, coder), tile.shape, dtype), tile)


@pytest.mark.parametrize("coder", CODERS)
@pytest.mark.parametrize("run", [63, 64, 65534, 65535, 65536, 2 * 65535])
@pytest.mark.parametrize("end", [[], [9]])
def test_runs_at_the_limits_of_their_codes(coder, run, end):
    tile = np.array([[0] * run + end], np.uint8)
    payload = encode(tile, 20, coder)
    assert len(payload) < 100
    assert np.array_equal(decode(payload, tile.shape, np.uint8), tile)


def huffman_payload(*parts):
    return b"\x01\x14" + b"".join(huffman.encode(np.array(part, np.uint8)) for part in parts)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"\x02\x14", "the coder"),
        (b"\x00\xff\xff\x7f", "the threshold"),
        (b"\x00\x14" + arithmetic.encode(np.zeros((4, 5), np.uint16), 8), "run of zeros"),
        (b"\x01\x14\x11", "number of Huffman codes"),
        (b"\x01\x14\x01\x02\x11\x10\x01\x00", "more codes than fit"),
        (b"\x01\x14\x01\x01\x10\x01\x80", "do not match"),
        (b"\x01\x14\x09\x01\x10\x01\x00", "ends before"),
        (huffman_payload([0, 0], [5]), "2 residuals have 1"),
        (huffman_payload([2 * 16], [5]), "map of residuals"),
        (huffman_payload([128], []), "map of residuals"),
        (huffman_payload([255], []), "map of residuals"),
        (huffman_payload([0], [5], []), "goes on"),
    ],
)
def test_payloads_that_lie(payload, cause):
    with pytest.raises(PayloadError, match=cause):
        decode(payload, (4, 4), np.uint8)


@pytest.mark.parametrize(
    ("name", "published"),
    [("boat", 5.15), ("barbara", 5.559), ("peppers", 4.998), ("house", 4.176)],
)
def test_rates_are_within_two_percent_of_the_papers(name, published):
    image = corpus.load(corpus.folder() / "gray" / f"{name}.png")
    assert corpus.bpp(len(lic_formats.encode(image, "etec")), image) <= 1.02 * published


@pytest.mark.parametrize("coder", CODERS)
def test_pixelated_images_take_a_third_of_jpeg_ls(coder):
    jpeg_ls = pytest.importorskip("imagecodecs").jpegls_encode
    images = [corpus.load(path, "L") for path in corpus.files("pixelated")]
    ratios = [len(lic_formats.encode(it, "etec", coder=coder)) / len(jpeg_ls(it)) for it in images]
    assert statistics.geometric_mean(ratios) <= 0.35
