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
from lic_formats.settings import check_decoded_size, positive, thread_count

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
    """A file whose pixels can be read, from any number of threads.

    If it `is_remote`, each read of the stream is a request. Neighbouring tiles are then fetched
    together, and the records between them, which no pixel needs, are not checked.
    """

    #: Whether salvage warns of what it fills in. A caller that reports `damage` turns this off.
    warns = True

    def __init__(self, stream: IO[bytes], *, repair: bool = False, is_remote: bool = False) -> None:
        super().__init__(stream, repair=repair)
        contents, self.is_remote = self.contents, is_remote
        self._planner = ReadPlanner(contents)
        self._decoder = TileDecoder(self.source, contents, self.container_version, is_remote)
        is_plain = not (self.repaired or self.fault or contents.records)
        # Most files are one flat tile, and small ones cost little but the calls that read them.
        self._is_one_tile = is_plain and self.starts[-1] == 1 == len(contents.tiles[0])

    def read(
        self,
        frame: int = 0,
        region: Iterable[int] | None = None,
        *,
        threads: int | None = None,
        max_bytes: int | None = None,
        salvage: bool = False,
        out: NDArray[Any] | None = None,
    ) -> NDArray[Any]:
        """A frame, or the same region of each of its slices, in `out` or else in a new array."""
        number = self.frame_number(frame)
        like = self.frames[number]
        if self._is_one_tile and region is None and out is None and not salvage:
            check_decoded_size(like.height * like.width * like.pixel_bytes, max_bytes)
            if threads is not None:
                positive("threads", threads)
            with within_memory():
                tile = self._only_tile()
                return tile.astype(like.dtype, copy=not tile.flags.writeable).reshape(like.shape)
        box = like.box if region is None else _checked_region(region, like)
        slices = range(self.starts[number], self.starts[number + 1])
        how: dict[str, Any] = {"threads": threads, "max_bytes": max_bytes, "salvage": salvage}
        if out is None:
            return self.gather(slices, box.rows, box.columns, **how).reshape(like.shape_of(box))
        target = checked_output(out, like.shape_of(box), like.dtype)
        target = target if like.channels else target[..., np.newaxis]
        self.gather(slices, box.rows, box.columns, **how, out=target)
        return out

    def gather(
        self,
        slices: Sequence[int],
        rows: range,
        columns: range,
        channels: range | None = None,
        *,
        threads: int | None = None,
        max_bytes: int | None = None,
        salvage: bool = False,
        keep_edges: bool = False,
        out: NDArray[Any] | None = None,
    ) -> NDArray[Any]:
        """A new (slices, rows, columns, channels), decoded on all threads.

        All four rise, and none is empty. The slices are numbered as in `starts`, and have one
        layout. `keep_edges` also keeps the tiles of which only some rows or columns were wanted.
        `out` is filled in place of a new array, and may have its slices along any number of axes.
        """
        like = self.group_of(slices[0]).like
        channels = channels or range(like.channels or 1)
        shape = len(slices), len(rows), len(columns), len(channels)
        size = shape[0] * shape[1] * shape[2] * like.pixel_bytes
        with within_memory():
            count, tiles = self._decode(
                slices, rows, columns, size, threads, max_bytes, salvage, keep_edges
            )
            if count == 1 and out is None and not salvage:
                ((request, tile),) = tiles = list(tiles)
                if tile.shape == shape and not request.group.planes:
                    return tile.astype(like.dtype, copy=request.keep or not tile.flags.writeable)
            if out is None:
                out = (np.zeros if salvage else np.empty)(shape, like.dtype)
            elif salvage:
                out[...] = 0
            from_channels = slice(channels.start, channels.stop, channels.step)
            for (group, _, box, _, wanted, _), tile in tiles:
                into_rows, from_rows = _overlap(rows, box.top, box.bottom)
                into_columns, from_columns = _overlap(columns, box.left, box.right)
                planes = _planes(group, slices[wanted])
                part = tile[planes, from_rows, from_columns, from_channels]
                _put(out[..., into_rows, into_columns, :], wanted, part)
        return out

    def tiles(
        self, slice_in_file: int, *, salvage: bool = False
    ) -> Iterable[tuple[Box, NDArray[Any]]]:
        """The tiles of a slice as (height, width, channels), which must not be written to.

        `salvage` skips lost ones, and warns. The caller limits the size of a slice. The limit on
        decoded bytes applies here only if its tiles are deep, as they then cost more.
        """
        if self._is_one_tile and not salvage:
            return [(self.contents.groups[0].grid.area, self._only_tile()[0])]
        group, slices = self.group_of(slice_in_file), range(slice_in_file, slice_in_file + 1)
        rows, columns = range(group.like.height), range(group.like.width)
        plane = _planes(group, slices)
        tiles = self._decode(slices, rows, columns, 0, None, None, salvage, False)[1]
        return ((request.box, tile[plane][0]) for request, tile in tiles)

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

    def _only_tile(self) -> NDArray[Any]:
        self.check_length()
        (group,), ((stored,),) = self.contents.groups, self.contents.tiles
        assert stored is not None
        if isinstance(outcome := self._decoder.decode_one(group, stored), np.ndarray):
            return outcome
        request = TileRequest(group, 0, group.grid.area, stored, slice(1), False)
        raise self._lost(request, outcome).error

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
        if is_whole_file and self.contents.records and not (lost or faults or self.is_remote):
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


def checked_output(out: object, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """A caller's `out` as a plain array. It may have any strides, and either byte order."""
    if not isinstance(out, np.ndarray):
        raise UsageError(
            f"out must be a numpy array, not {type(out).__name__}; give a view of its memory, such "
            "as tensor.numpy() or numpy.ndarray(shape, dtype, buffer)"
        )
    if out.shape != shape:
        raise UsageError(f"out has the shape {out.shape}, and what is read has {shape}")
    if out.dtype.newbyteorder("=") != dtype.newbyteorder("="):
        raise UsageError(f"out has the dtype {out.dtype.name}, and what is read has {dtype.name}")
    if not out.flags.writeable:
        raise UsageError("out is read-only")
    if out.size and any(it > 1 and not step for it, step in zip(shape, out.strides, strict=True)):
        raise UsageError("out is broadcast: several of its elements share their memory")
    return out.view(np.ndarray)


def _put(out: NDArray[Any], wanted: slice, part: NDArray[Any]) -> None:
    """Set some slices. To merge several axes of them into one might make a copy."""
    if out.ndim <= part.ndim:
        (out if out.ndim == part.ndim else out[np.newaxis])[wanted] = part
        return
    for number, place in enumerate(range(wanted.start, wanted.stop)):
        out[np.unravel_index(place, out.shape[:-3])] = part[number if len(part) > 1 else 0]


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
