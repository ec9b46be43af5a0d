"""BMP at its own depth, with its masks, its colour space and its profile."""

import struct
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.layout.frame import Palette
from lic_formats.conversion.depths import packed, unpacked, unstretched
from lic_formats.conversion.families import pillow
from lic_formats.conversion.families.interface import Family, Pages, ReadState, Target
from lic_formats.conversion.families.provenance import provenance_of, with_provenance
from lic_formats.conversion.internals import pixel_offset
from lic_formats.conversion.pages import Page, canonical, slices
from lic_formats.errors import FileError

_FILE_HEADER, _INFO_HEADER, _V5_HEADER = 14, 40, 124
_RAW, _MASKED = 0, 3
_END_OF_LINE, _END_OF_BITMAP = b"\0\0", b"\0\1"
_EMBEDDED, _LINKED, _SRGB = b"DEBM", b"KNIL", b"BGRs"
#: Where the masks, the colour space and the profile's place are in the header.
_MASKS_AT, _SPACE_AT, _PROFILE_AT = 40, 56, 112
_RGB555, _RGB888 = (0x7C00, 0x3E0, 0x1F), (0xFF0000, 0xFF00, 0xFF)
_INCHES_PER_METRE = 39.3701


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    image, data = pillow.opened(stream, state)
    body = data[_FILE_HEADER:] if state.format == "BMP" else data
    length = int.from_bytes(body[:4], "little")
    if length < _INFO_HEADER:
        state.diagnostics.note("its OS/2 header and depth are not kept")
        end = pixel_offset(image) + _row_bytes(image.width, body[10]) * image.height
        state.diagnostics.lose_trailer(data[end:])
        yield Page.from_image(image)
        return
    bits, compression = struct.unpack_from("<HI", body, 14)
    header = body[: max(length, _MASKS_AT + 12 * (compression == _MASKED))]
    metadata = {key: it for key, it in image.info.items() if key == "dpi"}
    space = header[_SPACE_AT : _SPACE_AT + 4] if length == _V5_HEADER else b""
    start = size = 0
    if space in (_EMBEDDED, _LINKED):
        start, size = struct.unpack_from("<2I", header, _PROFILE_AT)
        if space == _EMBEDDED and 0 < size <= len(body) - start:
            metadata["icc_profile"] = body[start : start + size]
        else:
            state.diagnostics.note("the colour profile that it points at is not kept")
            header = header[:_SPACE_AT] + _SRGB + header[_SPACE_AT + 4 :]
    palette = _palette(image)
    pixels, end = (_pixels if compression in (_RAW, _MASKED) else _runs)(image, data, header)
    start += len(data) - len(body)  # of the profile, which may follow the pixels
    state.diagnostics.lose_trailer(data[end:start] + data[max(end, start + size) :])
    mode, filling = image.mode, None
    if mode == "RGB" and bits == 32:  # The fourth byte is said to be unused.
        if (pixels[..., 3] == pixels[0, 0, 3]).all():
            pixels, filling = pixels[..., :3], int(pixels[0, 0, 3])
        else:
            mode = "RGBX"
    pixels = pixels != 0 if mode == "1" else pixels
    page = Page.from_pixels(pixels, mode, palette=palette, metadata=metadata)
    if (length, compression, bits) != (_INFO_HEADER, _RAW, _usual_bits(page)):
        adapted = "stretched from 5 or 6 bits to 8" if bits == 16 else None
        page = with_provenance(page, "BMP", header=header, filling=filling, adapted=adapted)
    yield page


def _palette(image: Any) -> Palette | None:
    """Before the image is loaded."""
    if image.mode != "P":
        return None
    entries = np.frombuffer(image.palette.getdata()[1], np.uint8).reshape(-1, 4)
    return Palette("RGB", entries[:256, 2::-1].tobytes())


