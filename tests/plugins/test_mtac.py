import statistics

import numpy as np
import pytest

import lic_formats
from lic_formats.plugin import PayloadError
from lic_mtac import blocks, prediction
from lic_mtac.codec import decode, encode
from tests import corpus


def test_figure_9_takes_75_bits():
    block = np.array(
        [[123, 122, 125, 126], [122, 125, 124, 127], [124, 126, 125, 128], [125, 124, 129, 137]]
    )
    least, depth = blocks.base(block, (0, 4), (0, 4))
    assert (least, 8 + 3 + depth * block.size) == (122, 75)


@pytest.mark.parametrize(("spread", "depth"), [(0, 0), (1, 1), (15, 4), (16, 5), (255, 8)])
def test_the_depth_holds_a_range_that_is_a_power_of_two(spread, depth):
    assert blocks.base(np.array([[spread, 0]]), (0, 1), (0, 2)) == (0, depth)


def test_errors_become_a_difference_image_and_an_msb_image():
    # The errors are 200, -3, -197 and -10, 3, 5.
    differences, top_bits = prediction.to_errors(np.array([[200, 197, 0], [190, 193, 5]], np.uint8))
    assert differences.tolist() == [[2 * 72, 2 * 3 + 1, 2 * 69 + 1], [2 * 10 + 1, 2 * 3, 2 * 5]]
    assert top_bits.tolist() == [[1, 0, 1], [0, 0, 0]]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("block", [(1, 1), (3, 3), (2, 5), (16, 16)])
def test_every_block_shape_with_partial_blocks(block, dtype):
    half = np.iinfo(dtype).max // 2
    levels = np.array([0, 1, half, half + 1, 2 * half + 1], dtype)
    for shape in (1, 1), (1, 19), (19, 1), (35, 37):
        tile = np.random.default_rng(0).choice(levels, shape)
        assert np.array_equal(decode(encode(tile, *block), shape, dtype), tile)


def test_payloads_that_lie():
    code = encode(np.random.default_rng(1).integers(0, 256, (30, 30), np.uint8), 3, 3)[2:]
    for payload, cause in [
        (b"\x00\x03" + code, "blocks of 3x0"),
        (b"\x03\x11" + code, "a side of the blocks"),
        (b"\x03\x03" + code[:400], "ends before"),
        (b"\x03\x03" + code + bytes(20), "goes on"),
    ]:
        with pytest.raises(PayloadError, match=cause):
            decode(payload, (30, 30), np.uint8)


def test_the_rate_on_grey_photographs():
    images = [corpus.load(path) for path in corpus.files("gray")]
    rates = [corpus.bpp(len(lic_formats.encode(image, "mtac")), image) for image in images]
    assert statistics.mean(rates) <= 4.83
