"""Turns pictures into a file's bytes."""

import io
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from numpy.typing import NDArray

from lic_formats.container.envelope import seal
from lic_formats.container.frame import Box, Frame, Grid
from lic_formats.container.header import Header, IndexedFrame, TileEntry, write_header
from lic_formats.errors import FileError, PluginError
from lic_formats.registry import Installed
from lic_formats.samples.guard import GuardedCodec
from lic_formats.samples.tile import canonical, decode_tile, encode_tile
from lic_formats.settings import positive, thread_count
from lic_formats.threads import ordered_map


class Picture(NamedTuple):
    """A frame to write. ``samples(slice_number, box)`` gives its pixels, a tile at a time."""

    frame: Frame
    samples: Callable[[int, Box], NDArray[Any]]


class Writer:
    """Collects coded frames. Nothing is written anywhere until all of them are coded."""

    def __init__(self, installed: Installed) -> None:
        self.format = installed.format
        self._installed = installed
        self._frames: list[IndexedFrame] = []
        self._payloads: list[bytes] = []

    def __len__(self) -> int:
        return len(self._frames)

    def add(
        self,
        pictures: Iterable[Picture],
        options: Mapping[str, object],
        *,
        threads: int | None = None,
        tile_size: int | None = None,
        verify: bool = False,
    ) -> None:
        """Code all of `pictures`, or raise and add none. Each is read before the next is taken."""
        settings = self.format.settings(options)
        threads = thread_count(threads)
        codec = GuardedCodec.for_writing(self._installed, settings)
        size = codec.tile_size() if tile_size is None else positive("tile_size", tile_size)
        grids: list[tuple[Frame, Grid]] = []

        def tiles() -> Iterator[NDArray[Any]]:
            for frame, samples in pictures:
                grid = Grid.evenly(frame, size)
                grids.append((frame, grid))
                for slice_number in range(frame.slices):
                    for _, box in grid.touching(frame.box):
                        yield canonical(samples(slice_number, box))

        coded = list(ordered_map(lambda tile: _coded(tile, codec, verify), tiles(), threads))
        entries = (entry for entry, _ in coded)
        for frame, grid in grids:
            own = [next(entries) for _ in range(frame.slices * grid.tiles)]
            self._frames.append(IndexedFrame(frame, grid, own))
        self._payloads += (payload for _, payload in coded)

    def parts(self) -> list[bytes]:
        """The file so far, in pieces."""
        codec = GuardedCodec.for_writing(self._installed, {})
        header = write_header(Header(codec.version, codec.native, self._frames))
        return [seal(self.format.name, header), *self._payloads]

    def finish(self) -> bytes:
        """The file in one piece. The writer lets go of each tile as it is copied."""
        parts = self.parts()[::-1]
        self._frames, self._payloads = [], []
        joined = io.BytesIO()
        while parts:
            joined.write(parts.pop())
        return joined.getvalue()


def _coded(tile: NDArray[Any], codec: GuardedCodec, verify: bool) -> tuple[TileEntry, bytes]:
    pixel_crc = zlib.crc32(tile.data)
    try:
        payload = encode_tile(tile, codec)
    except OverflowError:
        payload = None
    if payload is None or len(payload) >= tile.nbytes:
        return TileEntry(tile.nbytes, True, pixel_crc, pixel_crc), tile.tobytes()
    if verify:
        _verify(payload, tile, codec)
    return TileEntry(len(payload), False, zlib.crc32(payload), pixel_crc), payload


def _verify(payload: bytes, tile: NDArray[Any], codec: GuardedCodec) -> None:
    try:
        decoded = decode_tile(payload, tile.shape, tile.dtype, codec)
    except FileError as error:
        raise PluginError(f"{codec} cannot decode what it encoded: {error}") from error
    if decoded.tobytes() != tile.tobytes():
        raise PluginError(f"{codec} decodes what it encoded to wrong pixels")
