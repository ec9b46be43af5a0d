"""What Python calls in place of a kernel's source.

The first of these that works runs it:

1. Its own object file, which `lookup` finds or has compiled.
2. numba's dispatcher with our cache, for what `entry` cannot pass on.
3. The `fallback`, since compiling for either needs numba's private interface.
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

from lic_formats.thread_state import in_default_state
from lic_formats.toolkit._kernels import lookup
from lic_formats.toolkit._kernels.arguments import UnpassableError, flatten, signature
from lic_formats.toolkit._kernels.calling import DirectCall, MachineCode, knows_arrays
from lic_formats.toolkit._kernels.deferred import Callee
from lic_formats.toolkit._kernels.linking import LinkError
from lic_formats.toolkit._kernels.store import KernelStore

#: A call tries so many forms of arguments in machine code, before Python looks at them.
_MOST_DIRECT_CALLS = 16
_VARYING_ARGUMENTS = 0x4  # inspect.CO_VARARGS
_with_stack_to_compile = functools.partial(in_default_state, stack=1 << 20)


class Kernel(Callee):
    """A function that runs as machine code, which is found or made for each signature."""

    #: A wheel's build turns this off: there a failure to compile must be an error.
    falls_back: ClassVar[bool] = True

    def __init__(self, function: Callable[..., Any], inline: bool = False) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self.is_inlined = inline
        self._store = KernelStore.of(function)
        code = function.__code__
        is_plain = not (code.co_flags & _VARYING_ARGUMENTS or code.co_kwonlyargcount)
        self._argument_count = code.co_argcount if is_plain else None
        self._direct_calls: tuple[DirectCall, ...] = ()
        self._by_key: dict[tuple[Any, ...], MachineCode | Callable[..., Any]] = {}
        self._by_signature: dict[str, MachineCode | None] = {}
        self._by_numba_types: dict[tuple[Any, ...], Callable[..., Any]] = {}

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        if not keywords:
            for call in self._direct_calls:
                if (result := call(arguments)) is not NotImplemented:
                    return result
        return self._call_by_signature(arguments, keywords)

    def forget(self) -> None:
        """Look for each signature's code anew."""
        self._direct_calls = ()
        self._by_key.clear()
        self._by_signature.clear()

    @in_default_state
    def _call_by_signature(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        values = arguments
        if keywords or len(arguments) != self._argument_count:
            bound = self._parameters.bind(*arguments, **keywords)
            bound.apply_defaults()
            values, arguments, keywords = tuple(bound.arguments.values()), bound.args, bound.kwargs
        key: list[Any] = []
        words: list[int] = []
        alive: list[Any] = []
        try:
            if self._argument_count is None:
                raise UnpassableError("a varying number of arguments")
            flatten(values, key, words, alive)
        except UnpassableError:
            code: MachineCode | Callable[..., Any] = self._through_numba(values)
        else:
            code = self._by_key.get(tuple(key)) or self._find(tuple(key), values)
        if not isinstance(code, MachineCode):
            return code(*arguments, **keywords)
        if call := code.direct_call(values):
            others = (it for it in self._direct_calls if it is not call)
            self._direct_calls = (call, *others)[:_MOST_DIRECT_CALLS]
        return code.run(words)

    @_with_stack_to_compile
    def _find(
        self, key: tuple[Any, ...], values: tuple[Any, ...]
    ) -> MachineCode | Callable[..., Any]:
        name = signature(values)
        if name not in self._by_signature:
            self._by_signature[name] = self._load(name, values)
        code = self._by_key[key] = self._by_signature[name] or self._through_numba(values)
        return code

    def _load(self, name: str, values: tuple[Any, ...]) -> MachineCode | None:
        if not knows_arrays():
            return None
        try:
            content = lookup.code_for(lookup.Request(self.py_func, self._store, name, values))
            return None if content == lookup.DISPATCHED else MachineCode(content)
        except LinkError as error:
            _say_once(f"lic-formats: numba must run the kernels, which cannot be loaded: {error}")
        except Exception:
            if not self.falls_back:
                raise
        return None

    def _through_numba(self, values: tuple[Any, ...]) -> Callable[..., Any]:
        from numba import typeof

        kinds = tuple(map(typeof, values))
        if kinds not in self._by_numba_types:
            self._by_numba_types[kinds] = self._compiled_by_numba(kinds)
        return self._by_numba_types[kinds]

    @_with_stack_to_compile
    def _compiled_by_numba(self, kinds: tuple[Any, ...]) -> Callable[..., Any]:
        try:
            from lic_formats.toolkit._kernels import dispatching

            return dispatching.compiled(self._dispatcher, kinds)
        except Exception as error:
            if not self.falls_back:
                raise
            cause = f"{type(error).__name__}: {error}"
        from lic_formats.toolkit._kernels import fallback

        return fallback.compiled(self.py_func, kinds, cause)

    @functools.cached_property
    def _parameters(self) -> Any:
        import inspect

        return inspect.signature(self.py_func)

    @functools.cached_property
    def _dispatcher(self) -> Any:
        from lic_formats.toolkit._kernels.dispatching import dispatcher

        return dispatcher(self.py_func, self._store, self.is_inlined)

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


@functools.cache
def _say_once(message: str) -> None:
    import logging

    logging.getLogger("lic_formats").warning(message)
