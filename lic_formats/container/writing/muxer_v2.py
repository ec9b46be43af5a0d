"""Writes the two forms of container version 2: compact and streamed."""

import math
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from lic_formats.container.layout import common_fields, records
from lic_formats.container.layout.attachments import PIECE_BYTES, AttachmentEntry, write_attachments
from lic_formats.container.layout.catalogue import (
    COMPACT,
    STREAMED,
    Catalogue,
    FrameList,
    describe,
    packed,
    write_entry,
    write_group,
)
from lic_formats.container.layout.contents import EncodedTile
from lic_formats.container.layout.envelope import write_envelope
from lic_formats.container.layout.frame import Frame
from lic_formats.container.layout.metadata import StringWriter
from lic_formats.toolkit.fields import number, sized

#: Whatever is not about one tile stands in two places, with at least so many bytes between them.
SAFE_DISTANCE = 4096

_BYTES_PER_RECORD = 48
_OTHER_INDEX_BYTES = 512


def compact_file(
    format_name: str, codec: bytes, tiles: Iterable[EncodedTile], options: bytes, attachments: bytes
) -> list[bytes]:
    """A file with the catalogue first, and nothing twice. The attachments' bytes must follow."""
    catalogue, payloads = Catalogue(codec), []
    for encoded in tiles:
        catalogue.frames.extend(describe(it, catalogue.strings) for it in encoded.frames)
        if catalogue.add(encoded) is None:
            payloads.append(encoded.payload)
    header = COMPACT + catalogue.to_bytes(options, attachments)
    return [write_envelope(format_name, header, 2), *payloads]


def streaming_cost(tiles: list[EncodedTile]) -> int:
    """About how many bytes longer a streamed file is than a compact one."""
    strings = StringWriter()
    frames = FrameList(describe(frame, strings) for it in tiles for frame in it.frames)
    count = 1 + len(tiles) + sum(bool(it.frames) for it in tiles)
    return _BYTES_PER_RECORD * count + len(packed(frames.to_bytes())) + len(strings.to_bytes())


