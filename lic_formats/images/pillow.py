"""Pillow images as frames, and back. Each tile is copied once, straight from or to the image."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import PIL
from PIL import Image, ImagePalette

from lic_formats.container.layout.frame import MODES, Box, Frame, Palette
from lic_formats.container.layout.metadata import plain
from lic_formats.errors import UnsupportedFileError, UsageError
from lic_formats.images.exif import descriptive_tags, exif_bytes
from lic_formats.images.pillow_internals import image_of, new_pixels, raw_decoder, raw_encoder

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from lic_formats.container.writing.writer import Picture

#: Pillow's encoders count the bytes of one call in a C int.
_MOST_BYTES_AT_ONCE = 1 << 30
PILLOW_VERSION = tuple(map(int, PIL.__version__.split(".")[:2]))
#: Earlier versions crash on one.
_TAKES_CMYK_PALETTES = PILLOW_VERSION >= (12, 2)


def pillow_picture(image: Image.Image) -> Picture:
    """The image's current frame, with its palette and metadata."""
    # A program that only reads does without it.
    from lic_formats.container.writing.writer import Picture

    image.load()  # Some formats complete `info`, or turn the image, only now.
    mode, (width, height) = image.mode, image.size
    if mode not in MODES:
        raise UsageError(f"the mode {mode!r} is not supported")
    if not width or not height:
        raise UsageError(f"the image is empty: its size is {image.size}")
    code, channels = MODES[mode]
    dtype = np.dtype(code)
    palette, metadata = palette_of(image), _metadata(image) if image.info else {}
    frame = Frame(height, width, channels, dtype, (), mode, palette, metadata, _tags(image))

    def samples(_: int, box: Box) -> NDArray[Any]:
        left, top, right, bottom = box
        shape = bottom - top, right - left, channels or 1
        data = _packed(image.im, mode, box, shape[0] * shape[1] * shape[2] * dtype.itemsize)
        return np.ndarray(shape, dtype, data)

    return Picture(frame, samples)


def _packed(pixels: Any, mode: str, box: Box, size: int) -> bytes:
    """As `crop(box).tobytes()`, which copies three times and applies the limit for reading."""
    encoder = raw_encoder(pixels, mode, "L" if mode == "1" else mode, box)
    pieces, status = [], 0
    while not status:
        _, status, piece = encoder.encode(min(size, _MOST_BYTES_AT_ONCE))
        pieces.append(piece)
    if status < 0:
        raise UsageError(f"Pillow cannot hand over the image's pixels: its error is {status}")
    return b"".join(pieces)


def mode_for(frame: Frame) -> str:
    mode = frame.pillow_mode
    if mode is None:
        raise UnsupportedFileError(
            f"Pillow has no mode for {frame.channels or 1} channel(s) of {frame.dtype.name}; read "
            "this file whole with lic_formats.imread or imageio"
        )
    if frame.palette and frame.palette.mode == "CMYK" and not _TAKES_CMYK_PALETTES:
        raise UnsupportedFileError(
            "a CMYK palette needs Pillow 12.2 or later; upgrade it, or use lic_formats.imread"
        )
    return mode


def assemble(frame: Frame, tiles: Iterable[tuple[Box, NDArray[Any]]]) -> Image.Image:
    """One slice of a frame as a Pillow image, without metadata. Missing tiles are zeros."""
    mode = mode_for(frame)
    image = image_of(unpacked(mode, (frame.width, frame.height), tiles))
    if frame.palette:
        image.putpalette(frame.palette.colours, frame.palette.mode)
    return image


def unpacked(mode: str, size: tuple[int, int], tiles: Iterable[tuple[Box, NDArray[Any]]]) -> Any:
    """The pixel store of a Pillow image, filled as by Pillow's own readers. It starts as zeros."""
    pixels = new_pixels(mode, size)
    for box, tile in tiles:
        decoder = raw_decoder(pixels, mode, "1;8" if mode == "1" else mode, box)
        consumed, status = decoder.decode(np.ascontiguousarray(tile, MODES[mode][0]).data)
        if consumed >= 0 or status:
            raise UnsupportedFileError(f"Pillow cannot take these pixels: its error is {status}")
    return pixels


def pillow_palette(palette: Palette) -> ImagePalette.ImagePalette:
    result = ImagePalette.ImagePalette(palette.mode, palette.colours)
    result.dirty = 1
    return result


def palette_of(image: Image.Image) -> Palette | None:
    if image.mode not in ("P", "PA"):
        return None
    colours = image.getpalette(None)
    return None if colours is None else Palette(image.im.getpalettemode(), bytes(colours))


def _metadata(image: Image.Image) -> dict[Any, Any]:
    kept: dict[Any, Any] = {}
    for key, value in image.info.items():
        try:
            kept |= plain({key: exif_bytes(value) if isinstance(value, Image.Exif) else value})
        except UsageError as error:
            warnings.warn(f"info[{key!r}] is not saved: {error}", stacklevel=2)
    return kept


def _tags(image: Image.Image) -> bytes:
    """A TIFF's author, description, camera and the like, which only `getexif` shows."""
    if not hasattr(image, "tag_v2"):
        return getattr(image, "tiff_tags", b"")
    try:
        kept = descriptive_tags(image.getexif())
        return kept.tobytes() if kept else b""
    except Exception as error:  # Pillow raises anything at all on odd tags.
        warnings.warn(f"the TIFF tags are not saved: {error!r}", stacklevel=2)
        return b""
