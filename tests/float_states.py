"""Floating-point states that a library may leave a thread in, set as such a library would."""

import contextlib
import ctypes
import platform
import struct
import sys

import pytest

#: For each processor, where Linux's fenv_t has the control register, and the bits to flip in it.
_CONTROL = {
    "x86_64": (28, {"upward": 0x4000, "downward": 0x2000, "flushing": 0x8040, "trapping": 0x680}),
    "aarch64": (0, {"upward": 0x400000, "downward": 0x800000, "flushing": 0x1000000}),
}
_OFFSET, _BITS = _CONTROL.get(platform.machine(), (0, {})) if sys.platform == "linux" else (0, {})
_RAISED = 0x3F
#: All but "trapping", under which a test's own arithmetic could end the process.
STATES = [it for it in _BITS if it != "trapping"]
needs_control = pytest.mark.skipif(not _BITS, reason="the tests know Linux's fenv_t alone")
can_trap = pytest.mark.skipif("trapping" not in _BITS, reason="the processor cannot trap")


def _environment():
    environment = ctypes.create_string_buffer(64)
    ctypes.CDLL(None).fegetenv(environment)
    return environment


def control_register():
    return struct.unpack_from("I", _environment(), _OFFSET)[0] & ~_RAISED


@contextlib.contextmanager
def disturbed(state):
    """Run a block in a state, and check that the block leaves it so."""
    before, environment = _environment(), _environment()
    wanted = control_register() ^ _BITS[state]
    struct.pack_into("I", environment, _OFFSET, wanted)
    ctypes.CDLL(None).fesetenv(environment)
    try:
        yield
        found = control_register()
    finally:
        ctypes.CDLL(None).fesetenv(before)
    assert found == wanted
