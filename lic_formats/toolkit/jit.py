"""The decorators that compile code with numba.

Compiled code allocates nothing: Python makes the arrays and passes them in. That lets numba drop
its reference counting, which otherwise costs more than the arithmetic whenever a helper takes an
array, and it keeps compiling short. Views (``plane[y]``, ``row[1:]``) and ``row[:] = 0`` work, but
a view cannot be returned.
"""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast

import numba
from numba.extending import register_jitable
from numpy.typing import NDArray

from lic_formats.toolkit._cache import KernelCache

__all__ = ["Array", "Float", "Int", "helper", "kernel", "routine"]

Array: TypeAlias = NDArray[Any]
#: Scalars in compiled code, where Python's numbers and numpy's are the same thing.
Int: TypeAlias = Any
Float: TypeAlias = Any

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile a function that Python calls. It releases the GIL and is cached on disk.

    It is compiled anew for each dtype, and for read-only and strided arrays.
    """
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    # A closure's code depends on values that no source file shows.
    if function.__closure__ is None:
        compiled._cache = KernelCache(function)
    return cast("Callable[_Arguments, _Result]", compiled)


def helper(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let compiled code call a function, and inline it there. From Python it runs as Python."""
    register_jitable(forceinline=True, **_OPTIONS)(function)
    return function


def routine(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Like `helper`, without forced inlining: for steps that are long or seldom taken."""
    register_jitable(**_OPTIONS)(function)
    return function
