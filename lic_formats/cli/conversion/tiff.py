"""TIFF, through Pillow where its modes hold the samples exactly, and through tifffile elsewhere."""

import contextlib
import io
import math
import re
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
from PIL import ExifTags, Image, TiffImagePlugin, UnidentifiedImageError
from PIL.ExifTags import Base as Tag

from lic_formats.cli.conversion.deep import pillow_pages
from lic_formats.cli.conversion.pages import Page
from lic_formats.cli.conversion.remarks import Remarks
from lic_formats.container.frame import Palette
from lic_formats.container.metadata import plain
from lic_formats.errors import FileError
from lic_formats.extras import require
from lic_formats.files import peek
from lic_formats.images.pillow import descriptive_tags
from lic_formats.settings import check_decoded_size

_BIG_ENDIAN_BIGTIFF = b"MM\0+"  # which Pillow cannot parse
SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", _BIG_ENDIAN_BIGTIFF)

_UNSIGNED, _SIGNED, _FLOAT = 1, 2, 3
_PREMULTIPLIED, _STRAIGHT = 1, 2
_IMAGE_DEPTH = 32997
_BYTE = 1
#: How many channels each photometric interpretation has, before any extra ones.
_COLOUR_CHANNELS = {0: 1, 1: 1, 2: 3, 3: 1, 5: 4, 6: 3, 8: 3}


def read(stream: IO[bytes], remarks: Remarks) -> Iterator[Page]:
    suits_pillow, count, promised = peek(stream, 4) != _BIG_ENDIAN_BIGTIFF, 0, 0
    for tags in _directories(stream, remarks):
        _look_for_losses(tags, remarks)
        suits_pillow = suits_pillow and _suits_pillow(tags)
        promised, count = promised or _promised_pages(tags), count + 1
    if promised > count:
        remarks.lose(f"only {count} of the stack's {promised} images have a page and are read")
    stream.seek(0)
    image = None
    with contextlib.suppress(UnidentifiedImageError):
        image = Image.open(stream, formats=["TIFF"]) if suits_pillow else None
    if image is None:
        yield from _tifffile_pages(stream)
    else:
        with image:
            yield from pillow_pages(image)


def _directories(stream: IO[bytes], remarks: Remarks) -> Iterator[Any]:
    """The tags of each page in turn."""
    start = peek(stream, 16)
    if start.startswith(_BIG_ENDIAN_BIGTIFF):
        remarks.note("the descriptive tags of big-endian BigTIFF are not read")
        return
    tags = TiffImagePlugin.ImageFileDirectory_v2(start if start.startswith(b"II+") else start[:8])
    seen = set()
    while (offset := tags.next) and offset not in seen:
        seen.add(offset)
        stream.seek(offset)
        tags.next = -1
        tags.load(stream)
        if Tag.ImageWidth not in tags:
            raise FileError(f"the file is truncated or damaged at its page {len(seen) - 1}")
        yield tags
        if tags.next == -1:
            remarks.lose("its tags are damaged, so pages may be missing")
            return


def _suits_pillow(tags: Any) -> bool:
    bits, kinds = set(tags.get(Tag.BitsPerSample, (1,))), set(tags.get(Tag.SampleFormat, (1,)))
    samples, photometric = tags.get(Tag.SamplesPerPixel, 1), tags.get(Tag.PhotometricInterpretation)
    colours, extra = _COLOUR_CHANNELS.get(photometric, 1), tags.get(Tag.ExtraSamples, ())
    if tags.get(_IMAGE_DEPTH, 1) != 1:
        return False
    if max(bits) <= 8:
        has_alpha = samples == colours + 1 and colours < 4 and extra == (_STRAIGHT,)
        return kinds == {_UNSIGNED} and (samples == colours or has_alpha)
    # Pillow mixes up the bytes of compressed big-endian numbers of these two kinds.
    wide = [({32}, {_SIGNED}), ({32}, {_FLOAT})] if tags.prefix == b"II" else []
    return samples == 1 and photometric == 1 and (bits, kinds) in [({16}, {_UNSIGNED}), *wide]


def _look_for_losses(tags: Any, remarks: Remarks) -> None:
    if Tag.SubIFDs in tags:
        remarks.lose("its sub-images (pyramid levels, or a camera's raw data) are not read")
    if any(it % 256 not in (0, it >> 8) for it in tags.get(Tag.ColorMap, ())):
        remarks.lose("its 16-bit palette is read as 8-bit")


