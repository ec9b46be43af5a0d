"""Every use of a name that Pillow does not document. A test holds each to what it must do."""

from typing import TYPE_CHECKING, Any

from PIL import Image

from lic_formats.container.layout.frame import Box

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

#: What Pillow keeps about the open file, beside the attributes of any image.
FILE_ATTRIBUTES = {"fp": None, "_exclusive_fp": False}


def new_pixels(mode: str, size: tuple[int, int]) -> Any:
    """A pixel store, as in an image's `im`, of zeros."""
    return Image.core.new(mode, size)  # type: ignore[attr-defined]


def image_of(pixels: Any) -> Image.Image:
    return Image.Image()._new(pixels)


def raw_encoder(pixels: Any, mode: str, rawmode: str, box: Box) -> Any:
    """Its ``encode(size)`` gives (count, status, bytes) of the box."""
    encoder = Image._getencoder(mode, "raw", (rawmode,))
    encoder.setimage(pixels, box)
    return encoder


def raw_decoder(pixels: Any, mode: str, rawmode: str, box: Box) -> Any:
    """Its ``decode(data)`` fills the box, and gives (-1, 0) once that is full."""
    decoder = Image._getdecoder(mode, "raw", (rawmode,))
    decoder.setimage(pixels, box)
    return decoder


def is_loaded(image: Image.Image) -> bool:
    return image._im is not None


def unload(image: Image.Image) -> None:
    """Drop the pixels, and the EXIF that `getexif` remembers."""
    image._im = image._exif = None


def has_exif(image: Image.Image) -> bool:
    """Whether `getexif` has an answer that it remembers."""
    return image._exif is not None


def set_exif(image: Image.Image, exif: Image.Exif) -> None:
    image._exif = exif


def must_seek(image: "ImageFile", frame: int) -> bool:
    """Whether it is another frame than the current one. Raises EOFError if there is none such."""
    return image._seek_check(frame)


def first_frame(image: Image.Image) -> int:
    """Some formats count their frames from 1."""
    return getattr(image, "_min_frame", 0)


def call_keywords(image: Image.Image) -> Any:
    """Within `save`: the call's keywords, without the image's own `encoderinfo`."""
    return getattr(image, "_default_encoderinfo", image.encoderinfo)
