import os
import sys

import pytest

from tests.support import ROOT, run

RUNS = int(os.environ.get("LIC_SOAK_RUNS", "40"))


@pytest.mark.skipif(os.name != "posix", reason="it forks and sends signals")
def test_no_mishap_loses_an_accepted_slice(tmp_path):
    said = run(sys.executable, "-m", "tests.arrays.soak", tmp_path, RUNS, cwd=ROOT, timeout=None)
    print(said)
    assert said.startswith(f"0 lost in {RUNS} runs"), said
