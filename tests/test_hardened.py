"""No stray access, crash, hang or foreign error, and the same pixels on a baseline processor."""

import pytest

import lic_formats
from tests.strict import run_hardened

# Groups start before single tests, so that no worker is left alone with these at the end.
pytestmark = pytest.mark.xdist_group("hardened")

#: Formats that share kernels share a process.
_RELATIVES = [["lic"], ["calic", "lcic", "bwic", "bwici", "blic", "blicx"]]
_OTHERS = sorted({"samples", *lic_formats.formats()}.difference(*_RELATIVES))


@pytest.mark.parametrize("names", [*_RELATIVES, _OTHERS], ids="-".join)
def test_with_bounds_checks_on_a_generic_processor(names, hardened_cache):
    printed = run_hardened("tests.hardened", *names, cache=hardened_cache)
    assert {line.split()[0] for line in printed.splitlines()} == set(names)
