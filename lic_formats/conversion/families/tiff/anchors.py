"""What must stay at its place in a TIFF, because something that we cannot rewrite may point at it.

Makers keep metadata in bytes that no standard tag reaches, with offsets in a layout of their own.
Knowing no such layout, we keep those bytes and write the new file around them. All that is to stay
where it was is the *anchors*, an entry of the first page's provenance.
"""

import zlib
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, TiffTags
from PIL.ExifTags import Base as Tag

from lic_formats.conversion.diagnostics import Diagnostics
from lic_formats.conversion.exif import PACKING_TAGS
from lic_formats.conversion.families.provenance import provenance_of
from lic_formats.conversion.ifd import (
    BYTE,
    RATIONAL,
    UNDEFINED,
    Entry,
    Parser,
    find,
    name_of,
    nested,
)
from lic_formats.conversion.pages import Page

#: The tags of makers whose offsets also lead to samples, which are packed anew.
_UNKEPT_TAGS = {
    33628: "MetaMorph",
    33629: "MetaMorph",
    34412: "Zeiss LSM",
    50740: "DNG",
    50752: "Canon raw",
    65420: "Hamamatsu NDPI",
}
#: Tags that are known to be offsets. Any other private number is taken for one if it fits.
POINTER_TAGS = {33560: "Olympus SIS", 37706: "TVIPS"}
#: What Micro-Manager puts after the header. It lists the directories, there or in another file.
_INDEXED_HEADERS = {54773648: "Micro-Manager", 483729: "Micro-Manager"}
#: A cloud-optimized GeoTIFF describes its packing there, and has 4 bytes around each tile.
_GDAL_HEADER, _GDAL_MARGIN = b"GDAL_STRUCTURAL_METADATA_SIZE=", 4
_WHOLE_NUMBERS = (4, 9, 16, 17)
_STRIP_TAGS = frozenset({256, 257, 259, 273, 278, 279})
#: Writers leave padding that is not zeros. Where there are offsets, less is taken for that.
_LONGEST_PADDING, _LONGEST_ALIGNMENT = 32, 3
_MOST_BYTES, _PIECE_BYTES = 4 << 20, 1 << 16


class Anchors(NamedTuple):
    #: The offset and content of bytes that no standard tag reaches.
    blocks: Sequence[tuple[int, bytes]] = ()
    #: The values of tags: the image's number, the tag's code, and the offset and length.
    values: Sequence[tuple[int, int, int, int]] = ()
    #: For each image or for none: the offset and length of its directory, and its samples' offset.
    images: Sequence[tuple[int, int, int]] = ()
    #: Where the first samples were.
    start: int = 0
    #: What follows all else. It stays at the end, wherever that comes to be.
    trailer: bytes = b""

    @classmethod
    def of(cls, page: Page) -> "Anchors":
        return cls(**provenance_of(page, "TIFF").get("anchors", {}))

    @property
    def entry(self) -> dict[str, Any] | None:
        return {key: it for key, it in self._asdict().items() if it} or None

    @property
    def extents(self) -> list[tuple[int, int]]:
        """Where nothing else may be written, in order."""
        places = [(at, len(it)) for at, it in self.blocks] + [it[2:] for it in self.values]
        return sorted((at, at + size) for at, size in places + [it[:2] for it in self.images])

    def details(self) -> dict[str, Any]:
        """By name, and without the zeros around a block, which a new file may have more of."""
        found: dict[str, Any] = {}
        for at, data in self.blocks:
            (filled,) = (octets := np.frombuffer(data, np.uint8)).nonzero()
            pairs = np.stack([filled + at, octets[filled]], axis=-1).astype("<u8")
            name = "the bytes that no tag points at"
            found[name] = zlib.crc32(pairs.tobytes(), found.get(name, 0))
        for number, code, at, _ in self.values:
            found.setdefault(f"the offset of tag {name_of(code)}", []).append((number, at))
        if self.images:
            found["the offsets of its images"] = [it[::2] for it in self.images]
        return found | ({"the bytes at its end": self.trailer} if self.trailer else {})


