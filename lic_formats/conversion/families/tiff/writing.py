"""Writes a TIFF a page at a time: the samples in one run, as ImageJ wants them, then the tags."""

import bisect
import itertools
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL.ExifTags import Base as Tag

from lic_formats.conversion.depths import packed
from lic_formats.conversion.families.interface import Pages, Target
from lic_formats.conversion.families.provenance import provenance_of
from lic_formats.conversion.families.tiff import interpretation
from lic_formats.conversion.families.tiff.anchors import Anchors
from lic_formats.conversion.families.tiff.segments import in_packing_order
from lic_formats.conversion.ifd import LONG, LONG8, SHORT, Entry, Layout, find, nested
from lic_formats.conversion.pages import Page, slices

_STRIP_BYTES = 1 << 18
_LONGEST_HEADER = _ALIGNMENT = _BYTES_PER_SEGMENT = 16
#: For the entries that list the segments and the sub-images.
_SPARE_BYTES = 128
_UNCOMPRESSED, _DEFLATE = 1, 8
_COMPLEX_INTEGER = 5


@dataclass
class _Directory:
    """An image whose samples have been written. `segment_tags` are for their starts and lengths."""

    entries: list[Entry]
    segment_tags: tuple[int, int]
    starts: list[int] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    children: "list[_Directory]" = field(default_factory=list)
    offset: int = 0
    #: The offsets of values that are written apart, and the offset and room that it must have.
    placed: dict[tuple[int, bytes], int] = field(default_factory=dict)
    anchor: tuple[int, int] = (0, 0)

    @property
    def link(self) -> int:
        """Where its table of entries is. What they point at follows `offset` in any case."""
        return self.anchor[0] or self.offset

    def room(self, segments: int) -> int:
        """What to leave for it ahead of the samples, where a short offset always reaches."""
        length = len(self.to_bytes(Layout(big=True))) + _BYTES_PER_SEGMENT * segments + _SPARE_BYTES
        return length + -length % _ALIGNMENT

    def to_bytes(self, layout: Layout, following: int = 0) -> bytes:
        lists = [*zip(self.segment_tags, (self.starts, self.lengths), strict=True)]
        lists.append((Tag.SubIFDs, [it.link for it in self.children]))
        kind = LONG8 if layout.big else LONG
        places = [Entry.of(code, kind, numbers) for code, numbers in lists if numbers]
        return layout.directory(self.entries + places, self.offset, following, self.placed)

    def table_bytes(self, layout: Layout) -> int:
        return layout.table_bytes(len(self.entries) + len(self.segment_tags) + bool(self.children))


class _Space:
    """Writes what is anchored, and finds room for the samples around it."""

    def __init__(self, stream: IO[bytes], anchors: Anchors) -> None:
        self._stream, self._anchors, self.extents = stream, anchors, anchors.extents
        self._ends = list(itertools.accumulate((end for _, end in self.extents), max))
        self._values: dict[int, list[tuple[int, int, int]]] = {}
        for number, code, at, length in anchors.values:
            self._values.setdefault(number, []).append((code, at, length))
        for at, data in anchors.blocks:
            stream.seek(at)
            stream.write(data)
        stream.seek(anchors.start or _LONGEST_HEADER)

    @property
    def end(self) -> int:
        return max([self._stream.seek(0, os.SEEK_END), *self._ends[-1:]])

    def anchor(self, number: int, directory: _Directory, layout: Layout) -> None:
        """Write an image's anchored values, and go to where its samples are to start."""
        position, entries = self._stream.tell(), list(nested(directory.entries))
        for code, at, length in self._values.get(number, []):
            if found := [it for it in entries if (it.code, len(it.data)) == (code, length)]:
                entries.remove(entry := found[0])
                directory.placed[code, entry.data] = self._stream.seek(at)
                self._stream.write(layout.swapped(entry.data, entry.type))
        if number < len(self._anchors.images):
            at, room, position = self._anchors.images[number]
            directory.anchor = at, room
        self._stream.seek(position)

    def write(self, data: bytes) -> int:
        """Returns where."""
        at = self._stream.tell()
        for number in range(bisect.bisect_right(self._ends, at), len(self.extents)):
            if at + len(data) <= self.extents[number][0]:
                break
            at = self._ends[number] + self._ends[number] % 2
        self._stream.seek(at)
        self._stream.write(data)
        return at


