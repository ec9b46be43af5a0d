import sys
import warnings
from typing import NamedTuple

import pytest

from lic_formats import cli


class Ran(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def lic(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, inside an empty folder."""
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["lic", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stopped:
            cli.main()
        return Ran(stopped.value.code or 0, *capsys.readouterr())

    return run
