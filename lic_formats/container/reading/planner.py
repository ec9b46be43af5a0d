"""Which tiles a read needs, which to decode ahead of the next reads, and how many to keep."""

import bisect
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

from lic_formats.container.layout.contents import Contents, Group, StoredTile
from lic_formats.container.layout.frame import Box
from lic_formats.settings import decoded_limit

#: The cache holds this much, or the group that is being read if that is more.
_CACHE_BYTES = 32 << 20
#: A larger group is kept only as far as one read touches it.
_LARGEST_KEPT_GROUP = 256 << 20
#: What a slot of the cache costs beside its tile, so that tiny tiles are bounded too.
SLOT_BYTES = 1024
#: After so many reads that each follow the last, idle threads decode the next groups.
_STEPS_BEFORE_READING_AHEAD = 2


class TileRequest(NamedTuple):
    """A tile that a read needs."""

    group: Group
    tile: int
    box: Box
    stored: StoredTile | None
    #: Which of the read's slices are in it.
    wanted: slice
    #: Whether a later read is likely to want more of it.
    keep: bool

    @property
    def key(self) -> Hashable:
        """The same for tiles that share a payload."""
        return self.stored, self.group.tile_shape(self.box), self.group.like.dtype


class ReadPlanner:
    """Turns reads into requests, and notices when they step through the slices."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        # Threads may race for these two. That can only start or stop reading ahead.
        self._next_slice, self._steps = -1, 0

    def requests(
        self, slices: Sequence[int], rows: range, columns: range, keep_edges: bool
    ) -> list[TileRequest]:
        requests, start = [], 0
        while start < len(slices):
            number = self._contents.group_number(slices[start])
            group, stored = self._contents.groups[number], self._contents.tiles[number]
            end = bisect.bisect_left(slices, group.end, start)
            for tile in group.grid.tiles_at(rows, columns):
                box = group.grid.box(tile)
                keep = end - start < group.slices or (
                    keep_edges and not (_covers(rows, box.rows) and _covers(columns, box.columns))
                )
                requests.append(
                    TileRequest(group, tile, box, stored[tile], slice(start, end), keep)
                )
            start = end
        self._steps = self._steps + 1 if slices[0] == self._next_slice else 0
        self._next_slice = slices[-1] + 1
        return requests

    def of_group(self, number: int, tiles: Iterable[int], keep: bool) -> list[TileRequest]:
        group, stored = self._contents.groups[number], self._contents.tiles[number]
        return [
            TileRequest(group, it, group.grid.box(it), stored[it], slice(0), keep) for it in tiles
        ]

    def read_ahead(
        self,
        requests: list[TileRequest],
        threads: int,
        max_bytes: int | None,
        cached: Callable[[Hashable], object],
    ) -> list[TileRequest]:
        """The same tiles of the next groups, up to two to a thread, so that none is left idle."""
        ahead: list[TileRequest] = []
        group, groups, count = requests[0].group, self._contents.groups, len(requests)
        is_stepping = self._steps >= _STEPS_BEFORE_READING_AHEAD and group is requests[-1].group
        if not is_stepping or threads < max(count, 2) or all(cached(it.key) for it in requests):
            return ahead
        room = min(_CACHE_BYTES, decoded_limit(max_bytes)) - decoded_bytes(requests)
        first = self._contents.group_number(group.first) + 1
        for number in range(first, min(first + 2 * threads // count - 1, len(groups))):
            if groups[number].grid != group.grid:
                break
            more = self.of_group(number, [it.tile for it in requests], keep=True)
            if (room := room - decoded_bytes(more) - 2 * SLOT_BYTES * len(more)) < 0:
                break
            ahead += more
        return ahead


def decoded_bytes(requests: Iterable[TileRequest]) -> int:
    """The bytes that these tiles decode to, be they shared, kept or neither."""
    return sum([it.group.tile_bytes(it.box) for it in requests if it.stored])


def cache_budget(requests: list[TileRequest]) -> int:
    """How many bytes the cache may hold after this read."""
    group = requests[0].group
    if group is not requests[-1].group or not requests[0].keep:
        return _CACHE_BYTES
    whole = group.tile_bytes(group.grid.area) + SLOT_BYTES * group.grid.tiles
    touched = decoded_bytes(requests) + SLOT_BYTES * len(requests)
    return max(_CACHE_BYTES, touched, min(whole, _LARGEST_KEPT_GROUP))


def _covers(wanted: range, part: range) -> bool:
    return part[0] in wanted and part[-1] in wanted and (wanted.step == 1 or len(part) == 1)
