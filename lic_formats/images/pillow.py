"""Pillow images as frames, and back. Both go a tile at a time, so no second copy is made."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImagePalette

from lic_formats.container.frame import MODES, Box, Frame, Palette
from lic_formats.container.metadata import plain
from lic_formats.container.writer import Picture
from lic_formats.errors import UnsupportedFileError, UsageError

# TIFF tags that tell how that file stored its pixels, or that `info` holds already.
_STORAGE_TAGS = frozenset(
    [
        *(254, 255, 256, 257, 258, 259, 262, 266, 273, 274, 277, 278, 279, 282, 283, 284),
        *(288, 289, 292, 293, 296, 297, 317, 320, 322, 323, 324, 325, 330, 338, 339, 347),
        *(*range(512, 522), 529, 530, 531, 532, 700, ExifTags.Base.InterColorProfile),
    ]
)


def pillow_picture(image: Image.Image) -> Picture:
    """The image's current frame, with its palette and metadata."""
    image.load()  # Some formats complete `info`, or turn the image, only now.
    if image.mode not in MODES:
        raise UsageError(f"the mode {image.mode!r} is not supported")
    if not image.width or not image.height:
        raise UsageError(f"the image is empty: its size is {image.size}")
    dtype, channels = MODES[image.mode]
    frame = Frame(
        *(image.height, image.width, channels, np.dtype(dtype)),
        mode=image.mode,
        palette=palette_of(image),
        metadata=_metadata(image),
        tags=_tags(image),
    )

    def samples(_: int, box: Box) -> NDArray[Any]:
        piece = image
        if box != frame.box:  # `crop` would apply Pillow's limit for reading to a write.
            piece = Image.new(image.mode, (box.width, box.height), None)
            piece.paste(image, (-box.left, -box.top))
        data = piece.tobytes("raw", "L") if image.mode == "1" else piece.tobytes()
        return np.frombuffer(data, dtype).reshape(box.height, box.width, -1)

    return Picture(frame, samples)


def mode_for(frame: Frame) -> str:
    mode = frame.pillow_mode
    if mode is None:
        raise UnsupportedFileError(
            f"Pillow has no mode for {frame.channels or 1} channel(s) of {frame.dtype.name}; read "
            "this file whole with lic_formats.imread or imageio"
        )
    return mode


def assemble(frame: Frame, tiles: Iterable[tuple[Box, NDArray[Any]]]) -> Image.Image:
    """One slice of a frame as a Pillow image, without metadata. Missing tiles are zeros."""
    mode = mode_for(frame)
    image = Image.new(mode, (frame.width, frame.height))
    for box, tile in tiles:
        data = np.ascontiguousarray(tile, MODES[mode][0]).tobytes()
        raw_mode = "1;8" if mode == "1" else mode
        image.paste(Image.frombytes(mode, (box.width, box.height), data, "raw", raw_mode), box)
    if frame.palette:
        image.putpalette(frame.palette.colours, frame.palette.mode)
    return image


def pillow_palette(palette: Palette) -> ImagePalette.ImagePalette:
    result = ImagePalette.ImagePalette(palette.mode, palette.colours)
    result.dirty = 1
    return result


def palette_of(image: Image.Image) -> Palette | None:
    if image.mode not in ("P", "PA"):
        return None
    colours = image.getpalette(None)
    return None if colours is None else Palette(image.im.getpalettemode(), bytes(colours))


def descriptive_tags(source: Image.Exif) -> Image.Exif:
    """The tags, with their directories, that stay true when the pixels move to another file."""
    kept = Image.Exif()
    for tag in source.keys() - _STORAGE_TAGS:
        is_directory = tag in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo)
        kept[tag] = dict(source.get_ifd(tag)) if is_directory else source[tag]
    if ExifTags.IFD.Interop in kept.get(ExifTags.IFD.Exif, ()):
        kept[ExifTags.IFD.Exif][ExifTags.IFD.Interop] = source.get_ifd(ExifTags.IFD.Interop)
    return kept


def _metadata(image: Image.Image) -> dict[Any, Any]:
    kept: dict[Any, Any] = {}
    for key, value in image.info.items():
        try:
            kept |= plain({key: value.tobytes() if isinstance(value, Image.Exif) else value})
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
