"""Runs a module in a process whose kernels check their bounds, on a baseline processor."""

import sys

from tests.formats import FUZZ_CASES
from tests.support import ROOT, run


def run_hardened(module, *arguments, cache):
    return run(
        *(sys.executable, "-m", module, *arguments),
        cwd=ROOT,
        timeout=900 + FUZZ_CASES,
        NUMBA_BOUNDSCHECK=1,
        NUMBA_CPU_NAME="generic",
        NUMBA_CACHE_DIR=cache,
    )
