"""Rebuilds the contents of a streamed file from whichever of its records are left."""

import bisect
import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from lic_formats.container.layout import records
from lic_formats.container.layout.catalogue import MAX_FILE_SLICES, read_frames, runs, unpacked
from lic_formats.container.layout.contents import MAX_GROUP_SLICES, Contents, Group, StoredTile
from lic_formats.container.layout.frame import Frame, Grid
from lic_formats.container.layout.metadata import StringTable
from lic_formats.errors import DamagedFileError
from lic_formats.files import ByteSource
from lic_formats.samples.guard import Native

# Groups may claim so many more tiles than the file has bytes. A cut file lacks most of its last.
_SPARE_TILES = 1 << 16
# No tile's record is shorter.
_LEAST_RECORD_BYTES = 32


def scan(source: ByteSource, fault: str) -> Contents | None:
    """Search the whole file, in time that is linear in its length. None if it has no tile."""
    found = _FoundRecords(source.length)
    position = 0
    while record := records.next_record(source, position):
        position = record.end
        if record.body is None:
            continue
        with contextlib.suppress(DamagedFileError):  # A record that lies is as good as lost.
            if record.kind == records.INDEX:
                contents = records.read_index(source, record)
                return contents._replace(fault=fault, length=min(contents.length, source.length))
            if record.kind == records.FRAMES:
                found.add_frames(record.body)
            elif record.kind == records.TILE:
                tile = records.read_tile(record.body)
                position += tile.payload_length
                if position <= source.length and tile.group.first <= _most_slices(record.start):
                    found.add_tile(tile, record.end)
    if found.codec is None or not found.groups:
        return None
    groups = sorted(found.groups.values(), key=lambda it: it.first)
    frames = _all_frames(found.described(), groups)
    if (slices := sum(it.slices for it in frames)) > _most_slices(source.length):
        raise DamagedFileError(
            f"the file is cut or damaged: {source.length:,} bytes claim {slices:,} slices"
        )
    covering = list(_covering(frames, groups))
    hole: list[StoredTile | None] = [None]
    tiles = [found.tiles[it.first] if is_found else hole for it, is_found in covering]
    groups = [it for it, _ in covering]
    return Contents(*found.codec, frames, groups, tiles, source.length, fault=fault)


def _most_slices(length: int) -> int:
    """How many slices the records in so many bytes can stand for."""
    return length // _LEAST_RECORD_BYTES * MAX_GROUP_SLICES


class _FoundRecords:
    """The records so far. Of two that contradict each other, the earlier counts."""

    def __init__(self, file_length: int) -> None:
        self.codec: tuple[str, int, Native] | None = None
        self.groups: dict[int, Group] = {}
        self.tiles: dict[int, list[StoredTile | None]] = {}
        self._payloads: dict[int, tuple[StoredTile, Any]] = {}
        self._frames: dict[int, bytes] = {}
        self._room = file_length + _SPARE_TILES

    def add_frames(self, body: bytes) -> None:
        first = records.fields_of(body).number(MAX_FILE_SLICES, "a slice's number")
        self._frames.setdefault(first, body)

    def add_tile(self, record: records.TileRecord, end: int) -> None:
        codec, group, tile, payload = record
        self.codec = self.codec or codec
        if codec != self.codec or self.groups.get(group.first, group) != group:
            return
        if group.first not in self.groups:
            if group.grid.tiles > self._room:
                return
            self._room -= group.grid.tiles
            self.groups[group.first], self.tiles[group.first] = group, [None] * group.grid.tiles
        if not isinstance(payload, int):
            self._payloads[end] = StoredTile(end, payload), group.tile_kind(tile)
        stored, kind = self._payloads.get(payload if isinstance(payload, int) else end, (None, 0))
        if kind == group.tile_kind(tile) and self.tiles[group.first][tile] is None:
            self.tiles[group.first][tile] = stored

    def described(self) -> Iterator[tuple[int, list[Frame]]]:
        """Each run of frames whose description and strings are left, behind its first slice."""
        strings = StringTable(None)
        for _, body in sorted(self._frames.items()):
            with contextlib.suppress(DamagedFileError):
                fields = records.fields_of(body)
                first, first_string, new_strings = fields.number(), fields.number(), fields.sized()
                if new_strings:
                    strings.add(new_strings, first_string)
                yield first, read_frames(unpacked(fields, free_bytes=0), strings, may_grow=True)


def _all_frames(described: Iterator[tuple[int, list[Frame]]], groups: list[Group]) -> list[Frame]:
    """Frames for all slices. Those whose description is lost become bare stacks."""
    firsts, last = [it.first for it in groups], max(it.end for it in groups)
    frames: list[Frame] = []
    end = 0
    for first, run in described:
        if first == 0 and not run[0].slices:  # It grew until its writer stopped.
            _, *inner = run[0].stack
            return [replace(run[0], stack=(-(-last // math.prod(inner)), *inner))]
        if first >= end and all(it.slices for it in run):
            between = groups[bisect.bisect_left(firsts, end) : bisect.bisect_left(firsts, first)]
            frames += [*_bare_frames(end, first, between, run[0]), *run]
            end = first + sum(it.slices for it in run)
    return [*frames, *_bare_frames(end, last, groups[bisect.bisect_left(firsts, end) :], None)]


def _bare_frames(start: int, end: int, groups: list[Group], after: Frame | None) -> Iterator[Frame]:
    """Stacks from slice `start` to `end`, one for each stretch of groups of one layout."""
    like = groups[0].like if groups else after
    for group in groups:
        if like and group.like.layout != like.layout and group.first > start:
            yield Frame(*like.layout, stack=(group.first - start,))
            start, like = group.first, group.like
    if like and end > start:
        yield Frame(*like.layout, stack=(end - start,))


def _covering(frames: list[Frame], groups: list[Group]) -> Iterator[tuple[Group, bool]]:
    """The groups that fit the frames, and a made-up one of a single tile for each hole."""
    waiting = groups[::-1]
    for position, end, like in runs(frames):
        whole = Grid(like.box, like.height, like.width)
        while waiting and waiting[-1].first < end:
            group = waiting.pop()
            if position <= group.first and group.end <= end and group.like.layout == like.layout:
                if position < group.first:
                    yield Group(position, group.first - position, like, whole), False
                yield group, True
                position = group.end
        if position < end:
            yield Group(position, end - position, like, whole), False
