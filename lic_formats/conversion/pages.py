"""One frame of any file, with all its bits, as a viewer should show it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image

from lic_formats.container.layout.frame import MODES, Frame
from lic_formats.images.exif import TURNS, exif_of
from lic_formats.images.pillow import assemble, pillow_picture
from lic_formats.images.series import PROVENANCE as PROVENANCE

#: The entries that say how to read the samples, and are false of any others. Text under such a
#: name is just text.
_SEMANTICS = {
    "bits": int,
    "colormap": list,
    "extra_samples": tuple,
    "maxval": int,
    "photometric": int,
    "premultiplied": bool,
}
SAMPLE_METADATA = frozenset({*_SEMANTICS, "transparency"})
#: Entries of `info` that tell how one file stored the image, or repeat what is compared apart.
INCIDENTAL_METADATA = frozenset(
    {
        *("adobe", "adobe_transform", "bbox", "blend", "compression", "default_image", "disposal"),
        *("extension", "interlace", "jfif", "jfif_density", "jfif_unit", "jfif_version", "mp"),
        *("mpoffset", "progression", "progressive", "resolution", "sizes", "timestamp", "version"),
        *("transparency", "exif", "XML:com.adobe.xmp", "Raw profile type exif", "orientation"),
    }
)
#: Photometric interpretations, which the entry "photometric" holds where no mode says it.
WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, CMYK, YCBCR, LAB = 0, 1, 2, 3, 5, 6, 8
_PHOTOMETRIC_NAMES = {0: "min-is-white", 1: "bands", 2: "RGB", 5: "CMYK", 6: "YCbCr", 8: "LAB"}

#: Modes whose channels are something other than grey, red, green, blue and straight alpha.
_SPECIAL_MODES = ("CMYK", "YCbCr", "LAB", "HSV", "La", "RGBa", "RGBX")


@dataclass(frozen=True)
class LazyStack:
    """The pixels of a stack that stays in its file. `read` takes a slice's number."""

    shape: tuple[int, ...]
    read: Callable[[int], NDArray[Any]]

    def __getitem__(self, index: tuple[int, ...]) -> NDArray[Any]:
        return self.read(int(np.ravel_multi_index(index, self.shape[:-3])))


