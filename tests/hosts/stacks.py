"""The file that the viewers' tests open, and a count of what they decode."""

import contextlib
from unittest import mock

from lic_formats import imwrite
from lic_formats.container.reading import decoder
from tests.arrays.tiffs import ramp

RUN = ramp(3, 2, 4, 32, 48, dtype=">u2")


def write_run(path="run.lic"):
    axes = {"axes": "tczyx", "scale": (500, None, 2, 250, 250), "channel_names": ["DAPI", "GFP"]}
    units = "ms", None, "um", "nm", "nm"
    imwrite(
        path,
        RUN,
        effort="fast",
        tile_depth=1,
        levels=1,
        downsample="nearest",
        units=units,
        metadata={"lens": "40x"},
        **axes,
    )
    return path


@contextlib.contextmanager
def decoded_tiles():
    with mock.patch.object(decoder, "decode_payload", wraps=decoder.decode_payload) as counted:
        yield counted
