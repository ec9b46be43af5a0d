"""Reads a file's header at once, and its tiles when they are asked for."""

import contextlib
import io
import operator
import os
import warnings
import zlib
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.envelope import unseal
from lic_formats.container.frame import Box, Frame
from lic_formats.container.header import TileEntry, read_header
from lic_formats.errors import (
    DamagedFileError,
    DamageWarning,
    LimitError,
    PluginError,
    UsageError,
)
from lic_formats.files import read_up_to
from lic_formats.registry import for_reading
from lic_formats.samples.guard import GuardedCodec
from lic_formats.samples.tile import decode_tile
from lic_formats.settings import check_decoded_size, thread_count
from lic_formats.threads import ordered_map

_MOST_TILES_NAMED = 20


class Place(NamedTuple):
    """Where a tile belongs. `tile` counts from 0 through all the slices of its frame."""

    frame: int
    slice: int
    tile: int
    box: Box

    def __str__(self) -> str:
        where = f"frame {self.frame}" + (f", slice {self.slice}" if self.slice else "")
        return f"tile {self.tile} of {where} at {tuple(self.box)}"


class Lost(NamedTuple):
    """A tile that cannot be decoded, and why."""

    place: Place
    error: DamagedFileError | PluginError


class Reader:
    """A file that starts at a seekable stream's position. Use it from one thread at a time.

    With `repair`, one flipped bit in the header is undone, and `repaired` says so.
    """

    def __init__(self, stream: IO[bytes], *, repair: bool = False) -> None:
        self._stream = stream
        self._start = stream.tell()
        stream.seek(0, os.SEEK_END)
        self._available = stream.tell() - self._start
        with within_memory():
            envelope = unseal(lambda count: self._bytes(0, count), self._available, repair)
            self.header = read_header(envelope.header)
        self.format = envelope.format
        self.repaired = envelope.repaired
        self.frames = [indexed.frame for indexed in self.header.frames]
        self._offsets = []
        #: The file's length according to its header.
        self.length = envelope.length
        for indexed in self.header.frames:
            lengths = (entry.length for entry in indexed.entries)
            self._offsets.append(list(accumulate(lengths, initial=self.length)))
            self.length = self._offsets[-1][-1]

    def check_length(self) -> None:
        if self._available < self.length:
            raise DamagedFileError(
                f"the file is truncated: it has {self._available:,} of its {self.length:,} bytes"
            )

    def detach(self) -> None:
        """Take the whole file into memory. The stream is not used again."""
        with within_memory():
            data = self._bytes(0, self.length)
        self._stream, self._start, self._available = io.BytesIO(data), 0, len(data)

    def frame_number(self, frame: object) -> int:
        """Check a caller's frame number, which counts from the end if negative."""
        try:
            return range(len(self.frames))[operator.index(frame)]  # type: ignore[arg-type]
        except (TypeError, IndexError):
            raise UsageError(
                f"there is no frame {frame!r}: the frames are 0 to {len(self.frames) - 1}"
            ) from None

    def read(
        self,
        frame: int = 0,
        region: Iterable[int] | None = None,
        *,
        threads: int | None = None,
        max_bytes: int | None = None,
        salvage: bool = False,
    ) -> NDArray[Any]:
        """A frame, or the same region of each of its slices."""
        number = self.frame_number(frame)
        described, grid, _ = self.header.frames[number]
        box = described.box if region is None else _checked_region(region, described)
        touched = sum(tile.height * tile.width for _, tile in grid.touching(box))
        check_decoded_size(touched * described.slices * described.pixel_bytes, max_bytes)
        tiles = self.tiles(self.places(number, region=box), threads=threads, salvage=salvage)
        with within_memory():
            shape = (described.slices, box.height, box.width, described.channels or 1)
            pixels = np.zeros(shape, described.dtype)
            for place, tile in tiles:
                shared = place.box.overlap(box)
                pixels[place.slice][shared.within(box)] = tile[shared.within(place.box)]
        return pixels.reshape(described.shape_of(box))

    def places(
        self, frame: int, slice_number: int | None = None, region: Box | None = None
    ) -> Iterator[Place]:
        """The tiles of a frame: all, or those of one slice, or those that a region touches."""
        described, grid, _ = self.header.frames[frame]
        for each in range(described.slices) if slice_number is None else [slice_number]:
            for tile, box in grid.touching(region or described.box):
                yield Place(frame, each, each * grid.tiles + tile, box)

    def tiles(
        self, places: Iterable[Place], *, threads: int | None = None, salvage: bool = False
    ) -> Iterator[tuple[Place, NDArray[Any]]]:
        """Decode tiles to (height, width, channels). `salvage` skips lost ones, and warns."""
        if not salvage:
            self.check_length()
        lost = []
        for outcome in self._outcomes(places, threads):
            if not isinstance(outcome, Lost):
                yield outcome
            elif salvage:
                lost.append(outcome)
            else:
                raise outcome.error
        if self.repaired:
            warnings.warn("a flipped bit in the header was repaired", DamageWarning, stacklevel=3)
        if lost:
            named = "; ".join(str(it.place) for it in lost[:_MOST_TILES_NAMED])
            more = "; and others" if len(lost) > _MOST_TILES_NAMED else ""
            message = f"{len(lost)} tile(s) lost and filled with zeros: {named}{more}"
            warnings.warn(message, DamageWarning, stacklevel=3)

    def damage(self, *, threads: int | None = None) -> Iterator[Lost]:
        """Decode every tile of the file, and name those that fail."""
        places = (place for frame in range(len(self.frames)) for place in self.places(frame))
        return (it for it in self._outcomes(places, threads) if isinstance(it, Lost))

    def _outcomes(
        self, places: Iterable[Place], threads: int | None
    ) -> Iterator[tuple[Place, NDArray[Any]] | Lost]:
        installed = for_reading(self.format)
        codec = GuardedCodec.for_reading(installed, self.header.codec_version, self.header.native)

        def fetch(place: Place) -> tuple[Place, TileEntry, bytes]:
            entry = self.header.frames[place.frame].entries[place.tile]
            return place, entry, self._bytes(self._offsets[place.frame][place.tile], entry.length)

        def decode(fetched: tuple[Place, TileEntry, bytes]) -> tuple[Place, NDArray[Any]] | Lost:
            place, entry, payload = fetched
            try:
                return place, _decoded(payload, entry, place.box, self.frames[place.frame], codec)
            except (DamagedFileError, PluginError) as error:
                error.args = (f"{place} cannot be read: {error}",)
                return Lost(place, error)

        with within_memory():
            yield from ordered_map(decode, map(fetch, places), thread_count(threads))

    def _bytes(self, offset: int, count: int) -> bytes:
        """As many of these bytes as the file has."""
        self._stream.seek(self._start + min(offset, self._available))
        return read_up_to(self._stream, min(count, self._available - offset))