def _promised_pages(tags: Any) -> int:
    """ImageJ and tifffile may give a long stack a single page, and describe the rest in it."""
    description = str(tags.get(Tag.ImageDescription, ""))
    if imagej := re.match(r"ImageJ=.*?\nimages=(\d+)", description, re.DOTALL):
        return int(imagej[1])
    if shaped := re.match(r'\{"shape": \[([\d, ]+)\].*"truncated": true', description):
        page = tags[Tag.ImageWidth] * tags[Tag.ImageLength] * tags.get(Tag.SamplesPerPixel, 1)
        return int(math.prod(map(int, shaped[1].split(","))) // page)
    return 0


def _tifffile_pages(stream: IO[bytes]) -> Iterator[Page]:
    tifffile = require("tifffile", "bench", "TIFF with deep, signed or extra samples")
    stream.seek(0)
    with tifffile.TiffFile(stream) as file:
        for page in file.pages:
            check_decoded_size(page.nbytes, None)
            # The axes are: planes, depth, height, width, interleaved samples.
            samples = np.moveaxis(page.asarray(squeeze=False, maxworkers=1), 0, -1)
            samples = samples.reshape(*samples.shape[:3], -1)
            samples = samples[0] if len(samples) == 1 else samples
            multichannel = samples.shape[-1] > 1
            exif = Image.Exif()
            if not (file.is_bigtiff and file.byteorder == ">"):
                exif.bigtiff, exif.endian = file.is_bigtiff, file.byteorder
                exif.load_from_fp(stream, page.offset)
            kept = descriptive_tags(exif)
            kept.pop(_IMAGE_DEPTH, None)
            fields = {"metadata": _metadata(page), "tags": kept.tobytes() if kept else b""}
            if page.photometric == 3 and samples.dtype == np.uint8 and not multichannel:
                colours = (page.colormap.T >> 8).astype(np.uint8).tobytes()
                fields |= {"mode": "P", "palette": Palette("RGB", colours)}
            elif page.colormap is not None:
                fields["metadata"] = {**_metadata(page), "colormap": page.colormap.tolist()}
            array = samples if multichannel else samples[..., 0]
            yield Page.from_array(array, multichannel, **fields).turned(exif.get(Tag.Orientation))


def _metadata(page: Any) -> dict[str, Any]:
    """What Pillow would put in `info`, and what the samples mean if it is not the usual."""
    per_inch = {2: 1, 3: 2.54}.get(page.resolutionunit)
    is_decoded_to_rgb = page.photometric == 6 and page.compression in (6, 7)
    found = {
        "icc_profile": page.tags.valueof(Tag.InterColorProfile),
        "xmp": page.tags.valueof(Tag.XMLPacket),
        "dpi": tuple(it * per_inch for it in page.resolution) if per_inch else None,
        "photometric": None
        if page.photometric in (1, 2, 3) or is_decoded_to_rgb
        else int(page.photometric),
        "premultiplied": True if _PREMULTIPLIED in page.extrasamples else None,
    }
    if Tag.XResolution not in page.tags:
        del found["dpi"]
    return {key: plain(value) for key, value in found.items() if value is not None}


def write(pages: Sequence[Page]) -> bytes:
    """Pages that are no stacks, each with its own metadata."""
    if all(_fits_pillow(page) for page in pages):
        try:
            return _write_with_pillow(pages, compress=True)
        except (OSError, RuntimeError, TypeError, ValueError):  # libtiff refuses many tags.
            return _write_with_pillow(pages, compress=False)
    tifffile = require("tifffile", "bench", "TIFF with deep, signed or extra samples")
    stream = io.BytesIO()
    with tifffile.TiffWriter(
        stream, bigtiff=sum(it.pixels.nbytes for it in pages) >= 2**31
    ) as file:
        for page in pages:
            file.write(page.array, compression="zlib", maxworkers=1, **_tifffile_keywords(page))
    return stream.getvalue()


def _fits_pillow(page: Page) -> bool:
    if {"photometric", "premultiplied"} & page.frame.metadata.keys():
        return False
    is_widened = page.frame.pillow_mode in ("I", "F") and page.frame.dtype.itemsize < 4
    return page.frame.pillow_mode is not None and not is_widened


def _tags_to_write(page: Page) -> Image.Exif:
    exif = page.exif()
    tags = descriptive_tags(exif)
    if Tag.Orientation in exif:
        tags[Tag.Orientation] = exif[Tag.Orientation]
    if xmp := page.frame.metadata.get("xmp"):
        tags[Tag.XMLPacket] = xmp
    return tags


def _write_with_pillow(pages: Sequence[Page], compress: bool) -> bytes:
    stream = io.BytesIO()
    with TiffImagePlugin.AppendingTiffWriter(stream) as file:
        for page in pages:
            tags, metadata = _tags_to_write(page), page.frame.metadata
            keywords = {key: metadata[key] for key in ("dpi", "icc_profile") if key in metadata}
            # Only Pillow's own writer, which does not compress, can write directories of tags.
            if compress and not {ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo} & tags.keys():
                keywords["compression"] = "tiff_adobe_deflate"
            page.image().save(file, "TIFF", exif=tags.tobytes(), **keywords)
            file.newFrame()
    return stream.getvalue()


def _tifffile_keywords(page: Page) -> dict[str, Any]:
    metadata, channels, tags = page.frame.metadata, page.pixels.shape[-1], _tags_to_write(page)
    photometric = metadata.get("photometric", 2 if channels in (3, 4) else 1)
    extra = [0] * (channels - _COLOUR_CHANNELS.get(photometric, 1))
    if extra and (metadata.get("premultiplied") or channels in (2, 4)):
        extra[0] = _PREMULTIPLIED if metadata.get("premultiplied") else _STRAIGHT
    description, software = tags.pop(Tag.ImageDescription, None), tags.pop(Tag.Software, False)
    more: list[tuple[Any, ...]] = [
        (tag, "s", 0, it.encode("latin-1", "replace"))
        for tag, it in tags.items()
        if isinstance(it, str)
    ]
    if xmp := tags.get(Tag.XMLPacket):
        more.append((Tag.XMLPacket, _BYTE, len(xmp), xmp))
    if Tag.Orientation in tags:
        more.append((Tag.Orientation, "H", 1, tags[Tag.Orientation]))
    return {
        "photometric": photometric,
        "planarconfig": "contig" if channels > 1 else None,
        "extrasamples": extra or None,
        "iccprofile": metadata.get("icc_profile"),
        "resolution": metadata.get("dpi"),
        "description": description and description.encode("latin-1", "replace"),
        "software": software and software.encode("latin-1", "replace"),
        "extratags": more,
        "metadata": None,
    }
