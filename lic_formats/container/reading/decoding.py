"""Decides which tiles a read needs, and decodes them on threads and through the cache."""

from __future__ import annotations

import bisect
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from lic_formats.container import coding
from lic_formats.container.layout.frame import Box
from lic_formats.container.layout.group import Contents, Group, Stored
from lic_formats.container.reading.cache import Slot, TileCache
from lic_formats.container.reading.source import Source
from lic_formats.errors import DamagedFileError, PluginError
from lic_formats.registry import for_reading
from lic_formats.samples.guard import GuardedCodec
from lic_formats.settings import check_decoded_size, decoded_limit
from lic_formats.threads import ordered_map

Failure = DamagedFileError | PluginError

#: The cache holds this much, or the group that is being read if that is more.
_CACHE_BYTES = 32 << 20
#: A larger group is kept only as far as one read touches it.
_LARGEST_KEPT_GROUP = 256 << 20
#: What a slot costs beside its tile, so that tiny tiles are bounded too.
_SLOT_BYTES = 1024
#: After so many reads that each follow the last, idle threads decode the next groups.
_STEPS_BEFORE_READING_AHEAD = 2


class Need(NamedTuple):
    """A tile that a read needs."""

    group: Group
    tile: int
    box: Box
    stored: Stored | None
    #: Which of the read's slices are in it.
    wanted: slice
    #: Whether a later read is likely to want more of it.
    keep: bool

    @property
    def key(self) -> Hashable:
        """The same for tiles that share a payload."""
        return self.stored, self.group.tile_shape(self.box), self.group.like.dtype


class _Fetched(NamedTuple):
    need: Need
    slot: Slot | None
    #: None if it is not needed, or not there.
    payload: bytes | None


