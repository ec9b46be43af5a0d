"""Where the image data of a format that Pillow reads for us ends. Pillow ignores what follows."""

import re
import struct
from collections.abc import Callable
from typing import Any

TGA_FOOTER = b"TRUEVISION-XFILE.\0"
_PCX_RUN = re.compile(rb"[\xc0-\xff].", re.DOTALL)
_PCX_HEADER, _PCX_PALETTE = 128, 769


def _webp(image: Any, data: bytes) -> int:
    return 8 + int.from_bytes(data[4:8], "little")


def _tga(image: Any, data: bytes) -> int:
    """The footer states the offsets of any areas between it and the samples."""
    end = _end_of_tga_samples(data)
    footer = data.find(TGA_FOOTER, end + 8)
    is_own = footer >= 0 and (any(data[footer - 8 : footer]) or not any(data[end:footer]))
    return footer + len(TGA_FOOTER) if is_own else end


def _end_of_tga_samples(data: bytes) -> int:
    colours, colour_bits, width, height, bits = struct.unpack_from("<HB4x2HB", data, 5)
    at, size = 18 + data[0] + bool(data[1]) * colours * -(-colour_bits // 8), -(-bits // 8)
    if not data[2] & 8:
        return int(at + height * (width * size if bits > 1 else -(-width // 8)))
    left = width * height
    while left > 0 and at < len(data):
        count = data[at] % 128 + 1
        at, left = at + 1 + size * (1 if data[at] & 128 else count), left - count
    return int(at)


def _pcx(image: Any, data: bytes) -> int:
    planes, row_bytes = struct.unpack_from("<BH", data, 65)
    end = _PCX_HEADER + planes * row_bytes * image.height  # if there were no runs
    for run in _PCX_RUN.finditer(data, _PCX_HEADER):
        if run.start() >= end:
            break
        end += 2 - data[run.start()] % 64
    if (data[3], planes) != (8, 1):
        return int(end)
    # Readers look for the palette at the end of the file, so there may be a gap before it.
    is_next = data[end : end + 1] == b"\x0c" and end + _PCX_PALETTE <= len(data)
    is_last = data[-_PCX_PALETTE:][:1] == b"\x0c"
    return int(end + _PCX_PALETTE if is_next else len(data) if is_last else end)


def _qoi(image: Any, data: bytes) -> int:
    marker = data.find(bytes(7) + b"\1", 14)
    return marker + 8 if marker >= 0 else len(data)


def _icon(image: Any, data: bytes) -> int:
    entries = struct.iter_unpack("<8x2I", data[6 : 6 + 16 * int.from_bytes(data[4:6], "little")])
    return int(max(map(sum, entries)))


def _icns(image: Any, data: bytes) -> int:
    return int.from_bytes(data[4:8])


def _sgi(image: Any, data: bytes) -> int:
    is_compressed, size, width, height, channels = struct.unpack_from(">2x2B2x3H", data)
    rows = height * channels
    if not is_compressed:
        return int(512 + size * width * rows)
    table = struct.unpack_from(f">{2 * rows}I", data, 512)
    return int(max(map(sum, zip(table[:rows], table[rows:], strict=True))))


def _psd(image: Any, data: bytes) -> int:
    channels, height, width, bits = struct.unpack_from(">H2IH", data, 12)
    at, rows = 26, channels * height
    for _ in "colours", "resources", "layers":
        at += 4 + int.from_bytes(data[at : at + 4])
    if data[at : at + 2] == b"\0\1":
        return int(at + 2 + 2 * rows + sum(struct.unpack_from(f">{rows}H", data, at + 2)))
    return int(at + 2 + rows * -(-width * bits // 8))


def _dds(image: Any, data: bytes) -> int:
    mipmaps, code, bits = struct.unpack_from("<I52x4sI", data, 28)
    if mipmaps > 1 or any(data[112:116]):  # The further surfaces are named as such.
        return len(data)
    start = 148 if code == b"DX10" else 128
    if kind := str(getattr(image, "pixel_format", None) or ""):
        block = 8 if kind.startswith(("DXT1", "BC1", "BC4")) else 16
        return int(start + block * -(-image.width // 4) * -(-image.height // 4))
    start += 1024 * (image.mode == "P")
    return int(start + image.width * image.height * (bits or 32) // 8)


#: Each takes an image that is open but not loaded, and its file's bytes.
ENDS: dict[str, Callable[[Any, bytes], int]] = {
    "CUR": _icon,
    "DDS": _dds,
    "ICNS": _icns,
    "ICO": _icon,
    "PCX": _pcx,
    "PSD": _psd,
    "QOI": _qoi,
    "SGI": _sgi,
    "TGA": _tga,
    "WEBP": _webp,
}
