"""Golden files, bad payloads and extreme images for some formats, in a process of their own.

`test_hardened` runs this with bounds checks, for a baseline processor, on a fresh compile cache.
"""

import contextlib
import itertools
import sys

import numba
import numpy as np
import pytest

from lic_formats import registry
from lic_formats.plugin import Codec
from lic_formats.testing import sample_image
from lic_formats.testing.fuzzing import fuzz_codec, native_layouts
from lic_formats.toolkit.jit import kernel
from lic_lic.frame import Model
from tests import golden
from tests.formats import FUZZ_CASES, option_changes


@kernel
def _item(array, index):
    return array[index]


def _codecs(name):
    """The format with each of its options, and each model of `.lic` by itself."""
    installed = registry.by_name(name)
    for options in {}, *option_changes(name):
        yield options, installed.codec, installed.format.settings(options)
    for model in Model if name == "lic" else ():
        yield model.name, _model_as_codec(model.module), {}


def _model_as_codec(module):
    return Codec(
        lambda tile: module.encode(np.atleast_3d(tile)),
        lambda data, shape, dtype: module.decode(data, (*shape, 1)[:3], dtype).reshape(shape),
        channels=(1, 2, 3, 4),
        bits=(8, 16),
    )


def _code_extremes(codec, settings):
    for kind, size, (axes, dtype) in itertools.product(
        ("noise", "extremes", "stripes"), ((1, 300), (300, 1), (67, 70)), native_layouts(codec)
    ):
        tile = sample_image(kind, (*size, *axes), dtype)
        tile[len(tile) // 2 :] = np.iinfo(dtype).max * (kind == "noise")  # so that it fits
        with contextlib.suppress(OverflowError):
            payload = codec.encode(tile.copy(), **settings)
            assert np.array_equal(codec.decode(payload, tile.shape, dtype), tile)


def main(names):
    assert numba.config.CPU_NAME == "generic"
    with pytest.raises(IndexError):
        _item(np.zeros(4)[:2], 2)
    for name in names:
        for file, expected in golden.manifest().items():
            if file.endswith(f".{name}"):
                assert golden.hashes((golden.FILES / file).read_bytes()) == expected, file
        for seed, (label, codec, settings) in enumerate(_codecs(name)):
            _code_extremes(codec, settings)
            refused = fuzz_codec(codec, settings, FUZZ_CASES, seed)
            print(f"{name} {label}: {refused} of {FUZZ_CASES} refused", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