def _decoded(
    payload: bytes, entry: TileEntry, box: Box, frame: Frame, codec: GuardedCodec
) -> NDArray[Any]:
    if len(payload) < entry.length:
        raise DamagedFileError("the file is truncated before the tile's end")
    if zlib.crc32(payload) != entry.payload_crc:
        raise DamagedFileError("it is damaged, and fails its checksum")
    shape, dtype = (box.height, box.width, frame.channels or 1), frame.dtype.newbyteorder("<")
    size = box.height * box.width * frame.pixel_bytes
    if entry.is_raw:
        if len(payload) != size or entry.pixel_crc != entry.payload_crc:
            raise DamagedFileError("it is damaged, and is not the raw tile that the index claims")
        return np.frombuffer(payload, dtype).reshape(shape)
    tile = decode_tile(payload, shape, dtype, codec)
    if zlib.crc32(tile.data) != entry.pixel_crc:
        raise PluginError(f"{codec} decoded it to wrong pixels, which fail their checksum")
    return tile


def _checked_region(region: Iterable[int], frame: Frame) -> Box:
    try:
        box = Box(*map(operator.index, region))
    except TypeError:
        raise UsageError(
            f"region must be four whole numbers (left, top, right, bottom), not {region!r}"
        ) from None
    if box.height < 1 or box.width < 1 or box.overlap(frame.box) != box:
        raise UsageError(
            f"region {tuple(box)} is empty or not inside the image, which is {tuple(frame.box)} "
            "as (left, top, right, bottom)"
        )
    return box


@contextlib.contextmanager
def within_memory() -> Iterator[None]:
    """Report a file that does not fit in memory as one that is over a limit."""
    try:
        yield
    except MemoryError as error:
        raise LimitError(f"there is not enough memory for this file: {error}") from error
