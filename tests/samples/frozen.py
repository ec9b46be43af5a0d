"""Payloads of `blocks` that every later release must decode. They are only ever added to.

``python -m tests.samples.frozen`` writes those that do not exist yet.
"""

from pathlib import Path

from lic_formats.samples.block import decode_block, encode_block
from tests.samples.blocks import blocks
from tests.samples.plain import CODECS
from tests.support import assert_identical

FOLDER = Path(__file__).with_name("golden")
#: These depend on what the codec takes.
_FOR_EVERY_CODEC = ("int8", "int16_colour", "six_channels", "bands_last", "grey_as_colour")


def names():
    others = (f"{block}.{codec}" for block in _FOR_EVERY_CODEC for codec in CODECS)
    return sorted({*(f"{block}.deep" for block in blocks()), *others})


def case(name):
    block, codec = name.split(".")
    return blocks()[block], CODECS[codec]


def check(name):
    block, codec = case(name)
    payload = (FOLDER / name).read_bytes()
    assert_identical(decode_block(payload, block.shape, block.dtype, codec), block)


if __name__ == "__main__":
    for name in names():
        if not (FOLDER / name).exists():
            (FOLDER / name).write_bytes(encode_block(*case(name)))
