"""The Pillow plugin."""

import bisect
import copy
import functools
import warnings
from typing import IO, Any

from PIL import Image, ImageFile

from lic_formats import registry
from lic_formats.adapters import mime_type
from lic_formats.container.layout.envelope import starts_as
from lic_formats.container.layout.frame import Frame
from lic_formats.container.reading.container_file import within_memory
from lic_formats.container.reading.reader import Reader
from lic_formats.errors import LimitError, PluginWarning, UsageError
from lic_formats.images import pillow_internals as internals
from lic_formats.images.exif import exif_of
from lic_formats.images.pillow import mode_for, palette_of, pillow_palette, unpacked

_LONGEST_SIDE = 2**31 - 1
_registered: set[str] = set()


class PixelLimitError(LimitError, Image.DecompressionBombError):
    """Pillow's own limit, as an error that handlers written for either library catch."""


class LicImageFile(ImageFile.ImageFile):
    """A file in any of our formats. Each slice of a stack counts as a frame."""

    #: The level that `draft` chose, and the number of the current slice in it.
    _draft: tuple[Reader, int] | None = None
    _is_making_thumbnail = False

    def _open(self) -> None:
        assert self.fp is not None
        reader = Reader(self.fp, repair=ImageFile.LOAD_TRUNCATED_IMAGES)
        self._reader: Reader | None = reader  # None once no frame is left to decode
        self._frames = reader.frames
        described = registry.for_reading(reader.format).format
        self.format = described.name.upper()
        self.format_description = described.summary
        self.custom_mimetype = mime_type(described.name)
        #: Saving the image in this format again starts from these.
        self.saved_options = reader.format, reader.contents.options
        self._starts = reader.starts
        self.n_frames = self._starts[-1]
        self.is_animated = self.n_frames > 1
        self._select(0)

    def _select(self, position: int) -> None:
        frame = self._frames[bisect.bisect_right(self._starts, position) - 1]
        _check_pixel_limit(frame, warn=position > 0)  # Image.open warns about the first itself.
        self._mode = mode_for(frame)
        self._size = frame.width, frame.height
        self._position = position
        self.palette = pillow_palette(frame.palette) if frame.palette else None
        self.info = copy.deepcopy(frame.metadata) if frame.metadata else {}
        self.tiff_tags = frame.tags
        self._draft = None
        internals.unload(self)

    def tell(self) -> int:
        return self._position

    def seek(self, frame: int) -> None:
        if internals.must_seek(self, frame):
            self._select(frame)

    def draft(
        self, mode: str | None, size: tuple[int, int] | None
    ) -> tuple[str, tuple[int, int, float, float]] | None:
        """Choose the file's smallest reduced level that is at least `size`, as JPEG does."""
        if size is None or self._reader is None or self._draft or internals.is_loaded(self):
            return None
        if not (self._reader.contents.attachments or self.is_animated):
            return None
        from lic_formats.images.series import levels

        number = bisect.bisect_right(self._starts, self._position) - 1
        full, box, repair = self._frames[number], None, ImageFile.LOAD_TRUNCATED_IMAGES
        for reader, first, (rows, columns) in levels(self._reader, number, repair=repair):
            frame = reader.frames[first + number]
            reaches = frame.width >= size[0], frame.height >= size[1]
            if not (any(reaches) if self._is_making_thumbnail else all(reaches)):
                break
            if (frame.pillow_mode, frame.palette) == (full.pillow_mode, full.palette):
                place = reader.starts[first + number] + self._position - self._starts[number]
                self._draft, self._size = (reader, place), (frame.width, frame.height)
                right, bottom = full.width / columns, full.height / rows
                box = 0, 0, min(right, frame.width), min(bottom, frame.height)
        return box and (self.mode, box)

    def thumbnail(self, *arguments: Any, **keywords: Any) -> None:
        """Pillow asks `draft` for the whole box, of which a thumbnail fills one side only."""
        self._is_making_thumbnail = True
        try:
            super().thumbnail(*arguments, **keywords)
        finally:
            self._is_making_thumbnail = False

    def load(self) -> Any:
        if not internals.is_loaded(self):
            whole = self._detached_reader() if self.is_animated else self._open_reader()
            reader, place = self._draft or (whole, self._position)
            tiles = reader.tiles(place, salvage=ImageFile.LOAD_TRUNCATED_IMAGES)
            with within_memory():
                self.im = unpacked(self._mode, self._size, tiles)
            self.readonly = 0
            if not self.is_animated:
                self._reader = self._draft = None
                super().verify()  # All that this does is let go of the file.
        return Image.Image.load(self)

    def _open_reader(self) -> Reader:
        if self._reader is None:
            raise UsageError("Operation on closed image")
        return self._reader

    def _detached_reader(self) -> Reader:
        """Take the compressed bytes, so that the file may be closed or even saved over."""
        reader = self._open_reader()
        if self.fp is not None:
            reader.detach()
            super().verify()
        return reader

    def load_seek(self, position: int) -> None:
        """Its presence tells `ImageFile.Parser` to wait for the whole file."""

    def verify(self) -> None:
        """Decode every tile of every frame, and raise on the first that is damaged."""
        if self._reader is None:
            self.load()  # The only frame was checked as it was loaded, or the image is closed.
            return
        reader = self._detached_reader()
        reader.check_length()
        for frame in self._frames:
            _check_pixel_limit(frame, warn=False)
        for lost in reader.damage():
            raise lost.error
        reader.check_records(with_attachments=True)

    def close(self) -> None:
        super().close()
        self._reader = self._draft = None

    @property
    def text(self) -> dict[str, str]:
        """The text entries of `info`, as on a PNG."""
        entries = self.info.items()
        return {k: v for k, v in entries if isinstance(k, str) and isinstance(v, str)}

    def getexif(self) -> Image.Exif:
        if self.tiff_tags and "exif" not in self.info and not internals.has_exif(self):
            internals.set_exif(self, exif_of(self.info, self.tiff_tags))
        return super().getexif()

    def __getstate__(self) -> list[Any]:
        """Pillow's own state lacks the palette's alpha, the format and the other frames."""
        pixels = Image.Image.__getstate__(self)
        plain_image = vars(Image.Image()).keys() | internals.FILE_ATTRIBUTES.keys()
        own = {key: value for key, value in vars(self).items() if key not in plain_image}
        return [pixels, own, palette_of(self)]

    def __setstate__(self, state: list[Any]) -> None:
        pixels, own, palette = state
        Image.Image.__setstate__(self, pixels)
        vars(self).update(own, **internals.FILE_ATTRIBUTES)
        if palette:
            self.putpalette(palette.colours, palette.mode)


