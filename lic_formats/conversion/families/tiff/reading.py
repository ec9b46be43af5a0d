"""Finds every image of a TIFF, and reads its samples as they are stored."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL.ExifTags import Base as Tag

from lic_formats.conversion import exif, internals
from lic_formats.conversion.diagnostics import Diagnostics
from lic_formats.conversion.exif import FORMAT_TAGS
from lic_formats.conversion.families.interface import Family, ReadState
from lic_formats.conversion.families.provenance import provenance_of, with_provenance
from lic_formats.conversion.families.tiff import interpretation, segments, series
from lic_formats.conversion.families.tiff.anchors import POINTER_TAGS, Anchors, Survey, extents_of
from lic_formats.conversion.families.tiff.interpretation import format_tags, to_page
from lic_formats.conversion.families.tiff.writing import write
from lic_formats.conversion.ifd import IMAGE_DEPTH, SHORT, SIGNATURES, Entry, Parser, find, name_of
from lic_formats.conversion.pages import RGB, YCBCR, Page
from lic_formats.errors import FileError
from lic_formats.settings import check_decoded_size

_UNCOMPRESSED, _OLD_JPEG = 1, 6
_JPEG_COMPRESSIONS = (_OLD_JPEG, 7, 33007, 34892)
_FAX_COMPRESSIONS = (2, 3, 4)
_APERIO_YCBCR = 33003
_SONY_RAW = 28672


class _Image(NamedTuple):
    """Where an image's directory is. Past its own, `planes` - 1 images follow it without one."""

    offset: int
    size: int
    parent: int | None = None
    planes: int = 1


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    diagnostics = state.diagnostics
    parser = Parser(stream, lambda code: diagnostics.lose(f"its tag {name_of(code)} is damaged"))
    images, anchors = _find_images(parser, diagnostics)
    kept = anchors.entry
    state.expect(sum(it.planes for it in images), sum(it.planes * it.size for it in images))
    with internals.open_tiff(stream) as file:
        for number, image in enumerate(images):
            entries = parser.directory(image.offset)[0]
            parser.extents.clear()
            parser.values.clear()
            stored = internals.tiff_page(file, image.offset, number)
            tile = (int(stored.tilelength), int(stored.tilewidth)) if stored.is_tiled else None
            for plane in range(image.planes):
                samples = state.stand_in(image.offset, plane) if state.stand_in else None
                true_entries = entries
                if samples is None:
                    check_decoded_size(image.size, None)
                    samples, true_entries = _samples(stored, entries, stream, number, diagnostics)
                if plane:
                    true_entries = [it for it in true_entries if it.code in FORMAT_TAGS]
                page, adapted = to_page(samples, true_entries, parser.layout.order, diagnostics)
                is_first, whole = number == plane == 0, None
                if is_first:
                    whole = series.ome_set(page.frame, _file_name(stream))
                    page = page.with_metadata(_arrangement(page, file, images, whole, diagnostics))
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
                    anchors=kept and (kept if is_first else {}),
                    name=whole and whole.own_name,
                )
                yield page
                internals.advance(stored)


def _find_images(parser: Parser, diagnostics: Diagnostics) -> tuple[list[_Image], Anchors]:
    """The pages in order, and then their sub-images, level by level."""
    images: list[_Image] = []
    seen, survey, declared, room = {0}, Survey(parser, diagnostics), 0, parser.size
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
                survey.add(offset, entries)
                offset = 0 if following in listed else following
    if declared > 1 and len(images) == 1:
        entries = parser.directory(images[0].offset)[0]
        start = min(extents_of(entries))[0]
        is_plain = find(entries, Tag.Compression, [1]) == [_UNCOMPRESSED]
        fitting = (parser.size - start) // images[0].size if is_plain else 1
        images[0] = images[0]._replace(planes=max(1, min(declared, fitting)))
        survey.cover([(start, start + images[0].planes * images[0].size)])
    if declared > (count := sum(it.planes for it in images)):
        diagnostics.lose(f"only {count} of the stack's {declared} images are in the file")
    return images, survey.anchors()


def _decoded_size(entries: list[Entry]) -> int:
    sides = [find(entries, it, [0])[0] for it in (Tag.ImageWidth, Tag.ImageLength)]
    if not all(sides):
        raise FileError("a directory has no width or height")
    more = [find(entries, it, [1])[0] for it in (Tag.SamplesPerPixel, IMAGE_DEPTH)]
    return int(math.prod(sides + more) * -(-find(entries, Tag.BitsPerSample, [1])[0] // 8))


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


def first_tags(stream: IO[bytes]) -> bytes:
    """What the first page would have as its `Frame.tags`."""
    parser = Parser(stream)
    return exif.block(exif.descriptive(parser.directory(parser.first)[0]))


def _file_name(stream: IO[bytes]) -> str | None:
    path = getattr(stream, "name", None)
    return os.path.basename(path) if isinstance(path, str) else None


def _arrangement(
    first: Page,
    file: Any,
    images: list[_Image],
    whole: series.OmeSet | None,
    diagnostics: Diagnostics,
) -> dict[str, Any]:
    """The metadata that tells how the frames make an array."""
    count = sum(it.planes for it in images if it.parent is None)
    if whole is None:
        is_single = count == len(images) == 1
        return {} if is_single else series.arrangement(file, [it.offset for it in images])
    if {name for name, _ in whole.planes.values()} != {whole.own_name}:
        diagnostics.note(series.PART_OF_SET)
    return series.part_of_set(first.frame, whole, count)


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
    if stored.compression == segments.JPEG and stored.samplesperpixel == 3 and stored.is_jfif:
        if stored.photometric == RGB and segments.is_turned_to_rgb(stored):
            diagnostics.note("its JPEG data says YCbCr and its tags RGB; it is decoded to RGB")
        elif not segments.is_turned_to_rgb(stored):
            diagnostics.note("its JPEG data says YCbCr and its tags do not; it is read as coded")
    if stored.compression == _UNCOMPRESSED and stored.predictor != 1:
        diagnostics.note("it states a predictor without compression, which is ignored")
    if _SONY_RAW in stored.tags:
        diagnostics.lose("Sony's raw samples may need unpacking, which is not done")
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
    is_predicted = stored.predictor != 1 and stored.compression != _UNCOMPRESSED
    if samples.dtype.kind == "u" and is_predicted and stored.bitspersample % 8:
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


def _details(page: Page) -> dict[str, Any]:
    return interpretation.details(page) | Anchors.of(page).details()


def _compare(source: Page, result: Page, diagnostics: Diagnostics) -> None:
    """In a TIFF, an offset that leads to something else is worse than a tag that is missing."""
    interpretation.compare(source, result, diagnostics)
    if provenance_of(source, "TIFF") and provenance_of(result, "TIFF"):
        had, has = (Anchors.of(it).details() for it in (source, result))
        if missing := [name for name in had if had[name] != has.get(name)]:
            diagnostics.lose(f"its maker's metadata lacks {', '.join(missing)}")
        if "anchors" not in provenance_of(source):  # An earlier release converted it.
            for entry in exif.from_block(source.frame.tags)[0]:
                if maker := POINTER_TAGS.get(entry.code):
                    diagnostics.lose(f"what its {maker} tags point at was not kept")


FAMILY = Family(read, [write], _details, SIGNATURES, compare=_compare, reads_upright=True)
