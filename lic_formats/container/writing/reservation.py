"""Sets room aside on the disk before a recording accepts a picture, so a full disk loses none."""

from collections import deque
from dataclasses import replace

from lic_formats.container.layout.catalogue import describe
from lic_formats.container.layout.contents import MAX_GROUP_SLICES
from lic_formats.container.layout.frame import Frame
from lic_formats.container.layout.metadata import StringWriter
from lic_formats.container.writing import tile_shapes
from lic_formats.container.writing.muxer_v2 import StreamedMuxer
from lic_formats.container.writing.output import Output
from lic_formats.container.writing.tile_shapes import WriteOptions

#: The most that a tile's record and its entry in the index take, for one slice.
_TILE_BYTES = 160
#: A description stands in two records and in the index, and `most_bytes` doubles the last.
_DESCRIPTIONS = 4


class Reservation:
    """Counts each slice as raw until its tiles are written."""

    def __init__(self, output: Output, muxer: StreamedMuxer, deepest: int) -> None:
        self._output, self._muxer, self._deepest = output, muxer, deepest
        #: For each picture that is not yet written: the number of the slice after it, and its cost.
        self._promised: deque[tuple[int, int]] = deque()
        self._promised_bytes = 0
        self._last_cost: tuple[Frame, WriteOptions, int] | None = None

    def make_room(self, frame: Frame, options: WriteOptions, first: int, is_new: bool) -> None:
        """For a picture from slice `first` on, or raise OSError. A new frame is described too."""
        while self._promised and self._promised[0][0] <= self._muxer.whole_slices:
            self._promised_bytes -= self._promised.popleft()[1]
        if not self._last_cost or self._last_cost[0] is not frame or self._last_cost[1] != options:
            self._last_cost = frame, options, self._tiles_cost(frame, options)
        cost = self._last_cost[2] + (_description_cost(frame) if is_new else 0)
        if not self._promised:  # Slices from before the recording began may still be waiting.
            cost += cost * (first - self._muxer.whole_slices) // frame.slices
        self._output.reserve(self._muxer.most_bytes() + self._promised_bytes + cost)
        self._promised.append((first + frame.slices, cost))
        self._promised_bytes += cost

    def _tiles_cost(self, frame: Frame, options: WriteOptions) -> int:
        depth = min(options.tile_depth or self._deepest, MAX_GROUP_SLICES)
        tiles = max(2, *(tile_shapes.grid(frame, it, options).tiles for it in (1, depth)))
        return frame.slices * (frame.height * frame.width * frame.pixel_bytes + tiles * _TILE_BYTES)


def _description_cost(frame: Frame) -> int:
    strings = StringWriter()
    outline = describe(replace(frame, stack=(0, *frame.stack)), strings)
    return _DESCRIPTIONS * (len(outline) + strings.most_bytes() + _TILE_BYTES)
