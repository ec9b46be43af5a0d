"""What the header says about one frame, and how a frame is cut into tiles."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

MAX_TILE_PIXELS = 1 << 24
MAX_STACK_AXES = 28

#: The entry of the first frame's metadata that arranges a file's frames along several axes.
SERIES_SHAPE = "series_shape"

#: The sample types, in the order of their codes in a file. Append only.
DTYPES = ("b1", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", "c8", "c16")

#: Pillow's modes with the dtype and channel count of their arrays, in the order of their codes.
#: Append only.
MODES: dict[str, tuple[str, int | None]] = {
    "1": ("|b1", None),
    "L": ("|u1", None),
    "LA": ("|u1", 2),
    "RGB": ("|u1", 3),
    "RGBA": ("|u1", 4),
    "I;16": ("<u2", None),
    "I;16B": (">u2", None),
    "I": ("=i4", None),
    "F": ("=f4", None),
    "P": ("|u1", None),
    "PA": ("|u1", 2),
    "La": ("|u1", 2),
    "RGBa": ("|u1", 4),
    "RGBX": ("|u1", 4),
    "CMYK": ("|u1", 4),
    "YCbCr": ("|u1", 3),
    "LAB": ("|u1", 3),
    "HSV": ("|u1", 3),
    "I;16L": ("<u2", None),
    "I;16N": ("=u2", None),
}

PALETTE_MODES = ("RGB", "RGBA", "CMYK")

# Tile edges fall on multiples of this, so that they respect block and mosaic patterns.
_TILE_ALIGNMENT = 16
# A tile of pixels wider than this many bytes holds fewer of them, down to the least area.
_PLAIN_PIXEL_BYTES = 8
_LEAST_TILE_PIXELS = 128 * 128


class Box(NamedTuple):
    """A rectangle of pixels; `right` and `bottom` lie just outside it."""

    left: int
    top: int
    right: int
    bottom: int

    @property
    def height(self) -> int:
        return self.bottom - self.top

    @property
    def width(self) -> int:
        return self.right - self.left

    @property
    def rows(self) -> range:
        return range(self.top, self.bottom)

    @property
    def columns(self) -> range:
        return range(self.left, self.right)

    def overlap(self, other: "Box") -> "Box":
        return Box(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))

    def within(self, outer: "Box") -> tuple[slice, slice]:
        """The rows and columns of this box in an array that holds `outer`."""
        return (
            slice(self.top - outer.top, self.bottom - outer.top),
            slice(self.left - outer.left, self.right - outer.left),
        )


class Palette(NamedTuple):
    """The colours of a palette image: `mode` is RGB, RGBA or CMYK, with a byte to each letter."""

    mode: str
    colours: bytes


@dataclass(frozen=True)
class Frame:
    """An image, or a stack of equal slices: an array of (*stack, height, width, channels).

    `channels` is None where the array has no such axis, and `mode` where it was no Pillow image.
    `tags` are a TIFF's descriptive tags, as an EXIF block.
    """

    height: int
    width: int
    channels: int | None
    dtype: np.dtype[Any]
    stack: tuple[int, ...] = ()
    mode: str | None = None
    palette: Palette | None = None
    metadata: dict[Any, Any] = field(default_factory=dict)
    tags: bytes = b""

    @property
    def box(self) -> Box:
        return Box(0, 0, self.width, self.height)

    @property
    def slices(self) -> int:
        return math.prod(self.stack)

    @property
    def pixel_bytes(self) -> int:
        return (self.channels or 1) * self.dtype.itemsize

    @property
    def layout(self) -> tuple[int, int, int | None, np.dtype[Any]]:
        """What slices must have in common to share a tile."""
        return self.height, self.width, self.channels, self.dtype

    @property
    def series_shape(self) -> tuple[int, ...] | None:
        """The leading axes that the metadata gives to the file's frames, if it is a shape."""
        axes = self.metadata.get(SERIES_SHAPE)
        if isinstance(axes, tuple | list) and 0 < len(axes) <= MAX_STACK_AXES:
            return tuple(axes) if all(type(it) is int and it > 0 for it in axes) else None
        return None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.shape_of(self.box)

    def shape_of(self, box: Box) -> tuple[int, ...]:
        return (*self.stack, box.height, box.width, *([self.channels] if self.channels else []))

    @property
    def pillow_mode(self) -> str | None:
        """The Pillow mode that holds a slice exactly, if there is one."""
        if self.mode:
            return self.mode
        channels = None if self.channels == 1 else self.channels
        widened = (
            {"i": "=i4", "f": "=f4"}.get(self.dtype.kind) if self.dtype.itemsize <= 4 else None
        )
        wanted = np.dtype(widened or self.dtype)
        return next(
            (it for it, (kind, n) in MODES.items() if wanted == kind and n == channels), None
        )


