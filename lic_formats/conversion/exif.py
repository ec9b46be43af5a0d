"""EXIF blocks, in which a page of any format carries its descriptive tags."""

import contextlib
import io
from collections.abc import Iterable
from typing import Any

from PIL.ExifTags import Base as Tag

from lic_formats.container.layout.frame import Frame
from lic_formats.conversion.ifd import Entry, Layout, Parser, name_of
from lic_formats.errors import FileError

EXIF_PREFIX = b"Exif\0\0"
#: How the samples are cut up and compressed, and where they lie. A writer makes its own.
PACKING_TAGS = frozenset(
    {256, 257, 259, 273, 278, 279, 288, 289, 292, 293, 317, 322, 323, 324, 325, 330, 347}
    | {*range(512, 522), 32998, 50674}
)
#: What the samples mean, and what else is true of one file alone.
FORMAT_TAGS = frozenset(
    {254, 255, 258, 262, 266, 274, 277, 282, 283, 284, 296, 297, 320, 338, 339, 529, 530, 531}
    | {532, 700, 32997, 34675}
)
#: What stays true of a picture through an edit: who made it, when, and with what.
_LASTING_TAGS = frozenset({269, 270, 271, 272, 285, 305, 306, 315, 316, 33432, 33723, 34665, 34853})
#: How the descriptions begin in which programs lay out a series.
_LAYOUT_DESCRIPTIONS = (b"ImageJ=", b"<", b"{", b"shape=", b"Aperio")


def block(entries: list[Entry], order: str = "<") -> bytes:
    """Tags as an EXIF block, or no bytes for no tags."""
    layout = Layout(order)
    return EXIF_PREFIX + layout.header(8) + layout.directory(entries, 8) if entries else b""


def from_block(data: Any) -> tuple[list[Entry], str]:
    """The tags of an EXIF block's first directory, and its byte order. No tags if it is not one."""
    return _parsed(data)[:2]


def _parsed(data: Any) -> tuple[list[Entry], str, int]:
    if data and isinstance(data, bytes):
        with contextlib.suppress(ValueError, FileError):
            parser = Parser(io.BytesIO(data.removeprefix(EXIF_PREFIX)))
            entries, following = parser.directory(parser.first)
            return entries, parser.layout.order, following
    return [], "<", 0


def lasting_tags(data: bytes) -> bytes:
    entries, order = from_block(data)
    lasting = [
        it
        for it in entries
        if it.code in _LASTING_TAGS
        and not (it.code == Tag.ImageDescription and it.data.startswith(_LAYOUT_DESCRIPTIONS))
    ]
    return block(lasting, order)


def descriptive(entries: Iterable[Entry]) -> list[Entry]:
    return [it for it in entries if it.code not in PACKING_TAGS | FORMAT_TAGS]


def details(frame: Frame) -> dict[str, Any]:
    """What its block says, by name, whatever the byte order and the layout."""
    data = frame.metadata.get("exif") or frame.tags
    entries, _, thumbnail = _parsed(data)
    if data and not entries and len(data) > 32:
        return {"exif": data}
    found: dict[str, Any] = {"the thumbnail in its exif": True} if thumbnail else {}
    for entry in descriptive(entries):
        found.setdefault(f"tag {name_of(entry.code)}", []).append(_value(entry))
    return found


def _value(entry: Entry) -> Any:
    if entry.inner is None:
        return entry.value
    return [(it.code, _value(it)) for it in sorted(entry.inner, key=lambda it: it.code)]
