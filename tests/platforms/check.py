"""Checks an installed wheel: ``python -P check.py PLATFORM WRITTEN [pytest's arguments]``.

PLATFORM is a name such as ``windows-x86-64``, and WRITTEN is what `written` made on Linux.
`.ci/windows`, `.ci/aarch64` and the GitHub workflow run this. On ARM Linux, ``macos-arm64`` runs
the code of the macOS wheel.
"""

import ctypes
import os
import sys
from pathlib import Path
from unittest import mock

import pytest

TESTS = Path(__file__).absolute().parent.parent
#: The tests that hold bitstreams to stored bytes, beside those in files that are named so.
_FROZEN = "light", "context_mixing", "wls", "replenishment", "corrections", "recipes"


@ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t)
def _memset_pattern16(target, pattern, length):
    """Only Apple's C library has this, and LLVM calls it there to fill an array."""
    ctypes.memmove(target, ctypes.string_at(pattern, 16) * (length // 16 + 1), length)


def stand_in_for_macos():
    """Let llvmlite load Mach-O objects here, and find C's functions by their names there."""
    import numpy  # noqa: F401
    from llvmlite import binding

    import lic_formats

    mac = os.uname_result(("Darwin", "", "", "", "arm64"))
    with mock.patch("sys.platform", "darwin"), mock.patch("os.uname", return_value=mac):
        import lic_formats.toolkit._kernels.processors  # noqa: F401
    from lic_formats.toolkit._kernels import linking

    library = {it: ctypes.CDLL(None)[it] for it in ("memset", "memcpy", "memmove", "bzero")}
    library["memset_pattern16"] = _memset_pattern16
    linking._libraries = lambda: [library]
    for name, function in library.items():
        binding.add_symbol(f"_{name}", ctypes.cast(function, ctypes.c_void_p).value)


def main(platform, written, *arguments):
    if (platform, sys.platform) == ("macos-arm64", "linux"):
        stand_in_for_macos()
    from lic_formats.precompiling.platforms import RELEASED
    from lic_formats.toolkit._kernels import lookup, processors

    assert RELEASED[platform][0] == processors.HOST, processors.HOST
    assert not Path(lookup.__file__).is_relative_to(TESTS.parent / "lic_formats"), "not the wheel"
    sys.path.append(str(TESTS.parent))  # Last, so that the install is what runs.
    os.environ["LIC_WRITTEN"] = written
    files = [*TESTS.glob("**/test*golden*.py"), TESTS / "platforms" / "as_installed.py"]
    for name in _FROZEN:
        (path,) = TESTS.glob(f"**/test_{name}.py")
        files.append(path)
    wanted = "as_installed or ((golden or frozen) and not bounds_checks)"
    if "LIC_EMULATED" in os.environ:  # Fuzzing the models that compute with floats takes minutes.
        wanted = f"({wanted}) and not test_damage"
    settings = "-c", str(TESTS / "platforms" / "check.ini"), "--rootdir", str(TESTS.parent)
    status = pytest.main([*map(str, files), *settings, "-k", wanted, *arguments])
    assert ("numba" in sys.modules, lookup.compilations()) == (False, 0), "a kernel was compiled"
    print(f"{platform}: numba was never imported")
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