class Grid(NamedTuple):
    """Tiles of one size over a slice, row by row; those at the right and bottom may be smaller."""

    area: Box
    tile_height: int
    tile_width: int

    @classmethod
    def evenly(cls, frame: Frame, tile_size: int) -> "Grid":
        """Cut a frame into nearly equal tiles of about `tile_size` squared pixels at most.

        >>> def tile(height, width):
        ...     return Grid.evenly(Frame(height, width, 3, np.dtype("u1")), 768)[1:]
        >>> tile(512, 768), tile(1000, 1000), tile(10, 100_000)
        ((512, 768), (512, 512), (10, 50000))
        """
        pixels = min(tile_size**2, MAX_TILE_PIXELS)
        narrowed = pixels * _PLAIN_PIXEL_BYTES // frame.pixel_bytes
        pixels = min(pixels, max(narrowed, _LEAST_TILE_PIXELS))
        if frame.height * frame.width <= pixels:
            return cls(frame.box, frame.height, frame.width)
        side = math.isqrt(pixels)
        height = _even_part(frame.height, pixels // min(frame.width, side))
        width = _even_part(frame.width, pixels // min(frame.height, side))
        return cls(frame.box, height, min(width, pixels // height))

    def halved(self) -> "Grid":
        """With each tile cut in two across its longer side.

        >>> Grid(Box(0, 0, 210, 250), 250, 210).halved()[1:]
        (128, 210)
        """
        area, height, width = self
        if height >= width:
            return Grid(area, _even_part(height, -(-height // 2) + _TILE_ALIGNMENT), width)
        return Grid(area, height, _even_part(width, -(-width // 2) + _TILE_ALIGNMENT))

    @property
    def columns(self) -> int:
        return -(-self.area.width // self.tile_width)

    @property
    def tiles(self) -> int:
        return self.columns * -(-self.area.height // self.tile_height)

    def box(self, tile: int) -> Box:
        (_, _, right, bottom), height, width = self
        row, column = divmod(tile, -(-right // width))
        left, top = column * width, row * height
        return Box(left, top, min(left + width, right), min(top + height, bottom))

    def tiles_at(self, rows: range, columns: range) -> list[int]:
        """The tiles that hold a pixel of these rising rows and columns.

        >>> Grid(Box(0, 0, 40, 20), 10, 10).tiles_at(range(12, 14), range(5, 40, 30))
        [4, 7]
        """
        across, wanted = self.columns, _parts_hit(columns, self.tile_width)
        return [row * across + it for row in _parts_hit(rows, self.tile_height) for it in wanted]


def _parts_hit(places: range, part: int) -> Iterable[int]:
    if places.step > part:
        return [it // part for it in places]
    return range(places[0] // part, places[-1] // part + 1)


def _even_part(length: int, longest: int) -> int:
    parts = -(-length // longest)
    aligned = -(-length // (parts * _TILE_ALIGNMENT)) * _TILE_ALIGNMENT
    return min(aligned, longest, length)
