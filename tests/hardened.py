"""Golden files, bad payloads and extreme images for some formats, in a process of their own.

`test_hardened` runs this with bounds checks, for a baseline processor.
The name `samples` stands for the core's own transforms.
"""

import contextlib
import itertools
import sys
import zlib

import numba
import numpy as np
import pytest

from lic_formats import registry
from lic_formats.plugin import Codec
from lic_formats.samples.block import decode_block, encode_block
from lic_formats.testing import KINDS, sample_image
from lic_formats.testing.fuzzing import DEEP_SHAPES, fuzz_codec
from lic_formats.testing.tiles import deep_tiles, native_layouts, sample_stack
from lic_formats.toolkit.jit import kernel
from lic_lic.efforts import EFFORTS
from lic_lic.encoder import deep
from lic_lic.entropy.deflate import deflated
from lic_lic.payload import DEEP, FLAT, Transformed, decode
from tests import golden
from tests.formats import FUZZ_CASES, option_changes
from tests.plugins.lic import deflate_cases
from tests.samples import blocks, frozen, plain
from tests.support import assert_identical

_EXTREME_KINDS = ("noise", "extremes", "stripes")


@kernel
def _item(array, index):
    return array[index]


def _codecs(name):
    """The format with each of its options, and each model of `.lic` by itself."""
    installed = registry.by_name(name)
    for options in {}, *option_changes(name):
        yield options, installed.codec, installed.format.settings(options)
    for model in FLAT.models if name == "lic" else ():
        yield model.name, _model_as_codec(model.module), {}


def _model_as_codec(module):
    return Codec(
        lambda tile: module.encode(np.atleast_3d(tile)),
        lambda data, shape, dtype: module.decode(data, (*shape, 1)[:3], dtype).reshape(shape),
        channels=(1, 2, 3, 4),
        bits=(8, 16),
    )


def _stack_models():
    """Each way in which `.lic` codes a stack, by itself, at each effort that makes a difference."""
    stack, seen = sample_stack("blocks", (3, 20, 24, 1), np.uint8, "patch"), set()
    for model, effort in itertools.product(DEEP.models, EFFORTS):

        def encode(tile, model=model, effort=effort):
            return deep.payload(Transformed(tile), model, EFFORTS[effort])

        if (payload := encode(stack)) not in seen:
            seen.add(payload)
            codec = Codec(encode, decode, channels=(1, 2, 3, 4), bits=(8, 16), deep=True)
            yield f"stacks {model.name} {effort}", codec


def _flat_extremes(codec):
    for kind, size, (axes, dtype) in itertools.product(
        _EXTREME_KINDS, ((1, 300), (300, 1), (67, 70)), native_layouts(codec)
    ):
        tile = sample_image(kind, (*size, *axes), dtype)
        tile[len(tile) // 2 :] = np.iinfo(dtype).max * (kind == "noise")  # so that it fits
        yield tile


def _deep_extremes(codec):
    sizes = ((2, 1, 150), (3, 150, 1), (70, 1, 2), (6, 21, 37))
    for number, tile in enumerate(deep_tiles(codec, _EXTREME_KINDS, sizes)):
        tile[len(tile) // 2 + 1 :] = np.iinfo(tile.dtype).max * (number % 3 == 0)
        yield tile


def _restore(codec, settings, tiles):
    for tile in tiles:
        with contextlib.suppress(OverflowError):
            payload = codec.encode(tile.copy(), **settings)
            assert np.array_equal(codec.decode(payload, tile.shape, tile.dtype), tile)


def _report(name, label, refused):
    print(f"{name} {label}: {refused} of {FUZZ_CASES} refused", flush=True)


def _harden_format(name):
    for file, expected in golden.manifest().items():
        if file.endswith(f".{name}"):
            assert golden.hashes((golden.FILES / file).read_bytes()) == expected, file
    for seed, (label, codec, settings) in enumerate(_codecs(name)):
        _restore(codec, settings, itertools.chain(_flat_extremes(codec), _deep_extremes(codec)))
        _report(name, label, fuzz_codec(codec, settings, FUZZ_CASES, seed))
    for seed, (label, codec) in enumerate(_stack_models() if name == "lic" else ()):
        _restore(codec, {}, _deep_extremes(codec))
        tiles = deep_tiles(codec, KINDS, DEEP_SHAPES)
        _report(name, label, fuzz_codec(codec, {}, FUZZ_CASES, seed, tiles))
    for parts in deflate_cases.cases().values() if name == "lic" else ():
        assert zlib.decompress(deflated(parts), -15) == b"".join(parts)


def _harden_samples():
    for name in frozen.names():
        frozen.check(name)
    for label, codec in plain.CODECS.items():
        for block in blocks.blocks().values():
            payload = encode_block(block, codec)
            assert_identical(decode_block(payload, block.shape, block.dtype, codec), block)
        for seed in range(1, 5):
            _report("samples", label, blocks.fuzz(codec, FUZZ_CASES, seed))


def main(names):
    assert numba.config.CPU_NAME == "generic"
    with pytest.raises(IndexError):
        _item(np.zeros(4)[:2], 2)
    for name in names:
        if name == "samples":
            _harden_samples()
        else:
            _harden_format(name)


if __name__ == "__main__":
    main(sys.argv[1:])
