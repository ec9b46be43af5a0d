"""Names for the operations that can be imported without numba, which defines the real ones."""

import functools
from collections.abc import Iterable
from typing import Any, NoReturn

from lic_formats.toolkit._kernels.deferred import when_compiling


class _StandIn:
    def __init__(self, name: str) -> None:
        self.__name__ = name

    def __call__(self, *_: Any) -> NoReturn:
        raise NotImplementedError(f"lanes.{self.__name__} exists only inside compiled code")

    @property
    def _numba_type_(self) -> Any:
        """What numba asks of a global that it does not know."""
        from numba.core.registry import cpu_target

        operation = _operations()[self.__name__]
        cpu_target.typing_context.refresh()
        return cpu_target.typing_context.resolve_value_type(operation)


def stand_ins(names: Iterable[str]) -> dict[str, _StandIn]:
    when_compiling(_operations)
    return {name: _StandIn(name) for name in names}


@functools.cache
def _operations() -> dict[str, Any]:
    from lic_formats.toolkit.lanes import _across, _lanewise, _memory, _shuffles

    return vars(_across) | vars(_lanewise) | vars(_memory) | vars(_shuffles)
