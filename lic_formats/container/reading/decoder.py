"""Fetches and decodes the tiles that are requested, on threads and through a cache."""

import os
import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, TypeAlias

from numpy.typing import NDArray

from lic_formats.container.layout.contents import Contents, Group, StoredTile, TileEntry
from lic_formats.container.payload import decode_payload
from lic_formats.container.reading.forking import between_forks
from lic_formats.container.reading.planner import SLOT_BYTES, TileRequest, decoded_bytes
from lic_formats.errors import DamagedFileError, PluginError
from lic_formats.files import ByteSource
from lic_formats.registry import for_reading
from lic_formats.samples.guard import GuardedCodec
from lic_formats.thread_state import imported
from lic_formats.threads import ordered_map

Failure = DamagedFileError | PluginError
#: A request with its (depth, height, width, channels), or with why that is lost.
Outcome: TypeAlias = "tuple[TileRequest, NDArray[Any] | Failure]"
#: A request with its slot and its payload, which is None if it is not needed or not there.
_Fetched: TypeAlias = "tuple[TileRequest, Slot | None, bytes | None]"


class Slot:
    """Holds a tile once it is decoded. Whoever decodes it holds the lock, and others wait."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.lock = threading.Lock()
        self.tile: NDArray[Any] | None = None


class TileCache:
    """An LRU cache of decoded tiles. A copy or a pickle of it is empty."""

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

    def holds(self, key: Hashable) -> bool:
        slot = self._slots.get(key)
        return slot is not None and slot.tile is not None

    def reserve(self, key: Hashable, size: int, budget: int) -> Slot:
        """The slot for a tile. Room is made before the tile is decoded, to keep the peak low."""
        with self._lock:
            if key not in self._slots:
                while self._slots and self._size + size > budget:
                    self._size -= self._slots.popitem(last=False)[1].size
                self._slots[key] = Slot(size)
                self._size += size
            return self._slots[key]


class TileDecoder:
    def __init__(
        self, source: ByteSource, contents: Contents, container_version: int, is_remote: bool
    ) -> None:
        self._source, self._contents = source, contents
        self._header = container_version, contents.options
        self._is_remote = is_remote
        self._caches: dict[int, TileCache] = {}

    @property
    def cache(self) -> TileCache:
        """This process's own: after a fork, locks may be held by threads that the child lacks."""
        if (cache := self._caches.get(process := os.getpid())) is None:
            cache = self._caches.setdefault(process, TileCache())
            self._caches = {process: cache}
        return cache

    def decode(
        self, requests: Iterable[TileRequest], threads: int, budget: int
    ) -> Iterator[Outcome]:
        """In order. The cache may hold `budget` bytes, and is passed by if that is 0."""
        codec, cache, read = between_forks(self._codec), self.cache, self._source.read
        if self._is_remote and isinstance(requests, list):
            coalescing = between_forks(imported, "lic_formats.container.reading.coalescing")
            missing = (it.stored for it in requests if it.stored and not cache.holds(it.key))
            read = coalescing.CoalescedSource(self._source, missing).read

        def fetch(request: TileRequest) -> _Fetched:
            if (stored := request.stored) is None:
                return request, None, None
            if request.keep:
                size = request.group.tile_bytes(request.box) + SLOT_BYTES
                slot: Slot | None = cache.reserve(request.key, size, budget)
            else:
                slot = cache.find(request.key) if cache and budget else None
                request = request._replace(keep=True) if slot else request
            if slot and slot.tile is not None:
                return request, slot, None
            return request, slot, read(stored.offset, stored.entry.length)

        def outcome(fetched: _Fetched) -> Outcome:
            request, slot, payload = fetched
            try:
                if slot is None:
                    return request, self._tile(request, payload, codec)
                with slot.lock:
                    if slot.tile is None:
                        slot.tile = self._tile(request, payload, codec)
                    return request, slot.tile
            except (DamagedFileError, PluginError) as error:
                return request, error

        def work(fetched: _Fetched) -> int:
            return 0 if fetched[2] is None else decoded_bytes(fetched[:1])

        return ordered_map(outcome, map(fetch, requests), threads, work)

    def decode_one(self, group: Group, stored: StoredTile) -> "NDArray[Any] | Failure":
        """The only tile of a flat group, without threads or the cache."""
        payload = self._source.read(stored.offset, stored.entry.length)
        return between_forks(self._only_tile, group, stored.entry, payload)

    def _only_tile(
        self, group: Group, entry: TileEntry, payload: bytes
    ) -> "NDArray[Any] | Failure":
        codec, like = self._codec(), group.like
        shape = 1, like.height, like.width, like.channels or 1
        try:
            return decode_payload(payload, entry, shape, group.dtype, codec, *self._header)
        except (DamagedFileError, PluginError) as error:
            return error

    def _codec(self) -> GuardedCodec:
        name, version, native = self._contents[:3]
        return GuardedCodec.for_reading(for_reading(name), version, native)

    def _tile(
        self, request: TileRequest, payload: bytes | None, codec: GuardedCodec
    ) -> NDArray[Any]:
        if request.stored is None or payload is None:
            raise DamagedFileError("it is not in the file")
        shape, dtype = request.group.tile_shape(request.box), request.group.dtype
        entry = request.stored.entry
        return between_forks(decode_payload, payload, entry, shape, dtype, codec, *self._header)
