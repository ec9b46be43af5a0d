"""Kernels give the same results whatever a new numba changes inside, and under DISABLE_JIT."""

import ast
import contextlib

import numba
import pytest

from lic_formats.toolkit._kernels import fallback
from tests.support import ROOT, run_python

KERNELS = """
    import logging, sys
    logging.basicConfig(stream=sys.stdout, format="%(message)s")
    import numpy as np
    from lic_formats.toolkit import lanes, symbols
    from lic_formats.toolkit._kernels import lookup
    from lic_formats.toolkit.jit import helper, kernel, routine
    from lic_formats.toolkit.lanes import total
    lookup.owes_notice = False

    @helper
    def grows(number):
        return number + 1 > number

    @routine
    def summed(values):
        return total(lanes.load(values, 0, 4) * 2)

    @kernel
    def halved(number):
        return number / 2

    @kernel
    def everything(values, number, _):
        if not number:
            raise ValueError("zero")
        return grows(number), number + 1 > number, summed(values), halved(1), symbols.bit_length(9)

    for last in None, b"through numba":
        print(everything(np.arange(4), 2**63 - 1, last))
    try:
        everything(np.arange(4), 0, None)
    except ValueError as error:
        print(error)
"""
RESULTS = ["(False, False, 12, 0.5, 4)"] * 2 + ["zero"]

#: Each breaks what we use of numba's insides, and leaves numba itself working.
BREAKAGES = {
    "a module has moved": """
    import numba, sys
    numba.njit(lambda: 0)()
    sys.modules["numba.core.compiler_lock"] = None
    """,
    "a method has another signature": """
    from numba.core.codegen import JITCodeLibrary
    made = JITCodeLibrary.__init__
    JITCodeLibrary.__init__ = lambda it, *rest: made(it, *rest[: 2 * (type(it) is JITCodeLibrary)])
    """,
    "our library is passed over": """
    from numba.core.compiler import Compiler
    usual = Compiler.compile_extra
    def compile_extra(self, function):
        self.state.library = None
        return usual(self, function)
    Compiler.compile_extra = compile_extra
    """,
}


@pytest.mark.parametrize("breakage", ["a module has moved", "our library is passed over"])
def test_the_fallback_gives_the_same_results_and_says_why_it_runs(breakage):
    notice, *results = run_python(BREAKAGES[breakage] + KERNELS).split("\n")
    assert results == RESULTS
    assert "could not compile everything in the usual way" in notice


@pytest.mark.parametrize("breakage", ["", "a method has another signature"])
def test_kernels_are_compiled_even_if_the_jit_is_disabled(breakage):
    still_disabled = """
    import numba
    print(numba.njit(len_of := lambda it: len(it)) is len_of)
    """
    program = BREAKAGES.get(breakage, "") + KERNELS + still_disabled
    found = run_python(program, NUMBA_DISABLE_JIT=1).split("\n")
    assert found[bool(breakage) :] == [*RESULTS, "True"]


def test_a_numba_whose_sums_do_not_wrap_is_refused(monkeypatch):
    monkeypatch.setattr(fallback, "_wrapping_sums", contextlib.nullcontext)
    fallback._check_that_sums_wrap.cache_clear()
    with pytest.raises(RuntimeError, match="open nowhere else"):
        fallback.compiled(lambda number: number, (numba.int64,), "")


def test_the_fallback_and_the_lanes_import_public_names_alone():
    toolkit = ROOT / "lic_formats" / "toolkit"
    imported = set()
    for path in toolkit / "_kernels" / "fallback.py", *toolkit.glob("lanes/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                imported.update(f"{node.module}.{it.name}" for it in node.names)
            elif isinstance(node, ast.Import):
                imported.update(it.name for it in node.names)
    insides = ("numba.", "llvmlite.", "lic_formats.toolkit._kernels.")
    assert {".".join(it.split(".")[:2]) for it in imported if it.startswith(insides[:2])} == {
        *("numba.extending", "numba.types", "llvmlite.ir")
    }
    assert {it.split(".")[3] for it in imported if it.startswith(insides[2])} == {"deferred"}
