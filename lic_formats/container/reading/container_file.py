"""What a file holds, and whether it is whole. No tile is decoded here."""

import operator
import zlib
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import IO, TYPE_CHECKING

from lic_formats.container.layout.contents import Contents, EncodedTile, Group
from lic_formats.container.layout.envelope import read_envelope
from lic_formats.container.layout.frame import Frame
from lic_formats.container.layout.header_v1 import read_header
from lic_formats.errors import DamagedFileError, ForeignFileError, LimitError, UsageError
from lic_formats.files import ByteSource
from lic_formats.ranges import byte_source

if TYPE_CHECKING:
    from lic_formats.container.reading.attachment import Attachment
    from lic_formats.plugin import OptionValue


class within_memory:  # noqa: N801
    """Reports a file that does not fit in memory as one that is over a limit."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, MemoryError):
            raise LimitError(f"there is not enough memory for this file: {error}") from error


class ContainerFile:
    """A file that starts at a seekable stream's position.

    With `repair`, one flipped bit in the header is undone, and `repaired` says so. A streamed file
    then also opens without its start or its index; `fault` says what it lacks, and reading it needs
    `salvage`. So a file that does not start as ours is worth a try: it raises ForeignFileError only
    if no tile is found in it.
    """

    def __init__(self, stream: IO[bytes], *, repair: bool = False) -> None:
        self.source = byte_source(stream)
        with within_memory():
            self.contents, self.container_version, self.repaired = _parse(self.source, repair)
        self.format, self.frames = self.contents.format, self.contents.frames
        self.fault = self.contents.fault
        #: The file's length according to its header.
        self.length = self.contents.length
        #: The number in the file of each frame's first slice, and then the number of slices.
        self.starts = list(accumulate([it.slices for it in self.frames], initial=0))

    @property
    def attachments(self) -> "Mapping[str, Attachment]":
        """By name, in the order in which they were attached. Listing them reads nothing."""
        if not self.contents.attachments:
            return {}
        from lic_formats.container.reading.attachment import Attachment

        is_streamed = self.contents.records is not None
        return {
            it.name: Attachment(self.source, it, is_streamed) for it in self.contents.attachments
        }

    @property
    def options(self) -> "dict[str, OptionValue]":
        """The format's options that were saved and not the default, if the format is installed."""
        from lic_formats import registry
        from lic_formats.container.layout.saved_options import read_options

        installed = registry.installed().get(self.format) if self.contents.options else None
        return read_options(installed.format, self.contents.options) if installed else {}

    def check_length(self) -> None:
        """Raise if the file is cut short, or has a `fault`."""
        if self.fault:
            raise DamagedFileError(self.fault)
        if (available := self.source.length) < self.length:
            raise DamagedFileError(
                f"the file is truncated: it has {available:,} of its {self.length:,} bytes"
            )

    def check_records(self, *, with_attachments: bool = False) -> None:
        """Raise if a streamed file is damaged between its payloads, which costs no pixel.

        `with_attachments`, those of any file are checked too.
        """
        if self.contents.records:
            from lic_formats.container.layout.records import check_records

            check_records(self.source, *self.contents.records, with_attachments)
        for attachment in self.attachments.values() if with_attachments else ():
            attachment.check()

    def detach(self) -> None:
        """Take the whole file into memory. The stream is not used again."""
        with within_memory():
            self.source.detach(self.length)

    def file_bytes(self) -> bytes:
        with within_memory():
            return self.source.read(0, self.length)

    def encoded_tiles(self, frames: list[Frame], end: int | None = None) -> Iterator[EncodedTile]:
        """The checked payloads of the slices before `end`, for a file with these frames."""
        for group, tiles in zip(self.contents.groups, self.contents.tiles, strict=True):
            if end is not None and group.end > end:
                return
            starting = slice(*(bisect_left(self.starts, it) for it in (group.first, group.end)))
            for number, stored in enumerate(tiles):
                payload = self.source.read(stored.offset, stored.entry.length) if stored else b""
                if not stored or zlib.crc32(payload) != stored.entry.payload_crc:
                    raise DamagedFileError(f"tile {number} of slice {group.first} is damaged")
                brought = () if number else tuple(frames[starting])
                yield EncodedTile(group, number, brought, stored.entry, payload)

    def frame_number(self, frame: object) -> int:
        """Check a caller's frame number, which counts from the end if negative."""
        try:
            return range(len(self.frames))[operator.index(frame)]  # type: ignore[arg-type]
        except (TypeError, IndexError):
            raise UsageError(
                f"there is no frame {frame!r}: the frames are 0 to {len(self.frames) - 1}"
            ) from None

    def group_of(self, slice_in_file: int) -> Group:
        """The group of a slice. Reading any of it decodes ``depth`` planes of the tiles touched."""
        return self.contents.groups[self.contents.group_number(slice_in_file)]


def _parse(source: ByteSource, repair: bool) -> tuple[Contents, int, bool]:
    """A file's contents, its container version and whether a bit of its header was repaired."""
    try:
        envelope = read_envelope(source, repair)
    except (ForeignFileError, DamagedFileError) as error:
        from lic_formats.container.reading.index_lookup import find_contents_without_envelope

        return find_contents_without_envelope(source, error, repair), 2, False
    if envelope.version == 1:
        return read_header(envelope), 1, envelope.repaired
    from lic_formats.container.reading.index_lookup import find_contents

    return find_contents(source, envelope, repair), envelope.version, envelope.repaired
