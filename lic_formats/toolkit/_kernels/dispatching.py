"""numba's own dispatcher, for kernels that take, return or do what `entry` cannot pass on.

numba's cache will not do for a codec. It keeps running old code when a helper in another file
changes, and fails on a damaged or unwritable folder. So the dispatcher uses `store` too.
"""

import pickle
import sys
from collections.abc import Callable
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from lic_formats.toolkit._kernels import deferred
from lic_formats.toolkit._kernels.compiler import OPTIONS, Pipeline
from lic_formats.toolkit._kernels.store import KernelStore


def dispatcher(function: Callable[..., Any], kernel_store: KernelStore | None, inline: bool) -> Any:
    deferred.release()
    with deferred.jit_enabled():
        jit = numba.njit(nogil=True, forceinline=inline, pipeline_class=Pipeline, **OPTIONS)
        jitted = jit(function)
    if kernel_store:
        jitted._cache = _Cache(kernel_store)
    return jitted


def compiled(jitted: Callable[..., Any], kinds: tuple[Any, ...]) -> Callable[..., Any]:
    """Compile ahead of the call, so that no error of the kernel's passes for the compiler's."""
    with deferred.jit_enabled():
        jitted.compile(kinds)  # type: ignore[attr-defined]
    return jitted


class _Cache(NullCache):  # type: ignore[misc]
    def __init__(self, kernel_store: KernelStore) -> None:
        self._store = kernel_store

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        content = self._store.cached(self._file_name(sig, target_context.codegen()))
        if content is None:
            return None
        target_context.refresh()
        return CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, sig: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            self._store.cache(self._file_name(sig, result.codegen), dumps(result._reduce()))

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = (sys.version, numba.__version__, llvmlite.__version__)
        target = (codegen.magic_tuple(), bool(numba.config.BOUNDSCHECK), int(numba.config.OPT))
        return self._store.file_name([str(argument) for argument in signature], versions, target)