class Survey:
    """Is shown each directory of a file as it is read, and then tells the anchors."""

    def __init__(self, parser: Parser, diagnostics: Diagnostics) -> None:
        self._parser, self._diagnostics = parser, diagnostics
        header = 2 * parser.layout.offset.size
        after = parser.take(header, min(64, max(0, parser.size - header)))
        parser.extents.clear()
        self._margin = 0
        if after.startswith(_GDAL_HEADER) and (size := after[len(_GDAL_HEADER) :][:6]).isdigit():
            header, self._margin = header + after.find(b"\n") + 1 + int(size), _GDAL_MARGIN
        magic = int.from_bytes(after[:4], "little" if parser.layout.order == "<" else "big")
        self._indexer = _INDEXED_HEADERS.get(magic)
        self._extents = [np.array([[0, header]], np.int64)]
        self._values: list[tuple[int, int, int, int]] = []
        self._opaque: set[tuple[int, int, int, int]] = set()
        self._images: list[tuple[int, int, int]] = []
        self._pointers: dict[int, int] = {}
        self._is_plain, self._is_hopeless = True, False
        #: The first image's pointers, and those of others that lead to their own images.
        self._near_pointers: dict[int, int] = {}
        self._resolution = b""

    def add(self, offset: int, entries: list[Entry]) -> None:
        parser, number, strips = self._parser, len(self._images), extents_of(entries)
        self.cover(parser.extents + [(a - self._margin, b + self._margin) for a, b in strips if a])
        for entry, at in parser.values:
            if entry.code not in PACKING_TAGS:
                self._values.append(value := (number, entry.code, at, len(entry.data)))
                is_private = entry.code == Tag.MakerNote or _is_private(entry.code)
                if is_private and entry.type in (BYTE, UNDEFINED):
                    self._opaque.add(value)
        own = (it.data for it in entries if it.code in (Tag.XResolution, Tag.YResolution))
        self._resolution = parser.layout.swapped(
            b"".join(it for it in own if len(it) == 8), RATIONAL
        )
        parser.extents.clear()
        parser.values.clear()
        length = parser.layout.table_bytes(len(entries))
        self._images.append((offset, length, strips[0][0] if strips else 0))
        self._is_plain &= (
            find(entries, Tag.Compression) == [1]
            and {it.code for it in entries} >= _STRIP_TAGS
            and all(one[1] == other[0] for one, other in pairwise(strips))
        )
        for entry in nested(entries):
            self._inspect(entry)

    def cover(self, extents: list[tuple[int, int]]) -> None:
        """Count these bytes as reached."""
        size = self._parser.size
        inside = [(min(start, size), min(end, size)) for start, end in extents]
        self._extents.append(np.array(inside, np.int64).reshape(-1, 2))

    def anchors(self) -> Anchors:
        """Names as a loss whatever they cannot keep."""
        if self._is_hopeless:
            return Anchors()
        targets, gaps = np.array(sorted(self._pointers), np.int64), self._gaps()
        places = np.array([(at, at + size) for *_, at, size in self._values], np.int64)
        is_value_hit, is_gap_hit = _hit(places.reshape(-1, 2), targets), _hit(gaps, targets)
        values = [
            it
            for it, hit in zip(self._values, is_value_hit, strict=True)
            if hit or it in self._opaque
        ]
        has_offsets = bool(values or is_gap_hit.any() or self._indexer)
        padding = _LONGEST_ALIGNMENT if has_offsets else _LONGEST_PADDING
        is_last = gaps[:, 1] == self._parser.size
        is_last &= not (is_last.any() and self._is_leftover(int(gaps[-1, 0])))
        is_wanted = is_gap_hit | is_last | (gaps[:, 1] - gaps[:, 0] > padding)
        blocks = self._blocks(gaps[is_wanted], targets, has_offsets)
        images, trailer = self._fixed_images(blocks), b""
        if (
            is_last.any()
            and not (has_offsets or images)
            and blocks
            and blocks[-1][0] >= gaps[-1, 0]
        ):
            start = int(gaps[-1, 0])
            blocks = [it for it in blocks if it[0] < start]
            if self._parser.size - start > _MOST_BYTES:
                self._diagnostics.lose("the bytes that follow the image are too many to be kept")
            else:
                trailer = self._parser.take(start, self._parser.size - start)
        anchors = Anchors(blocks, values, images, trailer=trailer)
        extents = anchors.extents
        for target, code in self._pointers.items():
            if code in POINTER_TAGS and not any(start <= target < end for start, end in extents):
                self._diagnostics.lose(f"what its {POINTER_TAGS[code]} tags point at is not read")
        return anchors._replace(start=self._images[0][2]) if extents else anchors

    def _inspect(self, entry: Entry) -> None:
        if entry.code in _UNKEPT_TAGS:
            self._is_hopeless = True
            self._diagnostics.lose(f"what its {_UNKEPT_TAGS[entry.code]} tags point at is not read")
        if extents_of(entry.inner or []):
            self._is_hopeless = True
            self._diagnostics.lose(f"the image in its tag {name_of(entry.code)} is not read")
        if entry.type in _WHOLE_NUMBERS and _is_private(entry.code):
            inside = (it for it in entry.numbers if 8 <= it < self._parser.size)
            self._pointers |= (found := dict.fromkeys(inside, entry.code))
            near = found.keys() & self._images[-1][::2] if self._images[1:] else found
            self._near_pointers |= dict.fromkeys(near, entry.code)

    def _is_leftover(self, start: int) -> bool:
        """tifffile ends a stack with a copy of its resolution, which no tag points at."""
        count = self._parser.size - start
        is_short = count <= _LONGEST_PADDING
        return is_short and self._parser.take(start, count).strip(b"\0") == self._resolution.strip(
            b"\0"
        )

    def _gaps(self) -> NDArray[np.int64]:
        """The start and end of each run of bytes that nothing has reached."""
        extents = np.concatenate(self._extents)
        extents = extents[extents[:, 0].argsort()]
        starts, ends = np.maximum.accumulate(extents[:, 1]), [*extents[1:, 0], self._parser.size]
        gaps = np.stack([starts, ends], axis=-1)
        return gaps[gaps[:, 0] < gaps[:, 1]]

    def _blocks(
        self, gaps: NDArray[np.int64], targets: NDArray[np.int64], has_offsets: bool
    ) -> list[tuple[int, bytes]]:
        """What the gaps hold, but for long runs of zeros."""
        blocks, room = [], _MOST_BYTES
        for start, end in gaps.tolist():
            for at in range(start, end, _PIECE_BYTES):
                data = self._parser.take(at, min(_PIECE_BYTES, end - at))
                if data.strip(b"\0") or _hit(np.array([[at, at + len(data)]]), targets).any():
                    blocks.append((at, data))
                    room -= len(data)
                if room < 0:
                    text = f"over {_MOST_BYTES:,} bytes that no standard tag points at are not kept"
                    is_meant = has_offsets or end == self._parser.size
                    (self._diagnostics.lose if is_meant else self._diagnostics.note)(text)
                    return []
        return blocks

    def _fixed_images(self, blocks: list[tuple[int, bytes]]) -> list[tuple[int, int, int]]:
        """All images if something lists their places, and they can be written there again."""
        # Small and round numbers are too common as plain values to be taken for offsets.
        places = {it for image in self._images for it in image[::2] if it > 64 and it % 256}
        tag = next((code for at, code in self._near_pointers.items() if at in places), None)
        directories = np.array([it[0] for it in self._images], np.int64)
        listed = np.zeros(len(directories), bool)
        for _, data in blocks if len(directories) > 2 else ():
            for skipped in range(min(4, len(data))):
                count = (len(data) - skipped) // 4
                words = np.frombuffer(data, self._parser.layout.order + "u4", count, skipped)
                listed |= np.isin(directories, words)
        if not (self._indexer or tag or listed[1:].all() & listed.any()):
            return []
        if not self._is_plain:
            whose = f"its tag {name_of(tag)}" if tag else f"its {self._indexer or 'maker'}'s index"
            self._diagnostics.lose(f"{whose} points at images that will lie elsewhere")
        return self._images if self._is_plain else []


def extents_of(entries: list[Entry]) -> list[tuple[int, int]]:
    """Where each strip, tile or other run of data that the tags list starts and ends."""
    return [
        (start, start + length)
        for starts, lengths in [(273, 279), (324, 325), (513, 514), (288, 289)]
        for start, length in zip(find(entries, starts), find(entries, lengths), strict=False)
    ]


def _is_private(code: int) -> bool:
    """Whether no standard says what it is. The lowest codes are those of GPS."""
    is_known = code < 256 or code in ExifTags.TAGS or code in TiffTags.TAGS_V2
    return code in POINTER_TAGS or not is_known


def _hit(extents: NDArray[np.int64], targets: NDArray[np.int64]) -> NDArray[np.bool_]:
    """For each extent, whether one of the sorted targets is in it."""
    first, last = (np.searchsorted(targets, extents[:, it]) for it in (0, 1))
    return np.asarray(first < last)
