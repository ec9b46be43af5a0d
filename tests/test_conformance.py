"""The public conformance suite, on every installed format and each effort of `.lic`."""

import pytest

import lic_formats
from lic_formats.testing import FormatConformance
from tests.formats import VARIANTS

for _label, (_name, _options) in VARIANTS.items():
    _suite = type(f"Test_{_label}", (FormatConformance,), {"format": _name, "options": _options})
    globals()[_suite.__name__] = pytest.mark.xdist_group(_name)(_suite)
del _suite


def test_every_built_in_format_is_installed():
    papers = {"etec", "ptec", "spiht", "mtac", "calic", "lcic", "bwic", "bwici", "blic", "blicx"}
    assert set(lic_formats.formats()) >= papers | {"lic"}
