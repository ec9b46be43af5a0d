"""Reads any image file into pages, with every frame and bit, or says what it had to leave out."""

import contextlib
import io
import os
import re
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np
from PIL import Image, UnidentifiedImageError

from lic_formats.cli.conversion import deep, tiff
from lic_formats.cli.conversion.pages import Page
from lic_formats.cli.conversion.remarks import Remarks, listening
from lic_formats.container.reader import Reader
from lic_formats.container.signature import is_ours
from lic_formats.errors import FileError, ForeignFileError, LicError
from lic_formats.files import opened, peek
from lic_formats.registry import describe
from lic_formats.settings import check_decoded_size

#: The name of NumPy's format, beside Pillow's names for the others.
NPY = "NPY"
#: Formats of which Pillow reads only the header, or which it has another program draw.
NOT_RASTER = frozenset({"BUFR", "EPS", "GRIB", "HDF5", "MPEG", "WMF"})

_NPY_SIGNATURE = b"\x93NUMPY"
_APPLE_DOUBLE_SIGNATURE = b"\0\5\x16\7"
#: The warnings after which a reader goes on with fewer frames than the file has.
_GAVE_UP = re.compile("Invalid APNG|malformed MPO|invalid page offset|corrupted tag list")


class Source:
    """A file's pages, as often as they are asked for. A file of several is read anew each time.

    `format` and `remarks` are complete once the pages have been gone through. `multichannel`
    tells whether the last axis of a `.npy` array is channels.
    """

    def __init__(
        self,
        file: str | bytes,
        *,
        threads: int | None = None,
        salvage: bool = False,
        multichannel: bool | None = None,
    ) -> None:
        self.format = ""
        self.remarks = Remarks()
        #: What salvage could not recover.
        self.damage: list[str] = []
        self._file, self._threads = file, threads
        self._salvage, self._multichannel = salvage, multichannel
        self._only_page: Page | None = None

    def __iter__(self) -> Iterator[Page]:
        if self._only_page:
            yield self._only_page
            return
        count = 0
        with opened(self._file) as stream:
            pages = self._pages(stream)
            while page := self._guarded(lambda: next(pages, None)):
                count, last = count + 1, page
                yield page
        if not count:
            raise FileError("the file holds no image")
        self._only_page = last if count == 1 else None

    def _guarded(self, read: Callable[[], Page | None]) -> Page | None:
        with listening() as heard:
            try:
                page = read()
            except UnidentifiedImageError:
                raise ForeignFileError("it is not an image, or its header is damaged") from None
            except (LicError, MemoryError):
                raise
            except Exception as error:  # Readers raise anything at all on a damaged file.
                if isinstance(error, OSError) and error.errno:
                    raise
                raise FileError(f"it cannot be read: {describe(error)}") from error
        for text in heard:
            if _GAVE_UP.search(text):
                self.remarks.lose(f"frames may be missing ({text})")
            else:
                self.remarks.note(text)
        return page

    def _pages(self, stream: IO[bytes]) -> Iterator[Page]:
        start = peek(stream, 16)
        if is_ours(start):
            yield from self._own_pages(stream)
        elif start.startswith(_NPY_SIGNATURE):
            self.format = NPY
            yield self._array_page(stream)
        elif start.startswith(tiff.SIGNATURES):
            self.format = "TIFF"
            yield from tiff.read(stream, self.remarks)
        else:
            with Image.open(stream) as image:
                self.format = str(image.format)
                if self.format in NOT_RASTER:
                    raise ForeignFileError(f"{self.format} is not a format of plain pixels")
                yield from deep.read(image, stream, self.remarks)

    def _own_pages(self, stream: IO[bytes]) -> Iterator[Page]:
        reader = Reader(stream, repair=self._salvage)
        self.format = reader.format.upper()
        if self._salvage:
            for frame in reader.frames:
                check_decoded_size(
                    frame.slices * frame.height * frame.width * frame.pixel_bytes, None
                )
            lost = reader.damage(threads=self._threads)
            self.damage = [f"{it.place} is lost, and filled with zeros" for it in lost]
            if reader.repaired:
                self.remarks.note("a flipped bit in the header was repaired")
        for number, frame in enumerate(reader.frames):
            array = reader.read(number, threads=self._threads, salvage=self._salvage)
            yield Page(frame, array if frame.channels else array[..., np.newaxis])

    def _array_page(self, stream: IO[bytes]) -> Page:
        if isinstance(self._file, bytes):
            return Page.from_array(np.load(stream), self._multichannel)
        mapped = np.load(self._file, mmap_mode="r")
        if stream.seek(0, io.SEEK_END) > mapped.offset + mapped.nbytes:
            self.remarks.lose("only the first array of the file is read")
        return Page.from_array(mapped, self._multichannel)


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
    if extension in extensions and not name.startswith("._"):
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
