"""The keywords with which a caller sets a file's metadata."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from PIL import Image

from lic_formats.container.layout.frame import Frame
from lic_formats.container.layout.metadata import plain
from lic_formats.errors import UsageError
from lic_formats.images.exif import exif_bytes

if TYPE_CHECKING:
    from lic_formats.images.axis_keywords import AxisKeywords

#: The keywords that set the metadata entry of their own name, and what each takes.
_ENTRIES: dict[str, tuple[type, ...]] = {
    "background": (int, tuple),
    "comment": (str, bytes),
    "dpi": (tuple,),
    "duration": (int, float, tuple, list),
    "exif": (bytes,),
    "icc_profile": (bytes,),
    "loop": (int,),
    "transparency": (int, bytes, tuple),
    "xmp": (bytes,),
}
AXIS_KEYWORDS = frozenset({"axes", "scale", "units", "channel_names"})
KEYWORDS = frozenset({*_ENTRIES, *AXIS_KEYWORDS, "metadata", "text", "pnginfo"})

# Where Pillow's PNG reader leaves a second copy of an entry.
_TWINS = {"exif": "Raw profile type exif", "xmp": "XML:com.adobe.xmp"}


class Overrides:
    """`metadata` replaces all that an image brings; the others set one entry, or None drops it."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._whole: dict[Any, Any] | None = None
        self._entries: dict[Any, Any] = {}
        self._axes: AxisKeywords | None = None
        #: Whether an array's last axis is channels, if the caller has said so in any way.
        self.multichannel: bool | None = given.get("multichannel")
        if not KEYWORDS.isdisjoint(given):
            self._whole = _mapping("metadata", given.get("metadata"))
            self._entries |= _png_text(given.get("pnginfo"))
            self._entries |= _mapping("text", given.get("text")) or {}
            self._entries |= {key: _entry(key, given[key]) for key in _ENTRIES if key in given}
            if not AXIS_KEYWORDS.isdisjoint(given):
                from lic_formats.images import axis_keywords

                self._axes = axis_keywords.AxisKeywords(given)
                if self.multichannel is None:
                    self.multichannel = self._axes.multichannel

    def applied(self, frame: Frame, number: int, is_alone: bool = False) -> Frame:
        """Frame `number` of a file, with the caller's metadata. None follows if it `is_alone`."""
        if self._whole is None and not self._entries and self._axes is None:
            return frame
        metadata = dict(frame.metadata if self._whole is None else self._whole)
        for key, value in self._entries.items():
            metadata.pop(key, None)
            if key in _TWINS and _TWINS[key] not in self._entries:
                metadata.pop(_TWINS[key], None)
            if key == "duration" and isinstance(value, tuple | list):
                if number >= len(value):
                    raise UsageError(f"duration has {len(value)} value(s), none for frame {number}")
                value = value[number]
            if value is not None:
                metadata[key] = value
        keeps_tags = self._whole is None and "exif" not in self._entries
        frame = replace(frame, metadata=metadata, tags=frame.tags if keeps_tags else b"")
        if self._axes and not number:
            self._axes.apply(metadata, frame, is_alone)
        return frame


def _mapping(keyword: str, value: Any) -> dict[Any, Any] | None:
    if value is not None and not isinstance(value, Mapping):
        raise UsageError(f"{keyword} must be a dict, not {type(value).__name__}")
    return plain(value)  # type: ignore[no-any-return]


def _entry(key: str, value: Any) -> Any:
    value = plain(exif_bytes(value) if isinstance(value, Image.Exif) else value)
    if key == "xmp" and isinstance(value, str):
        value = value.encode()
    if key == "dpi" and isinstance(value, int | float):
        value = (value, value)
    if isinstance(value, list) and list not in _ENTRIES[key]:
        value = tuple(value)
    if value is None or value == b"":
        return None
    if not isinstance(value, _ENTRIES[key]):
        kinds = " or ".join(kind.__name__ for kind in _ENTRIES[key])
        raise UsageError(f"{key} must be {kinds}, not {type(value).__name__}")
    return value


def _png_text(pnginfo: Any) -> dict[Any, Any]:
    """The text in a `PngImagePlugin.PngInfo`, which is how Pillow's users attach it."""
    text = {}
    for kind, data, *_ in getattr(pnginfo, "chunks", ()):
        key, _, value = data.partition(b"\0")
        if kind in (b"tEXt", b"zTXt"):
            value = zlib.decompress(value[1:]) if kind == b"zTXt" else value
            text[key.decode("latin-1")] = value.decode("latin-1")
        elif kind == b"iTXt":
            content = value[2:].split(b"\0", 2)[2]
            text[key.decode("latin-1")] = (
                zlib.decompress(content) if value[0] else content
            ).decode()
    return text
