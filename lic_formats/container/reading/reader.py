"""Reads a file's pixels: a frame, a region, any choice of slices, or tile by tile.

Every way to read decodes only the tiles that it needs. A deep tile of which only some slices were
wanted is kept, so stepping through slices or frames with one Reader decodes each tile once.
"""

import bisect
import operator
import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.layout.contents import Group
from lic_formats.container.layout.frame import Box, Frame
from lic_formats.container.reading.container_file import ContainerFile, within_memory
from lic_formats.container.reading.decoder import Failure, TileDecoder
from lic_formats.container.reading.planner import (
    ReadPlanner,
    TileRequest,
    cache_budget,
    decoded_bytes,
)
from lic_formats.errors import DamagedFileError, DamageWarning, UsageError
from lic_formats.settings import check_decoded_size, chosen_threads, thread_count

_MOST_TILES_NAMED = 20


class TilePosition(NamedTuple):
    """Where a tile belongs. `tile` counts from 0 through all the slices of its frame.

    A deep tile starts there, and spans `depth` slices, which may be those of further frames.
    """

    frame: int
    slice: int
    tile: int
    box: Box
    depth: int = 1

    def __str__(self) -> str:
        where = f"frame {self.frame}" + (f", slice {self.slice}" if self.slice else "")
        deep = f", {self.depth} deep" if self.depth > 1 else ""
        return f"tile {self.tile} of {where} at {tuple(self.box)}{deep}"


class LostTile(NamedTuple):
    """A tile that cannot be decoded, and why."""

    place: TilePosition
    error: Failure


