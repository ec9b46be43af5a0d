"""Our own formats, streamed in both directions."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.layout.frame import Box
from lic_formats.container.reading.reader import Reader
from lic_formats.container.writing.writer import Picture, Writer
from lic_formats.conversion import records
from lic_formats.conversion.families.interface import Family, Pages, Reading
from lic_formats.conversion.pages import Page, Stack
from lic_formats.errors import DamagedFileError, ForeignFileError
from lic_formats.registry import Installed
from lic_formats.settings import decoded_limit

#: The options that all our formats take.
TILE_OPTIONS = ("tile_size", "tile_depth")

#: Slices are decoded together up to this size, to give every thread a tile.
_BATCH_BYTES = 8 << 20


class _Slices:
    """A file's slices by their numbers, which is fastest in their order."""

    def __init__(self, reader: Reader, reading: Reading) -> None:
        self._reader, self._reading = reader, reading
        self._numbers = range(0)
        self._batch: Any = None

    def read(self, first: int, number: int) -> NDArray[Any]:
        if (wanted := first + number) not in self._numbers:
            like, self._batch = self._reader.group_of(wanted).like, None
            most = min(_BATCH_BYTES, decoded_limit(None)) // (
                like.height * like.width * like.pixel_bytes
            )
            end = wanted + 1
            while end < self._reader.starts[-1]:
                group = self._reader.group_of(end)
                if group.end - wanted > most or group.like.layout != like.layout:
                    break
                end = group.end
            self._numbers, reading = range(0), self._reading
            with _salvage_hint():
                self._batch = self._reader.gather(
                    range(wanted, end),
                    like.box.rows,
                    like.box.columns,
                    threads=reading.threads,
                    salvage=reading.salvage,
                )
            self._numbers = range(wanted, end)
        return self._batch[wanted - self._numbers.start]  # type: ignore[no-any-return]


def read(stream: IO[bytes], reading: Reading) -> Iterator[Page]:
    """This is also tried on files that no reader knows, which may have lost their start."""
    try:
        with _salvage_hint():
            reader = Reader(stream, repair=reading.salvage)
    except ForeignFileError:
        raise ForeignFileError("it is not an image, or its header is damaged") from None
    reading.format, frames = reader.format.upper(), reader.frames
    reading.expect(
        len(frames), sum(it.slices * it.height * it.width * it.pixel_bytes for it in frames)
    )
    if not reading.salvage:
        with _salvage_hint():
            reader.check_length()
            reader.check_records()
    elif not reading.damage:
        lost = reader.damage(threads=reading.threads)
        reading.damage = [f"{it.place} is lost, and filled with zeros" for it in lost]
        reading.damage += [reader.fault] if reader.fault else []
        if reader.repaired:
            reading.remarks.note("a flipped bit in the header was repaired")
    yield from records.unsealed(frames, _pages(reader, reading), reading)


def _pages(reader: Reader, reading: Reading) -> Iterator[Page]:
    slices = _Slices(reader, reading)
    for frame, first in zip(reader.frames, reader.starts, strict=False):
        shape = *frame.stack, frame.height, frame.width, frame.channels or 1
        stack = Stack(shape, functools.partial(slices.read, first))
        yield Page(frame, stack if frame.stack else stack.read(0))


def holds_tiles(path: str) -> bool:
    """Whether salvage would get tiles from a streamed file, however early its writer stopped."""
    with contextlib.suppress(DamagedFileError, ForeignFileError), open(path, "rb") as stream:
        return Reader(stream, repair=True).container_version > 1
    return False


@contextlib.contextmanager
def _salvage_hint() -> Iterator[None]:
    try:
        yield
    except DamagedFileError as error:
        if any(it in str(error) for it in ("tile", "truncated:", "salvage", "record")):
            error.args = (f"{error}; --salvage recovers the rest",)
        raise


def write(
    pages: Pages,
    reading: Reading,
    stream: IO[bytes],
    installed: Installed,
    options: Mapping[str, Any],
) -> None:
    """`reading` is that of the pages' source."""
    own = {name: value for name, value in options.items() if name not in TILE_OPTIONS}
    shared = {name: options.get(name) for name in TILE_OPTIONS}
    with Writer(installed, stream) as writer:
        for number, page in enumerate(records.sealed(pages, reading), 1):
            is_last = number == reading.frames
            writer.add([_picture(page)], own, last=is_last, threads=reading.threads, **shared)


def _picture(page: Page) -> Picture:
    frame = page.frame

    @functools.lru_cache(1)
    def plane(number: int) -> Any:
        return page.pixels[np.unravel_index(number, frame.stack)] if frame.stack else page.pixels

    def samples(number: int, box: Box) -> NDArray[Any]:
        return np.asarray(plane(number)[box.within(frame.box)])

    return Picture(frame, samples)


FAMILY = Family(read)
