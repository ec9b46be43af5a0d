"""Runs that share a folder."""

import os

import lic_formats
from lic_formats.conversion.context import TEMPORARY_TAG, JobContext
from lic_formats.files import partial_name
from tests.cli.folders import picture


def test_a_run_removes_only_the_unfinished_files_of_runs_that_have_ended(tmp_path):
    picture(tmp_path / "in" / "a.png")
    destination, context = str(tmp_path / "out" / "slow.lic"), JobContext()
    with context.temporary_file(destination) as unfinished:
        left = partial_name(destination, TEMPORARY_TAG)
        open(left, "x").close()
        for path in left, unfinished.name:
            os.utime(path, (1e9, 1e9))
        lic_formats.convert(tmp_path / "in", tmp_path / "out", effort="fast")
        context.commit(unfinished, destination, os.stat(tmp_path / "in" / "a.png"), False)
    assert sorted(os.listdir(tmp_path / "out")) == ["a.lic", "slow.lic"]
