"""A kernel computes in the default floating-point state, and leaves the caller's as it was."""

import numpy as np
import pytest
from llvmlite import binding

from lic_formats.toolkit._kernels import float_control
from lic_formats.toolkit.jit import kernel
from tests.float_states import STATES, can_trap, disturbed, needs_control
from tests.support import ROOT, run_python

EXPECTED = (1.0, 1.0, 5e-324, 1 / 3, 2**0.5)


def sums(one, tiny, denormal, fail, _):
    if fail:
        raise ValueError("failed")
    return one + tiny, one - tiny, denormal * one, 1 / 3, np.sqrt(2.0)


@needs_control
@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("last", [None, b"through numba"])
def test_compiling_calling_and_raising(state, last):
    compiled = kernel(sums)
    compiled._store = None
    tiny = 2.0**-60
    with disturbed(state):
        found = [compiled(1.0, tiny, 5e-324, False, last) for _ in range(2)]
        with pytest.raises(ValueError, match="failed"):
            compiled(1.0, tiny, 5e-324, True, last)
    assert found == [EXPECTED] * 2
    assert bool(compiled._direct_calls) == (last is None)


@can_trap
def test_no_exception_traps():
    program = """
        from lic_formats.toolkit.jit import kernel
        from tests.float_states import disturbed
        divided = kernel(lambda number: (number / 0.0, (number - 1.0) / 0.0))
        with disturbed("trapping"):
            found = divided(1.0), divided(1.0)
        print(found)
    """
    assert run_python(program, cwd=ROOT) == "((inf, nan), (inf, nan))"


@pytest.mark.parametrize(
    ("triple", "instruction"),
    [
        ("x86_64-unknown-linux-gnu", "ldmxcsr"),
        ("x86_64-pc-windows-msvc-elf", "ldmxcsr"),
        ("aarch64-unknown-linux-gnu", "msr\tFPCR"),
        ("arm64-apple-macosx11.0.0", "msr\tFPCR"),
    ],
)
def test_each_target_gets_its_own_instructions(triple, instruction):
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    machine = binding.Target.from_triple(triple).create_target_machine()
    module = binding.parse_assembly(float_control.definitions(machine.triple))
    assert instruction in machine.emit_assembly(module)
