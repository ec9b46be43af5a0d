"""Carries what only the source's own format has a place for, as long as it stays true.

A record is a dict in a frame's metadata: the source's `format`, and that family's own entries,
such as PNG's chunks. `adapted` says how the samples were changed to show the right picture.

Metadata travels with a Pillow image through any edit, so a record is written with a `Seal`, and is
used only while that holds. A record that equals the one before it is written as its seal alone.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.layout.frame import SERIES_SHAPE, Frame
from lic_formats.conversion.families.interface import Reading
from lic_formats.conversion.families.tiff import directories
from lic_formats.conversion.pages import RECORD, SAMPLE_METADATA, Page, slices

_SEAL = "seal"
_SEAL_LAYOUT = struct.Struct(">H2I")
_EDITED = "it has changed since its conversion, so the first source's tags or chunks are left out"


class Seal(NamedTuple):
    """Checksums of the kind of pixel, of all else about a frame and its place, and of pixels."""

    kind: int
    frame: int
    pixels: int


def record_of(page: Page, format_name: str | None = None) -> dict[str, Any]:
    """The page's record if it has one, and of this format if one is named. Else it is empty."""
    record = page.frame.metadata.get(RECORD)
    is_wanted = isinstance(record, dict) and format_name in (None, record.get("format"))
    return record if is_wanted else {}  # type: ignore[return-value]


def with_record(page: Page, format_name: str, **entries: Any) -> Page:
    """Entries that are None are left out."""
    given = {key: value for key, value in entries.items() if value is not None}
    return page.with_metadata({RECORD: {"format": format_name, **given}})


def sealed(pages: Iterable[Page], reading: Reading) -> Iterator[Page]:
    """The pages that `reading` tells of, fit to be written."""
    before: dict[str, Any] = {}
    for number, page in enumerate(pages):
        if record := record_of(page):
            checksums = _frame_checksums(page.frame, number, reading.frames)
            seal = _SEAL_LAYOUT.pack(*checksums, _pixel_checksum(page))
            page = page.with_metadata(
                {RECORD: seal if record == before else {**record, _SEAL: seal}}
            )
            before = record
        yield page


def unsealed(frames: list[Frame], pages: Iterable[Page], reading: Reading) -> Iterator[Page]:
    """The pages of these frames, each with its record if that still describes it."""
    is_unchanged = all(
        seal is None or seal[:2] == _frame_checksums(frame, number, len(frames))
        for number, (frame, seal) in enumerate(_opened(frames))
    )
    for (frame, seal), (_, pixels) in zip(_opened(frames), pages, strict=True):
        page = Page(frame, pixels)
        # Salvage changes pixels, but not what they are of.
        if is_unchanged and (not seal or reading.damage or seal.pixels == _pixel_checksum(page)):
            yield page
            continue
        reading.remarks.note(_EDITED)
        is_same_kind = not seal or seal.kind == _frame_checksums(frame, 0, 0)[0]
        yield detached(page, () if is_same_kind else SAMPLE_METADATA - {"transparency"})


def detached(page: Page, also: Iterable[str] = ()) -> Page:
    """The page without all that was said of other pixels. Author, camera and the like stay."""
    frame = page.with_metadata({}, {RECORD, SERIES_SHAPE, *also}).frame
    return Page(replace(frame, tags=directories.lasting_tags(frame.tags)), page.pixels)


def _opened(frames: list[Frame]) -> Iterator[tuple[Frame, Seal | None]]:
    """Each frame as it was before `sealed`, and its seal."""
    record: dict[str, Any] = {}
    for frame in frames:
        if RECORD not in frame.metadata:
            yield frame, None
            continue
        seal = frame.metadata[RECORD]
        if isinstance(seal, dict):
            record = dict(seal)
            seal = record.pop(_SEAL, None)
        is_seal = isinstance(seal, bytes) and len(seal) == _SEAL_LAYOUT.size
        checksums = _SEAL_LAYOUT.unpack(seal) if is_seal else (-1, -1, -1)
        yield replace(frame, metadata={**frame.metadata, RECORD: record}), Seal(*checksums)


def _frame_checksums(frame: Frame, number: int, count: int) -> tuple[int, int]:
    kind = zlib.crc32(ascii((frame.dtype.name, frame.channels, frame.pillow_mode)).encode())
    palette = frame.palette and tuple(frame.palette)
    text = ascii((number, count, frame.shape, palette, sorted(map(ascii, frame.metadata.items()))))
    return kind & 0xFFFF, zlib.crc32(frame.tags, zlib.crc32(text.encode(), kind))


def _pixel_checksum(page: Page) -> int:
    checksum = 0
    for _, pixels in slices([page]):
        checksum = zlib.crc32(_canonical(pixels).data, checksum)
    return checksum


def _canonical(pixels: NDArray[Any]) -> NDArray[Any]:
    if pixels.dtype.kind == "b":  # Pillow's true is 255, and NumPy's is 1.
        pixels = pixels.view(np.uint8) != 0
    return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("<"))
