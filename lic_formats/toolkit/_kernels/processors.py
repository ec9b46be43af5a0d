"""The kinds of processor that code is compiled for, and which of them this one is.

x86-64 has four levels, each with the instructions of the one before. Elsewhere all code is for the
architecture's baseline, which on 64-bit ARM has its vectors.
"""

import contextlib
import functools
import os
import sys
from typing import Any, NamedTuple

import numpy as np

#: What each level adds, by LLVM's names.
_X86_LEVELS = {
    "x86-64": "",
    "x86-64-v2": "cx16 popcnt sahf sse3 ssse3 sse4.1 sse4.2",
    "x86-64-v3": "avx avx2 bmi bmi2 f16c fma lzcnt movbe",
    "x86-64-v4": "avx512f avx512bw avx512cd avx512dq avx512vl",
}
#: The level of nearly every x86-64 machine in use.
_COMMON_X86_LEVEL = "x86-64-v3"
#: Windows gets its own calling convention in an ELF object, which `linking` can read.
_TRIPLES = {
    ("linux", "x86-64"): "x86_64-unknown-linux-gnu",
    ("linux", "aarch64"): "aarch64-unknown-linux-gnu",
    ("win32", "x86-64"): "x86_64-pc-windows-msvc-elf",
    ("darwin", "arm64"): "arm64-apple-macosx11.0.0",
}


class Platform(NamedTuple):
    """An operating system, as `sys.platform` names it, and an architecture."""

    system: str
    architecture: str

    @property
    def triple(self) -> str | None:
        """LLVM's name for it, if its code can be made on any other."""
        return _TRIPLES.get(self)


def architecture() -> str:
    if hasattr(os, "uname"):
        machine = os.uname().machine
    else:  # The interpreter's own, also where Windows emulates it: "[MSC v.1944 64 bit (AMD64)]"
        machine = sys.version.rpartition("(")[2].partition(")")[0].lower()
    if sys.maxsize < 2**32:
        return f"{machine}-32"
    return "x86-64" if machine in ("x86_64", "amd64") else machine


HOST = Platform(sys.platform, architecture())


class Target(NamedTuple):
    """All settings that change the code."""

    processor: str
    features: str = ""
    bounds_checks: bool = False
    optimisation: int = 3
    platform: Platform = HOST


def runnable() -> list[Target]:
    """The targets whose code may run here, best first. New code is compiled for the first."""
    checks = bool(_numba_setting("BOUNDSCHECK", int, 0))
    optimisation = _numba_setting("OPT", int, 3)
    features = _numba_setting("CPU_FEATURES", str, "")
    if name := _numba_setting("CPU_NAME", str, ""):
        return [Target(name, features, checks, optimisation)]
    return [Target(level, features, checks, optimisation) for level in _levels()]


def shipped() -> list[Target]:
    """The targets that a wheel built here gets code for: this processor's, and the common one."""
    others = [_COMMON_X86_LEVEL] if HOST.architecture == "x86-64" else []
    return [Target(level) for level in dict.fromkeys([_levels()[0], *others])]


def _numba_setting(name: str, kind: type, default: int | str) -> Any:
    if config := getattr(sys.modules.get("numba"), "config", None):
        value = getattr(config, name)
    else:
        value = os.environ.get(f"NUMBA_{name}")
    with contextlib.suppress(ValueError):
        return default if value is None else kind(value)
    return default


@functools.cache
def _levels() -> list[str]:
    if HOST.architecture != "x86-64":
        return ["generic"]
    levels: list[str] = []
    for level, needed in _X86_LEVELS.items():
        if level == "x86-64-v3" and os.environ.get("NUMBA_ENABLE_AVX") == "0":
            break
        if needed and not _has(level, needed.split()):
            break
        levels.insert(0, level)
    return levels


def _has(level: str, features: list[str]) -> bool:
    """numpy has asked the processor already, and from 2.4 on knows the levels."""
    known = getattr(getattr(np._core, "_multiarray_umath", None), "__cpu_features__", {})  # type: ignore[attr-defined]
    if (answer := known.get(f"X86_V{level[-1]}")) is not None:
        return bool(answer)
    from llvmlite import binding

    found = binding.get_host_cpu_features()
    return all(found.get(feature) for feature in features)
