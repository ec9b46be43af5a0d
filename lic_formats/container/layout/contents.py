"""A file's contents as every container version is read: frames, and groups of their slices.

Slices are numbered through the whole file. A group is consecutive slices of one layout that are cut
by one grid, so each of its tiles is as deep as the group has distinct slices.
"""

import bisect
import operator
import struct
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lic_formats.container.layout.frame import Box, Frame, Grid
from lic_formats.samples.guard import Native

if TYPE_CHECKING:
    from lic_formats.container.layout.attachments import AttachmentEntry

MAX_GROUP_SLICES = 1 << 16

#: A tile's two checksums, as they are written.
CHECKSUMS = struct.Struct("<II")

_FIRST = operator.attrgetter("first")


def needs_version_2(depth: int, dtype: np.dtype[Any]) -> bool:
    return depth > 1 or dtype.itemsize > 2


class TileEntry(NamedTuple):
    length: int
    is_raw: bool
    payload_crc: int
    pixel_crc: int


class StoredTile(NamedTuple):
    """Where a tile's payload is, and what it must be."""

    offset: int
    entry: TileEntry


class Group(NamedTuple):
    first: int
    slices: int
    #: Any frame with the layout of these slices.
    like: Frame
    grid: Grid
    #: How many of the slices differ. Each distinct one is a plane of the tiles.
    depth: int = 1
    #: The plane of each slice. Empty if all slices differ, or all are equal.
    planes: tuple[int, ...] = ()

    @property
    def end(self) -> int:
        return self.first + self.slices

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of its tiles, which are little-endian."""
        return self.like.dtype.newbyteorder("<")

    def tile_shape(self, box: Box) -> tuple[int, int, int, int]:
        return self.depth, box.height, box.width, self.like.channels or 1

    def tile_bytes(self, box: Box) -> int:
        return self.depth * box.height * box.width * self.like.pixel_bytes

    def bytes_covered(self, tile: int) -> int:
        """Of the samples that a tile stands for, with those of repeated slices."""
        return self.tile_bytes(self.grid.box(tile)) // self.depth * self.slices

    def tile_kind(self, tile: int) -> tuple[tuple[int, ...], np.dtype[Any]]:
        """What tiles must have in common to share a payload."""
        return self.tile_shape(self.grid.box(tile)), self.dtype


class EncodedTile(NamedTuple):
    """A tile on its way into a file."""

    group: Group
    tile: int
    #: The frames that start in the group. Only its first tile brings them.
    frames: tuple[Frame, ...]
    entry: TileEntry
    payload: bytes


class Contents(NamedTuple):
    """What a file holds. The groups cover all slices in order, and `tiles` has a row for each."""

    format: str
    codec_version: int
    native: Native
    frames: list[Frame]
    groups: list[Group]
    #: None stands for a tile that a scan did not find.
    tiles: list[list[StoredTile | None]]
    #: The length that the file must have.
    length: int
    #: The chunk of saved options.
    options: bytes = b""
    attachments: "tuple[AttachmentEntry, ...]" = ()
    #: Where the records of a streamed file start and end.
    records: tuple[int, int] | None = None
    #: What is wrong with the file apart from its tiles. Only salvage gets past such a fault.
    fault: str | None = None

    def group_number(self, slice_number: int) -> int:
        return bisect.bisect_right(self.groups, slice_number, key=_FIRST) - 1
