"""The imageio plugin. It is native, as imageio's way through Pillow narrows many dtypes."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from types import EllipsisType
from typing import Any

import numpy as np
from imageio.config import FileExtension, extension_list
from imageio.core.request import URI_BYTES, URI_FILENAME, Request
from imageio.core.v3_plugin_api import ImageProperties, PluginV3
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageOps

from lic_formats import registry
from lic_formats.adapters.hosts import NAME
from lic_formats.container.frame import Frame
from lic_formats.container.reader import Reader
from lic_formats.container.writer import Writer
from lic_formats.errors import UsageError
from lic_formats.files import write_all, write_atomically
from lic_formats.images.pillow import assemble
from lic_formats.images.saving import add_image, is_frame_list
from lic_formats.settings import check_decoded_size

Index = int | EllipsisType | None

# What pipelines pass to whichever format they write or read. Any other unknown keyword is an error.
_OTHER_FORMATS_OPTIONS = frozenset(
    {
        *("quality", "optimize", "progressive", "subsampling", "lossless", "method", "bits"),
        *("compress_level", "compression", "compress", "bigtiff", "photometric", "disposal"),
        *("prefer_uint8", "palettesize", "subrectangles", "apply_gamma", "ignoregamma"),
        "writeable_output",
    }
)


class FrameIndexError(UsageError, IndexError):
    """imageio's readers tell the end of a file by an IndexError."""


def register_formats(known: dict[str, Any]) -> dict[str, Any]:
    """Add our extensions to imageio's tables, but none that it has. Returns all of ours."""
    for installed in registry.installed().values():
        for extension in installed.format.extensions:
            if extension not in known:
                entry = FileExtension(
                    extension=extension,
                    priority=[NAME],
                    name=installed.format.summary,
                )
                entry.volume_support = True
                known[extension] = [entry]
                extension_list.append(entry)
    return {key: entries for key, entries in known.items() if entries[0].priority == [NAME]}


