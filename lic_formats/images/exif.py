"""EXIF blocks, read and written through Pillow without the loss of their text."""

from collections.abc import Collection, Mapping
from typing import Any

from PIL import ExifTags, Image

#: For each EXIF orientation, what makes an image upright: transpose, then step rows and columns.
TURNS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}

# TIFF tags that tell how that file stored its pixels, or that `info` holds already.
_STORAGE_TAGS = frozenset(
    [
        *(254, 255, 256, 257, 258, 259, 262, 266, 273, 274, 277, 278, 279, 282, 283, 284),
        *(288, 289, 292, 293, 296, 297, 317, 320, 322, 323, 324, 325, 330, 338, 339, 347),
        *(*range(512, 522), 529, 530, 531, 532, 700, ExifTags.Base.InterColorProfile),
    ]
)


class _Text(str):
    """Pillow reads a tag's bytes as Latin-1, and writes all but ASCII as "?". This undoes both.

    Plain bytes would not do: Pillow would give another type to a tag that it does not know.
    """

    def encode(self, *_: Any, **__: Any) -> bytes:
        try:
            return super().encode("latin-1")
        except UnicodeEncodeError:  # The caller set it, as no file reads so.
            return super().encode("utf-8", "surrogatepass")


def exif_of(metadata: Mapping[Any, Any], tags: bytes) -> Image.Exif:
    """What `getexif` gives on an image with this `info`, and else these TIFF tags."""
    holder = Image.Image()
    holder.info = {"exif": tags, **metadata} if tags else dict(metadata)
    return holder.getexif()


def exif_bytes(exif: Image.Exif) -> bytes:
    """Like `tobytes`, with all of the text."""
    data = exif.tobytes()
    if b"?" not in data:
        return data
    whole = _copied(exif, exif_of({}, data).keys() & {*exif, *ExifTags.IFD})
    whole.endian = exif.endian
    return whole.tobytes()


def descriptive_tags(source: Image.Exif) -> Image.Exif:
    """The tags, with their directories, that stay true when the pixels move to another file."""
    return _copied(source, source.keys() - _STORAGE_TAGS)


def _copied(source: Image.Exif, tags: Collection[int]) -> Image.Exif:
    def directory(tag: int, given: Any) -> Any:
        return _with_whole_text(given if isinstance(given, dict) else source.get_ifd(tag))

    kept = Image.Exif()
    for tag in tags:
        if tag in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo):
            kept[tag] = directory(tag, source.get(tag))
        else:
            kept[tag] = _with_whole_text(source[tag])
    if ExifTags.IFD.Interop in (inner := kept.get(ExifTags.IFD.Exif, {})):
        inner[ExifTags.IFD.Interop] = directory(ExifTags.IFD.Interop, inner[ExifTags.IFD.Interop])
    return kept


def _with_whole_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {tag: _with_whole_text(it) for tag, it in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_with_whole_text, value))
    return _Text(value) if isinstance(value, str) else value
