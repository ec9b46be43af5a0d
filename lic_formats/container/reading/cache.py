"""Decoded tiles that a reader keeps, so that stepping through a deep tile decodes it once."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

from numpy.typing import NDArray


class Slot:
    """Holds a tile once it is decoded. Whoever decodes it holds the lock, and others wait."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.lock = threading.Lock()
        self.tile: NDArray[Any] | None = None


class TileCache:
    """Drops what was used longest ago. A copy or a pickle of it is empty."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._slots: OrderedDict[Hashable, Slot] = OrderedDict()
        self._size = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return TileCache, ()

    def __len__(self) -> int:
        return len(self._slots)

    def find(self, key: Hashable) -> Slot | None:
        with self._lock:
            if key in self._slots:
                self._slots.move_to_end(key)
            return self._slots.get(key)

    def reserve(self, key: Hashable, size: int, budget: int) -> Slot:
        """The slot for a tile. Room is made before the tile is decoded, to keep the peak low."""
        with self._lock:
            if key not in self._slots:
                while self._slots and self._size + size > budget:
                    self._size -= self._slots.popitem(last=False)[1].size
                self._slots[key] = Slot(size)
                self._size += size
            return self._slots[key]
