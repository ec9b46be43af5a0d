"""Writes GIF with exact colours and every frame. Pillow's own writer rounds and merges them."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import GifImagePlugin, Image

from lic_formats.cli.conversion.pages import Page, with_channels

_KEEP, _CLEAR = 1, 2  # what becomes of a frame before the next is drawn
_LONGEST_BLOCK = 255


def write(pages: Sequence[Page]) -> bytes:
    """Raises ValueError where a frame needs more than 256 colours."""
    if any(it.frame.dtype.str[1:] not in ("u1", "b1") or it.colour_space for it in pages):
        raise ValueError("GIF holds 8-bit colours")
    frames = [with_channels(page.expanded().pixels, colour=True, alpha=True) for page in pages]
    is_opaque = all(frame[..., 3].all() for frame in frames)
    parts = [_header(pages[0])]
    for number, (page, frame) in enumerate(zip(pages, frames, strict=True)):
        if not is_opaque:
            hidden = frame[..., 3] == 0
        elif number:  # Only what changes counts against the palette.
            hidden = (frame == frames[number - 1]).all(axis=-1)
        else:
            hidden = np.zeros(frame.shape[:2], bool)
        image, keywords = _indexed(frame[..., :3], hidden, must_hide=not is_opaque)
        parts += GifImagePlugin.getdata(
            image,
            include_color_table=True,
            duration=page.frame.metadata.get("duration", 0),
            disposal=_KEEP if is_opaque else _CLEAR,
            **keywords,
        )
    return b"".join([*parts, b";"])


def _header(page: Page) -> bytes:
    header = b"GIF89a" + struct.pack("<HH3x", page.frame.width, page.frame.height)
    if (loop := page.frame.metadata.get("loop")) is not None:
        header += b"!\xff\x0bNETSCAPE2.0\3\1" + struct.pack("<Hx", loop)
    if comment := page.frame.metadata.get("comment"):
        text = comment.encode() if isinstance(comment, str) else comment
        blocks = [text[at : at + _LONGEST_BLOCK] for at in range(0, len(text), _LONGEST_BLOCK)]
        header += b"!\xfe" + b"".join(bytes([len(it)]) + it for it in blocks) + b"\0"
    return header


def _indexed(
    colours: NDArray[Any], hidden: NDArray[Any], must_hide: bool
) -> tuple[Image.Image, dict[str, Any]]:
    """A palette image whose last entry, if it has room for one, is transparent."""
    codes = colours.astype(np.uint32) @ np.array([1, 1 << 8, 1 << 16], np.uint32)
    used = np.unique(codes[~hidden])
    keywords = {}
    indices = np.searchsorted(used, codes)
    if len(used) < 256 and (must_hide or hidden.any()):
        keywords["transparency"] = indices[hidden] = len(used)
        used = np.append(used, codes[hidden][:1] if hidden.any() else 0)
    elif len(used) > 256 or (hidden.any() and (must_hide or not np.isin(codes, used).all())):
        raise ValueError("a frame has more than 256 colours")
    image = Image.fromarray(indices.astype(np.uint8))
    image.putpalette(used.astype("<u4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes())
    return image, keywords
