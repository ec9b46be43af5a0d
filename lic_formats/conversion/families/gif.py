"""GIF, as the pictures that it shows. Pillow's own writer may round colours and merge frames."""

import struct
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL import GifImagePlugin, Image

from lic_formats.conversion.families import pillow
from lic_formats.conversion.families.interface import Family, Pages, Reading, Target
from lic_formats.conversion.pages import Page, is_from_gif, slices, with_channels
from lic_formats.conversion.remarks import Remarks

_KEEP, _CLEAR = 1, 2  # what becomes of a frame before the next is drawn
_LONGEST_BLOCK = 255
_PLAIN_TEXT, _CONTROL, _APPLICATION = 1, 0xF9, 0xFF


def read(stream: IO[bytes], reading: Reading) -> Iterator[Page]:
    image, data = pillow.opened(stream, reading)
    _inspect(data, reading.remarks)
    return pillow.pages_of(image, reading)


def _inspect(data: bytes, remarks: Remarks) -> None:
    if data[12] not in (0, 49):
        remarks.note("the aspect of its pixels is not kept")
    at = 13 + _palette_bytes(data[10])
    while at + 10 < len(data) and data[at] in b"!,":
        if data[at : at + 1] == b",":
            at += 11 + _palette_bytes(data[at + 9])
        else:
            label, name = data[at + 1], data[at + 3 : at + 14].decode("latin-1")
            if label == _PLAIN_TEXT:
                remarks.note("its plain text is not kept")
            elif label == _APPLICATION and name != "NETSCAPE2.0":
                remarks.note(f"its extension {name!r} is not kept")
            elif label == _CONTROL and data[at + 3] & 2:
                remarks.note("its frames no longer wait for the user")
            at += 2
        while at < len(data) and data[at]:
            at += data[at] + 1
        at += 1
    if data[at : at + 1] == b";":
        remarks.lose_trailer(data[at + 1 :])


def _palette_bytes(flags: int) -> int:
    return 6 << (flags & 7) if flags & 0x80 else 0


def _loop(page: Page) -> Any:
    """A GIF plays once if it states no count."""
    loop = page.frame.metadata.get("loop")
    return None if loop == 1 and not is_from_gif(page) else loop


def _write_with_pillow(pages: Pages, target: Target) -> None:
    first = next(slices(pages))
    given = {"optimize": False, "loop": _loop(first)}
    if is_from_gif(first):
        given |= {key: first.frame.metadata.get(key) for key in ("background", "comment")}
    if "duration" in first.frame.metadata and sum(1 for _ in slices(pages)) == 1:
        given["duration"] = first.frame.metadata["duration"]
    pillow.write(pages, target, **given)


def _write_exactly(pages: Pages, target: Target) -> None:
    """Raises ValueError where a frame needs more than 256 colours."""
    is_opaque = all(_colours(page)[..., 3].all() for page in slices(pages))
    before = None
    for page in slices(pages):
        frame = _colours(page)
        if before is None:
            target.stream.write(_header(page))
        if not is_opaque:
            hidden = frame[..., 3] == 0
        elif before is not None:  # Only what changes counts against the palette.
            hidden = (frame == before).all(axis=-1)
        else:
            hidden = np.zeros(frame.shape[:2], bool)
        image, keywords = _indexed(frame[..., :3], hidden, must_hide=not is_opaque)
        parts = GifImagePlugin.getdata(
            image,
            include_color_table=True,
            duration=page.frame.metadata.get("duration", 0),
            disposal=_KEEP if is_opaque else _CLEAR,
            **keywords,
        )
        target.stream.writelines(parts)
        before = frame
    target.stream.write(b";")


def _colours(page: Page) -> NDArray[Any]:
    if page.frame.dtype.str[1:] not in ("u1", "b1") or page.colour_space:
        raise ValueError("GIF holds 8-bit colours")
    return with_channels(page.expanded().pixels, colour=True, alpha=True)


def _header(page: Page) -> bytes:
    header = b"GIF89a" + struct.pack("<HH3x", page.frame.width, page.frame.height)
    if (loop := _loop(page)) is not None:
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


FAMILY = Family(read, [_write_with_pillow, _write_exactly])
