import zlib

import numpy as np
import pytest

from lic_formats.toolkit._checksums import crc32


@pytest.mark.parametrize("length", [0, 65_535, 65_536, 65_537, 65_567, 1_000_003])
def test_the_checksum_is_zlibs(length):
    data = np.random.default_rng(length).bytes(length)
    assert crc32(data) == crc32(bytearray(data)) == zlib.crc32(data)


def test_an_array_counts_as_its_bytes_and_stays_writable():
    array = np.arange(300 * 200, dtype="<f4").reshape(300, 200)
    assert crc32(array) == crc32(array.data) == zlib.crc32(array.tobytes())
    assert array.flags.writeable
