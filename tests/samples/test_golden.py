from unittest import mock

import pytest

from lic_formats.samples.wide import (
    bins,
    codes,
    dictionary,
    exceptions,
    groups,
    masking,
    scale_offset,
)
from tests.samples import frozen

_STAGES = {
    "masking": (masking, "restore"),
    "groups": (groups, "part"),
    "dictionary": (dictionary, "undo"),
    "scale_offset": (scale_offset, "undo"),
    "corrections": (scale_offset, "decode_numbers"),
    "shared": (scale_offset, "histogram"),
    "bins": (bins, "join"),
    "differences": (codes, "_half"),
    "digits": (codes, "_reflected"),
    "exceptions": (exceptions, "restore"),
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
        "ids": "dictionary",
        "curve": "dictionary",
        "decimals": "scale_offset bins",
        "scaled": "scale_offset corrections shared",
        "scaled_with_holes": "masking scale_offset corrections shared",
        "scaled_finely": "scale_offset corrections",
        "gain_by_slice": "groups scale_offset corrections shared",
        "gain_by_channel": "groups scale_offset",
        "gain_by_column": "groups scale_offset",
        "around_zero": "bins",
        "two_fills": "masking bins",
        "wide_counts": "masking bins",
        "smooth_single": "bins differences",
        "smooth_double": "bins differences",
        "grey_as_colour": "bins digits",
        "except_halves": "bins exceptions",
        "except_singles": "bins exceptions",
        "except_steps": "exceptions",
        "except_gains": "masking groups scale_offset exceptions",
    }.items(),
)
def test_every_stage_is_really_in_a_payload(name, expected, monkeypatch):
    spies = {stage: mock.Mock(wraps=getattr(*function)) for stage, function in _STAGES.items()}
    for stage, spy in spies.items():
        monkeypatch.setattr(*_STAGES[stage], spy)
    frozen.check(f"{name}.deep")
    assert [stage for stage, spy in spies.items() if spy.called] == expected.split()
