"""The decorators that compile code with numba.

Compiled code allocates nothing: Python makes the arrays and passes them in. That lets numba drop
its reference counting, which otherwise costs more than the arithmetic whenever a helper takes an
array, and it keeps compiling short. Views (``plane[y]``, ``row[1:]``) and ``row[:] = 0`` work, but
a view cannot be returned.
"""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast

from numpy.typing import NDArray

from lic_formats.toolkit._kernels import deferred
from lic_formats.toolkit._kernels.kernel import Kernel
from lic_formats.toolkit._kernels.lookup import compilations as compilations

__all__ = ["Array", "Float", "Int", "helper", "kernel", "routine"]

Array: TypeAlias = NDArray[Any]
#: Scalars in compiled code, where Python's numbers and numpy's are the same thing.
Int: TypeAlias = Any
Float: TypeAlias = Any

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile a function that Python calls. It releases the GIL and is cached on disk.

    It is compiled anew for each dtype, and for read-only and strided arrays. If it takes only
    arrays, records, numbers and tuples of them, and returns numbers or nothing, then a process
    that finds its code on disk never imports numba.

    It runs in the default floating-point state, and as machine code even under NUMBA_DISABLE_JIT.
    Its attribute ``py_func`` is the function as Python.
    """
    return cast("Callable[_Arguments, _Result]", Kernel(function))


def helper(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let compiled code call a function, and inline it there. From Python it runs as Python."""
    _add_helper(function, inline=True)
    return function


def routine(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Like `helper`, without forced inlining: for steps that are long or seldom taken."""
    _add_helper(function, inline=False)
    return function


def _add_helper(function: Callable[..., Any], inline: bool) -> None:
    deferred.helpers[function] = inline
    deferred.when_compiling(lambda: _register(function, inline))


def _register(function: Callable[..., Any], inline: bool) -> None:
    try:
        from lic_formats.toolkit._kernels.compiler import register_helper
    except Exception:  # Kernels fall back. This is for a program's own ``njit``.
        from numba.extending import register_jitable

        register_jitable(function)
    else:
        register_helper(function, inline)
