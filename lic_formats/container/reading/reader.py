"""Reads a file's header or index at once, and its tiles when they are asked for.

Every way to read decodes only the tiles that it needs. A deep tile of which only some slices were
wanted is kept, so stepping through slices or frames with one Reader decodes each tile once.
"""

import bisect
import io
import operator
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, groupby
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.layout import header
from lic_formats.container.layout.envelope import unseal
from lic_formats.container.layout.frame import Box, Frame
from lic_formats.container.layout.group import Contents, Group
from lic_formats.container.reading.decoding import Decoder, Failure, Need
from lic_formats.container.reading.source import Source
from lic_formats.errors import (
    DamagedFileError,
    DamageWarning,
    ForeignFileError,
    LimitError,
    UsageError,
)
from lic_formats.settings import check_decoded_size, chosen_threads, thread_count

_MOST_TILES_NAMED = 20


class Place(NamedTuple):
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


class Lost(NamedTuple):
    """A tile that cannot be decoded, and why."""

    place: Place
    error: Failure


class Reader:
    """A file that starts at a seekable stream's position. Any number of threads may read.

    With `repair`, one flipped bit in the header is undone, and `repaired` says so. A streamed file
    then also opens without its start or its index; `fault` says what it lacks, and reading it needs
    `salvage`. So a file that does not start as ours is worth a try: it raises ForeignFileError only
    if no tile is found in it.
    """

    def __init__(self, stream: IO[bytes], *, repair: bool = False) -> None:
        source = Source(stream)
        with within_memory():
            self.contents, self.container_version, self.repaired = _opened(source, repair)
        self._decoder = Decoder(source, self.contents, self.container_version)
        self.format, self.frames = self.contents.format, self.contents.frames
        self.fault = self.contents.fault
        #: The file's length according to its header.
        self.length = self.contents.length
        #: The number in the file of each frame's first slice, and then the number of slices.
        self.starts = list(accumulate((it.slices for it in self.frames), initial=0))
        # Most files are one flat tile, and small ones cost little but the calls that read them.
        is_plain = not (self.repaired or self.fault or self.contents.records)
        self._is_one_tile = is_plain and self.starts[-1] == 1 == len(self.contents.tiles[0])

    def check_length(self) -> None:
        """Raise if the file is cut short, or has a `fault`."""
        if self.fault:
            raise DamagedFileError(self.fault)
        if (available := self._decoder.source.length) < self.length:
            raise DamagedFileError(
                f"the file is truncated: it has {available:,} of its {self.length:,} bytes"
            )

    def check_records(self) -> None:
        """Raise if a streamed file is damaged between its payloads, which costs no pixel."""
        if self.contents.records:
            from lic_formats.container.layout.records import check_chain

            check_chain(self._decoder.source, *self.contents.records)

    def detach(self) -> None:
        """Take the whole file into memory. The stream is not used again."""
        self._decoder.source = Source(io.BytesIO(self.file_bytes()))

    def file_bytes(self) -> bytes:
        with within_memory():
            return self._decoder.source.read(0, self.length)

    def frame_number(self, frame: object) -> int:
        """Check a caller's frame number, which counts from the end if negative."""
        try:
            return range(len(self.frames))[operator.index(frame)]  # type: ignore[arg-type]
        except (TypeError, IndexError):
            raise UsageError(
                f"there is no frame {frame!r}: the frames are 0 to {len(self.frames) - 1}"
            ) from None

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
        if self._is_one_tile and region is None and not salvage:
            check_decoded_size(
                described.height * described.width * described.pixel_bytes, max_bytes
            )
            tile = self._only_tile(threads).reshape(described.shape)
            return tile.astype(described.dtype, copy=not tile.flags.writeable)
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
        needs = self._decoder.needs(slices, rows, columns, keep_edges)
        check_decoded_size(max(size, self._decoder.cost(needs)), max_bytes)
        is_everything = shape[:3] == (self.starts[-1], like.height, like.width)
        pixels = None
        with within_memory():
            if salvage or len(needs) > 1:
                pixels = (np.zeros if salvage else np.empty)(shape, like.dtype)
            for need, tile in self._sound(needs, threads, max_bytes, salvage, is_everything):
                if pixels is None:
                    is_result = (tile.shape, tile.dtype) == (shape, like.dtype) and not need.keep
                    if is_result and tile.flags.writeable and not need.group.planes:
                        pixels = tile
                        continue
                    pixels = np.empty(shape, like.dtype)
                into_rows, from_rows = _shared(rows, need.box.top, need.box.bottom)
                into_columns, from_columns = _shared(columns, need.box.left, need.box.right)
                planes = _planes(need.group, slices[need.wanted])
                pixels[need.wanted, into_rows, into_columns] = tile[planes, from_rows, from_columns]
        assert pixels is not None
        return pixels

    def group_of(self, slice_in_file: int) -> Group:
        """The group of a slice. Reading any of it decodes ``depth`` planes of the tiles touched."""
        return self.contents.groups[self._decoder.group_number(slice_in_file)]

    def places(
        self, frame: int, slice_number: int | None = None, region: Box | None = None
    ) -> Iterator[Place]:
        """The tiles of a frame, slice by slice: all, or those of one slice or in a region."""
        described = self.frames[frame]
        if self._is_one_tile:
            yield Place(0, 0, 0, described.box)
            return
        for each in range(described.slices) if slice_number is None else [slice_number]:
            grid = self.group_of(self.starts[frame] + each).grid
            for tile, box in grid.touching(region or described.box):
                yield Place(frame, each, each * grid.tiles + tile, box)

    def tiles(
        self, places: Iterable[Place], *, threads: int | None = None, salvage: bool = False
    ) -> Iterator[tuple[Place, NDArray[Any]]]:
        """Decode `places` to (height, width, channels), which must not be written to.

        `salvage` skips lost ones, and warns. The caller limits the size of a slice. The limit on
        decoded bytes applies here only if its tiles are deep, as they then cost more.
        """
        if self._is_one_tile and not salvage:
            for place in places:
                yield place, self._only_tile(threads)[0]
            return
        for (frame, number), run in groupby(places, lambda it: it[:2]):
            wanted = self.starts[frame] + number
            group = self.group_of(wanted)
            by_tile = {it.tile % group.grid.tiles: it for it in run}
            needs = self._decoder.needs_of_slice(wanted, by_tile)
            if group.depth > 1:
                check_decoded_size(self._decoder.cost(needs), None)
            plane = _planes(group, range(wanted, wanted + 1))
            for need, tile in self._sound(needs, threads, None, salvage, is_everything=False):
                yield by_tile[need.tile], tile[plane][0]

    def damage(
        self, *, threads: int | None = None, progress: Callable[[int], object] | None = None
    ) -> Iterator[Lost]:
        """Decode every tile of the file in bounded memory, and name those that fail.

        `progress` is called with the bytes of samples that each tile stands for. `check_length` and
        `check_records` check the rest of the file.
        """
        with within_memory():
            for need, failure in self._decoder.verdicts(thread_count(threads)):
                if progress:
                    progress(need.group.bytes_covered(need.tile))
                if failure:
                    yield self._lost(need.group, need.tile, failure)

    def _only_tile(self, threads: int | None) -> NDArray[Any]:
        self.check_length()
        chosen_threads(threads)  # A wrong one is an error all the same.
        with within_memory():
            outcome = self._decoder.only_tile()
        if isinstance(outcome, np.ndarray):
            return outcome
        raise self._lost(self.contents.groups[0], 0, outcome).error

    def _sound(
        self,
        needs: list[Need],
        threads: int | None,
        max_bytes: int | None,
        salvage: bool,
        is_everything: bool,
    ) -> Iterator[tuple[Need, NDArray[Any]]]:
        """The tiles that decode. Any other is an error or, with `salvage`, a warning."""
        if not salvage:
            self.check_length()
        lost, faults = [], [self.fault] if self.fault else []
        for need, outcome in self._decoder.decode(needs, thread_count(threads), max_bytes):
            if isinstance(outcome, np.ndarray):
                yield need, outcome
            elif salvage:
                lost.append(self._lost(need.group, need.tile, outcome).place)
            else:
                raise self._lost(need.group, need.tile, outcome).error
        if is_everything and self.contents.records and not lost and not faults:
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
        for fault in faults:
            warnings.warn(fault, DamageWarning, stacklevel=3)

    def _lost(self, group: Group, tile: int, failure: Failure) -> Lost:
        frame = bisect.bisect_right(self.starts, group.first) - 1
        number = group.first - self.starts[frame]
        in_frame = number * group.grid.tiles + tile
        place = Place(frame, number, in_frame, group.grid.box(tile), group.slices)
        error = type(failure)(f"{place} cannot be read: {failure}")
        error.__cause__ = failure.__cause__
        return Lost(place, error)


def _opened(source: Source, repair: bool) -> tuple[Contents, int, bool]:
    """A file's contents, its container version and whether a bit of its header was repaired."""
    try:
        envelope = unseal(lambda count: source.read(0, count), source.length, repair)
    except (ForeignFileError, DamagedFileError) as error:
        from lic_formats.container.reading.opening import without_start

        return without_start(source, error, repair), 2, False
    if envelope.version == 1:
        return header.contents_of(envelope), 1, envelope.repaired
    from lic_formats.container.reading.opening import contents_of

    return contents_of(source, envelope, repair), envelope.version, envelope.repaired


def _shared(wanted: range, start: int, end: int) -> tuple[slice, slice]:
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


class _WithinMemory:
    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, MemoryError):
            raise LimitError(f"there is not enough memory for this file: {error}") from error


def within_memory() -> _WithinMemory:
    """Report a file that does not fit in memory as one that is over a limit."""
    return _WithinMemory()