def register_formats() -> bool:
    """Give Pillow the formats that it has not been given. Returns whether there were any."""
    new = [it for name, it in registry.installed().items() if name not in _registered]
    for installed in new:
        name, identifier = installed.format.name, installed.format.name.upper()
        owners = {Image.EXTENSION.get(it, identifier) for it in installed.format.extensions}
        opener = Image.OPEN.get(identifier, (LicImageFile,))[0]
        if owners != {identifier} or opener is not LicImageFile:
            message = f"{installed} is left out of Pillow, which has that name or extension"
            _registered.add(name)
            warnings.warn(message, PluginWarning, stacklevel=2)
            continue
        Image.register_open(identifier, LicImageFile, functools.partial(starts_as, name))
        Image.register_save(identifier, functools.partial(save, name, False))
        Image.register_save_all(identifier, functools.partial(save, name, True))
        Image.register_mime(identifier, mime_type(name))
        Image.register_extensions(identifier, list(installed.format.extensions))
        _registered.add(name)
    return bool(new)


def save(name: str, save_all: bool, image: Image.Image, stream: IO[bytes], _: str | bytes) -> None:
    _saving().save(registry.by_name(name), image, stream, save_all)


@functools.cache
def _saving() -> Any:
    from lic_formats.adapters import pillow_saving  # A program that only reads does without it.

    return pillow_saving


def _check_pixel_limit(frame: Frame, warn: bool) -> None:
    """Pillow's rule: a warning above the limit, and an error above twice the limit."""
    pixels, limit = frame.width * frame.height, Image.MAX_IMAGE_PIXELS
    if max(frame.width, frame.height) > _LONGEST_SIDE:
        raise LimitError(
            f"Pillow cannot hold a side above {_LONGEST_SIDE:,}; use lic_formats.imread"
        )
    if limit is None or pixels <= limit:
        return
    message = (
        f"a frame of {pixels:,} pixels exceeds Pillow's limit of {limit:,} against decompression "
        "bombs; raise PIL.Image.MAX_IMAGE_PIXELS if you trust the file"
    )
    if pixels > 2 * limit:
        raise PixelLimitError(message)
    if warn:
        warnings.warn(message, Image.DecompressionBombWarning, stacklevel=4)
