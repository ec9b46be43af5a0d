"""Compiles a kernel with what numba and llvmlite document, for a numba whose insides have changed.

The code gives the same results. It is slower, as it counts references, and is never cached, as
numba's own cache misses a change in a helper's file.

Helpers may be registered with the private compiler already, and that cannot be undone. So what is
compiled here are copies, of the kernel and of all that it calls.
"""

import contextlib
import functools
import logging
import threading
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
from llvmlite import ir
from numba.extending import register_jitable

from lic_formats.toolkit._kernels import deferred

_lock = threading.RLock()
_replacements: dict[Callable[..., Any], Any] = {}
_owes_notice = True


def compiled(
    function: Callable[..., Any], kinds: tuple[Any, ...], cause: str
) -> Callable[..., Any]:
    """A dispatcher for these types alone: any that it compiled later would not wrap around."""
    global _owes_notice
    with _lock, deferred.jit_enabled(), _wrapping_sums():
        _check_that_sums_wrap()
        copy = _copy(function, lambda it: it)
        dispatcher: Callable[..., Any] = numba.njit([kinds], nogil=True, error_model="numpy")(copy)
    if _owes_notice:
        _owes_notice = False
        logging.getLogger("lic_formats").warning(
            "lic-formats: numba %s could not compile %s in the usual way, so each process compiles "
            "it anew, to slower code; upgrade lic-formats, or install an earlier numba (%s)",
            *(numba.__version__, function.__name__, cause.partition("\n")[0]),
        )
    return dispatcher


@contextlib.contextmanager
def _wrapping_sums() -> Iterator[None]:
    """Keep numba from telling LLVM that signed sums never overflow. That harms no other code."""

    def wrapping(usual: Any) -> Any:
        def emit(builder: Any, lhs: Any, rhs: Any, name: str = "", flags: Any = ()) -> Any:
            return usual(builder, lhs, rhs, name, [it for it in flags if it != "nsw"])

        return emit

    methods = {name: getattr(ir.IRBuilder, name) for name in ("add", "sub", "mul")}
    try:
        for name, method in methods.items():
            setattr(ir.IRBuilder, name, wrapping(method))
        yield
    finally:
        for name, method in methods.items():
            setattr(ir.IRBuilder, name, method)


@functools.cache
def _check_that_sums_wrap() -> None:
    if numba.njit(lambda number: number + 1 > number)(2**63 - 1):
        raise RuntimeError(
            f"with numba {numba.__version__}, kernels could write files that open nowhere else; "
            "upgrade lic-formats, or install an earlier numba"
        )


def _copy(function: Any, decorate: Callable[[Any], Any], stands_for: Any = None) -> Any:
    """A function that calls the replacements of what this one calls, itself included."""
    names, scope = set(_names(function.__code__)), dict(function.__globals__)
    cells = tuple(CellType() for _ in function.__closure__ or ())
    copy = FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    decorated = decorate(copy)
    if stands_for:
        _replacements[stands_for] = decorated
    scope.update({name: _replaced(scope[name], names) for name in names & scope.keys()})
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        cell.cell_contents = _replaced(original.cell_contents, names)
    return decorated


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that a function names."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _replaced(value: Any, names: set[str]) -> Any:
    if isinstance(value, ModuleType):
        return _replaced_module(value, names)
    if isinstance(value, deferred.StandIn):
        return value.original()
    function: Callable[..., Any]
    if isinstance(value, FunctionType) and value in deferred.helpers:
        function, decorator, inline = value, register_jitable, deferred.helpers[value]
    elif isinstance(value, deferred.Callee):
        function, decorator, inline = value.py_func, numba.njit, value.is_inlined
    else:
        return value
    decorate = decorator(forceinline=inline, error_model="numpy")
    return _replacements.get(value) or _copy(function, decorate, stands_for=value)


def _replaced_module(module: ModuleType, names: set[str]) -> ModuleType:
    members = vars(module)
    # Without its own name, lest two modules that name each other be followed for ever.
    new = {name: _replaced(members[name], names - {name}) for name in names & members.keys()}
    if all(it is members[name] for name, it in new.items()):
        return module
    copy = ModuleType(module.__name__)
    vars(copy).update(members | new)
    return copy
