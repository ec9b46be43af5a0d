from unittest import mock

import pytest

from lic_formats.samples.wide import bins, codes, groups, holes, lattice, table
from tests.samples import frozen

_STEPS = {
    "holes": (holes, "restore"),
    "groups": (groups, "part"),
    "table": (table, "undo"),
    "lattice": (lattice, "undo"),
    "corrections": (lattice, "decode_numbers"),
    "shared": (lattice, "_used"),
    "bins": (bins, "join"),
    "differences": (codes, "_half"),
    "digits": (codes, "_reflected"),
}


@pytest.mark.parametrize("name", frozen.names())
def test_a_golden_payload_decodes_as_it_always_has(name):
    frozen.check(name)


def test_no_golden_payload_is_left_out():
    assert sorted(path.name for path in frozen.FOLDER.iterdir()) == frozen.names()


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "steps": "",
        "ids": "table",
        "curve": "table",
        "decimals": "lattice bins",
        "scaled": "lattice corrections shared",
        "scaled_with_holes": "holes lattice corrections shared",
        "scaled_finely": "lattice corrections",
        "gain_by_slice": "groups lattice corrections shared",
        "gain_by_channel": "groups lattice",
        "gain_by_column": "groups lattice",
        "around_zero": "bins",
        "two_fills": "holes bins",
        "wide_counts": "holes bins",
        "smooth_single": "bins differences",
        "smooth_double": "bins differences",
        "grey_as_colour": "bins digits",
    }.items(),
)
def test_every_step_is_really_in_a_payload(name, expected, monkeypatch):
    spies = {step: mock.Mock(wraps=getattr(*place)) for step, place in _STEPS.items()}
    for step, spy in spies.items():
        monkeypatch.setattr(*_STEPS[step], spy)
    frozen.check(f"{name}.deep")
    assert [step for step, spy in spies.items() if spy.called] == expected.split()
