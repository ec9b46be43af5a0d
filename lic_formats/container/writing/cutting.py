"""Cuts pictures into tiles as they come, and holds no more than one group of slices."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.coding import are_equal
from lic_formats.container.layout.frame import Box, Frame
from lic_formats.container.layout.group import Group
from lic_formats.container.writing import depths
from lic_formats.container.writing.depths import Choices, Plan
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


class Cut(NamedTuple):
    """A tile to be coded."""

    group: Group
    tile: int
    #: The frames that start in the group. Only its first tile brings them.
    frames: tuple[Frame, ...]
    choices: Choices
    #: Whether no tile is known to follow.
    is_last: bool


class Cutter:
    """Gives each tile to `emit`, with its (depth, height, width, channels), in the file's order."""

    def __init__(self, emit: Callable[[Cut, NDArray[Any]], object]) -> None:
        self._emit = emit
        #: How many slices are in groups already.
        self._grouped = 0
        self._frames: list[Frame] = []
        # The run of slices that may share groups.
        self._run: tuple[Frame, Choices, Plan] | None = None
        self._axes: tuple[int, ...] = (0,)
        self._position = 0
        self._is_recording = False
        # The group that is being collected: its distinct slices, and which of them each slice is.
        self._planes: list[NDArray[Any]] = []
        self._order: list[int] = []
        self._by_checksum: dict[int, int] = {}
        self._changes = 0
        self._uncut: deque[tuple[Cut, list[NDArray[Any]]]] = deque()

    def add_frame(self, picture: Picture, choices: Choices, last: bool) -> None:
        frame = picture.frame
        if frame.stack or not self._continues(frame, choices):
            self.flush(last=False)
            self._position = 0
            if last and frame.slices == 1:
                self._run = frame, choices, Plan(1)
            else:
                series = None if self._grouped else frame.series_shape
                self._plan_run(frame, frame.stack or (0, *(series or ())), choices)
        self._frames.append(frame)
        self._add_slices(picture, last)
        if frame.stack or last:
            self.flush(last)

    def add_item(self, picture: Picture, choices: Choices) -> None:
        """Lengthen the first axis of the file's only frame, which is written as 0."""
        if self._run is None:
            frame = replace(picture.frame, stack=(0, *picture.frame.stack))
            self._plan_run(frame, frame.stack, choices)
            self._frames.append(frame)
        self._add_slices(picture, last=False)

    def record(self) -> None:
        """Keep groups shallow from now on, the one that is being collected too."""
        self._is_recording = True
        if self._run:
            self._plan_run(self._run[0], self._axes, self._run[1])

    def flush(self, last: bool) -> None:
        """End the run. If this is interrupted, another call goes on where it stopped."""
        if self._order:
            self._end_group(ends_run=True, last=last)
        self._cut_waiting()
        self._run = None

    def _plan_run(self, frame: Frame, axes: tuple[int, ...], choices: Choices) -> None:
        self._axes = axes
        self._run = frame, choices, depths.plan(frame, axes, choices, self._is_recording)

    def _continues(self, frame: Frame, choices: Choices) -> bool:
        return bool(self._run and (self._run[0].layout, self._run[1]) == (frame.layout, choices))

    def _add_slices(self, picture: Picture, last: bool) -> None:
        assert self._run is not None
        (frame, samples), (_, choices, plan) = picture, self._run
        final, whole = frame.slices - 1, frame.box
        for number in range(final + 1):
            self._position += 1
            if plan.depth == 1 and not plan.is_animation and not self._order:
                # It goes tile by tile, as it may be larger than memory.
                group = Group(self._grouped, 1, frame, depths.grid(frame, 1, choices))
                for cut in self._cuts(group, choices, last and number == final):
                    self._emit(cut, canonical(samples(number, group.grid.box(cut.tile)))[None])
                continue
            self._hold(canonical(samples(number, whole)), plan.is_animation)
            slices = len(self._order)
            if plan.is_full(slices, self._position) and not (
                plan.is_animation
                and depths.may_go_on(frame, slices, len(self._planes), self._changes)
            ):
                ends_run = number == final and (last or bool(self._run[0].slices > 1))
                self._end_group(ends_run, last and number == final)
                self._cut_waiting()

    def _hold(self, plane: NDArray[Any], count_changes: bool) -> None:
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
        frame, choices, plan = self._run
        slices, depth = len(self._order), max(self._order) + 1
        is_quiet = plan.is_animation and (
            slices > plan.depth or depths.may_go_on(frame, 0, 0, self._changes)
        )
        # The groups of a run have one grid where they can, so that it can serve as chunks.
        is_odd = depth == 1 or is_quiet or (ends_run and slices == self._position)
        planned = depth if is_odd else max(slices, plan.depth)
        grid = depths.grid(frame, planned, choices, is_quiet, plan.is_halved)
        planes = tuple(self._order) if 1 < depth < slices else ()
        group = Group(self._grouped, slices, frame, grid, depth, planes)
        held = self._planes[:depth]
        self._planes, self._order, self._by_checksum, self._changes = [], [], {}, 0
        self._uncut.extend((cut, held) for cut in self._cuts(group, choices, last))

    def _cuts(self, group: Group, choices: Choices, last: bool) -> list[Cut]:
        frames, self._frames, self._grouped = tuple(self._frames), [], group.end
        count = group.grid.tiles
        return [
            Cut(group, tile, () if tile else frames, choices, last and tile == count - 1)
            for tile in range(count)
        ]

    def _cut_waiting(self) -> None:
        while self._uncut:
            cut, planes = self._uncut[0]
            part = cut.group.grid.box(cut.tile).within(cut.group.grid.area)
            if len(planes) == 1:
                self._emit(cut, np.ascontiguousarray(planes[0][part])[None])
            else:
                self._emit(cut, np.stack([it[part] for it in planes]))
            self._uncut.popleft()