class Decoder:
    def __init__(self, source: Source, contents: Contents, container_version: int) -> None:
        self.source = source
        self._contents, self._container_version = contents, container_version
        self._firsts = [it.first for it in contents.groups]
        self._cache = TileCache()
        # Threads may race for these two. That can only start or stop reading ahead.
        self._next_slice, self._steps = -1, 0

    def group_number(self, slice_number: int) -> int:
        return bisect.bisect_right(self._firsts, slice_number) - 1

    def needs(
        self, slices: Sequence[int], rows: range, columns: range, keep_edges: bool
    ) -> list[Need]:
        needs, start = [], 0
        while start < len(slices):
            number = self.group_number(slices[start])
            group, stored = self._contents.groups[number], self._contents.tiles[number]
            end = bisect.bisect_left(slices, group.end, start)
            for tile in group.grid.crossed(rows, columns):
                box = group.grid.box(tile)
                keep = end - start < group.slices or (
                    keep_edges and not (_covers(rows, box.rows) and _covers(columns, box.columns))
                )
                needs.append(Need(group, tile, box, stored[tile], slice(start, end), keep))
            start = end
        self._step(slices[0], slices[-1])
        return needs

    def needs_of_slice(self, slice_number: int, tiles: Iterable[int]) -> list[Need]:
        self._step(slice_number, slice_number)
        number = self.group_number(slice_number)
        return list(self._needs_in(number, tiles, self._contents.groups[number].slices > 1))

    def cost(self, needs: Iterable[Need]) -> int:
        """The bytes that these tiles decode to, be they shared, kept or neither."""
        return sum([it.group.tile_bytes(it.box) for it in needs if it.stored])

    def decode(
        self, needs: list[Need], threads: int, max_bytes: int | None
    ) -> Iterator[tuple[Need, NDArray[Any] | Failure]]:
        """Each need with its (depth, height, width, channels), or with why that is lost."""
        group, budget, ahead = needs[0].group, _CACHE_BYTES, []
        if group is needs[-1].group:
            if self._steps >= _STEPS_BEFORE_READING_AHEAD and threads > 1:
                ahead = self._ahead(needs, threads, max_bytes)
            if needs[0].keep:
                whole = group.tile_bytes(group.grid.area) + _SLOT_BYTES * group.grid.tiles
                touched = self.cost(needs) + _SLOT_BYTES * len(needs)
                budget = max(budget, touched, min(whole, _LARGEST_KEPT_GROUP))
        outcomes = self._outcomes(needs + ahead, threads if ahead or needs[1:] else 1, budget)
        for number, outcome in enumerate(outcomes):
            if number < len(needs):
                yield outcome

    def only_tile(self) -> NDArray[Any] | Failure:
        """What `decode` gives for a file of one flat tile, by the shortest way."""
        (group,), ((stored,),) = self._contents.groups, self._contents.tiles
        assert stored is not None
        codec, shape = self._codec(), group.tile_shape(group.grid.area)
        payload = self.source.read(stored.offset, stored.entry.length)
        try:
            return coding.decoded(
                payload, stored.entry, shape, group.dtype, codec, self._container_version
            )
        except (DamagedFileError, PluginError) as error:
            return error

    def verdicts(self, threads: int) -> Iterator[tuple[Need, Failure | None]]:
        """Every tile of the file, and what is wrong with it. A payload is decoded once."""

        def all_needs() -> Iterator[Need]:
            for number, group in enumerate(self._contents.groups):
                yield from self._needs_in(number, range(group.grid.tiles), keep=False)

        def distinct() -> Iterator[Need]:
            seen = set()
            for need in all_needs():
                if need.key not in seen:
                    seen.add(need.key)
                    check_decoded_size(self.cost([need]), None)
                    yield need

        outcomes = self._outcomes(distinct(), threads, budget=0)
        failures: dict[Hashable, Failure | None] = {}
        for need in all_needs():
            if need.key not in failures:
                _, outcome = next(outcomes)
                # A traceback would hold on to the payload.
                failure = outcome.with_traceback(None) if isinstance(outcome, Failure) else None
                failures[need.key] = failure
            yield need, failures[need.key]

    def _codec(self) -> GuardedCodec:
        name, version, native = self._contents[:3]
        return GuardedCodec.for_reading(for_reading(name), version, native)

    def _needs_in(self, group_number: int, tiles: Iterable[int], keep: bool) -> Iterator[Need]:
        group, stored = self._contents.groups[group_number], self._contents.tiles[group_number]
        return (Need(group, it, group.grid.box(it), stored[it], slice(0), keep) for it in tiles)

    def _step(self, first: int, last: int) -> None:
        self._steps = self._steps + 1 if first == self._next_slice else 0
        self._next_slice = last + 1

    def _ahead(self, needs: list[Need], threads: int, max_bytes: int | None) -> list[Need]:
        """The same tiles of the next groups, up to two to a thread, so that none is left idle."""
        ahead: list[Need] = []
        if len(needs) > threads or all(self._cache.find(it.key) for it in needs):
            return ahead
        room = min(_CACHE_BYTES, decoded_limit(max_bytes)) - self.cost(needs)
        first = self.group_number(needs[0].group.first) + 1
        for number in range(first, min(first + 2 * threads // len(needs) - 1, len(self._firsts))):
            if self._contents.groups[number].grid != needs[0].group.grid:
                break
            more = list(self._needs_in(number, [it.tile for it in needs], keep=True))
            if (room := room - self.cost(more) - 2 * _SLOT_BYTES * len(more)) < 0:
                break
            ahead += more
        return ahead

    def _outcomes(
        self, needs: Iterable[Need], threads: int, budget: int
    ) -> Iterator[tuple[Need, NDArray[Any] | Failure]]:
        codec = self._codec()

        def fetch(need: Need) -> _Fetched:
            if (stored := need.stored) is None:
                return _Fetched(need, None, None)
            if need.keep:
                size = need.group.tile_bytes(need.box) + _SLOT_BYTES
                slot: Slot | None = self._cache.reserve(need.key, size, budget)
            else:
                slot = self._cache.find(need.key) if self._cache and budget else None
                need = need._replace(keep=True) if slot else need
            if slot and slot.tile is not None:
                return _Fetched(need, slot, None)
            return _Fetched(need, slot, self.source.read(stored.offset, stored.entry.length))

        def decoded(need: Need, payload: bytes | None) -> NDArray[Any]:
            if need.stored is None or payload is None:
                raise DamagedFileError("it is not in the file")
            shape, dtype = need.group.tile_shape(need.box), need.group.dtype
            entry = need.stored.entry
            return coding.decoded(payload, entry, shape, dtype, codec, self._container_version)

        def outcome(fetched: _Fetched) -> tuple[Need, NDArray[Any] | Failure]:
            need, slot, payload = fetched
            try:
                if slot is None:
                    return need, decoded(need, payload)
                with slot.lock:
                    if slot.tile is None:
                        slot.tile = decoded(need, payload)
                    return need, slot.tile
            except (DamagedFileError, PluginError) as error:
                return need, error

        def work(fetched: _Fetched) -> int:
            return 0 if fetched.payload is None else self.cost([fetched.need])

        return ordered_map(outcome, map(fetch, needs), threads, work)


def _covers(wanted: range, part: range) -> bool:
    return part[0] in wanted and part[-1] in wanted and (wanted.step == 1 or len(part) == 1)
