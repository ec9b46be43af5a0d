"""Makes a file of coded tiles, in the container version and layout that suit it.

Tiles are held until the file is known to be small, or large enough to be streamed at little cost.
"""

import os
from collections.abc import Callable, Iterator
from typing import IO, TYPE_CHECKING

from lic_formats.container.coding import needs_version_2
from lic_formats.container.layout.descriptions import write_codec
from lic_formats.container.layout.envelope import seal
from lic_formats.container.layout.group import Coded, TileEntry
from lic_formats.container.layout.header import Header, IndexedFrame, write_header
from lic_formats.files import reported_as
from lic_formats.registry import Installed
from lic_formats.samples.guard import GuardedCodec

if TYPE_CHECKING:
    from lic_formats.container.writing.layouts import Streamed

#: Records are worth their bytes if the payloads have so many times as many.
_PAYLOAD_PER_RECORD_BYTE = 100
_SHORTEST_STREAMED = 1 << 14
#: Streaming starts after so many bytes if it is worth it, and after the most in any case.
_USUALLY_HELD, _MOST_HELD = 1 << 20, 16 << 20


class Assembly:
    """Gives a streamed file to `write` as it grows. `ending` returns all that is not yet written.

    One picture of 8- or 16-bit samples is version 1, whose index comes first. Once it is large, its
    payloads wait in a nameless file beside the `path`, if there is one.
    """

    def __init__(
        self, installed: Installed, write: Callable[[list[bytes]], object], path: str | None
    ) -> None:
        #: The newest version of the codec that any flat tile needs.
        self.flat_codec: GuardedCodec | None = None
        self._installed, self._write, self._path = installed, write, path
        self._streamed: Streamed | None = None
        self._held: list[Coded] = []
        self._payloads: dict[TileEntry, bytes] = {}
        self._held_bytes = 0
        self._next_decision = _USUALLY_HELD
        self._fits_version_1 = True
        self._spool: IO[bytes] | None = None
        self._spooled = 0

    def add(self, coded: Coded) -> None:
        if self._streamed:
            self._streamed.add(coded)
            return
        earlier = self._payloads.get(coded.entry)
        if earlier is not None and earlier == coded.payload:
            coded = coded._replace(payload=earlier)
        else:
            self._payloads[coded.entry] = coded.payload
            self._held_bytes += len(coded.payload)
        self._held.append(coded)
        if coded.tile == 0 and needs_version_2(coded.group.slices, coded.group.like.dtype):
            self._fits_version_1 = False
        if self._held_bytes < self._next_decision:
            return
        if self._is_one_picture():
            if self._path and self._held_bytes >= _MOST_HELD:
                self._spool_payloads(self._path)
        elif self._held_bytes >= _MOST_HELD or self._is_worth_streaming():
            self.start_streaming(recording=False)
        else:
            self._next_decision = min(2 * self._held_bytes, _MOST_HELD)

    def start_streaming(self, recording: bool) -> None:
        from lic_formats.container.writing.layouts import Streamed

        if self._streamed:
            self._streamed.recording = recording
            return
        name = self._installed.format.name
        self._streamed = Streamed(name, self._deep_codec(), self._write, recording)
        for coded in self._held_tiles():
            self._streamed.add(coded)
        self.release()

    def ending(self) -> Iterator[bytes]:
        """The rest of the file as it is now."""
        if not self._streamed and not self._is_one_picture() and self._is_worth_streaming():
            self.start_streaming(recording=False)
        if self._streamed:
            return iter(self._streamed.ending())
        if self._is_one_picture() or (self._fits_version_1 and self._is_unshared()):
            return self._version_1()
        from lic_formats.container.writing.layouts import compact

        return iter(compact(self._installed.format.name, self._deep_codec(), self._held_tiles()))

    def release(self) -> None:
        """Let go of the held tiles."""
        self._held, self._payloads = [], {}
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
        from lic_formats.container.writing.layouts import streaming_cost

        return _PAYLOAD_PER_RECORD_BYTE * streaming_cost(self._held) <= self._held_bytes

    def _deep_codec(self) -> bytes:
        codec = GuardedCodec.for_writing(self._installed, {}, deep=True)
        return write_codec(codec.version, codec.native)

    def _version_1(self) -> Iterator[bytes]:
        assert self.flat_codec is not None
        frames: list[IndexedFrame] = []
        for coded in self._held:
            frames += [IndexedFrame(it, coded.group.grid, []) for it in coded.frames]
            frames[-1].entries.append(coded.entry)
        header = write_header(Header(self.flat_codec.version, self.flat_codec.native, frames))
        yield seal(self._installed.format.name, header, 1)
        for coded in self._held_tiles():
            yield coded.payload

    def _spool_payloads(self, path: str) -> None:
        import tempfile

        if self._spool is None:
            try:
                folder = os.path.dirname(os.path.realpath(path))
                self._spool = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            except OSError:  # The path may be a device. If it cannot be written, that shows later.
                self._path = None
                return
        with reported_as(path):
            self._spool.seek(0, os.SEEK_END)
            for number in range(self._spooled, len(self._held)):
                self._spool.write(self._held[number].payload)
                self._held[number] = self._held[number]._replace(payload=b"")
            self._spool.flush()
        self._spooled, self._payloads = len(self._held), {}

    def _held_tiles(self) -> Iterator[Coded]:
        if self._spool:
            self._spool.seek(0)
            for coded in self._held[: self._spooled]:
                yield coded._replace(payload=self._spool.read(coded.entry.length))
        yield from self._held[self._spooled :]
