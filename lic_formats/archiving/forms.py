"""The three forms in which a file is stored: `.lic` with a recipe, JPEG XL, and a copy."""

import functools
import hashlib
import io
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any, NamedTuple

from numpy.typing import NDArray

from lic_formats import registry
from lic_formats.archiving.locating.interface import MOST_PAGE_BYTES, Dissect, Located
from lic_formats.archiving.manifest import COPY, JXL, LIC
from lic_formats.archiving.recipes.running import Recipe
from lic_formats.archiving.recipes.spans import pieces_of
from lic_formats.archiving.recipes.steps import RECIPE, Original
from lic_formats.archiving.recipes.writing import RecipeWriter
from lic_formats.container.layout.frame import Box, Frame
from lic_formats.container.reading.reader import Reader
from lic_formats.container.writing.writer import Picture, Writer
from lic_formats.conversion.families.interface import ReadState
from lic_formats.conversion.families.native import TILE_OPTIONS
from lic_formats.conversion.internals import open_image
from lic_formats.errors import DamagedFileError, FileError, LimitError
from lic_formats.settings import DEFAULT_FORMAT
from lic_formats.toolkit.fields import FieldReader

#: libjxl holds a whole JPEG and its coefficients.
_MOST_JPEG_BYTES, _MOST_JPEG_PIXELS = 64 << 20, 1 << 26
_BOX = struct.Struct(">I4s")
#: Our box, and those that must come before it.
_ORIGINAL_BOX, _LEADING_BOXES = b"licO", (b"JXL ", b"ftyp", b"jxll")
#: A picture so wide that this many rows exceed MOST_PAGE_BYTES gets lower tiles.
_USUAL_TILE_ROWS, _LEAST_TILE_ROWS = 1024, 32


class Coding(NamedTuple):
    """How files are packed. `on_progress` takes the share that is done, and may raise."""

    options: Mapping[str, Any]
    threads: int
    scratch: Callable[[], IO[bytes]]
    on_progress: Callable[[float], None]


def write_lic(
    dissect: Dissect, source: IO[bytes], original: Original, target: IO[bytes], coding: Coding
) -> None:
    state = ReadState(coding.threads, file_bytes=original.size)
    content, frames, wrap = dissect(source, state)
    done = first = 0

    def advance(count: int = 0) -> None:
        nonlocal done
        done += count
        coding.on_progress(min(done / max(state.decoded_bytes, 1), 1))

    recipe = RecipeWriter(content, coding.scratch, advance)
    if wrap:
        wrap(recipe)
    with Writer(registry.by_name(DEFAULT_FORMAT), target) as writer:
        for number, located in enumerate(frames, 1):
            add_picture(writer, picture_of(located, advance), coding, number == state.frames)
            recipe.add(located.spans, located.frame, first, located.fetch)
            first += located.frame.slices
        writer.attach(RECIPE, recipe.finish(original, bool(wrap)))


def picture_of(located: Located, advance: Callable[[int], None]) -> Picture:
    read = functools.lru_cache(1)(located.read)

    def samples(number: int, box: Box) -> NDArray[Any]:
        if box.left == 0:
            read.cache_clear()  # Lest two bands be held at once.
        advance(box.height * box.width * located.frame.pixel_bytes)
        return read(number, box.rows)[:, box.left : box.right]

    return Picture(located.frame, samples)


def add_picture(writer: Writer, picture: Picture, coding: Coding, last: bool) -> None:
    own = {name: it for name, it in coding.options.items() if name not in TILE_OPTIONS}
    size, depth = (coding.options.get(name) for name in ("tile_size", "tile_depth"))
    size = size or _tile_size(picture.frame)
    writer.add([picture], own, last=last, threads=coding.threads, tile_size=size, tile_depth=depth)


def _tile_size(frame: Frame) -> int | None:
    """Both ways hold a row of tiles."""
    rows = MOST_PAGE_BYTES // (frame.width * frame.pixel_bytes)
    return max(rows, _LEAST_TILE_ROWS) if rows < min(frame.height, _USUAL_TILE_ROWS) else None


