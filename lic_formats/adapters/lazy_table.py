"""A host's table of extensions that gains ours only when someone could tell the difference."""

from collections.abc import Callable, Iterator, KeysView, Mapping
from typing import Any


class LazyTable(dict[str, Any]):
    """A copy of `known` that adds what `find_more` returns when it is listed or a look-up misses.

    >>> table = LazyTable({".png": "PNG"}, lambda: print("finding") or {".ptec": "PTEC"})
    >>> ".png" in table.keys(), "not an extension" in table
    (True, False)
    >>> table[".ptec"]
    finding
    'PTEC'
    """

    def __init__(
        self, known: Mapping[str, Any], find_more: Callable[[], Mapping[str, Any]]
    ) -> None:
        super().__init__(known)
        self._find_more: Callable[[], Mapping[str, Any]] | None = find_more

    def _complete(self) -> None:
        if find_more := self._find_more:
            self.update(find_more())
            self._find_more = None

    def __contains__(self, key: object) -> bool:
        if isinstance(key, str) and key.startswith(".") and not super().__contains__(key):
            self._complete()
        return super().__contains__(key)

    def __missing__(self, key: str) -> Any:
        if key in self:
            return self[key]
        raise KeyError(key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def keys(self) -> Any:
        return KeysView(self)

    def __iter__(self) -> Iterator[str]:
        self._complete()
        return super().__iter__()

    def __len__(self) -> int:
        self._complete()
        return super().__len__()

    def values(self) -> Any:
        self._complete()
        return super().values()

    def items(self) -> Any:
        self._complete()
        return super().items()

    def __repr__(self) -> str:
        return repr(dict(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
