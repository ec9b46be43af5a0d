"""What Python calls in place of a kernel's source."""

import ctypes
import functools
import os
import struct
import sys
from array import array
from collections.abc import Callable
from typing import Any

from lic_formats.toolkit._kernels import lookup
from lic_formats.toolkit._kernels.arguments import (
    MOST_RESULTS,
    UnpassableError,
    flatten,
    signature,
)
from lic_formats.toolkit._kernels.linking import LinkError, link
from lic_formats.toolkit._kernels.store import KernelStore

_Entry = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
_ROOM_FOR_RESULTS = [0] * MOST_RESULTS
#: A truth value is the lowest byte of its word.
_TRUTH = b"?7x" if sys.byteorder == "little" else b"7x?"


class Kernel:
    """A function that runs as machine code, which is found or made for each signature."""

    def __init__(self, function: Callable[..., Any], inline: bool = False) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self._inline = inline
        self._store = KernelStore.of(function)
        self._argument_count = function.__code__.co_argcount
        self._by_key: dict[tuple[Any, ...], _Code | None] = {}
        self._by_signature: dict[str, _Code | None] = {}

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        key: list[Any] = []
        numbers: list[int] = []
        alive: list[Any] = []
        try:
            if keywords or len(arguments) != self._argument_count:
                arguments, keywords = self._in_order(arguments, keywords), {}
            flatten(arguments, key, numbers, alive)
            words = array("q", numbers + _ROOM_FOR_RESULTS)
        except (UnpassableError, OverflowError):
            code = None
        else:
            code = self._by_key.get(tuple(key)) or self._find(tuple(key), arguments)
        if code is None:
            return self._dispatcher(*arguments, **keywords)
        if code.entry(words.buffer_info()[0]):
            raise _exception(words[0], words[1])
        return code.result(words)

    def forget(self) -> None:
        """Look for each signature's code anew."""
        self._by_key.clear()
        self._by_signature.clear()

    def _in_order(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[Any, ...]:
        import inspect

        bound = inspect.signature(self.py_func).bind(*arguments, **keywords)
        bound.apply_defaults()
        if len(bound.arguments) != self._argument_count:
            raise UnpassableError("a varying number of arguments")
        return bound.args

    def _find(self, key: tuple[Any, ...], arguments: tuple[Any, ...]) -> "_Code | None":
        name = signature(arguments)
        if name not in self._by_signature:
            self._by_signature[name] = self._load(name, arguments)
        code = self._by_key[key] = self._by_signature[name]
        return code

    def _load(self, name: str, arguments: tuple[Any, ...]) -> "_Code | None":
        if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
            return None
        content = lookup.code_for(lookup.Request(self.py_func, self._store, name, arguments))
        try:
            return None if content == lookup.DISPATCHED else _Code(content)
        except LinkError:
            return None

    @functools.cached_property
    def _dispatcher(self) -> Any:
        from lic_formats.toolkit._kernels.dispatching import dispatcher

        return dispatcher(self.py_func, self._store, self._inline)

    @property
    def _numba_type_(self) -> Any:
        """What numba asks when compiled code calls this kernel."""
        return self._dispatcher._numba_type_

    def __getattr__(self, name: str) -> Any:
        """A dispatcher's ways to look inside, such as `inspect_types`."""
        if name.startswith("_") or not hasattr(self._dispatcher, name):
            raise AttributeError(name)
        return getattr(self._dispatcher, name)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


class _Code:
    """A kernel's code for one signature, in memory."""

    def __init__(self, content: bytes) -> None:
        layout, _, object_file = content.partition(b"\n")
        self.entry = _Entry(link(object_file))
        self._is_tuple = layout.startswith(b"(")
        self._numbers = struct.Struct(layout.strip(b"()").replace(b"?", _TRUTH))

    def result(self, words: "array[int]") -> Any:
        parts = self._numbers.unpack_from(words)
        return parts if self._is_tuple else parts[0] if parts else None


def _exception(address: int, length: int) -> BaseException:
    """numba keeps what compiled code raises as a pickled constant in that code."""
    import pickle

    kind, arguments, *_ = pickle.loads(ctypes.string_at(address, length))
    error: BaseException = kind(*arguments or ())
    return error
