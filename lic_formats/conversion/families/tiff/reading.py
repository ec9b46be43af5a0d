"""Finds every image of a TIFF, and reads its samples as they are stored."""

import contextlib
import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL.ExifTags import IFD
from PIL.ExifTags import Base as Tag

from lic_formats.container.layout.frame import SERIES_SHAPE
from lic_formats.conversion import internals
from lic_formats.conversion.diagnostics import Diagnostics
from lic_formats.conversion.exif import FORMAT_TAGS
from lic_formats.conversion.families.interface import Family, ReadState
from lic_formats.conversion.families.provenance import with_provenance
from lic_formats.conversion.families.tiff import interpretation, segments
from lic_formats.conversion.families.tiff.interpretation import (
    compare,
    details,
    format_tags,
    to_page,
)
from lic_formats.conversion.families.tiff.writing import write
from lic_formats.conversion.ifd import IMAGE_DEPTH, SHORT, SIGNATURES, Entry, Parser, find, name_of
from lic_formats.conversion.pages import RGB, YCBCR, Page
from lic_formats.errors import FileError
from lic_formats.settings import check_decoded_size

_UNCOMPRESSED, _OLD_JPEG = 1, 6
_JPEG_COMPRESSIONS = (_OLD_JPEG, 7, 33007, 34892)
_FAX_COMPRESSIONS = (2, 3, 4)
_APERIO_YCBCR = 33003
#: Tags that hold offsets to more of the file, in a layout of their maker's own.
_VENDOR_TAGS = {
    33560: "Olympus SIS",
    33628: "MetaMorph",
    33629: "MetaMorph",
    34412: "Zeiss LSM",
    50740: "DNG",
    50752: "Canon raw",
    65420: "Hamamatsu NDPI",
}
#: Writers leave padding, and a few bytes around each tile.
_LONGEST_PADDING = 32


class _Image(NamedTuple):
    """Where an image's directory is. Past its own, `planes` - 1 images follow it without one."""

    offset: int
    size: int
    parent: int | None = None
    planes: int = 1


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    diagnostics = state.diagnostics
    parser = Parser(stream, lambda code: diagnostics.lose(f"its tag {name_of(code)} is damaged"))
    images = _find_images(parser, diagnostics)
    state.expect(sum(it.planes for it in images), sum(it.planes * it.size for it in images))
    with internals.open_tiff(stream) as file:
        for number, image in enumerate(images):
            check_decoded_size(image.size, None)
            entries = parser.directory(image.offset)[0]
            parser.extents.clear()
            stored = internals.tiff_page(file, image.offset, number)
            tile = (int(stored.tilelength), int(stored.tilewidth)) if stored.is_tiled else None
            for plane in range(image.planes):
                samples, true_entries = _samples(stored, entries, stream, number, diagnostics)
                if plane:
                    true_entries = [it for it in true_entries if it.code in FORMAT_TAGS]
                page, adapted = to_page(samples, true_entries, parser.layout.order, diagnostics)
                page = with_provenance(
                    page,
                    "TIFF",
                    tags=format_tags(true_entries),
                    order=parser.layout.order,
                    big=parser.layout.big or None,
                    raw=stored.compression == _UNCOMPRESSED or None,
                    tile=tile,
                    parent=image.parent,
                    follows=bool(plane) or None,
                    adapted=adapted,
                )
                if number == plane == 0 and state.frames > 1:
                    page = page.with_metadata(_series(file, images))
                yield page
                internals.advance(stored)