def write_jxl(source: IO[bytes], original: Original, target: IO[bytes], coding: Coding) -> None:
    import imagecodecs

    image = open_image(source, ("JPEG",))
    if original.size > _MOST_JPEG_BYTES or image.width * image.height > _MOST_JPEG_PIXELS:
        raise LimitError(
            f"a JPEG is read whole, and it has over {_MOST_JPEG_BYTES:,} bytes or pixels"
        )
    source.seek(0)
    try:
        data = imagecodecs.jpegxl_encode_jpeg(source.read(), numthreads=coding.threads)
    except imagecodecs.JpegxlError:
        raise FileError(f"JPEG XL cannot recompress this {image.mode} JPEG") from None
    start, body = _after_leading_boxes(io.BytesIO(data)), original.to_bytes()
    body += zlib.crc32(body).to_bytes(4, "little")
    target.writelines([data[:start], _BOX.pack(_BOX.size + len(body), _ORIGINAL_BOX), body])
    target.write(data[start:])


def _after_leading_boxes(stream: IO[bytes]) -> int:
    start = 0
    for kind in _LEADING_BOXES:
        stream.seek(start)
        length, found = _BOX.unpack(stream.read(_BOX.size).ljust(_BOX.size))
        start += length * (found == kind)
    return start


class Stored:
    """A file of an archive. This is all that proving, verifying and restoring read it through.

    `original` is what it says of its source, or None for a copy and for a file that says nothing.
    If `is_thorough`, damage counts even where the original does not need the bytes.
    """

    def __init__(self, stream: IO[bytes], suffix: str, threads: int, is_thorough: bool) -> None:
        self._stream, self._suffix, self._threads = stream, suffix, threads
        self._is_thorough, self._size = is_thorough, stream.seek(0, io.SEEK_END)
        self.original: Original | None = None
        stream.seek(0)
        if suffix == LIC:
            self._reader = Reader(stream, repair=not is_thorough)
            self._reader.check_length()
            if RECIPE in self._reader.attachments:
                self._recipe = Recipe(self._reader, threads)
                self.original = self._recipe.original
        elif suffix == JXL:
            self.original = self._boxed_original()

    def pieces(self, size: int, sha256: bytes | None) -> Iterator[bytes]:
        """The original's bytes. After the last, this raises unless they are the expected ones."""
        if self._suffix != COPY and self.original is None:
            raise DamagedFileError("it has no recipe: it was saved anew, or never archived")
        if self.original and self.original[:2] != (size, sha256):
            raise DamagedFileError("it holds another file than the manifest lists")
        ReadState(file_bytes=self._size).check_total(size)
        digest, count = hashlib.sha256(), 0
        for piece in self._unchecked(size):
            if (count := count + len(piece)) > size:
                break
            digest.update(piece)
            yield piece
        if count != size or sha256 not in (None, digest.digest()):
            raise DamagedFileError("it is damaged: its bytes do not have the original's SHA-256")
        if self._suffix == LIC and self._is_thorough:
            self._reader.check_records(with_attachments=True)
            if not self._recipe.picture.is_all_decoded:
                for lost in self._reader.damage(threads=self._threads):
                    raise lost.error

    def _unchecked(self, size: int) -> Iterator[bytes]:
        if self._suffix == LIC:
            return self._recipe.run()
        if self._suffix == COPY:
            return pieces_of(self._stream, 0, self._size)
        import imagecodecs

        if max(size, self._size) > _MOST_JPEG_BYTES:
            raise DamagedFileError("it is larger than any JPEG that is recompressed")
        self._stream.seek(0)
        try:
            jpeg = imagecodecs.jpegxl_decode_jpeg(self._stream.read(), numthreads=self._threads)
        except (imagecodecs.JpegxlError, RuntimeError, ValueError) as error:
            raise DamagedFileError(f"it is damaged: {error}") from None
        return iter([bytes(jpeg)])

    def _boxed_original(self) -> Original | None:
        self._stream.seek(_after_leading_boxes(self._stream))
        length, kind = _BOX.unpack(self._stream.read(_BOX.size).ljust(_BOX.size))
        if kind != _ORIGINAL_BOX:
            return None
        body = self._stream.read(min(max(length - _BOX.size, 0), 1 << 16))
        if zlib.crc32(body[:-4]).to_bytes(4, "little") != body[-4:]:
            raise DamagedFileError("its record of the original fails its checksum")
        return Original.read(FieldReader(body[:-4], "record of the original", DamagedFileError))
