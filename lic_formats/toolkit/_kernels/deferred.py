"""Registrations with numba, held back until something is to be compiled.

numba calls `release` through an entry point, so helpers and lanes work in anyone's ``njit`` too.
"""

import sys
from collections.abc import Callable

_waiting: list[Callable[[], object]] = []


def when_compiling(registration: Callable[[], object]) -> None:
    _waiting.append(registration)
    if "numba" in sys.modules:
        release()


def release() -> None:
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock:
        while _waiting:
            _waiting.pop(0)()
