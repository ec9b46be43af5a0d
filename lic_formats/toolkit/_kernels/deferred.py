"""What numba must be told, held back until something is to be compiled.

numba calls `release` through an entry point, so helpers and lanes work in anyone's ``njit`` too.
"""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

#: Each function that compiled code may call, and whether it is inlined there.
helpers: dict[Callable[..., Any], bool] = {}
_waiting: list[Callable[[], object]] = []

_switch = threading.Lock()
#: numba's DISABLE_JIT as each compilation under way found it. The first is the program's.
_settings: list[int] = []


class Callee:
    """A kernel, as compiled code that calls it sees it."""

    py_func: Callable[..., Any]
    is_inlined: bool


class StandIn:
    """An intrinsic's name that can be imported without numba, which defines the real one."""

    def __init__(self, name: str, original: Callable[[], Any]) -> None:
        self.__name__, self.original = name, original

    def __call__(self, *_: Any) -> NoReturn:
        raise NotImplementedError(f"lanes.{self.__name__} exists only inside compiled code")

    @property
    def _numba_type_(self) -> Any:
        """What numba asks of a global that it does not know."""
        from numba.core.registry import cpu_target

        operation = self.original()
        cpu_target.typing_context.refresh()
        return cpu_target.typing_context.resolve_value_type(operation)


def when_compiling(registration: Callable[[], object]) -> None:
    _waiting.append(registration)
    if "numba" in sys.modules:
        release()


def release() -> None:
    """Whatever a numba refuses here, precompiled code and the `fallback` still run."""
    try:
        from numba.core.compiler_lock import global_compiler_lock as lock
    except ImportError:
        lock = contextlib.nullcontext()
    with lock:
        while _waiting:
            with contextlib.suppress(Exception):
                _waiting.pop(0)()


@contextlib.contextmanager
def jit_enabled() -> Iterator[None]:
    """Set NUMBA_DISABLE_JIT aside. As Python, a kernel has no vectors, and its sums do not wrap."""
    from numba import config

    with _switch:
        # Compiling would read a changed environment, and so undo this.
        getattr(config, "reload_config", lambda: None)()
        _settings.append(config.DISABLE_JIT)
        config.DISABLE_JIT = 0
    try:
        yield
    finally:
        with _switch:
            config.DISABLE_JIT = _settings.pop()
