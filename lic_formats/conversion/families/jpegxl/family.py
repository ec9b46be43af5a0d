"""JPEG XL at its own depth, with its colour encoding, EXIF and XMP. It is written losslessly."""

import contextlib
import io
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL.ExifTags import Base as Tag

from lic_formats.conversion import exif
from lic_formats.conversion.depths import stretched, unstretched
from lic_formats.conversion.diagnostics import PADDING, Diagnostics
from lic_formats.conversion.families import boxes
from lic_formats.conversion.families.interface import Family, Pages, ReadState, Target, note_if_dark
from lic_formats.conversion.families.jpegxl import header as headers
from lic_formats.conversion.families.jpegxl.header import ALPHA, LINEAR, SRGB, Header
from lic_formats.conversion.families.provenance import provenance_of, with_provenance
from lic_formats.conversion.ifd import SHORT, Entry, find
from lic_formats.conversion.internals import open_image
from lic_formats.conversion.pages import Page, slices
from lic_formats.errors import FileError
from lic_formats.settings import check_decoded_size

NAME = "JPEGXL"

_CONTAINER = b"\0\0\0\x0cJXL \r\n\x87\n"
_FILE_TYPE = b"ftyp", b"jxl \0\0\0\0jxl "
#: The boxes that hold the codestream, or tell only of its packing.
_PACKING_BOXES = (b"JXL ", b"ftyp", b"jxll", b"jxlc", b"jxlp", b"jxli", b"free")


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    import imagecodecs

    data, diagnostics = stream.read(), state.diagnostics
    outer, codestream = _split(data)
    header = headers.parse(codestream)
    count = (1 if header.colour.is_grey else 3) + len(header.extra)
    check_decoded_size(header.width * header.height * count * -(-header.bits // 8), None)
    frames = _frames(imagecodecs.jpegxl_decode(codestream, keeporientation=True), header)
    state.expect(len(frames), frames.nbytes)
    diagnostics.lose_trailer(boxes.trailer(data) if outer else b"")
    if not outer:
        with contextlib.suppress(RuntimeError):  # Only decoding finds a codestream's end.
            imagecodecs.jpegxl_decode(codestream.rstrip(PADDING)[:-1])
            diagnostics.lose("the bytes that follow the image are not read")
    metadata = _box_metadata(outer, data, diagnostics)
    metadata |= _sample_metadata(header, frames, count, diagnostics)
    if header.colour.has_profile and "icc_profile" not in metadata:
        diagnostics.lose("its ICC profile cannot be read")
    entries: dict[str, Any] = {}
    if not header.colour.has_profile and header.colour.cicp != SRGB:
        entries |= {"colour": header.colour_bits, "is_custom": header.colour.is_custom or None}
    if header.bits < 8:
        frames = stretched(frames, 2**header.bits - 1)
        entries |= {"bits": header.bits, "adapted": f"stretched from {header.bits} bits to 8"}
    for samples in frames:
        page = _oriented(Page.from_pixels(samples, metadata=metadata), header.orientation)
        note_if_dark(page, diagnostics)
        yield with_provenance(page, NAME, **entries) if entries else page


def _split(data: bytes) -> tuple[list[boxes.Box], bytes]:
    """The boxes, if it has any, and the codestream."""
    outer = list(boxes.split(data)) if data.startswith(_CONTAINER) else []
    parts = [it[4:] if kind == b"jxlp" else it for kind, it in outer if kind in (b"jxlc", b"jxlp")]
    return outer, b"".join(parts) if outer else data


def _frames(samples: NDArray[Any], header: Header) -> NDArray[Any]:
    """As (frames, height, width, channels)."""
    size, channels = (header.height, header.width), 1 if header.colour.is_grey else 3
    if not _has_bands(header):
        return samples.reshape(-1, *size, channels + len(header.extra))
    if header.loop is not None:
        raise FileError("an animation with channels beyond alpha cannot be read")
    is_planar = samples.ndim == 3 and samples.shape[1:] == size  # as imagecodecs gives bands
    return (np.moveaxis(samples, 0, -1) if is_planar else samples).reshape(1, *size, -1)


def _has_bands(header: Header) -> bool:
    return [it.kind for it in header.extra] not in ([], [ALPHA])


def _sample_metadata(
    header: Header, frames: NDArray[Any], count: int, diagnostics: Diagnostics
) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if frames.shape[-1] < count:
        diagnostics.lose(f"only {frames.shape[-1]} of its {count} channels are read")
    elif _has_bands(header):
        found["extra_samples"] = tuple(2 * (it.kind == ALPHA) for it in header.extra)
    if any(it.is_premultiplied for it in header.extra):
        found["premultiplied"] = True
    if any(it.bits > header.bits for it in header.extra):
        diagnostics.lose("its further channels are read at the depth of its colours")
    if frames.dtype.kind == "f" and not header.is_float:
        diagnostics.lose(f"its integers of {header.bits} bits are read as floats")
    elif not header.is_float and 8 < header.bits < 16:
        found["bits"] = header.bits
    if header.loop is not None:
        found["loop"] = header.loop
        diagnostics.note("the delays of its frames are not read")
    if gamma := 1.0 if header.colour.cicp == LINEAR else header.colour.gamma:
        found["gamma"] = gamma
    elif header.colour.cicp not in (None, SRGB):
        found["cicp"] = header.colour.cicp
    return found


def _box_metadata(outer: list[boxes.Box], data: bytes, diagnostics: Diagnostics) -> dict[str, Any]:
    import imagecodecs

    found: dict[str, Any] = {}
    for kind, body in outer:
        if kind == b"brob":
            kind, body = body[:4], bytes(imagecodecs.brotli_decode(body[4:]))
        if kind == b"Exif" and "exif" not in found:
            found["exif"] = exif.EXIF_PREFIX + body[4 + int.from_bytes(body[:4]) :]
        elif kind == b"xml " and "xmp" not in found:
            found["xmp"] = body
        elif kind == b"jbrd":
            diagnostics.note("the JPEG that it was made from can no longer be had back")
            with contextlib.suppress(Exception):  # The profile is then named as lost.
                info = open_image(io.BytesIO(imagecodecs.jpegxl_decode_jpeg(data))).info
                found["icc_profile"] = info["icc_profile"]
        elif kind == b"jhgm":
            diagnostics.lose("its gain map is not read")
        elif kind not in _PACKING_BOXES:
            diagnostics.note(f"its box {kind.decode('latin-1').strip()} is not kept")
    return found


def _oriented(page: Page, orientation: int) -> Page:
    """The header's orientation overrules that of the EXIF, which is all that a page has."""
    entries, order = exif.from_block(page.frame.metadata.get("exif"))
    if _orientation(entries) == orientation:
        return page
    others = [it for it in entries if it.code != Tag.Orientation]
    own = Entry.of(Tag.Orientation, SHORT, orientation)
    return page.with_metadata({"exif": exif.block([*others, own], order)})


def _orientation(entries: list[Entry]) -> int:
    stated = find(entries, Tag.Orientation, [1])[0]
    return int(stated) if stated in range(1, 9) else 1


def write(pages: Pages, target: Target) -> None:
    import imagecodecs

    first = next(slices(pages))
    frame, provenance, channels = first.frame, provenance_of(first, NAME), first.pixels.shape[-1]
    if frame.dtype.str[1:] not in ("u1", "u2", "f2", "f4") or frame.palette:
        raise ValueError("JPEG XL is written with unsigned samples of up to 16 bits, or floats")
    if first.colour_space or channels > 4:
        raise ValueError("JPEG XL is written as grey or RGB, with or without alpha")
    frames = np.stack([it.pixels for it in slices(pages)], casting="equiv")
    frames = frames.astype(frames.dtype.newbyteorder("="), copy=False)
    if bits := provenance.get("bits"):
        frames = unstretched(frames, 2**bits - 1)
    bits = bits or (first.max_value or 0).bit_length() or None
    samples = frames if len(frames) > 1 else frames[0]
    own = imagecodecs.jpegxl_encode(samples, lossless=True, planar=False, bitspersample=bits)
    outer, codestream = _split(bytes(own))
    block, xmp = frame.metadata.get("exif") or frame.tags, frame.metadata.get("xmp")
    colour = provenance.get("colour") or _colour_bits(first)
    codestream = headers.rewritten(codestream, _orientation(exif.from_block(block)[0]), colour)
    around = [it for it in outer if it[0] == b"jxll"]
    if block and isinstance(block, bytes):
        around.append((b"Exif", bytes(4) + block.removeprefix(exif.EXIF_PREFIX)))
    if isinstance(xmp, bytes | str):
        around.append((b"xml ", xmp.encode() if isinstance(xmp, str) else xmp))
    if around:
        codestream = _CONTAINER + boxes.joined([_FILE_TYPE, *around, (b"jxlc", codestream)])
    target.stream.write(codestream)


def _colour_bits(page: Page) -> str:
    """imagecodecs would call all samples of more than 8 bits linear."""
    is_grey, metadata = page.pixels.shape[-1] < 3, page.frame.metadata
    if isinstance(cicp := metadata.get("cicp"), tuple):
        with contextlib.suppress(ValueError):  # The comparison names the loss.
            return headers.colour_bits(is_grey, cicp)
    gamma = None if "srgb" in metadata else metadata.get("gamma")
    if isinstance(gamma, float) and 0 < gamma <= 1:
        return headers.colour_bits(is_grey, SRGB, gamma)
    return headers.colour_bits(is_grey, LINEAR if page.frame.dtype.kind == "f" else SRGB)


def _details(page: Page) -> dict[str, Any]:
    provenance = provenance_of(page, NAME)
    found = {"bit depth": provenance["bits"]} if "bits" in provenance else {}
    if provenance.get("is_custom"):
        found["white point and primaries"] = provenance["colour"]
    return found


FAMILY = Family(read, [write], _details, (headers.SIGNATURE, _CONTAINER))
