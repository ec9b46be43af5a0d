"""What viewers read of our package before they import any of it."""

import re
from importlib.metadata import entry_points, requires

import lic_formats
from lic_formats.adapters.extensions import OWN
from tests.support import ROOT


def test_the_listed_extensions_are_those_of_our_formats():
    manifest = (ROOT / "lic_formats/adapters/napari/napari.yaml").read_text()
    known = [it for format in lic_formats.formats().values() for it in format.extensions]
    assert sorted(OWN) == sorted(re.findall(r'"\*(\.\w+)"', manifest)) == sorted(known)


def test_bioio_finds_exactly_one_requirement_of_its_base():
    """With none or with two, as from an extra that names another, bioio opens no file at all."""
    (point,) = entry_points(group="bioio.readers", module="lic_formats.adapters.bioio")
    assert sum(it.startswith("bioio-base") for it in requires(point.name)) == 1
