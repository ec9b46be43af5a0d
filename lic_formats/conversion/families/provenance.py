"""Carries what only the source's own format has a place for, as long as it stays true.

A page's *provenance* is a dict in its metadata: the source's `format`, and that family's own
entries, such as PNG's chunks. `adapted` says how samples were changed to show the right picture.

Metadata travels with a Pillow image through any edit, so provenance is written with `Checksums`,
and is used only while they match. If it equals that of the page before, they are written alone.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from lic_formats.container.layout.frame import SERIES_SHAPE, Frame
from lic_formats.conversion import exif
from lic_formats.conversion.families.interface import ReadState
from lic_formats.conversion.pages import PROVENANCE, SAMPLE_METADATA, Page, canonical, slices
from lic_formats.images.series import LEVEL_FRAMES

_CHECKSUMS_KEY = "seal"
_LAYOUT = struct.Struct(">H2I")
_EDITED = "it has changed since its conversion, so the first source's tags or chunks are left out"


class Checksums(NamedTuple):
    """Of the kind of pixel, of all else about a frame and its position, and of the pixels."""

    kind: int
    frame: int
    pixels: int


def provenance_of(page: Page, format_name: str | None = None) -> dict[str, Any]:
    """Empty if the page has none, or that of another format than the one named."""
    entries = page.frame.metadata.get(PROVENANCE)
    is_wanted = isinstance(entries, dict) and format_name in (None, entries.get("format"))
    return entries if is_wanted else {}  # type: ignore[return-value]


def with_provenance(page: Page, format_name: str, **entries: Any) -> Page:
    """Entries that are None are left out."""
    given = {key: value for key, value in entries.items() if value is not None}
    return page.with_metadata({PROVENANCE: {"format": format_name, **given}})


def with_checksums(pages: Iterable[Page], state: ReadState) -> Iterator[Page]:
    """The pages that `state` tells of, fit to be written."""
    before: dict[str, Any] = {}
    for number, page in enumerate(pages):
        if entries := provenance_of(page):
            checksums = _frame_checksums(page.frame, number, state.frames)
            sums = _LAYOUT.pack(*checksums, _pixel_checksum(page))
            stored = sums if entries == before else {**entries, _CHECKSUMS_KEY: sums}
            page = page.with_metadata({PROVENANCE: stored})
            before = entries
        yield page


def verified(frames: list[Frame], pages: Iterable[Page], state: ReadState) -> Iterator[Page]:
    """The pages of these frames, each with its provenance if that still describes it."""
    is_unchanged = all(
        sums is None or sums[:2] == _frame_checksums(frame, number, len(frames))
        for number, (frame, sums) in enumerate(_unpacked(frames))
    )
    for (frame, sums), (_, pixels) in zip(_unpacked(frames), pages, strict=True):
        page = Page(frame, pixels)
        # Salvage changes pixels, but not what they are of.
        if is_unchanged and (not sums or state.damage or sums.pixels == _pixel_checksum(page)):
            yield page
            continue
        state.diagnostics.note(_EDITED)
        is_same_kind = not sums or sums.kind == _frame_checksums(frame, 0, 0)[0]
        yield detached(page, () if is_same_kind else SAMPLE_METADATA - {"transparency"})


def detached(page: Page, also: Iterable[str] = ()) -> Page:
    """The page without all that was said of other pixels. Author, camera and the like stay."""
    frame = page.with_metadata({}, {PROVENANCE, SERIES_SHAPE, LEVEL_FRAMES, *also}).frame
    return Page(replace(frame, tags=exif.lasting_tags(frame.tags)), page.pixels)


def _unpacked(frames: list[Frame]) -> Iterator[tuple[Frame, Checksums | None]]:
    """Each frame as it was before `with_checksums`, and those."""
    entries: dict[str, Any] = {}
    for frame in frames:
        if PROVENANCE not in frame.metadata:
            yield frame, None
            continue
        sums = frame.metadata[PROVENANCE]
        if isinstance(sums, dict):
            entries = dict(sums)
            sums = entries.pop(_CHECKSUMS_KEY, None)
        is_valid = isinstance(sums, bytes) and len(sums) == _LAYOUT.size
        checksums = _LAYOUT.unpack(sums) if is_valid else (-1, -1, -1)
        unpacked = replace(frame, metadata={**frame.metadata, PROVENANCE: entries})
        yield unpacked, Checksums(*checksums)


def _frame_checksums(frame: Frame, number: int, count: int) -> tuple[int, int]:
    kind = zlib.crc32(ascii((frame.dtype.name, frame.channels, frame.pillow_mode)).encode())
    palette = frame.palette and tuple(frame.palette)
    text = ascii((number, count, frame.shape, palette, sorted(map(ascii, frame.metadata.items()))))
    return kind & 0xFFFF, zlib.crc32(frame.tags, zlib.crc32(text.encode(), kind))


def _pixel_checksum(page: Page) -> int:
    checksum = 0
    for _, pixels in slices([page]):
        checksum = zlib.crc32(canonical(pixels).data, checksum)
    return checksum