class LicPlugin(PluginV3):
    """Reads a file, or collects frames and writes the file when it is closed."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._writer: Writer | None = None
        if request.mode.io_mode == "w":
            self._writer = Writer(registry.by_name(request.extension or request.format_hint))
            return
        try:
            self._reader = Reader(request.get_file())
        except BaseException:
            request.finish()
            raise

    def read(
        self,
        *,
        index: Index = None,
        mode: str | None = None,
        pilmode: str | None = None,
        rotate: bool = False,
        region: tuple[int, int, int, int] | None = None,
        threads: int | None = None,
        max_bytes: int | None = None,
        **others: Any,
    ) -> NDArray[Any]:
        """One frame, or all on a new first axis: by default if there are several, or by ``...``.

        `mode` converts as Pillow does, and `rotate` applies the EXIF orientation.
        """
        if unknown := sorted(others.keys() - _OTHER_FORMATS_OPTIONS):
            raise UsageError(
                f"reading has no option {unknown[0]!r}; its options are index, mode, rotate, "
                "region, threads, max_bytes"
            )

        def read_frame(number: int) -> NDArray[Any]:
            samples = self._reader.read(number, region, threads=threads, max_bytes=max_bytes)
            return _presented(self._reader.frames[number], samples, mode or pilmode, rotate)

        if not self._is_batch(index):
            return read_frame(self._number(index))
        frames = self._reader.frames
        if region is None:
            size = sum(math.prod(_shape(it)) * it.dtype.itemsize for it in frames)
            check_decoded_size(size, max_bytes)
        first = read_frame(0)
        check_decoded_size(len(frames) * first.nbytes, max_bytes)
        batch = np.empty((len(frames), *first.shape), first.dtype)
        for number in range(len(frames)):
            pixels = read_frame(number) if number else first
            if (pixels.shape, pixels.dtype) != (first.shape, first.dtype):
                raise UsageError(
                    f"frame {number} is {pixels.shape} {pixels.dtype} and frame 0 is {first.shape} "
                    f"{first.dtype}, so they make no one array; give index= or mode=, or use imiter"
                )
            batch[number] = pixels
        return batch

    def iter(self, **options: Any) -> Iterator[NDArray[Any]]:
        for number in range(len(self._reader.frames)):
            yield self.read(index=number, **options)

    def properties(self, index: Index = None) -> ImageProperties:
        frame = self._reader.frames[self._number(index)]
        if not self._is_batch(index):
            return ImageProperties(_shape(frame), frame.dtype)
        count = len(self._reader.frames)
        return ImageProperties((count, *_shape(frame)), frame.dtype, count, is_batch=True)

    def metadata(self, index: Index = None, exclude_applied: bool = True) -> dict[str, Any]:
        """The frame's metadata; beside it `mode`, `shape` and the EXIF tags, as for a PNG."""
        frame = self._reader.frames[self._number(index)]
        described: dict[str, Any] = {
            "mode": frame.pillow_mode,
            "shape": (frame.width, frame.height),
        }
        if frame.palette and not exclude_applied:
            colours = np.frombuffer(frame.palette.colours, np.uint8)
            described["palette"] = colours.reshape(-1, len(frame.palette.mode))
        return described | _exif_by_name(frame) | copy.deepcopy(frame.metadata)

    def write(
        self,
        ndimage: Any,
        *,
        is_batch: bool | None = None,
        fps: float | None = None,
        **options: Any,
    ) -> bytes | None:
        """Add an image. A list is frames, and so is an array's first axis with `is_batch`."""
        assert self._writer is not None
        if is_batch:
            ndimage = [it if isinstance(it, Image.Image) else np.asarray(it) for it in ndimage]
        elif is_batch is not None and is_frame_list(ndimage):
            ndimage = np.stack(ndimage)
        if fps:
            options.setdefault("duration", 1000 / fps)
        foreign = _OTHER_FORMATS_OPTIONS - {option.name for option in self._writer.format.options}
        add_image(self._writer, ndimage, {k: v for k, v in options.items() if k not in foreign})
        return b"".join(self._writer.parts()) if self._request._uri_type == URI_BYTES else None

    def close(self) -> None:
        writer, self._writer = self._writer, None
        try:
            if writer and self._request._uri_type == URI_FILENAME:
                write_atomically(self._request.filename, writer.parts())
            elif writer:
                write_all(self._request.get_file(), writer.parts())
        finally:
            self._request.finish()

    def _is_batch(self, index: Index) -> bool:
        return index is ... or (index is None and len(self._reader.frames) > 1)

    def _number(self, index: Index) -> int:
        try:
            return 0 if index is None or index is ... else self._reader.frame_number(index)
        except UsageError as error:
            raise FrameIndexError(*error.args) from None


def _exif_by_name(frame: Frame) -> dict[str, Any]:
    exif = Image.Exif()
    try:
        exif.load(frame.metadata.get("exif") or frame.tags)
        return {ExifTags.TAGS.get(tag, str(tag)): value for tag, value in exif.items()}
    except Exception:  # Pillow raises anything at all on odd EXIF, whose bytes are still given.
        return {}


def _colour_mode(frame: Frame) -> str | None:
    """The mode that a palette image is expanded to. Alpha is kept wherever there is any."""
    if not frame.palette:
        return None
    has_alpha = frame.mode == "PA" or frame.metadata.get("transparency") is not None
    return "RGBA" if has_alpha else frame.palette.mode


def _shape(frame: Frame) -> tuple[int, ...]:
    mode = _colour_mode(frame)
    return (*frame.stack, frame.height, frame.width, len(mode)) if mode else frame.shape


def _presented(frame: Frame, samples: NDArray[Any], mode: str | None, rotate: bool) -> NDArray[Any]:
    """A frame's samples as imageio's users expect them."""
    mode = mode or _colour_mode(frame)
    if not mode and not rotate:
        return samples
    height, width = samples.shape[len(frame.stack) :][:2]
    part = replace(frame, height=height, width=width)
    slices = []
    for one in samples.reshape(frame.slices, height, width, -1):
        image = assemble(part, [(part.box, one)])
        image.info = dict(frame.metadata)
        try:
            if rotate:
                ImageOps.exif_transpose(image, in_place=True)
            slices.append(np.asarray(image.convert(mode) if mode else image))
        except (ValueError, TypeError, OverflowError) as error:
            raise UsageError(f"the image cannot be shown in mode {mode}: {error}") from error
    return np.array(slices).reshape(*frame.stack, *slices[0].shape)