def _find_images(parser: Parser, diagnostics: Diagnostics) -> list[_Image]:
    """The pages in order, and then their sub-images, level by level."""
    images: list[_Image] = []
    seen, extents, declared, room = {0}, [(0, 16)], 0, parser.size
    chains: list[tuple[int, int, int | None]] = [(0, parser.first, None)]
    while chains:
        waiting, chains = sorted(chains, key=lambda it: it[0]), []
        listed = {offset for _, offset, _ in waiting}
        for _, offset, parent in waiting:
            while offset not in seen:
                seen.add(offset)
                try:
                    entries, following = parser.directory(offset)
                    size = _decoded_size(entries)
                except FileError as error:
                    if not images:
                        raise
                    diagnostics.lose(f"images after the first {len(images)} are missing: {error}")
                    break
                if (room := room - len(entries) * parser.layout.entry.size) < 0:
                    raise FileError("its directories overlap")
                children = find(entries, Tag.SubIFDs)
                chains += [(rank, it, len(images)) for rank, it in enumerate(children)]
                declared = declared if images else _declared_pages(entries)
                images.append(_Image(offset, size, parent))
                extents += _merged(parser.extents + _segments(entries))
                parser.extents.clear()
                _check_private_offsets(entries, diagnostics)
                offset = 0 if following in listed else following
    if declared > 1 and len(images) == 1:
        entries = parser.directory(images[0].offset)[0]
        start = min(_segments(entries))[0]
        is_plain = find(entries, Tag.Compression, [1]) == [_UNCOMPRESSED]
        fitting = (parser.size - start) // images[0].size if is_plain else 1
        images[0] = images[0]._replace(planes=max(1, min(declared, fitting)))
        extents.append((start, start + images[0].planes * images[0].size))
    if declared > (count := sum(it.planes for it in images)):
        diagnostics.lose(f"only {count} of the stack's {declared} images are in the file")
    _note_unreferenced(parser, extents, diagnostics)
    return images


