"""Our own formats."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.frame import Box
from lic_formats.container.reader import Reader
from lic_formats.container.writer import Picture, Writer
from lic_formats.conversion import records
from lic_formats.conversion.families.interface import Family, Pages, Reading
from lic_formats.conversion.pages import RECORD, Page
from lic_formats.errors import DamagedFileError
from lic_formats.files import write_all
from lic_formats.registry import Installed
from lic_formats.settings import check_decoded_size

_EDITED = "it was edited after its conversion, so the first source's tags or chunks are left out"


def read(stream: IO[bytes], reading: Reading) -> Iterator[Page]:
    with _salvage_hint():
        reader = Reader(stream, repair=reading.salvage)
        reading.format, frames = reader.format.upper(), reader.frames
        sizes = [it.slices * it.height * it.width * it.pixel_bytes for it in frames]
        reading.expect(len(frames), sum(sizes))
        if reading.salvage:
            check_decoded_size(max(sizes), None)
            lost = reader.damage(threads=reading.threads)
            reading.damage = [f"{it.place} is lost, and filled with zeros" for it in lost]
            if reader.repaired:
                reading.remarks.note("a flipped bit in the header was repaired")
        is_unchanged = records.describes_frames(frames)
        for number, frame in enumerate(frames):
            array = reader.read(number, threads=reading.threads, salvage=reading.salvage)
            page = Page(frame, array if frame.channels else array[..., np.newaxis])
            if RECORD not in frame.metadata and is_unchanged:
                yield page
            elif is_unchanged and (reading.damage or records.describes_pixels(page)):
                yield records.unsealed(page)
            else:
                reading.remarks.note(_EDITED)
                yield records.detached(page)


@contextlib.contextmanager
def _salvage_hint() -> Iterator[None]:
    try:
        yield
    except DamagedFileError as error:
        if "tile" in str(error) or "truncated:" in str(error):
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
    writer, chosen = Writer(installed), dict(options)
    tile_size = chosen.pop("tile_size", None)
    pictures = (_picture(records.sealed(it, at, reading.frames)) for at, it in enumerate(pages))
    writer.add(pictures, chosen, threads=reading.threads, tile_size=tile_size)
    write_all(stream, writer.parts())


def _picture(page: Page) -> Picture:
    frame = page.frame

    def samples(number: int, box: Box) -> NDArray[Any]:
        index = np.unravel_index(number, frame.stack) if frame.stack else ()
        return page.pixels[index][box.within(frame.box)]  # type: ignore[no-any-return]

    return Picture(frame, samples)


FAMILY = Family(read)
