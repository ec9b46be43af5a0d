"""One frame of any file, in memory and with all its bits."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image

from lic_formats.container.frame import Frame
from lic_formats.container.writer import Picture
from lic_formats.images.arrays import array_picture
from lic_formats.images.pillow import assemble, pillow_picture

#: Modes whose channels are something other than grey, red, green, blue and straight alpha.
_SPECIAL_MODES = ("CMYK", "YCbCr", "LAB", "HSV", "La", "RGBa", "RGBX")
#: For each EXIF orientation, what makes an image upright: transpose, then step rows and columns.
_TURNS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


class Page(NamedTuple):
    """A frame and its pixels, as (*stack, height, width, channels) even for one channel."""

    frame: Frame
    pixels: NDArray[Any]

    @classmethod
    def from_array(
        cls, array: NDArray[Any], multichannel: bool | None = None, **fields: Any
    ) -> "Page":
        frame = replace(array_picture(array, multichannel).frame, **fields)
        return cls(frame, array if frame.channels else array[..., np.newaxis])

    @classmethod
    def from_image(cls, image: Image.Image) -> "Page":
        frame, samples = pillow_picture(image)
        return cls(frame, samples(0, frame.box))

    @property
    def array(self) -> NDArray[Any]:
        """The pixels in the shape that `imread` gives."""
        return self.pixels if self.frame.channels else self.pixels[..., 0]

    @property
    def kind(self) -> str:
        """The kind of pixel, for a message."""
        channels = self.pixels.shape[-1]
        return self.frame.mode or self.frame.dtype.name + (f" x {channels}" if channels > 1 else "")

    @property
    def colour_space(self) -> str | None:
        """What the channels mean, unless they are grey or RGB with or without alpha."""
        if self.frame.mode in _SPECIAL_MODES:
            return self.frame.mode
        return "CMYK" if self.frame.palette and self.frame.palette.mode == "CMYK" else None

    def picture(self) -> Picture:
        return Picture(self.frame, array_picture(self.pixels, True).samples)

    def image(self) -> Image.Image:
        """A page that is no stack, without its metadata. Raises if Pillow has no mode for it."""
        return assemble(self.frame, [(self.frame.box, self.pixels)])

    def exif(self) -> Image.Exif:
        holder = Image.Image()
        holder.info = {"exif": self.frame.tags} if self.frame.tags else {}
        holder.info |= self.frame.metadata
        return holder.getexif()

    def with_pixels(self, pixels: NDArray[Any], mode: str | None = None) -> "Page":
        """The same picture in other samples, which need no palette and no transparent colour."""
        metadata = {key: it for key, it in self.frame.metadata.items() if key != "transparency"}
        array = pixels if pixels.shape[-1] > 1 else pixels[..., 0]
        fields = {"mode": mode, "metadata": metadata, "tags": self.frame.tags}
        return Page.from_array(array, pixels.shape[-1] > 1, **fields)

    def expanded(self) -> "Page":
        """The colours that a viewer shows: no palette, no bilevel, and transparency as alpha."""
        pixels, key = self.pixels, self.frame.metadata.get("transparency")
        if self.frame.palette:
            colours = self._colour_table()[pixels[..., 0]]
            if self.frame.mode == "PA":
                colours = np.concatenate([colours[..., :3], pixels[..., 1:]], axis=-1)
            return self.with_pixels(colours, self.colour_space)
        if pixels.dtype.kind == "b":
            pixels = (pixels.view(np.uint8) != 0) * np.uint8(255)
        if isinstance(key, int | tuple) and np.size(key) == pixels.shape[-1] in (1, 3):
            opaque = (pixels != np.array(key)).any(axis=-1, keepdims=True)
            pixels = np.concatenate([pixels, opaque * full_scale(pixels.dtype)], axis=-1)
        return self if pixels is self.pixels else self.with_pixels(pixels)

    def upright(self) -> "Page":
        """Turned as its EXIF orientation asks."""
        return self.turned(self.exif().get(ExifTags.Base.Orientation))

    def turned(self, orientation: Any) -> "Page":
        if orientation not in _TURNS:
            return self
        transpose, rows, columns = _TURNS[orientation]
        pixels = self.pixels.swapaxes(-3, -2) if transpose else self.pixels
        height, width = pixels.shape[-3:-1]
        frame = replace(self.frame, height=height, width=width)
        return Page(frame, pixels[..., ::rows, ::columns, :])

    def _colour_table(self) -> NDArray[np.uint8]:
        assert self.frame.palette
        mode, colours = self.frame.palette
        given = np.frombuffer(colours, np.uint8).reshape(-1, len(mode))[:256]
        table = np.tile(np.array([0, 0, 0, 255], np.uint8), (256, 1))
        table[: len(given), : len(mode)] = given
        key = self.frame.metadata.get("transparency")
        if isinstance(key, bytes):
            table[: len(key), 3] = list(key[:256])
        elif isinstance(key, int) and 0 <= key < 256:
            table[key, 3] = 0
        return table[:, :3] if mode == "RGB" and key is None else table


def slices(pages: Iterable[Page]) -> Iterator[Page]:
    """The pages with each stack taken apart."""
    for frame, pixels in pages:
        for index in np.ndindex(frame.stack):
            yield Page(replace(frame, stack=()), pixels[index])


def full_scale(dtype: np.dtype[Any]) -> Any:
    """The sample that means white, or opaque."""
    return dtype.type(np.iinfo(dtype).max if dtype.kind in "iu" else 1)


def with_channels(pixels: NDArray[Any], colour: bool, alpha: bool) -> NDArray[Any]:
    """Grey or RGB, with or without alpha, given at least these channels.

    >>> with_channels(np.array([[[7]]], np.uint8), colour=True, alpha=True).tolist()
    [[[7, 7, 7, 255]]]
    """
    if colour and pixels.shape[-1] <= 2:
        pixels = pixels[..., [0, 0, *range(pixels.shape[-1])]]
    if alpha and pixels.shape[-1] in (1, 3):
        opaque = np.full_like(pixels[..., :1], full_scale(pixels.dtype))
        pixels = np.concatenate([pixels, opaque], axis=-1)
    return pixels