def _decoded_size(entries: list[Entry]) -> int:
    sides = [find(entries, it, [0])[0] for it in (Tag.ImageWidth, Tag.ImageLength)]
    if not all(sides):
        raise FileError("a directory has no width or height")
    more = [find(entries, it, [1])[0] for it in (Tag.SamplesPerPixel, IMAGE_DEPTH)]
    return int(math.prod(sides + more) * -(-find(entries, Tag.BitsPerSample, [1])[0] // 8))


def _segments(entries: list[Entry]) -> list[tuple[int, int]]:
    return [
        (start, start + length)
        for starts, lengths in [(273, 279), (324, 325), (513, 514), (288, 289)]
        for start, length in zip(find(entries, starts), find(entries, lengths), strict=False)
    ]


def _merged(extents: list[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start, end in sorted(extents):
        if merged and start <= merged[-1][1] + _LONGEST_PADDING:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged


def _note_unreferenced(
    parser: Parser, extents: list[tuple[int, int]], diagnostics: Diagnostics
) -> None:
    """Micro-Manager and ScanImage keep metadata between the pages, and editors leave the old."""
    unreferenced = 0
    for (_, start), (end, _) in pairwise([*_merged(extents), (parser.size, 0)]):
        if start < end <= parser.size and any(parser.take(start, min(end - start, 1 << 16))):
            unreferenced += end - start
    if unreferenced > _LONGEST_PADDING:
        diagnostics.note(f"{unreferenced:,} bytes that no tag points at are not kept")


def _check_private_offsets(entries: list[Entry], diagnostics: Diagnostics) -> None:
    for entry in entries:
        if entry.code in _VENDOR_TAGS:
            diagnostics.lose(f"what its {_VENDOR_TAGS[entry.code]} tags point at is not read")
        if _segments(entry.inner or []):
            diagnostics.lose(f"the image in its tag {name_of(entry.code)} is not read")
        if entry.code == IFD.Exif and find(entry.inner or [], Tag.MakerNote):
            diagnostics.note("its maker note is kept, but offsets inside it may no longer hold")


def _declared_pages(entries: list[Entry]) -> int:
    """ImageJ and tifffile may give a long stack a single page, and describe the rest in it."""
    description = next((it.data for it in entries if it.code == Tag.ImageDescription), b"")
    if imagej := re.match(rb"(?:ImageJ|SCIFIO)=.*?\nimages=(\d+)", description, re.DOTALL):
        return int(imagej[1])
    # tifffile's JSON, whose entries come in any order.
    shaped = re.search(rb'"shape":\s*\[([\d,\s]+)\]', description)
    if shaped and re.match(rb'\{.*"truncated":\s*true', description, re.DOTALL):
        page = math.prod(find(entries, it, [1])[0] for it in (256, 257, 277))
        return int(math.prod(map(int, shaped[1].split(b","))) // page)
    return 0


def _series(file: Any, images: list[_Image]) -> dict[str, tuple[int, ...]]:
    """The leading axes of the first series, if that is the file's first pages in their order.

    Several series of one shape, as from the positions of a stage, are one more axis.
    """
    with contextlib.suppress(Exception):  # Without them it is a plain stack.
        if file.is_imagej or file.is_ome or file.is_shaped:
            first = file.series[0]
            is_alike = all((it.shape, it.dtype) == (first.shape, first.dtype) for it in file.series)
            series = file.series if is_alike else [first]
            count, shape = first.size // first.keyframe.size, tuple(map(int, first.shape))
            axes = next(shape[:it] for it in range(len(shape)) if math.prod(shape[:it]) == count)
            axes = (len(series), *axes) if len(series) > 1 else axes
            offsets = [page.offset for it in series for page in it.pages] if images[1:] else []
            if len(axes) > 1 and offsets == [it.offset for it in images[: len(offsets)]]:
                return {SERIES_SHAPE: axes}
    return {}


def _samples(
    stored: Any, entries: list[Entry], stream: IO[bytes], number: int, diagnostics: Diagnostics
) -> tuple[NDArray[Any], list[Entry]]:
    """The samples as (*depth, height, width, channels), and the tags that are true of them."""
    if stored.dtype is None:
        raise FileError(
            f"its samples of {stored.bitspersample} bits in format {int(stored.sampleformat)} "
            "cannot be read"
        )
    if stored.photometric == YCBCR:
        is_jpeg = stored.compression in _JPEG_COMPRESSIONS and stored.planarconfig == 1
        if stored.compression == _OLD_JPEG or (stored.is_subsampled and not is_jpeg):
            diagnostics.lose("its subsampled YCbCr is read as RGB")
            return _through_pillow(stream, number, stored), _as_rgb(entries)
        if is_jpeg and not stored.extrasamples:
            diagnostics.note("its JPEG-compressed YCbCr is stored as the RGB that it decodes to")
            entries = _as_rgb(entries)
    if stored.compression == _APERIO_YCBCR:
        diagnostics.lose("its JPEG 2000 tiles may be YCbCr, which no tag of the result says")
    if isinstance(stored.bitspersample, tuple):
        diagnostics.lose(f"its samples of {stored.bitspersample} bits are stretched to 8")
        entries = _replaced(entries, {Tag.BitsPerSample: [8] * stored.samplesperpixel})
    if find(entries, Tag.FillOrder, [1]) != [1]:
        entries = _replaced(entries, {Tag.FillOrder: [1]})
    _prepare(stored)
    try:
        planes = segments.decoded(stored)
    except ValueError:
        if stored.compression not in _FAX_COMPRESSIONS:  # An older tifffile has no such decoder.
            raise
        black = _through_pillow(stream, number, stored).view(np.uint8) == 0
        return black ^ bool(stored.photometric), entries
    # The axes are: planes, depth, height, width, interleaved samples.
    samples = np.moveaxis(planes, 0, -1).reshape(*planes.shape[1:4], -1)
    if samples.dtype.kind == "u" and stored.predictor != 1 and stored.bitspersample % 8:
        raise FileError(f"a predictor on samples of {stored.bitspersample} bits cannot be read")
    return samples[0] if len(samples) == 1 else samples, entries


def _prepare(stored: Any) -> None:
    """tifffile fills in missing segments as it does empty ones, and may misread those."""
    offsets, lengths = stored.dataoffsets, stored.databytecounts
    if 0 in offsets:
        nodata = 0
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            nodata = stored.dtype.type(float(stored.tags.valueof(42113)))
        internals.read_as_sparse(stored, nodata)
    if not stored.is_contiguous and (
        min(len(offsets), len(lengths)) < math.prod(stored.chunked)
        or max(map(sum, zip(offsets, lengths, strict=False))) > stored.parent.filehandle.size
    ):
        raise FileError("the file is truncated, or lacks some of its strips or tiles")


def _through_pillow(stream: IO[bytes], number: int, stored: Any) -> NDArray[Any]:
    image = internals.open_image(stream, ("TIFF",))
    image.seek(number)
    page = Page.from_image(image.convert("RGB") if image.mode == "YCbCr" else image)
    turn = stored.tags.valueof(Tag.Orientation)
    return np.asarray(page.turned(interpretation.UNDOING_TURNS.get(turn, turn)).pixels)


def _as_rgb(entries: list[Entry]) -> list[Entry]:
    kept = [it for it in entries if it.code not in range(529, 533)]
    return _replaced(kept, {Tag.PhotometricInterpretation: [RGB]})


def _replaced(entries: list[Entry], shorts: dict[int, list[int]]) -> list[Entry]:
    kept = [it for it in entries if it.code not in shorts]
    return kept + [Entry.of(code, SHORT, numbers) for code, numbers in shorts.items()]


FAMILY = Family(read, [write], details, SIGNATURES, compare=compare, reads_upright=True)
