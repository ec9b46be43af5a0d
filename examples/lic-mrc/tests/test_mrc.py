import struct

import numpy as np
import pytest

import lic_formats
from lic_formats.testing import sample_image


@pytest.mark.parametrize(("order", "stamp"), [("<", b"DD"), (">", b"\x11\x11")])
def test_a_map_is_packed_and_comes_back(tmp_path, order, stamp):
    volume = sample_image("photo", (3 * 40, 50)).reshape(3, 40, 50).astype("i2")
    header = bytearray(1024 + 80)
    struct.pack_into(
        order + "10i6f3i",
        header,
        0,
        50,
        40,
        3,
        1,
        0,
        0,
        0,
        50,
        40,
        3,
        25,
        20,
        6,
        90,
        90,
        90,
        1,
        2,
        3,
    )
    struct.pack_into(order + "i", header, 92, 80)
    header[208:214] = b"MAP " + stamp
    source, kept, back = (tmp_path / it for it in ("a.mrc", "a.mrc.lic", "back.mrc"))
    source.write_bytes(header + volume.astype(order + "i2").tobytes())

    (outcome,) = lic_formats.archive(source, kept, effort="fast")
    assert (outcome.status, outcome.kind) == ("archived", "MRC")
    np.testing.assert_array_equal(lic_formats.imread(kept), volume)
    assert [it["scale"] for it in lic_formats.info(kept).metadata["axes"]] == [2, 0.5, 0.5]
    lic_formats.restore(kept, back)
    assert back.read_bytes() == source.read_bytes()
