"""JPEG and MPO, as the pixels that Pillow decodes."""

import re
from collections.abc import Iterator
from typing import IO

from PIL import ImageFile

from lic_formats.conversion.diagnostics import Diagnostics
from lic_formats.conversion.families import pillow
from lic_formats.conversion.families.interface import Family, ReadState
from lic_formats.conversion.pages import Page
from lic_formats.errors import FileError

_START, _END, _APPLICATIONS = b"\xff\xd8\xff", 0xD9, range(0xE0, 0xF0)
#: A marker that is no stuffed byte, restart or filling.
_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
#: How the segments begin whose content Pillow puts in `info`.
_READ_SEGMENTS = (
    *(b"JFIF\0", b"Exif\0", b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0", b"MPF\0"),
    *(b"Photoshop 3.0\0", b"Adobe"),
)


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    image, data = pillow.opened(stream, state)
    end = 0
    for _ in range(getattr(image, "n_frames", 1)):
        end = _inspect(data, data.find(_START, end), state.diagnostics)
    trailer = data[end:]
    if _START in trailer or b"ftyp" in trailer:
        state.diagnostics.lose(
            "what follows the image (a gain map, a depth map or a video) is not read"
        )
    elif trailer.strip(b"\0\xff"):
        state.diagnostics.note(f"the {len(trailer):,} bytes that follow the image are not kept")
    for page in pillow.pages_of(image, state):
        yield page
        image.info.clear()  # Pillow would leave one image's entries on the next.


def _inspect(data: bytes, at: int, diagnostics: Diagnostics) -> int:
    """Returns where the image that starts at `at` ends."""
    comments = 0
    while (marker := _MARKER.search(data, at)) and marker[1][0] != _END:
        at = marker.end() + int.from_bytes(data[marker.end() : marker.end() + 2])
        body, code = data[marker.end() + 2 : at], marker[1][0]
        comments += code == 0xFE
        if (
            body.startswith(b"urn:iso:std:iso:ts:21496")
            or b"hdrgm:" in body
            or b"HDRGainMap" in body
        ):
            diagnostics.lose("its gain map is not kept as one")
        elif code in _APPLICATIONS and not body.startswith(_READ_SEGMENTS):
            name = re.match(rb"[ -~]{0,40}", body)[0].decode()  # type: ignore[index]
            diagnostics.note(f"its segment APP{code - 0xE0} {name!r} is not kept")
    if comments > 1:
        diagnostics.note("only the last of its comments is kept")
    if not marker and ImageFile.LOAD_TRUNCATED_IMAGES:  # Pillow would make up the rest.
        raise FileError("the file is truncated")
    return marker.end() if marker else len(data)


FAMILY = Family(read, [pillow.write])