def _pixels(image: Any, data: bytes, header: bytes) -> tuple[NDArray[np.uint8], int]:
    """The indices or the channels of an uncompressed file, and where they end."""
    height, bits = struct.unpack_from("<i2xH", header, 8)
    start, size = pixel_offset(image), _row_bytes(image.width, bits) * image.height
    if start + size > len(data) + 3:  # Some writers do not pad the last row.
        raise FileError("the file is truncated")
    rows = np.frombuffer(data + bytes(3), np.uint8, size, start).reshape(image.height, -1)
    rows = rows if height < 0 else rows[::-1]
    if bits <= 8:
        return unpacked(rows, bits, image.width)[..., np.newaxis], start + size
    octets = np.zeros((image.height, image.width, 4), np.uint8)
    octets[..., : bits // 8] = rows[:, : image.width * bits // 8].reshape(*octets.shape[:2], -1)
    words = octets.view("<u4")
    if bits == 16 and header[16] == _MASKED and any(header[52:56]):
        raise FileError("16-bit pixels with alpha cannot be read")
    planes = [
        ((words & mask) // _lowest_bit(mask) * 255 // (mask // _lowest_bit(mask))).astype(np.uint8)
        for mask in _masks(header)
    ]
    return np.concatenate(planes, axis=-1), start + size


def _runs(image: Any, data: bytes, header: bytes) -> tuple[NDArray[np.uint8], int]:
    """The indices of an RLE file, and where they end. Pixels that it skips are 0."""
    height, bits = struct.unpack_from("<i2xH", header, 8)
    if bits not in (4, 8):
        raise FileError(f"runs of {bits}-bit pixels cannot be read")
    rows = np.zeros((image.height, image.width, 1), np.uint8)
    at, y, x = pixel_offset(image), 0, 0
    while data[at : at + 2] != _END_OF_BITMAP:
        if y >= image.height and data[at : at + 2] != _END_OF_LINE:
            break
        if at + 2 > len(data):
            if (y + 1, x) >= (image.height, image.width):
                break
            raise FileError("the file is truncated")
        count, code, at = data[at], data[at + 1], at + 2
        if not count and code == 0:
            y, x = y + 1, 0
        elif not count and code == 2:
            y, x, at = y + data[at + 1], x + data[at], at + 2
        else:
            octets = bytes([code]) * count
            if not count:  # So many pixels follow, filled up to a whole word.
                count, size = code, (code * bits + 15) // 16 * 2
                octets, at = data[at : at + size], at + size
            indices = np.frombuffer(octets, np.uint8)
            indices = indices if bits == 8 else unpacked(indices[np.newaxis], bits, count)[0]
            part = rows[y, x : x + count, 0]
            part[:], x = indices[: len(part)], x + count
    else:
        at += len(_END_OF_BITMAP)
    return rows if height < 0 else rows[::-1], at


def _row_bytes(width: int, bits: int) -> int:
    return (width * bits + 31) // 32 * 4


def _lowest_bit(mask: int) -> int:
    return mask & -mask


def _masks(header: bytes) -> list[int]:
    """Red, green and blue, and for 32 bits whatever is left."""
    bits, compression = struct.unpack_from("<HI", header, 14)
    stated = struct.unpack_from("<3I", header, _MASKS_AT) if compression == _MASKED else ()
    masks = list(stated if any(stated) else {16: _RGB555, 24: _RGB888, 32: _RGB888}[bits])
    return [*masks, 0xFFFFFFFF - sum(masks)] if bits == 32 else masks


def _usual_bits(page: Page) -> int:
    return 1 if page.frame.dtype.kind == "b" else 8 * int(page.pixels.shape[-1])


def _header(page: Page) -> bytes:
    """One that says the depth, the masks and the colour space."""
    if header := provenance_of(page, "BMP").get("header"):
        return bytes(header)
    has_alpha, profile = page.frame.pillow_mode == "RGBA", page.frame.metadata.get("icc_profile")
    length = _V5_HEADER if has_alpha or profile else _INFO_HEADER
    masks = (*_RGB888, 0xFF000000) if has_alpha else (0,) * 4
    space = _EMBEDDED if profile else _SRGB
    fields = length, 1, _usual_bits(page), _MASKED * has_alpha, *masks, space
    return struct.pack("<I8x2HI20x4I4s48xI12x", *fields, 4)[:length]


def write(pages: Pages, target: Target) -> None:
    page = next(slices(pages))
    frame, pixels, header = page.frame, page.pixels, bytearray(_header(page))
    if frame.pillow_mode not in ("1", "L", "P", "RGB", "RGBA", "RGBX"):
        raise ValueError("BMP holds 8-bit RGB, or a palette")
    bits, colours = header[14], np.zeros((0, 3), np.uint8)
    if bits <= 8:
        greys = [0, 255] if frame.dtype.kind == "b" else range(2**bits)
        colours = np.array([greys] * 3, np.uint8).T
        if frame.palette:
            colours = page.colour_table()[: len(frame.palette.colours) // len(frame.palette.mode)]
        rows = packed(canonical(pixels[..., 0]), bits)
    else:
        masks, filling = _masks(bytes(header)), provenance_of(page, "BMP").get("filling", 0)
        words = np.full(pixels.shape[:2], filling * _lowest_bit(masks[-1]), "<u4")
        for plane, mask in zip(np.moveaxis(pixels, -1, 0), masks, strict=False):
            words |= unstretched(plane, mask // _lowest_bit(mask)).astype("<u4") * _lowest_bit(mask)
        rows = words[..., np.newaxis].view(np.uint8)[..., : bits // 8].reshape(frame.height, -1)
    rows = np.pad(rows[::-1], [(0, 0), (0, -rows.shape[1] % 4)])
    table = np.pad(colours[:, 2::-1], [(0, 0), (0, 1)]).tobytes()
    dpi = frame.metadata.get("dpi")
    dots = [round(it * _INCHES_PER_METRE) for it in (dpi if isinstance(dpi, tuple) else (0, 0))]
    compression = _MASKED if header[16] == _MASKED else _RAW
    struct.pack_into("<2i", header, 4, frame.width, frame.height)
    struct.pack_into("<5I", header, 16, compression, rows.size, *dots, len(colours))
    profile = frame.metadata["icc_profile"] if header.startswith(_EMBEDDED, _SPACE_AT) else b""
    start = len(header) + len(table)
    if profile:
        struct.pack_into("<2I", header, _PROFILE_AT, start + rows.size, len(profile))
    if target.format == "BMP":
        sizes = _FILE_HEADER + start + rows.size + len(profile), _FILE_HEADER + start
        target.stream.write(b"BM" + struct.pack("<I4xI", *sizes))
    target.stream.writelines([header, table, rows.tobytes(), profile])


def details(page: Page) -> dict[str, Any]:
    header = _header(page)
    is_calibrated = len(header) > _SPACE_AT and any(header[60:108]) and not any(header[56:60])
    calibration = {"primaries and gamma": header[60:108]} if is_calibrated else {}
    return {"bit depth": min(header[14], 24)} | calibration


FAMILY = Family(read, [write], details)
