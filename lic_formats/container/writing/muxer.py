"""Puts encoded tiles into a file, in the container version and form that suit them.

Tiles are held until the file is known to be small, or large enough to be streamed at little cost.
"""

import operator
import os
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO, TYPE_CHECKING

from lic_formats.container.layout.attachments import AttachmentEntry, write_attachments
from lic_formats.container.layout.common_fields import write_codec
from lic_formats.container.layout.contents import EncodedTile, TileEntry, needs_version_2
from lic_formats.container.layout.envelope import write_envelope
from lic_formats.container.layout.header_v1 import write_header
from lic_formats.container.writing.output import Output
from lic_formats.container.writing.tile_shapes import WriteOptions
from lic_formats.files import reported_as
from lic_formats.registry import Installed
from lic_formats.samples.guard import GuardedCodec

if TYPE_CHECKING:
    from lic_formats.container.writing.muxer_v2 import StreamedMuxer

#: Records are worth their bytes if the payloads have so many times as many.
_PAYLOAD_PER_RECORD_BYTE = 100
_SHORTEST_STREAMED = 1 << 14
#: Streaming starts after so many bytes if it is worth it, and after the most in any case.
_USUALLY_HELD, _MOST_HELD = 1 << 20, 16 << 20
_PAYLOAD = operator.attrgetter("payload")


