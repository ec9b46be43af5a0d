"""Names for the operations that can be imported without numba, which defines the real ones."""

import functools
from collections.abc import Iterable
from typing import Any

from lic_formats.toolkit._kernels.deferred import StandIn, when_compiling


def stand_ins(names: Iterable[str]) -> dict[str, StandIn]:
    when_compiling(_operations)
    return {name: StandIn(name, functools.partial(_operation, name)) for name in names}


def _operation(name: str) -> Any:
    return _operations()[name]


@functools.cache
def _operations() -> dict[str, Any]:
    from lic_formats.toolkit.lanes import _across, _lanewise, _memory, _shuffles

    return vars(_across) | vars(_lanewise) | vars(_memory) | vars(_shuffles)
