"""Gives a codec what it needs of its thread, whatever the program around it has done to that.

A library may change the rounding mode, flush denormals to zero or unmask exceptions, and leave it
so. A model would then compute other numbers than its decoder elsewhere. And a thread's stack may
be too small for an import, or for the compiler.
"""

import contextvars
import ctypes
import functools
import importlib
import os
import sys
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

from lic_formats.errors import UsageError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_CODEC_STACK = 128 << 10
_AMPLE_STACK = 16 << 20


def in_default_state(
    function: Callable[_Arguments, _Result], stack: int = _CODEC_STACK
) -> Callable[_Arguments, _Result]:
    """Let a function run in the floating-point state that a process starts with.

    The caller's state is put back. If the thread has fewer than `stack` bytes of stack, it waits
    while another runs the function.
    """

    @functools.wraps(function)
    def run(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        if _this_thread.stack < stack:
            return _on_ample_stack(functools.partial(run, *arguments, **keywords))
        saved = _floats.get()
        try:
            _floats.set(_floats.default)
            return function(*arguments, **keywords)
        finally:
            _floats.set(saved)

    return run


def imported(name: str) -> ModuleType:
    """Import a module that imports many more of ours, one within the other."""
    return in_default_state(importlib.import_module)(name)


class _PosixFloats:
    """C's ``fenv_t``. The GIL is kept, since getting it back may take a thread milliseconds."""

    _Room = ctypes.c_uint64 * 16
    #: FE_DFL_ENV is such a constant on macOS and the BSDs. On Linux it is the address -1.
    _DEFAULTS = ("_FE_DFL_ENV", "__fe_dfl_env")

    def __init__(self) -> None:
        library = ctypes.PyDLL(None)
        if not hasattr(library, "fegetenv"):
            library = ctypes.PyDLL("libm.so.6")
        self._get, self.set = library.fegetenv, library.fesetenv
        constant: Any = next((library[it] for it in self._DEFAULTS if hasattr(library, it)), -1)
        self.default = ctypes.cast(constant, ctypes.c_void_p)

    def get(self) -> Any:
        self._get(state := self._Room())
        return state


class _WindowsFloats:
    """The control word of ``float.h``, which is the same on every processor."""

    _EXCEPTIONS, _ROUNDING, _DENORMALS = 0x0008001F, 0x00000300, 0x03000000
    default = _EXCEPTIONS

    def __init__(self) -> None:
        self._control = ctypes.PyDLL("ucrtbase")._control87

    def get(self) -> Any:
        return self._control(0, 0)

    def set(self, state: Any) -> None:
        self._control(state, self._EXCEPTIONS | self._ROUNDING | self._DENORMALS)


_floats = _WindowsFloats() if sys.platform == "win32" else _PosixFloats()


class _ThisThread(threading.local):
    def __init__(self) -> None:
        is_main = threading.get_ident() == threading.main_thread().ident
        self.stack = _AMPLE_STACK if is_main else _stack_size() or _AMPLE_STACK


def _stack_size() -> int:
    """This thread's, or 0 where the system does not tell."""
    size = ctypes.c_size_t()
    if sys.platform == "win32":
        lowest = ctypes.c_size_t()
        limits = ctypes.WinDLL("kernel32").GetCurrentThreadStackLimits
        limits(ctypes.byref(lowest), ctypes.byref(size))
        return size.value - lowest.value
    library, thread = ctypes.PyDLL(None), ctypes.c_void_p(threading.get_ident())
    if hasattr(library, "pthread_get_stacksize_np"):
        library.pthread_get_stacksize_np.restype = ctypes.c_size_t
        return int(library.pthread_get_stacksize_np(thread))
    attributes = (ctypes.c_uint64 * 32)()
    if hasattr(library, "pthread_getattr_np") and not library.pthread_getattr_np(
        thread, attributes
    ):
        library.pthread_attr_getstacksize(attributes, ctypes.byref(size))
        library.pthread_attr_destroy(attributes)
    return size.value


_this_thread = _ThisThread()
#: By process, so that no child of a fork finds its lock held.
_starting: dict[int, threading.Lock] = {}


def _on_ample_stack(task: Callable[[], _Result]) -> _Result:
    results: list[_Result] = []
    errors: list[BaseException] = []

    def work() -> None:
        _this_thread.stack = _AMPLE_STACK
        try:
            results.append(task())
        except BaseException as error:
            errors.append(error)

    name = threading.current_thread().name
    thread = threading.Thread(None, contextvars.copy_context().run, name, (work,))
    # Python sets the size for all threads to come, and for none alone.
    with _starting.setdefault(os.getpid(), threading.Lock()):
        usual = threading.stack_size(_AMPLE_STACK)
        try:
            thread.start()
        except RuntimeError as error:
            raise UsageError(
                f"this thread's stack of {_this_thread.stack >> 10} KiB is too small, and no other "
                "thread can be started; give threading.stack_size at least 1 MiB"
            ) from error
        finally:
            threading.stack_size(usual)
    thread.join()
    if errors:
        raise errors.pop()
    return results[0]
