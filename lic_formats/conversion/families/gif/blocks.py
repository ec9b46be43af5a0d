"""The blocks of a GIF: its images with their controls, and what its extensions say."""

import struct
from typing import Any, NamedTuple

from lic_formats.conversion.diagnostics import Diagnostics
from lic_formats.errors import FileError

DISPOSE_NONE, DISPOSE_BACKGROUND, DISPOSE_PREVIOUS = 1, 2, 3
_PLAIN_TEXT, _CONTROL, _COMMENT, _APPLICATION = 1, 0xF9, 0xFE, 0xFF
_SCREEN, _DESCRIPTOR = struct.Struct("<6s2H3B"), struct.Struct("<x4HB")
_GREYS = bytes(it for it in range(256) for _ in range(3))


class Control(NamedTuple):
    """A graphic control extension. It holds for the next image alone."""

    disposal: int = DISPOSE_NONE
    duration: int | None = None
    transparency: int | None = None


class Part(NamedTuple):
    """An image that is laid on the canvas. `data` is its code size and sub-blocks."""

    left: int
    top: int
    width: int
    height: int
    is_interlaced: bool
    palette: bytes
    control: Control
    data: bytes

    @property
    def area(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    @property
    def is_grey(self) -> bool:
        """Whether each index is its own grey."""
        return _GREYS.startswith(self.palette)


class Animation(NamedTuple):
    """`metadata` is what Pillow puts in the `info` of each frame."""

    width: int
    height: int
    parts: list[Part]
    metadata: dict[str, Any]


def parse(data: bytes, diagnostics: Diagnostics) -> Animation:
    version, width, height, flags, background, aspect = _SCREEN.unpack_from(data)
    if aspect not in (0, 49):
        diagnostics.note("the aspect of its pixels is not kept")
    common, at = _palette(data, _SCREEN.size, flags)
    metadata: dict[str, Any] = {"version": version} | ({"background": background} if common else {})
    parts: list[Part] = []
    control, comments = Control(), []
    while (kind := data[at : at + 1]) in (b",", b"!", b"\0"):
        if kind == b"\0":  # Some writers leave a stray one.
            at += 1
        elif kind == b",":
            left, top, across, down, flags = _DESCRIPTOR.unpack_from(data, at)
            own, start = _palette(data, at + _DESCRIPTOR.size, flags)
            at, palette = _sub_blocks(data, start + 1)[1], own or common or _GREYS
            place = left, top, across, down
            parts.append(Part(*place, bool(flags & 0x40), palette, control, data[start:at]))
            control = Control()
        else:
            label, (blocks, at) = data[at + 1], _sub_blocks(data, at + 2)
            if label == _CONTROL and blocks:
                control = _control(blocks[0], diagnostics)
            elif label == _COMMENT:
                comments.append(b"".join(blocks))
            elif label == _APPLICATION and blocks:
                metadata |= _application(blocks, diagnostics)
            elif label == _PLAIN_TEXT:
                diagnostics.note("its plain text is not kept")
                control = Control()
            else:
                diagnostics.note(f"its extension {label} is not kept")
    diagnostics.lose_trailer(data[at:].removeprefix(b";"))
    if not parts:
        raise FileError("the file holds no image")
    if any(comments):
        metadata["comment"] = b"\n".join(filter(None, comments))
    # A browser widens the canvas for the first image, and for no other.
    rows, columns = parts[0].area
    return Animation(max(width, columns.stop), max(height, rows.stop), parts, metadata)


def _palette(data: bytes, at: int, flags: int) -> tuple[bytes, int]:
    end = at + (6 << (flags & 7) if flags & 0x80 else 0)
    return data[at:end], end


def _sub_blocks(data: bytes, at: int) -> tuple[list[bytes], int]:
    """Their contents, and where they end."""
    blocks = []
    while at < len(data) and data[at]:
        blocks.append(data[at + 1 : at + 1 + data[at]])
        at += data[at] + 1
    if at > len(data):
        raise FileError("the file is truncated")
    return blocks, at + 1


def _control(block: bytes, diagnostics: Diagnostics) -> Control:
    flags, delay, index = struct.unpack_from("<BHB", block)
    if flags & 2:
        diagnostics.note("its frames no longer wait for the user")
    disposal = flags >> 2 & 7
    # An early draft of the standard gave 4 that meaning, and browsers keep to it.
    disposal = DISPOSE_PREVIOUS if disposal == 4 else disposal
    return Control(disposal, 10 * delay, index if flags & 1 else None)


def _application(blocks: list[bytes], diagnostics: Diagnostics) -> dict[str, Any]:
    name, *rest = blocks
    if name in (b"NETSCAPE2.0", b"ANIMEXTS1.0"):
        counts = [int.from_bytes(it[1:3], "little") for it in rest if it[0] == 1]
        return {"loop": counts[0]} if counts else {}
    diagnostics.note(f"its extension {name.decode('latin-1')!r} is not kept")
    return {}
