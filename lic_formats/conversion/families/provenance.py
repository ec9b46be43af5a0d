"""Carries what only the source's own format has a place for, as long as it stays true.

A page's *provenance* is a dict in its metadata: the source's `format`, and that family's own
entries, such as PNG's chunks. `adapted` says how samples were changed to show the right picture.

Metadata travels with a Pillow image through any edit, so provenance is written with `Checksums`,
and is used only while they match. If it equals that of the page before, they are written alone.
A user's own entries, which `update_metadata` has added, are no edit.
"""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from lic_formats.container.layout.frame import SERIES_SHAPE, Frame
from lic_formats.conversion import exif
from lic_formats.conversion.families.interface import ReadState
from lic_formats.conversion.pages import PROVENANCE, SAMPLE_METADATA, Page, canonical, slices
from lic_formats.images.axes import AXES
from lic_formats.images.seals import CHECKSUMS, SEAL, is_added
from lic_formats.images.series import LEVEL_FRAMES

#: Provenance has its own word on these, so adding one is an edit like any other.
_DESCRIBING_ENTRIES = SAMPLE_METADATA | {AXES, LEVEL_FRAMES, SERIES_SHAPE, "cicp"}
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
            sums = CHECKSUMS.pack(*checksums, _pixel_checksum(page))
            stored = sums if entries == before else {**entries, SEAL: sums}
            page = page.with_metadata({PROVENANCE: stored})
            before = entries
        yield page


def verified(frames: list[Frame], pages: Iterable[Page], state: ReadState) -> Iterator[Page]:
    """The pages of these frames, each with its provenance if that still describes it."""
    is_unchanged = all(
        seal is None
        or _checksums(seal)[:2] == _frame_checksums(_sealed(frame, seal), at, len(frames))
        for at, (frame, seal) in enumerate(_unpacked(frames))
    )
    for (frame, seal), (_, pixels) in zip(_unpacked(frames), pages, strict=True):
        page, sums = Page(frame, pixels), None if seal is None else _checksums(seal)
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


def _unpacked(frames: list[Frame]) -> Iterator[tuple[Frame, bytes | None]]:
    """Each frame as it was before `with_checksums`, and its seal."""
    entries: dict[str, Any] = {}
    for frame in frames:
        if PROVENANCE not in frame.metadata:
            yield frame, None
            continue
        seal = frame.metadata[PROVENANCE]
        if isinstance(seal, dict):
            entries = dict(seal)
            seal = entries.pop(SEAL, None)
        unpacked = replace(frame, metadata={**frame.metadata, PROVENANCE: entries})
        yield unpacked, seal if isinstance(seal, bytes) else b""


def _checksums(seal: bytes) -> Checksums:
    return Checksums(*CHECKSUMS.unpack_from(seal) if len(seal) >= CHECKSUMS.size else (-1, -1, -1))


def _sealed(frame: Frame, seal: bytes) -> Frame:
    """The frame with the entries that its checksums cover."""
    if len(seal) <= CHECKSUMS.size:
        return frame
    entries = frame.metadata.items()
    covered = {
        key: it for key, it in entries if key in _DESCRIBING_ENTRIES or not is_added(seal, key)
    }
    return replace(frame, metadata=covered)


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