class StreamedMuxer:
    """A file of records, which go to `write` as they come, and then an index.

    If it `may_lack_index` in the end, each tile is written at once, and the frames are
    described a second time further on. In any other file the last tiles lag behind their frames'
    description, and so keep it apart from the index without padding.
    """

    def __init__(
        self, format_name: str, codec: bytes, write: Callable[[list[bytes]], object]
    ) -> None:
        self._name, self._codec = sized(format_name.encode()), codec
        self._write = write
        self.may_lack_index = False
        self._catalogue = Catalogue(codec)
        envelope = write_envelope(format_name, STREAMED, 2)
        self._first_record = self.position = self._payloads_end = len(envelope)
        #: Where the last record ends that announces new slices.
        self._announced_end = 0
        self._offsets: list[int] = []
        self._delayed: deque[EncodedTile] = deque()
        self._delayed_bytes = 0
        self._repeats: deque[tuple[int, bytes]] = deque()
        self._growing: Frame | None = None
        self._slices = 0
        #: So many of the first slices have all their tiles written.
        self.whole_slices = 0
        self._described_bytes = 0
        self._attachments: list[AttachmentEntry] = []
        write([envelope])

    def add(self, encoded: EncodedTile) -> None:
        if encoded.frames:
            self._add_frames(encoded.group.first, encoded.frames)
        self._delayed.append(encoded)
        self._delayed_bytes += encoded.entry.length
        while self._delayed and (
            self.may_lack_index
            or self._delayed_bytes - self._delayed[0].entry.length >= SAFE_DISTANCE
        ):
            self._write_oldest_tile()

    def attach(self, name: str, chunks: Iterable[bytes]) -> None:
        while self._delayed:
            self._write_oldest_tile()
        offset, length, crc = self.position, 0, 0
        for piece in _pieces(chunks):
            self._put(records.ATTACHMENT, piece)
            length, crc = length + len(piece), zlib.crc32(piece, crc)
        self._attachments.append(AttachmentEntry(name, length, crc, offset))

    def most_bytes(self) -> int:
        """A bound on the file's length, if it ends after the tiles that are written."""
        index = 2 * self._described_bytes + self._catalogue.group_bytes + _OTHER_INDEX_BYTES
        repeats = sum(records.FRAMING + len(body) for _, body in list(self._repeats))
        return self.position + repeats + SAFE_DISTANCE + index

    def ending(self, options: bytes) -> list[bytes]:
        """Write the delayed tiles, and return what would end the file. More tiles may follow."""
        while self._delayed:
            self._write_oldest_tile()
        if self._growing:
            _, *inner = self._growing.stack
            grown = replace(self._growing, stack=(self._slices // math.prod(inner), *inner))
            self._catalogue.frames = FrameList([describe(grown, self._catalogue.strings)])
        padding = b""
        if (missing := self._announced_end + SAFE_DISTANCE - self.position) > 0:
            filling = b"\xff" * max(missing - records.FRAMING, 0)
            padding = records.write_record(self.position, records.PADDING, filling)
        start = self.position + len(padding)
        attachments = write_attachments(self._attachments, has_offsets=True)
        catalogue = self._catalogue.to_bytes(options, attachments)
        index = self._name + number(self._first_record) + catalogue
        return [padding, records.write_record(start, records.INDEX, index), records.trailer(start)]

    def _add_frames(self, first_slice: int, frames: tuple[Frame, ...]) -> None:
        strings, known = self._catalogue.strings, len(self._catalogue.strings)
        described = [describe(it, strings) for it in frames]
        self._catalogue.frames.extend(described)
        if not frames[0].slices:
            self._growing = frames[0]
        new_strings = strings.to_bytes(known) if len(strings) > known else b""
        outline = packed(FrameList(described).to_bytes(), free_bytes=0)
        body = number(first_slice) + number(known) + sized(new_strings) + outline
        self._described_bytes += len(new_strings) + sum(len(it) + 2 for it in described)
        self._announced_end = self._put(records.FRAMES, body)
        if self.may_lack_index:
            self._repeats.append((self.position + SAFE_DISTANCE, body))

    def _write_oldest_tile(self) -> None:
        encoded = self._delayed.popleft()
        group, tile, _, entry, payload = encoded
        self._delayed_bytes -= entry.length
        shared = self._catalogue.add(encoded)
        body = [
            self._name + self._codec + number(tile),
            write_entry(entry, None if shared is None else self._offsets[shared]),
            number(group.first) + common_fields.write_samples(Frame(*group.like.layout)),
            packed(write_group(group), free_bytes=0),
        ]
        offset = self._put(records.TILE, b"".join(body), payload if shared is None else b"")
        if shared is None:
            self._catalogue.add_gap(offset - self._payloads_end)
            self._offsets.append(offset)
            self._payloads_end = self.position
        if self._growing and tile == 0:
            self._announced_end, self._slices = offset, group.end
        while self._repeats and self._repeats[0][0] <= self.position:
            self._put(records.FRAMES, self._repeats[0][1])
            self._repeats.popleft()
        if tile == group.grid.tiles - 1:
            self.whole_slices = group.end

    def _put(self, kind: int, body: bytes, payload: bytes = b"") -> int:
        """Write a record and its payload. Returns where the one ends and the other starts."""
        record = records.write_record(self.position, kind, body)
        self._write([record, payload] if payload else [record])
        self.position += len(record) + len(payload)
        return self.position - len(payload)


def _pieces(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The same bytes, cut as the records of an attachment hold them."""
    piece = bytearray()
    for chunk in chunks:
        rest = memoryview(chunk).cast("B") if len(chunk) else memoryview(b"")
        while len(rest) >= (room := PIECE_BYTES - len(piece)):
            yield b"".join([piece, rest[:room]])
            piece, rest = bytearray(), rest[room:]
        piece += rest
    if piece:
        yield bytes(piece)
