"""The undocumented names of Pillow and imageio are used in one module each, and do what we need."""

import ast
import io

import imageio.v2
import pytest
from imageio.core.request import URI_BYTES, URI_FILE, URI_FILENAME, Request
from PIL import Image

from lic_formats.adapters import imageio_internals
from lic_formats.container.layout.frame import Box
from lic_formats.images import pillow_internals as internals
from tests.support import ROOT, reopened

#: Pillow's guide to plugins tells them to set the first two, and the others are a named tuple's.
DOCUMENTED = {"_mode", "_size", "_asdict", "_replace"}
#: The private tables of Hugging Face's datasets, which tests/hosts/test_training.py pins.
OF_DATASETS = {("training.py", "_EXTENSION_TO_MODULE"), ("training.py", "_MODULE_TO_EXTENSIONS")}


def test_no_other_module_reaches_into_an_object():
    found = []
    for path in *ROOT.glob("lic_formats/adapters/**/*.py"), *ROOT.glob("lic_formats/images/*.py"):
        nodes = [] if "internals" in path.name else list(ast.walk(ast.parse(path.read_bytes())))
        for node in nodes:
            if isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[-1] != "_":
                is_own = isinstance(node.value, ast.Name) and node.value.id == "self"
                is_pillows = path.name == "pillow.py" and hasattr(
                    reopened(PICTURE, "PNG"), node.attr
                )
                if (is_pillows or not is_own) and node.attr not in DOCUMENTED:
                    found.append((path.name, node.attr))
    assert set(found) == OF_DATASETS


PICTURE = Image.frombytes("L", (3, 2), bytes(range(6)))


def test_a_box_goes_out_of_an_image_and_into_new_pixels():
    box = Box(1, 0, 3, 2)
    assert internals.raw_encoder(PICTURE.im, "L", "L", box).encode(4)[1:] == (
        1,
        bytes([1, 2, 4, 5]),
    )
    pixels = internals.new_pixels("L", (3, 2))
    assert internals.raw_decoder(pixels, "L", "L", box).decode(b"abcd") == (-1, 0)
    assert internals.image_of(pixels).tobytes() == b"\0ab\0cd"


def test_an_opened_file_loads_seeks_and_remembers_its_exif():
    image, exif = reopened(PICTURE, "PNG"), Image.Exif()
    assert internals.FILE_ATTRIBUTES.keys() <= vars(image).keys()
    assert (internals.is_loaded(image), internals.has_exif(image)) == (False, False)
    internals.set_exif(image, exif)
    assert (image.getexif() is exif, internals.is_loaded(image)) == (True, True)
    internals.unload(image)
    assert (internals.is_loaded(image), internals.has_exif(image)) == (False, False)
    assert (vars(image)["_min_frame"], internals.first_frame(image)) == (0, 0)
    assert not internals.must_seek(image, 0)
    with pytest.raises(EOFError):
        internals.must_seek(image, 1)


def test_a_save_handler_learns_the_calls_keywords(monkeypatch):
    seen = []
    monkeypatch.setitem(
        Image.SAVE, "PROBE", lambda it, *_: seen.append(internals.call_keywords(it))
    )
    PICTURE.copy().save(io.BytesIO(), "PROBE", effort="fast")
    assert seen == [{"effort": "fast"}]


def test_imageio_tells_the_kind_of_destination(tmp_path):
    places = "<bytes>", io.BytesIO(), tmp_path / "a.lic"
    kinds = [imageio_internals.destination_kind(Request(it, "w")) for it in places]
    assert kinds == [URI_BYTES, URI_FILE, URI_FILENAME]


def test_the_end_of_a_legacy_writers_block_is_seen(tmp_path, monkeypatch):
    seen, legacy = [], imageio_internals.LegacyWriter
    monkeypatch.setattr(legacy, "__exit__", legacy.__exit__)
    imageio_internals.watch_legacy_writers(
        lambda plugin, kind, *_: seen.append((type(plugin).__name__, kind))
    )
    with pytest.raises(KeyError), imageio.v2.get_writer(tmp_path / "a.lic"):
        raise KeyError
    assert seen == [("LicPlugin", KeyError)]
