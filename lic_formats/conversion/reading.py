"""Reads any image file into pages, with every frame and bit, or says what it had to leave out."""

import contextlib
import errno
import os
import re
from collections.abc import Callable, Iterator
from typing import IO, Any, TypeVar

from numpy.typing import NDArray
from PIL import Image

from lic_formats.container.layout.signature import is_ours
from lic_formats.conversion.families.interface import Reading
from lic_formats.conversion.families.pillow import NOT_RASTER
from lic_formats.conversion.families.table import identify
from lic_formats.conversion.pages import Page, Stack
from lic_formats.conversion.remarks import listening
from lic_formats.errors import FileError, LicError
from lic_formats.files import is_recording, opened, peek
from lic_formats.registry import describe

_APPLE_DOUBLE_SIGNATURE = b"\0\5\x16\7"
#: The warnings after which a reader goes on with fewer frames than the file has.
_GAVE_UP = re.compile("malformed MPO")
#: Pages that take no more together are kept, and so is an only page.
_KEPT_BYTES = 32 << 20

_Result = TypeVar("_Result")


class Source:
    """A file's pages, as often as they are asked for. A large file is read anew each time.

    `reading` is complete once the pages have been gone through. `advance` is called after each
    page or slice, with the share of the file that has been read.
    """

    def __init__(
        self,
        path: str,
        reading: Reading | None = None,
        advance: Callable[[float], None] = lambda _: None,
    ) -> None:
        self.reading = reading or Reading()
        #: What reading the file raised, to tell it from the faults of whoever takes the pages.
        self.failure: BaseException | None = None
        self._path, self._advance = path, advance
        self._kept: list[Page] | None = None

    def __iter__(self) -> Iterator[Page]:
        if self._kept:
            yield from self._kept
            return
        kept: list[Page] | None = []
        count = size = 0
        with opened(self._path) as stream:
            pages = self._pages(stream)
            while page := self._guarded(lambda: next(pages, None)):
                frame = page.frame
                size += frame.slices * frame.height * frame.width * frame.pixel_bytes
                self._guarded(lambda: self.reading.check_total(size))  # noqa: B023
                if isinstance(page.pixels, Stack):
                    page, kept = self._watched(page, count), None
                elif kept is not None and (size <= _KEPT_BYTES or self.reading.frames == 1):
                    kept.append(page)
                else:
                    kept = None
                self._guarded(lambda: self._advance(count / self.reading.frames))  # noqa: B023
                count += 1
                yield page
        if not count:
            raise FileError("the file holds no image")
        self._kept = kept

    def _pages(self, stream: IO[bytes]) -> Iterator[Page]:
        self.reading.file_bytes = stream.seek(0, os.SEEK_END)
        stream.seek(0)
        self.reading.format, family = identify(stream)
        yield from family.read(stream, self.reading)

    def _watched(self, page: Page, before: int) -> Page:
        def read(number: int) -> NDArray[Any]:
            self._advance((before + number / page.frame.slices) / self.reading.frames)
            return page.pixels.read(number)  # type: ignore[no-any-return]

        return Page(
            page.frame, Stack(page.pixels.shape, lambda it: self._guarded(lambda: read(it)))
        )

    def _guarded(self, read: Callable[[], _Result]) -> _Result:
        with listening() as heard:
            try:
                result = read()
            except Exception as error:
                self.failure = _as_ours(error)
                raise self.failure from (None if self.failure is error else error)
        for text in heard:
            if _GAVE_UP.search(text):
                self.reading.remarks.lose(f"frames may be missing ({text})")
            else:
                self.reading.remarks.note(text)
        return result


def is_from_system(error: Exception) -> bool:
    """Whether the fault is the disk's or the memory's. A damaged offset gives EINVAL."""
    has_number = isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)
    return has_number or isinstance(error, MemoryError)


def _as_ours(error: Exception) -> Exception:
    """Readers raise anything at all on a damaged file."""
    if isinstance(error, LicError) or is_from_system(error):
        return error
    return FileError(f"it cannot be read: {describe(error)}")


def readable_extensions() -> frozenset[str]:
    """The extensions that mark a file as an image."""
    Image.init()
    formats = {*Image.OPEN, "MPO"} - NOT_RASTER
    return frozenset({".npy", *(it for it, name in Image.EXTENSION.items() if name in formats)})


def looks_like_image(path: str, extensions: frozenset[str]) -> bool:
    """Whether a file met in a folder is meant as an image.

    A foreign extension is believed: a camera's raw file, say, would open as its thumbnail.
    """
    name = os.path.basename(path)
    extension = os.path.splitext(name)[1].lower()
    if (extension in extensions or is_recording(name)) and not name.startswith("._"):
        return True
    with contextlib.suppress(Exception), open(path, "rb") as stream:
        start = peek(stream, 16)
        if extension in extensions:
            return not start.startswith(_APPLE_DOUBLE_SIGNATURE)
        if len(start) == 16 and is_ours(start):
            return True
        if not extension:
            with listening(), Image.open(stream, formats=("PNG", "JPEG", "GIF", "TIFF", "WEBP")):
                return True
    return False
