import numpy as np
import pytest

import lic_formats
from lic_formats.plugin import PayloadError
from lic_formats.toolkit import arithmetic
from lic_spiht import partitioning, wavelet
from lic_spiht.codec import decode, encode
from lic_spiht.trees import Forest
from tests import corpus


@pytest.mark.parametrize(
    ("row", "low", "high"),
    [([1, 9, 4, 2, 8], [5, 5, 6], [7, -4]), ([1, 9, 4, 2], [5, 5], [7, -2])],
)
def test_the_wavelet_by_hand_at_odd_and_even_ends(row, low, high):
    bands = wavelet.analyse(np.array([row, row], np.int32), levels=1)
    assert [band.tolist() for band in bands] == [[low], [high], [[0] * len(low)], [[0] * len(high)]]


def test_children_lie_under_their_parent_in_the_next_finer_band():
    forest = Forest((16, 32), levels=3)
    nodes = forest.scatter(np.arange(16 * 32).reshape(forest.shape) % forest.shape[1])
    assert nodes[0].tolist() == [[0, 1, 0, 1], [2, 3, 2, 3]]
    for orientation in 1, 2, 3:
        assert np.all(nodes[orientation] // 4 == orientation)
    for coarse, fine in zip(nodes[1:], nodes[4:], strict=False):
        assert np.array_equal(fine // 4, coarse.repeat(2, 0).repeat(2, 1))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_every_small_shape(dtype):
    rng = np.random.default_rng(0)
    for shape in np.ndindex(10, 10):
        tile = rng.integers(0, 1 << 16, np.add(shape, 1)).astype(dtype)
        assert np.array_equal(decode(encode(tile, 5), tile.shape, dtype), tile)


@pytest.mark.parametrize("levels", range(9))
def test_every_number_of_levels(levels):
    tile = np.random.default_rng(levels).integers(0, 9, (257, 263), np.uint8)
    payload = encode(tile, levels)
    assert payload[0] == levels
    assert np.array_equal(decode(payload, tile.shape, np.uint8), tile)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_the_largest_coefficient_there_can_be_fits(dtype):
    def detail_of_impulse(place):
        impulse = np.zeros((32, 256), np.int32)
        impulse[:, place] = 1 << 20
        return wavelet.analyse(impulse, 5)[1][0, 3]

    signs = np.sign([detail_of_impulse(place) for place in range(256)])
    tile = ((np.outer(signs, signs) > 0) * np.iinfo(dtype).max).astype(dtype)
    assert np.abs(wavelet.analyse(tile.astype(np.int32), 5)[3]).max() > 3.5 * np.iinfo(dtype).max
    assert np.array_equal(decode(encode(tile, 5), tile.shape, dtype), tile)


def test_payloads_that_lie():
    payload = encode(np.random.default_rng(1).integers(0, 256, (16, 16), np.uint8), 3)
    forest, coder = Forest((16, 16), 3), arithmetic.encoder(1000)
    partitioning.code_blocks(coder, np.full(forest.shape, 900, np.int32), forest.present(), 8)
    for lie, cause in [
        (b"\x05" + payload[1:], "number of levels"),
        (b"\x03" + arithmetic.finish(coder), "do not make samples"),
        (payload[:100], "ends before"),
        (payload + bytes(20), "goes on"),
    ]:
        with pytest.raises(PayloadError, match=cause):
            decode(lie, (16, 16), np.uint8)


@pytest.mark.parametrize(
    ("name", "published"),
    [("boat", 5.458), ("barbara", 5.345), ("peppers", 5.154), ("house", 4.482)],
)
def test_rates_reach_the_papers(name, published):
    image = corpus.load(corpus.folder() / "gray" / f"{name}.png")
    assert corpus.bpp(len(lic_formats.encode(image, "spiht")), image) <= published
