"""Makes `os.fork` wait for the tiles that other threads are decoding.

The first tile of a kind imports modules and may compile kernels, under locks of Python's and of
numba's. A child would inherit those held, by a thread that it lacks, and hang at its first read.
"""

import os
import threading
import time
from collections.abc import Callable
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

#: In seconds. A decoder may itself be waiting for a lock of the thread that forks.
_LONGEST_WAIT = 60
_PAUSE = 0.001

_gate = threading.RLock()
_busy_threads: set[int] = set()


def between_forks(
    function: Callable[_Arguments, _Result],
    *arguments: _Arguments.args,
    **keywords: _Arguments.kwargs,
) -> _Result:
    """Call a function that no other thread's fork interrupts. It must not wait for a stream."""
    if (thread := threading.get_ident()) in _busy_threads:
        return function(*arguments, **keywords)
    try:
        with _gate:
            _busy_threads.add(thread)
        return function(*arguments, **keywords)
    finally:
        _busy_threads.discard(thread)


def _close_gate() -> None:
    _busy_threads.discard(threading.get_ident())  # A plugin's decoder may fork.
    _gate.acquire()
    deadline = time.monotonic() + _LONGEST_WAIT
    while _busy_threads and time.monotonic() < deadline:
        time.sleep(_PAUSE)


def _renew_gate() -> None:
    global _gate
    _gate = threading.RLock()
    _busy_threads.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_close_gate, after_in_parent=lambda: _gate.release(), after_in_child=_renew_gate
    )
