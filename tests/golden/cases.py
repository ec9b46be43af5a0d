"""What each golden file is made of. A file's name says what it shows.

A format's file has a frame for each kind of tile, so that few files cover many paths.
"""

from functools import partial
from unittest import mock

import numpy as np
from PIL import Image

import lic_formats
from lic_formats import registry
from lic_formats.cli.drawings import DRAWINGS
from lic_formats.container.layout.frame import DTYPES, MODES
from lic_formats.testing import KINDS, sample_image
from lic_formats.testing.fuzzing import native_layouts
from lic_lic.efforts import EFFORTS
from lic_lic.encoder import flat
from lic_lic.models import Model
from tests.formats import option_changes

#: What each model is called in the names of its files, which never change.
_MODEL_LABELS = {
    Model.STORED: "stored",
    Model.MED: "predicted",
    Model.COLOUR_CACHE: "copied",
    Model.CASCADE: "fitted",
    Model.QUICK_MIXING: "quick",
    Model.WLS: "adaptive",
    Model.THOROUGH_MIXING: "thorough",
    Model.LINEAR: "linear",
    Model.LZ2D: "matched",
    Model.LOCO: "loco",
    Model.PIECEWISE_LOCO: "piecewise-loco",
}
#: The version that brought a model, if not the first.
_MODEL_VERSIONS = {Model.LINEAR: 2, Model.LZ2D: 2, Model.LOCO: 3, Model.PIECEWISE_LOCO: 3}


def cases():
    """{file name: a function that gives the frames and the file's bytes}"""
    found = {}
    for name in lic_formats.formats():
        found[f"{name}/v{_version(name)}-default.{name}"] = partial(_file, _every_tile, name)
        for options in option_changes(name):
            option, value = [*options.items()][-1]
            file = f"{name}/v{_version(name, **options)}-{option}-{value}.{name}"
            found[file] = partial(_file, _a_few_tiles, name, **options)
    for model, label in _MODEL_LABELS.items():
        version = _MODEL_VERSIONS.get(model, 1)
        found[f"lic/v{version}-model-{label}.lic"] = partial(_model_file, model, version)
    version = _version("lic")
    found[f"lic/v{version}-steps.lic"] = partial(_file, _reducible_tiles, "lic")
    found[f"lic/v{version}-bilevel.lic"] = partial(_file, _bilevel_tiles, "lic", effort="fast")
    found["lic/v3-strips.lic"] = partial(_file, _tall_tiles, "lic", effort="fast")
    for feature, (frames, name, options) in CONTAINER_FEATURES.items():
        found[f"container/v1-{feature}.{name}"] = partial(_file, frames, name, **options)
    return found


def _version(name, **options):
    """Of the bitstream that flat tiles are written in."""
    installed = registry.by_name(name)
    least, settings = installed.codec.least_version, installed.format.settings(options)
    return least(**settings) if least else installed.codec.version


def _file(make_frames, name, **options):
    frames = make_frames(name)
    return frames, lic_formats.encode(frames, name, **options)


def _every_tile(name):
    """Large enough for counts to be halved, with every layout and kind of picture, and thin."""
    frames = [sample_image("photo", (96, 128, 3)), sample_image("text", (64, 96))]
    frames += [sample_image("photo", size) for size in ((1, 300), (300, 1), (3, 200))]
    for axes, dtype in native_layouts(registry.by_name(name).codec):
        frames += [sample_image(kind, (19, 22, *axes), dtype) for kind in KINDS if kind != "noise"]
    return frames


def _a_few_tiles(_):
    photo, blocks = sample_image("photo", (24, 29, 3)), sample_image("blocks", (30, 20, 3))
    return [photo, blocks, sample_image("photo", (17, 20), np.uint16)]


def _model_file(model, version):
    """The model codes every tile, whatever the encoder would have picked."""

    def frames(name):
        if model is Model.STORED:  # The container would store any other tile itself.
            return [np.tile(sample_image("noise", (1, 9, 3), np.uint16), (9, 1, 1))]
        drawn = [np.asarray(draw()) for draw in DRAWINGS.values()]
        mixed = np.vstack([drawn[0][280:320, :300], drawn[1][:96, :300], drawn[2][:40, :300]])
        wide, sparse = sample_image("photo", (2, 4200)), sample_image("sparse", (90, 120, 3))
        return [*_every_tile(name), mixed, wide, sparse]

    with (
        mock.patch.object(flat, "shortest_payload", lambda tile, _: tile.payload(model)),
        mock.patch.dict(EFFORTS, balanced=EFFORTS["balanced"]._replace(version=version)),
    ):
        return _file(frames, "lic", tile_depth=1)


