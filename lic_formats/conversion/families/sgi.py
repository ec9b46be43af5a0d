"""SGI of 8 or 16 bits. Pillow narrows the latter."""

import math
import struct
from collections.abc import Iterator
from typing import IO

import numpy as np

from lic_formats.conversion.families import pillow
from lic_formats.conversion.families.interface import Family, Pages, ReadState, Target
from lic_formats.conversion.pages import Page, slices

_MAGIC = 474
_HEADER = struct.Struct(">H2B4H2I4x80sI404x")


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    image, data = pillow.opened(stream, state)
    header = _HEADER.unpack_from(data)
    _, is_compressed, size, _, width, height, channels, low, high, name, kind = header
    if kind:
        state.diagnostics.lose(
            "its samples are dithered, or stand for a palette, and are read as plain"
        )
    if low or high not in (0, 255, 256**size - 1):
        state.diagnostics.note(f"its stated range, {low} to {high}, is not kept")
    if size == 2 and not is_compressed:
        shape = channels, height, width
        planes = np.frombuffer(data, ">u2", math.prod(shape), _HEADER.size).reshape(shape)
        page = Page.from_pixels(np.moveaxis(planes[:, ::-1], 0, -1).astype(np.uint16))
    else:
        if size == 2:
            state.diagnostics.lose("compressed 16-bit SGI is read as 8-bit")
        page = Page.from_image(image)
    name = name.partition(b"\0")[0]
    yield page.with_metadata({"name": name} if name else {})


def write(pages: Pages, target: Target) -> None:
    page = next(slices(pages))
    (height, width, channels), dtype = page.pixels.shape, page.frame.dtype
    is_plain = not (page.frame.palette or page.colour_space)
    if not is_plain or dtype.str[1:] not in ("u1", "u2") or channels not in (1, 3, 4):
        raise ValueError("SGI holds grey, RGB or RGBA of 8 or 16 bits")
    name = page.frame.metadata.get("name")
    name = name if isinstance(name, bytes) else b""
    sizes = dtype.itemsize, 3 if channels > 1 else 2, width, height, channels
    target.stream.write(_HEADER.pack(_MAGIC, 0, *sizes, 0, np.iinfo(dtype).max, name, 0))
    planes = np.moveaxis(page.pixels[::-1], -1, 0)
    target.stream.write(planes.astype(dtype.newbyteorder(">")).tobytes())


FAMILY = Family(read, [write])
