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
from lic_formats.conversion.families import provenance
from lic_formats.conversion.families.interface import Family, Pages, ReadState
from lic_formats.conversion.pages import LazyStack, Page
from lic_formats.errors import DamagedFileError, ForeignFileError
from lic_formats.registry import Installed
from lic_formats.settings import decoded_limit, positive

#: The options that all our formats take.
TILE_OPTIONS = ("tile_size", "tile_depth")

_ATTACHMENTS = {
    "level": "its reduced levels are not kept",
    "recipe": "its recipe is not kept; `lic restore` gives the original",
}
_MOST_TILES_NAMED = 20
#: Slices are decoded together up to this size, to give every thread a tile.
_BATCH_BYTES = 8 << 20


class _Slices:
    """A file's slices by their numbers, which is fastest in their order."""

    def __init__(self, reader: Reader, state: ReadState) -> None:
        self._reader, self._state = reader, state
        self._numbers = range(0)
        self._batch: Any = None

    def read(self, first: int, number: int) -> NDArray[Any]:
        if (wanted := first + number) not in self._numbers:
            like, self._batch = self._reader.group_of(wanted).like, None
            slice_bytes = like.height * like.width * like.pixel_bytes
            most = min(_BATCH_BYTES, decoded_limit(None)) // slice_bytes
            end = wanted + 1
            while end < self._reader.starts[-1]:
                group = self._reader.group_of(end)
                if group.end - wanted > most or group.like.layout != like.layout:
                    break
                end = group.end
            self._numbers, state = range(0), self._state
            where = range(wanted, end), like.box.rows, like.box.columns
            with _salvage_hint():
                self._batch = self._reader.gather(
                    *where, threads=state.threads, salvage=state.salvage
                )
            self._numbers = range(wanted, end)
        return self._batch[wanted - self._numbers.start]  # type: ignore[no-any-return]


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    """This is also tried on files that no reader knows, which may have lost their start."""
    try:
        reader = Reader(stream, repair=state.salvage)
    except ForeignFileError:
        raise ForeignFileError("it is not an image, or its header is damaged") from None
    reader.warns = False  # All damage is named below.
    state.format, frames = reader.format.upper(), reader.frames
    state.expect(
        len(frames), sum(it.slices * it.height * it.width * it.pixel_bytes for it in frames)
    )
    _note_attachments(reader, state)
    if not state.salvage:
        with _salvage_hint():
            reader.check_length()
            reader.check_records()
    elif not state.damage:
        lost = list(reader.damage(threads=state.threads))
        if len(lost) == sum(it.grid.tiles for it in reader.contents.groups):
            raise DamagedFileError("nothing can be recovered: every tile of it is lost")
        named, others = lost[:_MOST_TILES_NAMED], lost[_MOST_TILES_NAMED:]
        state.damage = [f"{it.place} is lost, and filled with zeros" for it in named]
        if others:
            more = f"so are {len(others):,} more, up to {others[-1].place}; `lic verify` lists them"
            state.damage.append(more)
        state.damage += [reader.fault] if reader.fault else []
        if reader.repaired:
            state.diagnostics.note("a flipped bit in the header was repaired")
    yield from provenance.verified(frames, _pages(reader, state), state)


def _note_attachments(reader: Reader, state: ReadState) -> None:
    for name in reader.attachments:
        kind = name.partition("/")[0]
        state.diagnostics.note(_ATTACHMENTS.get(kind, f"its attachment {name!r} is not kept"))


def _pages(reader: Reader, state: ReadState) -> Iterator[Page]:
    slices = _Slices(reader, state)
    for frame, first in zip(reader.frames, reader.starts, strict=False):
        shape = *frame.stack, frame.height, frame.width, frame.channels or 1
        stack = LazyStack(shape, functools.partial(slices.read, first))
        yield Page(frame, stack if frame.stack else stack.read(0))


def holds_tiles(path: str) -> bool:
    """Whether salvage would get tiles from a streamed file, however early its writer stopped."""
    with contextlib.suppress(DamagedFileError, ForeignFileError), open(path, "rb") as stream:
        return Reader(stream, repair=True).container_version > 1
    return False


@contextlib.contextmanager
def _salvage_hint() -> Iterator[None]:
    """Salvage gets past any damage that is found once the file is open."""
    try:
        yield
    except DamagedFileError as error:
        error.args = (f"{error}; --salvage recovers the rest",)
        raise


def check_options(installed: Installed, options: Mapping[str, Any]) -> None:
    own = {name: it for name, it in options.items() if name not in TILE_OPTIONS}
    installed.format.settings(own)
    for name in options.keys() & TILE_OPTIONS:
        positive(name, options[name])


def write(
    pages: Pages,
    state: ReadState,
    stream: IO[bytes],
    installed: Installed,
    options: Mapping[str, Any],
) -> None:
    """`state` is that of the pages' source."""
    own = {name: value for name, value in options.items() if name not in TILE_OPTIONS}
    shared = {name: options.get(name) for name in TILE_OPTIONS}
    with Writer(installed, stream) as writer:
        for number, page in enumerate(provenance.with_checksums(pages, state), 1):
            is_last = number == state.frames
            writer.add([_picture(page)], own, last=is_last, threads=state.threads, **shared)


def _picture(page: Page) -> Picture:
    frame = page.frame

    @functools.lru_cache(1)
    def plane(number: int) -> Any:
        return page.pixels[np.unravel_index(number, frame.stack)] if frame.stack else page.pixels

    def samples(number: int, box: Box) -> NDArray[Any]:
        return np.asarray(plane(number)[box.within(frame.box)])

    return Picture(frame, samples)


FAMILY = Family(read)
