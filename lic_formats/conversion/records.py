"""Carries what only the source's own format has a place for, as long as it stays true.

A record is a dict in a frame's metadata: the source's `format`, and that family's own entries,
such as PNG's chunks. `adapted` says how the samples were changed to show the right picture.

Metadata travels with a Pillow image through any edit, so a record is written with a seal: one
checksum of the pixels, and one of all else about the frame and its place in the file. It is used
only while both hold.
"""

import zlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.frame import Frame
from lic_formats.conversion.families.tiff import directories
from lic_formats.conversion.pages import RECORD, Page, slices

_SEAL = "seal"


def record_of(page: Page, format_name: str | None = None) -> dict[str, Any]:
    """The page's record if it has one, and of this format if one is named. Else it is empty."""
    record = page.frame.metadata.get(RECORD)
    is_wanted = isinstance(record, dict) and format_name in (None, record.get("format"))
    return record if is_wanted else {}  # type: ignore[return-value]


def with_record(page: Page, format_name: str, **entries: Any) -> Page:
    """Entries that are None are left out."""
    given = {key: value for key, value in entries.items() if value is not None}
    return page.with_metadata({RECORD: {"format": format_name, **given}})


def sealed(page: Page, number: int, count: int) -> Page:
    """Frame `number` of `count`, fit to be written."""
    if not (record := record_of(page)):
        return page
    seal = _frame_checksum(page.frame, number, count) + _pixel_checksum(page)
    return page.with_metadata({RECORD: {**record, _SEAL: seal}})


def describes_frames(frames: list[Frame]) -> bool:
    """Whether the records of a file were made for these frames, in this order."""
    return all(
        _seal(frame)[:4] == _frame_checksum(frame, number, len(frames))
        for number, frame in enumerate(frames)
        if RECORD in frame.metadata
    )


def describes_pixels(page: Page) -> bool:
    return _seal(page.frame)[4:] == _pixel_checksum(page)


def unsealed(page: Page) -> Page:
    return page.with_metadata({RECORD: _without_seal(page.frame.metadata[RECORD])})


def detached(page: Page, also: Iterable[str] = ()) -> Page:
    """The page without all that was said of other pixels. Author, camera and the like stay."""
    frame = page.with_metadata({}, {RECORD, "series_shape", *also}).frame
    return Page(replace(frame, tags=directories.lasting_tags(frame.tags)), page.pixels)


def _seal(frame: Frame) -> bytes:
    record = frame.metadata.get(RECORD)
    seal = record.get(_SEAL) if isinstance(record, dict) else None
    return seal if isinstance(seal, bytes) else b""


def _without_seal(record: Any) -> Any:
    if not isinstance(record, dict):
        return record
    return {key: value for key, value in record.items() if key != _SEAL}


def _frame_checksum(frame: Frame, number: int, count: int) -> bytes:
    metadata = {**frame.metadata, RECORD: _without_seal(frame.metadata[RECORD])}
    palette = frame.palette and tuple(frame.palette)
    facts = number, count, frame.shape, frame.dtype.name, frame.pillow_mode, palette
    text = ascii((facts, sorted(map(ascii, metadata.items()))))
    return zlib.crc32(frame.tags, zlib.crc32(text.encode())).to_bytes(4)


def _pixel_checksum(page: Page) -> bytes:
    checksum = 0
    for _, pixels in slices([page]):
        checksum = zlib.crc32(_canonical(pixels).data, checksum)
    return checksum.to_bytes(4)


def _canonical(pixels: NDArray[Any]) -> NDArray[Any]:
    if pixels.dtype.kind == "b":  # Pillow's true is 255, and NumPy's is 1.
        pixels = pixels.view(np.uint8) != 0
    return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("<"))
