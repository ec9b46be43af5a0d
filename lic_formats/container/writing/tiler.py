"""Cuts pictures into tiles as they come, and holds no more than one group of slices."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.layout.contents import Group
from lic_formats.container.layout.frame import Box, Frame
from lic_formats.container.payload import are_equal
from lic_formats.container.writing import tile_shapes
from lic_formats.container.writing.tile_shapes import Grouping, WriteOptions
from lic_formats.samples.tile import canonical
from lic_formats.toolkit._checksums import crc32

# Changes between frames are counted in one row of so many.
_ROW_STEP = 7


class Picture(NamedTuple):
    """A frame to write. ``samples(slice_number, box)`` gives (height, width, channels) of it.

    Slices are asked for in order, each whole or tile by tile, and on the calling thread. What is
    returned is copied at once.
    """

    frame: Frame
    samples: Callable[[int, Box], NDArray[Any]]


class TileJob(NamedTuple):
    """A tile to be coded."""

    group: Group
    tile: int
    #: The frames that start in the group. Only its first tile brings them.
    frames: tuple[Frame, ...]
    options: WriteOptions
    #: Whether no tile is known to follow.
    is_last: bool


class Tiler:
    """Gives each tile to `emit`, with its (depth, height, width, channels), in the file's order."""

    def __init__(self, emit: Callable[[TileJob, NDArray[Any]], object], first_slice: int) -> None:
        self._emit = emit
        #: How many slices are in groups already.
        self._grouped = first_slice
        self._frames: list[Frame] = []
        # The run of slices that may share groups.
        self._run: tuple[Frame, WriteOptions, Grouping] | None = None
        self._axes: tuple[int, ...] = (0,)
        self._position = 0
        self._max_depth: int | None = None
        # The group that is being collected: its distinct slices, and which of them each slice is.
        self._planes: list[NDArray[Any]] = []
        self._order: list[int] = []
        self._by_checksum: dict[int, int] = {}
        self._changes = 0
        self._queue: deque[tuple[TileJob, list[NDArray[Any]]]] = deque()

    def add_frame(self, picture: Picture, options: WriteOptions, last: bool) -> None:
        frame = picture.frame
        if frame.stack or not self._continues(frame, options):
            self.flush(last=False)
            self._position = 0
            if last and frame.slices == 1:
                self._run = frame, options, Grouping(1)
            else:
                series = None if self._grouped else frame.series_shape
                self._start_run(frame, frame.stack or (0, *(series or ())), options)
        self._frames.append(frame)
        self._add_slices(picture, last)
        if frame.stack or last:
            self.flush(last)

    def add_item(self, picture: Picture, options: WriteOptions) -> None:
        """Lengthen the first axis of the file's only frame, which is written as 0."""
        if self._run is None:
            frame = replace(picture.frame, stack=(0, *picture.frame.stack))
            self._start_run(frame, frame.stack, options)
            self._frames += [] if self._grouped else [frame]
        self._add_slices(picture, last=False)

    def limit_depth(self, max_depth: int) -> None:
        """Keep groups shallow from now on, the one that is being collected too."""
        self._max_depth = max_depth
        if self._run:
            self._start_run(self._run[0], self._axes, self._run[1])

    def flush(self, last: bool) -> None:
        """End the run. If this fails, another call goes on where it stopped."""
        if self._order:
            self._end_group(ends_run=True, last=last)
        self._emit_queued()
        self._run = None

    def _start_run(self, frame: Frame, axes: tuple[int, ...], options: WriteOptions) -> None:
        self._axes = axes
        self._run = frame, options, tile_shapes.grouping(frame, axes, options, self._max_depth)

    def _continues(self, frame: Frame, options: WriteOptions) -> bool:
        return bool(self._run and (self._run[0].layout, self._run[1]) == (frame.layout, options))

    def _add_slices(self, picture: Picture, last: bool) -> None:
        assert self._run is not None
        (frame, samples), (_, options, grouping) = picture, self._run
        final, whole = frame.slices - 1, frame.box
        for number in range(final + 1):
            self._position += 1
            if grouping.depth == 1 and not grouping.is_animation and not self._order:
                # It goes tile by tile, as it may be larger than memory.
                group = Group(self._grouped, 1, frame, tile_shapes.grid(frame, 1, options))
                for job in self._jobs(group, options, last and number == final):
                    self._emit(job, canonical(samples(number, group.grid.box(job.tile)))[None])
                continue
            self._collect(canonical(samples(number, whole)), grouping.is_animation)
            slices = len(self._order)
            if grouping.is_full(slices, self._position) and not (
                grouping.is_animation
                and tile_shapes.has_room(frame, slices, len(self._planes), self._changes)
            ):
                ends_run = number == final and (last or bool(self._run[0].slices > 1))
                self._end_group(ends_run, last and number == final)
                self._emit_queued()

    def _collect(self, plane: NDArray[Any], count_changes: bool) -> None:
        number = self._by_checksum.setdefault(crc32(plane), len(self._planes))
        if number == len(self._planes) or not are_equal(self._planes[number], plane):
            if count_changes and self._planes:
                differing = plane[::_ROW_STEP] != self._planes[-1][::_ROW_STEP]
                self._changes += _ROW_STEP * int(np.count_nonzero(differing))
            number = len(self._planes)
            self._planes.append(plane)
        self._order.append(number)

    def _end_group(self, ends_run: bool, last: bool) -> None:
        assert self._run is not None
        frame, options, grouping = self._run
        slices, depth = len(self._order), max(self._order) + 1
        is_static = grouping.is_animation and (
            slices > grouping.depth or tile_shapes.has_room(frame, 0, 0, self._changes)
        )
        # The groups of a run have one grid where they can, so that it can serve as chunks.
        stands_alone = depth == 1 or is_static or (ends_run and slices == self._position)
        planned = depth if stands_alone else max(slices, grouping.depth)
        grid = tile_shapes.grid(frame, planned, options, is_static, grouping.is_halved)
        planes = tuple(self._order) if 1 < depth < slices else ()
        group = Group(self._grouped, slices, frame, grid, depth, planes)
        held = self._planes[:depth]
        self._planes, self._order, self._by_checksum, self._changes = [], [], {}, 0
        self._queue.extend((job, held) for job in self._jobs(group, options, last))

    def _jobs(self, group: Group, options: WriteOptions, last: bool) -> list[TileJob]:
        frames, self._frames, self._grouped = tuple(self._frames), [], group.end
        count = group.grid.tiles
        return [
            TileJob(group, tile, () if tile else frames, options, last and tile == count - 1)
            for tile in range(count)
        ]

    def _emit_queued(self) -> None:
        while self._queue:
            job, planes = self._queue[0]
            part = job.group.grid.box(job.tile).within(job.group.grid.area)
            if len(planes) == 1:
                self._emit(job, np.ascontiguousarray(planes[0][part])[None])
            else:
                self._emit(job, np.stack([it[part] for it in planes]))
            self._queue.popleft()
