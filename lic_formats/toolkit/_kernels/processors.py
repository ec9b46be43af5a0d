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


class Target(NamedTuple):
    """All settings that change the code."""

    processor: str
    features: str = ""
    bounds_checks: bool = False
    optimisation: int = 3


@functools.cache
def architecture() -> str:
    machine = os.uname().machine if hasattr(os, "uname") else sys.version
    if sys.maxsize < 2**32:
        return f"{machine}-32"
    return "x86-64" if machine == "x86_64" or "(AMD64)" in machine else machine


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
    others = [_COMMON_X86_LEVEL] if architecture() == "x86-64" else []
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
    if architecture() != "x86-64":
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