class Page(NamedTuple):
    """A frame and its pixels, as (*stack, height, width, channels) even for one channel.

    The pixels of a stack may be a `LazyStack`, which lasts until the next page is taken. All that
    works on pixels takes the pages that `slices` gives.
    """

    frame: Frame
    pixels: Any

    @classmethod
    def from_pixels(cls, pixels: NDArray[Any], mode: str | None = None, **fields: Any) -> "Page":
        """Without a `mode`, it gets the one of Pillow's that has just these samples, if any."""
        *stack, height, width, channels = pixels.shape
        count = channels if channels > 1 else None
        frame = Frame(height, width, count, pixels.dtype, tuple(stack), mode, **fields)
        if (plain := frame.pillow_mode) and not stack and MODES[plain][0] == pixels.dtype:
            frame = replace(frame, mode=plain)
        return cls(frame, pixels)

    @classmethod
    def from_image(cls, image: Image.Image) -> "Page":
        frame, samples = pillow_picture(image)
        return cls(frame, samples(0, frame.box))

    @property
    def array(self) -> NDArray[Any]:
        """The pixels in the shape that `imread` gives."""
        return np.asarray(self.pixels if self.frame.channels else self.pixels[..., 0])

    @property
    def kind(self) -> str:
        """The kind of pixel, for a message."""
        channels, top = self.pixels.shape[-1], self.max_value
        samples = self.frame.dtype.name + (f" x {channels}" if channels > 1 else "")
        name = self.frame.mode or samples
        if self.colour_space not in (None, name):
            name = f"{self.colour_space} of {samples}"
        return f"{name} up to {top}" if top else name

    @property
    def semantics(self) -> dict[str, Any]:
        """What the metadata says of the samples."""
        found = self.frame.metadata
        return {key: found[key] for key, it in _SEMANTICS.items() if isinstance(found.get(key), it)}

    @property
    def colour_space(self) -> str | None:
        """What the channels mean, unless they are grey or RGB with or without alpha."""
        metadata = self.semantics
        if self.frame.mode in _SPECIAL_MODES:
            return self.frame.mode
        if "colormap" in metadata:
            return "palette"
        if (photometric := metadata.get("photometric")) is not None:
            return _PHOTOMETRIC_NAMES.get(photometric, f"photometric {photometric}")
        if metadata.get("premultiplied") or "extra_samples" in metadata:
            return "premultiplied" if metadata.get("premultiplied") else "bands"
        return "CMYK" if self.frame.palette and self.frame.palette.mode == "CMYK" else None

    @property
    def max_value(self) -> int | None:
        """The sample that means white, where that is not the largest of its type."""
        bits = self.semantics.get("bits", 0)
        is_narrow = 0 < bits < 8 * self.frame.dtype.itemsize
        return (1 << bits) - 1 if is_narrow else self.semantics.get("maxval")

    def image(self) -> Image.Image:
        """The pixels without the metadata. Raises if Pillow has no mode for them."""
        return assemble(self.frame, [(self.frame.box, self.pixels)])

    def exif(self) -> Image.Exif:
        return exif_of(self.frame.metadata, self.frame.tags)

    def with_metadata(self, entries: dict[Any, Any], without: Iterable[str] = ()) -> "Page":
        kept = {key: it for key, it in self.frame.metadata.items() if key not in without}
        return Page(replace(self.frame, metadata=kept | entries), self.pixels)

    def with_pixels(self, pixels: NDArray[Any], mode: str | None = None) -> "Page":
        """The same picture in other samples, which need no palette and no transparent colour."""
        metadata = self.with_metadata({}, ("transparency", PROVENANCE)).frame.metadata
        return Page.from_pixels(pixels, mode, metadata=metadata, tags=self.frame.tags)

    def expanded(self) -> "Page":
        """The colours that a viewer shows: no palette, no bilevel, and transparency as alpha."""
        pixels, metadata = self.pixels, self.semantics
        key = self.frame.metadata.get("transparency")
        if self.frame.palette:
            colours = self.colour_table()[pixels[..., 0]]
            if self.frame.mode == "PA":
                colours = np.concatenate([colours[..., :3], pixels[..., 1:]], axis=-1)
            return self.with_pixels(colours, self.colour_space)
        if pixels.shape[-1] == 1 and pixels.dtype.kind == "u":
            if metadata.get("photometric") == WHITE_IS_ZERO:
                return self.with_pixels(~pixels).with_metadata({}, ["photometric"])
            if "colormap" in metadata:
                table = np.array(metadata["colormap"], np.uint16).T
                colours = table.take(pixels[..., 0], axis=0, mode="clip")
                return self.with_pixels(colours).with_metadata({}, SAMPLE_METADATA)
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
        if orientation not in TURNS:
            return self
        transpose, rows, columns = TURNS[orientation]
        pixels = self.pixels.swapaxes(-3, -2) if transpose else self.pixels
        height, width = pixels.shape[-3:-1]
        frame = replace(self.frame, height=height, width=width)
        return Page(frame, pixels[..., ::rows, ::columns, :])

    def colour_table(self) -> NDArray[np.uint8]:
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


def canonical(pixels: NDArray[Any]) -> NDArray[Any]:
    """The samples in one form, so that equal ones have equal bytes."""
    if pixels.dtype.kind == "b":  # Pillow's true is 255, and NumPy's is 1.
        pixels = pixels.view(np.uint8) != 0
    return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("<"))


def changed_area(pixels: NDArray[Any], before: NDArray[Any]) -> tuple[slice, slice]:
    """The rows and columns that hold every change, and at least one pixel."""
    changed = (pixels != before).any(axis=-1)
    changed[0, 0] |= not changed.any()
    rows, columns = (np.flatnonzero(changed.any(axis=it)).tolist() for it in (1, 0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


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
