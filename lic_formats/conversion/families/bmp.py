"""BMP at its own depth, with its masks, its colour space and its profile."""

import struct
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.frame import Palette
from lic_formats.conversion.depths import packed, shrunk, unpacked
from lic_formats.conversion.families import pillow
from lic_formats.conversion.families.interface import Family, Pages, Reading, Target
from lic_formats.conversion.pages import Page, slices
from lic_formats.conversion.records import record_of, with_record
from lic_formats.errors import FileError

_FILE_HEADER, _INFO_HEADER, _V5_HEADER = 14, 40, 124
_RAW, _MASKED = 0, 3
_EMBEDDED, _LINKED, _SRGB = b"DEBM", b"KNIL", b"BGRs"
#: Where the masks, the colour space and the profile's place are in the header.
_MASKS_AT, _SPACE_AT, _PROFILE_AT = 40, 56, 112
_USUAL_MASKS = {
    16: (0x7C00, 0x3E0, 0x1F),
    24: (0xFF0000, 0xFF00, 0xFF),
    32: (0xFF0000, 0xFF00, 0xFF),
}
_INCHES_PER_METRE = 39.3701


def read(stream: IO[bytes], reading: Reading) -> Iterator[Page]:
    image, data = pillow.opened(stream, reading)
    body = data[_FILE_HEADER:] if reading.format == "BMP" else data
    length = int.from_bytes(body[:4], "little")
    if length < _INFO_HEADER:
        reading.remarks.note("its OS/2 header and depth are not kept")
        yield Page.from_image(image)
        return
    height, bits, compression = struct.unpack_from("<i2xHI", body, 8)
    header = body[: max(length, _MASKS_AT + 12 * (compression == _MASKED))]
    metadata = {key: it for key, it in image.info.items() if key == "dpi"}
    if header[_SPACE_AT : _SPACE_AT + 4] in (_EMBEDDED, _LINKED) and length == _V5_HEADER:
        start, size = struct.unpack_from("<2I", header, _PROFILE_AT)
        if header.startswith(_EMBEDDED, _SPACE_AT) and 0 < size <= len(body) - start:
            metadata["icc_profile"] = body[start : start + size]
        else:
            reading.remarks.note("the colour profile that it points at is not kept")
            header = header[:_SPACE_AT] + _SRGB + header[_SPACE_AT + 4 :]
    if compression not in (_RAW, _MASKED):  # Runs of indices
        pixels = Page.from_image(image).pixels
    else:
        stride, start = (image.width * bits + 31) // 32 * 4, image.tile[0][2]  # type: ignore[attr-defined]
        if start + stride * image.height > len(data) + 3:
            raise FileError("the file is truncated")
        if "icc_profile" not in metadata and not reading.remarks.notes:
            reading.remarks.lose_trailer(data[start + stride * image.height :])
        rows = np.frombuffer(data + bytes(3), np.uint8, stride * image.height, start)
        rows = rows.reshape(-1, stride)[:: 1 if height < 0 else -1]
        pixels = (
            unpacked(rows, bits, image.width)[..., np.newaxis]
            if bits <= 8
            else _channels(rows, image.width, header)
        )
    palette = None
    if image.mode == "P":
        palette = Palette("RGB", bytes(image.palette.getdata()[1]))  # type: ignore[union-attr]
        palette = Palette(
            "RGB", np.frombuffer(palette.colours, np.uint8).reshape(-1, 4)[:256, 2::-1].tobytes()
        )
    mode = "RGBX" if pixels.shape[-1] == 4 and image.mode == "RGB" else image.mode
    page = Page.from_pixels(
        pixels != 0 if mode == "1" else pixels, mode, palette=palette, metadata=metadata
    )
    is_usual = length == _INFO_HEADER and compression == _RAW and bits == _usual_bits(page)
    adapted = "stretched from 5 or 6 bits to 8" if bits == 16 else None
    yield page if is_usual else with_record(page, "BMP", header=header, adapted=adapted)


def _masks(header: bytes) -> list[int]:
    """Red, green and blue, and for 32 bits whatever is left."""
    bits, compression = struct.unpack_from("<HI", header, 14)
    stated = struct.unpack_from("<3I", header, _MASKS_AT) if compression == _MASKED else ()
    masks = list(stated if any(stated) else _USUAL_MASKS[bits])
    return [*masks, 0xFFFFFFFF - sum(masks)] if bits == 32 else masks


def _channels(rows: NDArray[Any], width: int, header: bytes) -> NDArray[np.uint8]:
    size = header[14] // 8
    words = np.zeros((len(rows), width, 4), np.uint8)
    words[..., :size] = rows[:, : width * size].reshape(len(rows), width, size)
    planes = []
    for mask in _masks(header):
        lowest = mask & -mask
        planes.append(
            ((words.view("<u4") & mask) // lowest * 255 // (mask // lowest)).astype(np.uint8)
        )
    has_alpha = (
        header[16] == _MASKED
        and len(header) >= 56
        and (any(header[52:56]) or not any(header[40:52]))
    )
    if size == 2 and (words.view("<u4") & (0xFFFF - sum(_masks(header)))).any() and has_alpha:
        raise FileError("16-bit pixels with alpha cannot be read")
    is_blank = size == 4 and not has_alpha and not planes[3].any()
    return np.concatenate(planes[:3] if is_blank else planes, axis=-1)


def _usual_bits(page: Page) -> int:
    return 1 if page.frame.dtype.kind == "b" else 8 * int(page.pixels.shape[-1])


def _header(page: Page) -> bytes:
    """One that says the depth, the masks and the colour space."""
    if header := record_of(page, "BMP").get("header"):
        return bytes(header)
    has_alpha, profile = page.frame.pillow_mode == "RGBA", page.frame.metadata.get("icc_profile")
    length = _V5_HEADER if has_alpha or profile else _INFO_HEADER
    masks = (*_USUAL_MASKS[32], 0xFF000000) if has_alpha else (0,) * 4
    fields = (
        length,
        1,
        _usual_bits(page),
        _MASKED * has_alpha,
        *masks,
        _EMBEDDED if profile else _SRGB,
    )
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
        indices = (
            pixels[..., 0] if frame.dtype.kind != "b" else pixels[..., 0].view(np.uint8).clip(0, 1)
        )
        rows = packed(indices, bits)
    else:
        words = np.zeros(pixels.shape[:2], "<u4")
        for plane, mask in zip(np.moveaxis(pixels, -1, 0), _masks(bytes(header)), strict=False):
            words |= shrunk(plane, mask // (mask & -mask)).astype("<u4") * (mask & -mask)
        rows = words[..., np.newaxis].view(np.uint8)[..., : bits // 8].reshape(frame.height, -1)
    rows = np.pad(rows[::-1], [(0, 0), (0, -rows.shape[1] % 4)])
    table = np.pad(colours[:, 2::-1], [(0, 0), (0, 1)]).tobytes()
    dots = [round(it * _INCHES_PER_METRE) for it in frame.metadata.get("dpi", (0, 0))]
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
    return {"bit depth": min(header[14], 24)} | (
        {"primaries and gamma": header[60:108]} if is_calibrated else {}
    )


FAMILY = Family(read, [write], details)
