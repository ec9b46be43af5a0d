"""Reads any image file into pages, with every frame and bit, or says what it had to leave out."""

import contextlib
import errno
import os
from collections.abc import Callable, Iterator
from typing import IO, Any, TypeVar

from numpy.typing import NDArray

from lic_formats.container.layout.signature import is_ours
from lic_formats.conversion.families import sources
from lic_formats.conversion.families.interface import ReadState
from lic_formats.conversion.families.table import SNIFFED_FORMATS, identify
from lic_formats.conversion.internals import open_image
from lic_formats.conversion.pages import LazyStack, Page
from lic_formats.errors import FileError, LicError
from lic_formats.files import is_recording, opened, peek
from lic_formats.registry import describe

_APPLE_DOUBLE_SIGNATURE = b"\0\5\x16\7"
#: Pages that take no more together are cached, and so is an only page.
_CACHE_BYTES = 32 << 20

_Result = TypeVar("_Result")


class FilePages:
    """A file's pages, as often as they are asked for. A large file is read anew each time.

    `state` is complete once the pages have been gone through. `on_progress` is called after each
    page or slice, with the share of the file that has been read.
    """

    def __init__(
        self,
        path: str,
        state: ReadState | None = None,
        on_progress: Callable[[float], None] = lambda _: None,
    ) -> None:
        self.state = state or ReadState()
        #: What reading the file raised, to tell it from the faults of whoever takes the pages.
        self.failure: BaseException | None = None
        self._path, self._on_progress = path, on_progress
        self._cached: list[Page] | None = None

    def __iter__(self) -> Iterator[Page]:
        if self._cached:
            yield from self._cached
            return
        cached: list[Page] | None = []
        count = size = 0
        with opened(self._path) as stream:
            pages = self._pages(stream)
            while page := self._guarded(lambda: next(pages, None)):
                frame = page.frame
                size += frame.slices * frame.height * frame.width * frame.pixel_bytes
                self._guarded(lambda: self.state.check_total(size))  # noqa: B023
                if isinstance(page.pixels, LazyStack):
                    page, cached = self._with_progress(page, count), None
                elif cached is not None and (size <= _CACHE_BYTES or self.state.frames == 1):
                    cached.append(page)
                else:
                    cached = None
                self._guarded(lambda: self._on_progress(count / self.state.frames))  # noqa: B023
                count += 1
                yield page
        if not count:
            raise FileError("the file holds no image")
        self._cached = cached

    def _pages(self, stream: IO[bytes]) -> Iterator[Page]:
        self.state.file_bytes = stream.seek(0, os.SEEK_END)
        stream.seek(0)
        self.state.format, family = identify(stream)
        yield from family.read(stream, self.state)

    def _with_progress(self, page: Page, before: int) -> Page:
        def read(number: int) -> NDArray[Any]:
            self._on_progress((before + number / page.frame.slices) / self.state.frames)
            return page.pixels.read(number)  # type: ignore[no-any-return]

        stack = LazyStack(page.pixels.shape, lambda it: self._guarded(lambda: read(it)))
        return Page(page.frame, stack)

    def _guarded(self, read: Callable[[], _Result]) -> _Result:
        try:
            return read()
        except Exception as error:
            self.failure = as_file_error(error)
            raise self.failure from (None if self.failure is error else error)


def is_from_system(error: Exception) -> bool:
    """Whether the fault is the disk's or the memory's. A damaged offset gives EINVAL."""
    has_number = isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)
    return has_number or isinstance(error, MemoryError)


def as_file_error(error: Exception) -> Exception:
    """Readers raise anything at all on a damaged file."""
    if isinstance(error, LicError) or is_from_system(error):
        return error
    return FileError(f"it cannot be read: {describe(error)}")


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
        if (len(start) == 16 and is_ours(start)) or sources.reader_for(stream):
            return True
        if not extension:
            with open_image(stream, SNIFFED_FORMATS):
                return True
    return False
