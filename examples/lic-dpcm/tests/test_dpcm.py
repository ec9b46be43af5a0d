import numpy as np

from lic_dpcm.codec import predict
from lic_formats.testing import FormatConformance


class TestDpcm(FormatConformance):
    format = "dpcm"


def test_the_prediction_is_equation_1():
    tile = np.array([[10, 20, 40], [30, 0, 0]], np.uint8)
    assert predict(tile, 1, 1, (2, -1, 2, 1)) == 33  # (60 - 10 + 40 + 40) / 4, rounded up