def _reducible_tiles(_):
    photo = sample_image("photo", (24, 30, 3))
    enlarged = photo.repeat(3, axis=0).repeat(np.arange(30) % 3 + 2, axis=1)
    grey_with_alpha = np.dstack([photo[..., 0]] * 3 + [np.full(photo.shape[:2], 255, np.uint8)])
    stretched = sample_image("photo", (64, 64)) * np.uint16(257)
    all_three = np.dstack([stretched, stretched, 0 * stretched]).repeat(2, axis=0)
    return [enlarged, grey_with_alpha, stretched, all_three]


def _bilevel_tiles(_):
    text = sample_image("text", (61, 90))
    return [text, text > 0, text * np.uint16(3) + 9]


def _tall_tiles(_):
    """Their heights are no multiple of the strips', nor their widths of a vector."""
    ramp = np.add.outer(np.arange(203), np.arange(171)) + sample_image("noise", (203, 171)) // 128
    return [ramp.astype(np.uint8), (ramp[:, :163] + 300).astype(np.uint16)]


def _modes(_):
    frames = []
    for mode in MODES:
        size = len(Image.new(mode, (16, 10)).tobytes())
        pixels = sample_image("blocks", (10, size // 10)).tobytes()
        frames.append(Image.frombytes(mode, (16, 10), pixels))
    return frames


def _dtypes(_):
    photo = sample_image("photo", (16, 18, 3)).astype(np.int64) - 100
    signs = [photo[..., 0] > 0]
    wide = [(photo * 9_000_000_011).astype(code) for code in ("i4", "i8")]
    odd = np.resize(np.array([np.nan, -0.0, np.inf, 1e-42], np.float32), (12, 13))
    kinds = [photo.astype(code) for code in DTYPES if code != "b1"]
    return [*signs, *kinds, *wide, odd, photo.astype(">i2"), photo[..., 0].astype(">f8") / 7]


def _shapes(_):
    photo = sample_image("photo", (24, 60))
    return [photo.reshape(shape) for shape in ((24, 60, 1), (2, 12, 60), (2, 1, 12, 20, 3))]


def _channels(_):
    return [
        sample_image("photo", (14, 17, count), dtype)
        for count in (1, 2, 3, 4, 7)
        for dtype in (np.uint8, np.uint16)
    ]


def _palettes(_):
    plain = Image.fromarray(sample_image("blocks", (12, 15, 3))).quantize(7)
    keyed, with_alpha = plain.copy(), plain.copy()
    keyed.info["transparency"] = b"\0\x80"
    with_alpha.putpalette(bytes(range(28)), "RGBA")
    return [plain, plain, keyed, with_alpha]


def _tagged(_):
    image, exif = Image.fromarray(sample_image("photo", (9, 9))), Image.Exif()
    exif[315] = "An artist"
    image.tiff_tags = exif.tobytes()
    return [image]


def _exceptions(_):
    scaled = sample_image("photo", (30, 40)).astype(np.float32) / np.float32(4)
    scaled[3, 4], scaled[29, 39] = 10.1, 1e30
    return [scaled]


def _photo(_):
    return [sample_image("photo", (40, 50, 3))]


_VALUES = {"list": [1, 2.5, None, True, False, (b"x", "é")], 7: {"deep": -(2**70)}}
_METADATA = {
    "icc_profile": b"profile " * 99,
    "exif": b"Exif\0\0II*\0\x08\0\0\0\0\0\0\0\0\0",
    "xmp": b"<x/>",
    "dpi": (300.0, 299.5),
    "text": {"Title": "Été"},
}

#: {feature: (frames, format, options)}. MTAC is grey only, so the core adapts all else for it.
CONTAINER_FEATURES = {
    "modes": (_modes, "mtac", {}),
    "dtypes": (_dtypes, "mtac", {}),
    "dtypes-in-colour": (_dtypes, "lic", {"effort": "fast"}),
    "stacks": (_shapes, "mtac", {}),
    "channels": (_channels, "mtac", {"multichannel": True}),
    "channels-in-colour": (_channels, "lic", {"multichannel": True, "effort": "fast"}),
    "channels-in-bytes": (_channels, "bwic", {"multichannel": True}),
    "palettes": (_palettes, "mtac", {"duration": [10, 20, 20, 30], "loop": 2}),
    "tiff-tags": (_tagged, "mtac", {}),
    "exceptions": (_exceptions, "mtac", {}),
    "tiles": (_photo, "mtac", {"tile_size": 16}),
    "raw-tile": (lambda _: [sample_image("noise", (6, 7), np.uint16)], "mtac", {}),
    "metadata": (_photo, "mtac", _METADATA),
    "metadata-values": (_photo, "mtac", {"metadata": _VALUES}),
}