def write(pages: Pages, target: Target) -> None:
    stream, images = target.stream, _images(pages)
    first = next(images)
    usual, is_run = provenance_of(first, "TIFF"), True
    layout = Layout(interpretation.tags_of(first)[1], bool(usual.get("big")))
    anchors = Anchors.of(first)
    space = _Space(stream, anchors)
    written: dict[int, _Directory] = {}
    chain: list[_Directory] = []
    room = 0
    for number, page in enumerate(itertools.chain([first], images)):
        provenance, entries = provenance_of(page, "TIFF"), interpretation.tags_of(page)[0]
        packing = provenance or usual
        directory, segments = _cut(interpretation.stored_samples(page), entries, packing)
        if not number and not space.extents:
            room = directory.room(len(segments))
            stream.seek(_LONGEST_HEADER + room)
        space.anchor(number, directory, layout)
        for segment in segments:
            data = _encoded(segment, entries, layout.order)
            data = data if packing.get("raw") else zlib.compress(data)
            directory.starts.append(space.write(data))
            directory.lengths.append(len(data))
        is_run = is_run and bool(provenance.get("follows") if number else provenance)
        if not (is_run and number):  # Else the first directory describes this image too.
            parent = written.get(provenance.get("parent", -1))
            (parent.children if parent else chain).append(directory)
            written[number] = directory
    end = space.end
    try:
        _write_directories(stream, layout, chain, end, room)
    except (OverflowError, struct.error):
        if space.extents:
            raise ValueError("its maker's offsets do not hold in a BigTIFF") from None
        _write_directories(stream, layout._replace(big=True), chain, end, room)
    stream.seek(0, os.SEEK_END)
    stream.write(anchors.trailer)


def _images(pages: Pages) -> Iterator[Page]:
    """A stack that was one image with a depth is that again. Other stacks are a page a slice."""
    for page in pages:
        if page.frame.stack and provenance_of(page, "TIFF"):
            yield Page(page.frame, np.stack([it.pixels for it in slices([page])]))
        else:
            yield from slices([page])


def _cut(
    samples: NDArray[Any], entries: list[Entry], packing: dict[str, Any]
) -> tuple[_Directory, list[NDArray[Any]]]:
    """The strips or tiles in their order, each as (rows, columns, samples)."""
    height, width, channels = samples.shape[-3:]
    planes = list(samples.reshape(-1, height, width, channels))
    if find(entries, Tag.PlanarConfiguration) == [2]:
        planes = [it[..., band : band + 1] for band in range(channels) for it in planes]
    sizes = {Tag.ImageWidth: width, Tag.ImageLength: height}
    if tile := packing.get("tile"):
        rows, columns = sizes[Tag.TileLength], sizes[Tag.TileWidth] = tile
    else:
        rows = height if packing.get("raw") else max(1, _STRIP_BYTES // planes[0][0].nbytes)
        columns, sizes[Tag.RowsPerStrip] = width, min(rows, height)
    segments = [
        plane[top : top + rows, left : left + columns]
        for plane in planes
        for top in range(0, height, rows)
        for left in range(0, width, columns)
    ]
    if tile:
        segments = [_padded(it, rows, columns) for it in segments]
    own = [Entry.of(code, LONG, size) for code, size in sizes.items()]
    own.append(Entry.of(Tag.Compression, SHORT, _UNCOMPRESSED if packing.get("raw") else _DEFLATE))
    return _Directory(entries + own, (324, 325) if tile else (273, 279)), segments


def _padded(tile: NDArray[Any], rows: int, columns: int) -> NDArray[Any]:
    lacking = [(0, rows - tile.shape[0]), (0, columns - tile.shape[1]), (0, 0)]
    return tile if tile.shape[:2] == (rows, columns) else np.pad(tile, lacking)


def _encoded(segment: NDArray[Any], entries: list[Entry], order: str) -> bytes:
    rows, bits = segment.reshape(len(segment), -1), find(entries, Tag.BitsPerSample, [1])[0]
    if find(entries, Tag.SampleFormat, [1])[0] == _COMPLEX_INTEGER:
        return np.stack([rows.real, rows.imag], -1).astype(f"{order}i{bits // 16}").tobytes()
    if bits == 8 * rows.itemsize:
        return rows.astype(order + rows.dtype.str[1:], copy=False).tobytes()
    if rows.dtype.kind == "f":
        import imagecodecs

        return bytes(imagecodecs.float24_encode(np.ascontiguousarray(rows), byteorder=order))
    return in_packing_order(packed(rows, bits), bits, order).tobytes()


def _write_directories(
    stream: IO[bytes], layout: Layout, chain: list[_Directory], end: int, room: int
) -> None:
    """Raises OverflowError or struct.error if the layout's offsets are too short."""
    everything = list(chain)
    for directory in everything:
        everything += directory.children
    position = end + end % 2
    for directory in everything:
        length = len(directory.to_bytes(layout))
        if directory.table_bytes(layout) > directory.anchor[1]:
            directory.anchor = 0, 0
        if directory is chain[0] and length <= room:
            directory.offset = _LONGEST_HEADER
        else:
            directory.offset, position = position, position + length
    stream.truncate(end)
    for number, directory in enumerate(everything, 1):
        data = directory.to_bytes(layout, chain[number].link if number < len(chain) else 0)
        table = directory.table_bytes(layout)
        stream.seek(directory.link)
        stream.write(data[:table])
        stream.seek(directory.offset + table)
        stream.write(data[table:])
    stream.seek(0)
    stream.write(layout.header(chain[0].link))
