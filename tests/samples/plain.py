"""Codecs that only deflate, so that the core's own steps are tested apart from any model."""

import zlib

import numpy as np

from lic_formats.plugin import Codec, Format, PayloadError
from lic_formats.registry import Installed
from lic_formats.samples.guard import GuardedCodec


def deflate(tile):
    return zlib.compress(tile.tobytes())


def inflate(payload, shape, dtype):
    try:
        return np.frombuffer(zlib.decompress(payload), dtype).reshape(shape)
    except (zlib.error, ValueError) as error:
        raise PayloadError(str(error)) from None


def installed(encode=deflate, decode=inflate, options=(), **takes):
    plugin = Installed(Format("plain", "Deflate", "unused:CODEC", options), "plain", "the tests")
    vars(plugin)["codec"] = Codec(encode, decode, **takes)
    return plugin


def guarded(encode=deflate, **takes):
    return GuardedCodec.for_writing(installed(encode, **takes), {}, deep=True)


def recording(**takes):
    """A codec, and the list of the tiles that it is given."""
    tiles = []
    return guarded(lambda tile: tiles.append(tile) or deflate(tile), **takes), tiles


EVERYTHING = {"channels": (1, 2, 3, 4), "bits": (8, 16), "deep": True}
CODECS = {
    "deep": guarded(**EVERYTHING),
    "grey8": guarded(),
    "colour16": guarded(channels=(3,), bits=(16,)),
}