class Reader(ContainerFile):
    """A file whose pixels can be read, from any number of threads."""

    #: Whether salvage warns of what it fills in. A caller that reports `damage` turns this off.
    warns = True

    def __init__(self, stream: IO[bytes], *, repair: bool = False) -> None:
        super().__init__(stream, repair=repair)
        self._planner = ReadPlanner(self.contents)
        self._decoder = TileDecoder(self.source, self.contents, self.container_version)
        is_plain = not (self.repaired or self.fault or self.contents.records)
        self._is_one_tile = is_plain and self.starts[-1] == 1 == len(self.contents.tiles[0])

    def read(
        self,
        frame: int = 0,
        region: Iterable[int] | None = None,
        *,
        threads: int | None = None,
        max_bytes: int | None = None,
        salvage: bool = False,
    ) -> NDArray[Any]:
        """A frame, or the same region of each of its slices."""
        number = self.frame_number(frame)
        described = self.frames[number]
        box = described.box if region is None else _checked_region(region, described)
        slices = range(self.starts[number], self.starts[number + 1])
        pixels = self.gather(
            slices, box.rows, box.columns, threads=threads, max_bytes=max_bytes, salvage=salvage
        )
        return pixels.reshape(described.shape_of(box))

    def gather(
        self,
        slices: Sequence[int],
        rows: range,
        columns: range,
        *,
        threads: int | None = None,
        max_bytes: int | None = None,
        salvage: bool = False,
        keep_edges: bool = False,
    ) -> NDArray[Any]:
        """A new (slices, rows, columns, channels), decoded on all threads.

        All three rise, and none is empty. The slices are numbered as in `starts`, and have one
        layout. `keep_edges` also keeps the tiles of which only some rows or columns were wanted.
        """
        like = self.group_of(slices[0]).like
        shape = len(slices), len(rows), len(columns), like.channels or 1
        size = shape[0] * shape[1] * shape[2] * like.pixel_bytes
        with within_memory():
            count, tiles = self._decode(
                slices, rows, columns, size, threads, max_bytes, salvage, keep_edges
            )
            if count == 1 and not salvage:
                ((request, tile),) = tiles = list(tiles)
                if tile.shape == shape and not request.group.planes:
                    return tile.astype(like.dtype, copy=request.keep or not tile.flags.writeable)
            pixels = (np.zeros if salvage else np.empty)(shape, like.dtype)
            for (group, _, box, _, wanted, _), tile in tiles:
                into_rows, from_rows = _overlap(rows, box.top, box.bottom)
                into_columns, from_columns = _overlap(columns, box.left, box.right)
                planes = _planes(group, slices[wanted])
                pixels[wanted, into_rows, into_columns] = tile[planes, from_rows, from_columns]
        return pixels

    def tiles(
        self, slice_in_file: int, *, salvage: bool = False
    ) -> Iterator[tuple[Box, NDArray[Any]]]:
        """The tiles of a slice as (height, width, channels), which must not be written to.

        `salvage` skips lost ones, and warns. The caller limits the size of a slice. The limit on
        decoded bytes applies here only if its tiles are deep, as they then cost more.
        """
        group, slices = self.group_of(slice_in_file), range(slice_in_file, slice_in_file + 1)
        rows, columns = range(group.like.height), range(group.like.width)
        plane = _planes(group, slices)
        for request, tile in self._decode(slices, rows, columns, 0, None, None, salvage, False)[1]:
            yield request.box, tile[plane][0]

    def damage(self, *, threads: int | None = None) -> Iterator[LostTile]:
        """Decode every payload of the file once, in bounded memory, and name the tiles that fail.

        `check_length` and `check_records` check the rest of the file.
        """

        def every_tile() -> Iterator[TileRequest]:
            for number, group in enumerate(self.contents.groups):
                for tile in range(group.grid.tiles):
                    yield from self._planner.of_group(number, [tile], keep=False)

        def distinct() -> Iterator[TileRequest]:
            seen = set()
            for request in every_tile():
                if request.key not in seen:
                    seen.add(request.key)
                    check_decoded_size(decoded_bytes([request]), None)
                    yield request

        failures: dict[Hashable, Failure | None] = {}
        with within_memory():
            outcomes = self._decoder.decode(distinct(), thread_count(threads), budget=0)
            for request in every_tile():
                if (key := request.key) not in failures:
                    _, outcome = next(outcomes)
                    # A traceback would hold on to the payload.
                    failures[key] = (
                        outcome.with_traceback(None) if isinstance(outcome, Failure) else None
                    )
                if failure := failures[key]:
                    yield self._lost(request, failure)

    def _decode(
        self,
        slices: Sequence[int],
        rows: range,
        columns: range,
        array_bytes: int,
        threads: int | None,
        max_bytes: int | None,
        salvage: bool,
        keep_edges: bool,
    ) -> tuple[int, Iterable[tuple[TileRequest, NDArray[Any]]]]:
        """Check the limit, and give the number of tiles and those that decode.

        `array_bytes` is the size of the array that they are for, or 0 if there is none.
        """
        if self._is_one_tile and not (salvage or keep_edges):
            # Most files are one flat tile, and small ones cost little but the calls that read them.
            (group,), ((stored,),) = self.contents.groups, self.contents.tiles
            if array_bytes:
                like = group.like
                check_decoded_size(like.height * like.width * like.pixel_bytes, max_bytes)
            self.check_length()
            chosen_threads(threads)  # A wrong one is an error all the same.
            request = TileRequest(group, 0, group.grid.area, stored, slice(1), False)
            if isinstance(outcome := self._decoder.decode_one(request), np.ndarray):
                return 1, [(request, outcome)]
            raise self._lost(request, outcome).error
        requests = self._planner.requests(slices, rows, columns, keep_edges)
        group = requests[0].group
        if array_bytes or group.depth > 1:
            check_decoded_size(max(array_bytes, decoded_bytes(requests)), max_bytes)
        whole = self.starts[-1], group.like.height, group.like.width
        is_whole_file = array_bytes > 0 and (len(slices), len(rows), len(columns)) == whole
        return len(requests), self._intact(requests, threads, max_bytes, salvage, is_whole_file)

    def _intact(
        self,
        requests: list[TileRequest],
        threads: int | None,
        max_bytes: int | None,
        salvage: bool,
        is_whole_file: bool,
    ) -> Iterator[tuple[TileRequest, NDArray[Any]]]:
        """The tiles that decode. Any other is an error or, with `salvage`, a warning."""
        if not salvage:
            self.check_length()
        lost, faults = [], [self.fault] if self.fault else []
        threads = thread_count(threads)
        batch = requests + self._planner.read_ahead(
            requests, threads, max_bytes, self._decoder.cache.find
        )
        outcomes = self._decoder.decode(batch, threads if batch[1:] else 1, cache_budget(requests))
        for number, (request, outcome) in enumerate(outcomes):
            if number >= len(requests):
                continue  # It was read ahead, into the cache.
            if isinstance(outcome, np.ndarray):
                yield request, outcome
            elif salvage:
                lost.append(self._lost(request, outcome).place)
            else:
                raise self._lost(request, outcome).error
        if is_whole_file and self.contents.records and not lost and not faults:
            try:
                self.check_records()
            except DamagedFileError as error:
                if not salvage:
                    raise
                faults.append(str(error))
        if self.repaired:
            faults.append("a flipped bit in the header was repaired")
        if lost:
            named = "; ".join(map(str, lost[:_MOST_TILES_NAMED]))
            more = "; and others" if len(lost) > _MOST_TILES_NAMED else ""
            faults.append(f"{len(lost)} tile(s) lost and filled with zeros: {named}{more}")
        for fault in faults if self.warns else ():
            warnings.warn(fault, DamageWarning, stacklevel=3)

    def _lost(self, request: TileRequest, failure: Failure) -> LostTile:
        group, tile, box, *_ = request
        frame = bisect.bisect_right(self.starts, group.first) - 1
        number = group.first - self.starts[frame]
        in_frame = number * group.grid.tiles + tile
        place = TilePosition(frame, number, in_frame, box, group.slices)
        error = type(failure)(f"{place} cannot be read: {failure}")
        error.__cause__ = failure.__cause__
        return LostTile(place, error)


def _overlap(wanted: range, start: int, end: int) -> tuple[slice, slice]:
    """Where the wanted rows or columns of a tile go in the result, and where they are in it."""
    first, last = bisect.bisect_left(wanted, start), bisect.bisect_left(wanted, end)
    return slice(first, last), slice(
        wanted[first] - start, wanted[last - 1] - start + 1, wanted.step
    )


def _planes(group: Group, slices: Sequence[int]) -> slice | list[int]:
    """Which planes of a group's tiles these slices are. A lone plane stands for all."""
    if group.depth == 1:
        return slice(1)
    if not group.planes and isinstance(slices, range):
        return slice(slices[0] - group.first, slices[-1] - group.first + 1, slices.step)
    planes = group.planes or range(group.depth)
    found = [planes[it - group.first] for it in slices]
    return found if len(found) > 1 else slice(found[0], found[0] + 1)


def _checked_region(region: Iterable[int], frame: Frame) -> Box:
    try:
        box = Box(*map(operator.index, region))
    except TypeError:
        raise UsageError(
            f"region must be four whole numbers (left, top, right, bottom), not {region!r}"
        ) from None
    if box.height < 1 or box.width < 1 or box.overlap(frame.box) != box:
        raise UsageError(
            f"region {tuple(box)} is empty or not inside the image, which is {tuple(frame.box)} "
            "as (left, top, right, bottom)"
        )
    return box
