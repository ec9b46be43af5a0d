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
from lic_formats.toolkit._kernels.store import Shelf


def dispatcher(function: Callable[..., Any], shelf: Shelf | None, inline: bool) -> Any:
    deferred.release()
    compiled = numba.njit(nogil=True, forceinline=inline, pipeline_class=Pipeline, **OPTIONS)(
        function
    )
    if shelf:
        compiled._cache = _Cache(shelf)
    return compiled


class _Cache(NullCache):  # type: ignore[misc]
    def __init__(self, shelf: Shelf) -> None:
        self._shelf = shelf

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        content = self._shelf.cached(self._file_name(sig, target_context.codegen()))
        if content is None:
            return None
        target_context.refresh()
        return CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, sig: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            self._shelf.cache(self._file_name(sig, result.codegen), dumps(result._reduce()))

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = (sys.version, numba.__version__, llvmlite.__version__)
        target = (codegen.magic_tuple(), bool(numba.config.BOUNDSCHECK), int(numba.config.OPT))
        return self._shelf.file_name([str(argument) for argument in signature], versions, target)