class Muxer:
    """Writes a streamed file as it grows. `ending` returns all that is not yet written.

    One picture of 8- or 16-bit samples is version 1, whose index comes first. Once it is large, its
    payloads wait in a nameless file beside the output, if that is a file.
    """

    def __init__(self, installed: Installed, output: Output) -> None:
        #: The first with the newest version of the codec that any flat tile needs.
        self._options: WriteOptions | None = None
        self._installed, self._write, self._output = installed, output.write, output
        self._may_spool = True
        self.tile_count = 0
        self._streamed: StreamedMuxer | None = None
        self._held: list[EncodedTile] = []
        self._payloads: dict[TileEntry, bytes] = {}
        self._held_bytes = 0
        self._next_decision = _USUALLY_HELD
        self._fits_version_1 = True
        self._spool: IO[bytes] | None = None
        self._spooled = 0
        self._attachments: dict[str, bytes] = {}

    def expect(self, options: WriteOptions) -> None:
        """Tiles will come that were coded so."""
        if self._options is None or options.flat_codec.version > self._options.flat_codec.version:
            self._options = options

    def add(self, encoded: EncodedTile) -> None:
        if self._streamed:
            self._streamed.add(encoded)
            self.tile_count += 1
            return
        earlier = self._payloads.get(encoded.entry)
        if earlier is not None and earlier == encoded.payload:
            encoded = encoded._replace(payload=earlier)
        else:
            self._payloads[encoded.entry] = encoded.payload
            self._held_bytes += len(encoded.payload)
        self._held.append(encoded)
        self.tile_count += 1
        if encoded.tile == 0 and needs_version_2(encoded.group.slices, encoded.group.like.dtype):
            self._fits_version_1 = False
        if self._held_bytes < self._next_decision:
            return
        if self._is_one_picture():
            if self._may_spool and self._held_bytes >= _MOST_HELD and (path := self._output.place):
                self._spool_payloads(path)
        elif self._held_bytes >= _MOST_HELD or self._is_worth_streaming():
            self.start_streaming()
        else:
            self._next_decision = min(2 * self._held_bytes, _MOST_HELD)

    def attach(self, name: str, chunks: Iterable[bytes]) -> None:
        """Attachments are held too. Once they are too large for that, the file is streamed."""
        held, rest = bytearray(), iter(chunks)
        if not self._streamed:
            room = _MOST_HELD - sum(map(len, self._attachments.values()))
            for chunk in rest:
                if len(held) + len(chunk) > room:
                    rest = chain([chunk], rest)
                    self.start_streaming()
                    break
                held += chunk
        if self._streamed:
            self._streamed.attach(name, chain([bytes(held)], rest))
        else:
            self._attachments[name] = bytes(held)

    @property
    def written(self) -> int:
        """How many bytes have gone to the output."""
        return self._streamed.position if self._streamed else 0

    def streamed(self) -> "StreamedMuxer":
        """Settle on the streamed form. `start_streaming` must follow."""
        from lic_formats.container.writing.muxer_v2 import StreamedMuxer

        name = self._installed.format.name
        self._streamed = self._streamed or StreamedMuxer(name, self._deep_codec(), self._write)
        return self._streamed

    def start_streaming(self) -> None:
        """Write the held tiles now, and all others as they come."""
        streamed = self.streamed()
        for encoded in self._held_tiles():
            streamed.add(encoded)
        for name, content in self._attachments.items():
            streamed.attach(name, [content])
        self.release()

    def ending(self) -> Iterable[bytes]:
        """The rest of the file as it is now."""
        assert self._options is not None
        name, flat, options = (
            self._installed.format.name,
            self._options.flat_codec,
            self._options.saved,
        )
        is_one_picture = not self._streamed and self._is_one_picture()
        if not (self._streamed or is_one_picture) and self._is_worth_streaming():
            self.start_streaming()
        if self._streamed:
            return self._streamed.ending(options)
        attachments = self._attachments
        listed = write_attachments(_entries(attachments), has_offsets=False) if attachments else b""
        if is_one_picture or (self._fits_version_1 and self._is_unshared()):
            header = write_header(
                write_codec(flat.version, flat.native), self._held, options, listed
            )
            payloads = map(_PAYLOAD, self._held_tiles())
            return chain([write_envelope(name, header, 1)], payloads, attachments.values())
        from lic_formats.container.writing.muxer_v2 import compact_file

        compact = compact_file(name, self._deep_codec(), self._held_tiles(), options, listed)
        return chain(compact, attachments.values())

    def release(self) -> None:
        """Let go of what is held."""
        self._held, self._payloads, self._attachments = [], {}, {}
        if self._spool:
            self._spool.close()
            self._spool, self._spooled = None, 0

    def _is_one_picture(self) -> bool:
        first = self._held[0].frames[0]
        return self._fits_version_1 and self._held[-1].group.end == 1 == first.slices

    def _is_unshared(self) -> bool:
        return len({it.entry for it in self._held}) == len(self._held)

    def _is_worth_streaming(self) -> bool:
        if self._held_bytes < _SHORTEST_STREAMED or len(self._held) == 1:
            return False
        from lic_formats.container.writing.muxer_v2 import streaming_cost

        return _PAYLOAD_PER_RECORD_BYTE * streaming_cost(self._held) <= self._held_bytes

    def _deep_codec(self) -> bytes:
        codec = GuardedCodec.for_writing(self._installed, {}, deep=True)
        return write_codec(codec.version, codec.native)

    def _spool_payloads(self, path: str) -> None:
        import tempfile

        if self._spool is None:
            try:
                folder = os.path.dirname(os.path.realpath(path))
                self._spool = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            except OSError:  # The path may be a device. If it cannot be written, that shows later.
                self._may_spool = False
                return
        with reported_as(path):
            self._spool.seek(0, os.SEEK_END)
            for number in range(self._spooled, len(self._held)):
                self._spool.write(self._held[number].payload)
                self._held[number] = self._held[number]._replace(payload=b"")
            self._spool.flush()
        self._spooled, self._payloads = len(self._held), {}

    def _held_tiles(self) -> Iterable[EncodedTile]:
        return self._with_spooled(self._spool) if self._spool else self._held

    def _with_spooled(self, spool: IO[bytes]) -> Iterator[EncodedTile]:
        spool.seek(0)
        for encoded in self._held[: self._spooled]:
            yield encoded._replace(payload=spool.read(encoded.entry.length))
        yield from self._held[self._spooled :]


def _entries(attachments: dict[str, bytes]) -> list[AttachmentEntry]:
    return [AttachmentEntry(name, len(it), zlib.crc32(it)) for name, it in attachments.items()]
