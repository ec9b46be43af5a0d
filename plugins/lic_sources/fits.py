"""FITS, through astropy. Each image of a file is a frame, with its rows in the file's order.

Integers whose offset only changes their sign get their true type. Any other scaling is not applied,
and stands in the header, which the metadata keeps.
"""

import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from lic_formats import FileError
from lic_formats.plugin import SourceImage

_BLOCK, _CARD = 2880, 80
_MOST_HEADER_BLOCKS = 10_000
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
#: A third axis is as often a frequency as a depth, so it goes by its number.
_NAMES = "xy"


def read(stream: IO[bytes]) -> Iterator[SourceImage]:
    images, losses, primary = [], [], {}
    start, size = 0, stream.seek(0, os.SEEK_END)
    for number in itertools.count():
        stream.seek(start)
        if not (text := _header_text(stream)):
            stream.seek(start)
            if stream.read(_BLOCK).strip(b"\0 "):
                losses.append(f"the {size - start:,} bytes that follow its last HDU are not read")
            break
        header, offset = fits.Header.fromstring(text), start + len(text)
        length = _data_bytes(header)
        start = offset + -(-length // _BLOCK) * _BLOCK
        if header.get("ZIMAGE"):
            images.append(_tile_compressed(stream, header, number))
        elif length and header.get("XTENSION", "IMAGE") == "IMAGE" and not header.get("GROUPS"):
            images.append(_plain(header, text, offset))
        elif length:
            losses.append(f"its HDU {number} is no image, and is not read")
        elif number == 0:
            primary["fits_primary_header"] = _cards(text)
        else:
            losses.append(f"its HDU {number} has only a header, and is not read")
    for first in images[:1]:
        yield replace(first, metadata={**first.metadata, **primary}, losses=tuple(losses))
    yield from images[1:]


def _header_text(stream: IO[bytes]) -> str:
    """Whole blocks up to the card END. Empty if no header starts here."""
    blocks = [stream.read(_BLOCK)]
    if not blocks[0].startswith((b"SIMPLE  =", b"XTENSION=")):
        return ""
    while not any(blocks[-1].startswith(b"END     ", it) for it in range(0, _BLOCK, _CARD)):
        blocks.append(stream.read(_BLOCK))
        if len(blocks[-1]) < _BLOCK or len(blocks) > _MOST_HEADER_BLOCKS:
            raise FileError("a header of it has no end")
    return b"".join(blocks).decode("latin-1")


def _cards(text: str) -> str:
    """A line for each card, as ``Header.fromstring(text, sep="\\n")`` takes them."""
    return "\n".join(text[it : it + _CARD].rstrip() for it in range(0, len(text), _CARD)).rstrip()


def _sides(header: Any, prefix: str = "") -> list[int]:
    """The fastest axis first."""
    return [header[f"{prefix}NAXIS{it + 1}"] for it in range(header[f"{prefix}NAXIS"])]


def _data_bytes(header: Any) -> int:
    sides = _sides(header)[bool(header.get("GROUPS")) :]
    count = header.get("GCOUNT", 1) * (header.get("PCOUNT", 0) + math.prod(sides)) if sides else 0
    if count < 0:
        raise FileError("a header of it states a negative size")
    return int(count * abs(header["BITPIX"]) // 8)


def _plain(header: Any, text: str, offset: int) -> SourceImage:
    dtype, scale, zero = np.dtype(_DTYPES[header["BITPIX"]]), *_scaling(header)
    image = _described(header, _sides(header), dtype, _cards(text), offset=offset)
    sign = 1 << 8 * dtype.itemsize - 1
    if scale == 1 and zero == {"u": -sign, "i": sign}.get(dtype.kind):
        other = f">{'i' if dtype.kind == 'u' else 'u'}{dtype.itemsize}"
        return replace(image, dtype=other, xor=sign)
    if (scale, zero) == (1, 0):
        return image
    note = f"its samples stay as stored: their values are {zero} + {scale} times as much"
    return replace(image, notes=(note,))


def _scaling(header: Any) -> tuple[Any, Any]:
    return header.get("BSCALE", 1), header.get("BZERO", 0)


def _tile_compressed(stream: IO[bytes], header: Any, number: int) -> SourceImage:
    stream.seek(0)
    unit = fits.open(_Unowned(stream), memmap=False)[number]
    sides, decode = _sides(header, "Z"), partial(_section, unit)
    cards = _cards(unit.header.tostring())
    return _described(header, sides, decode(0).dtype, cards, decode=decode)


def _section(unit: Any, number: int) -> NDArray[Any]:
    index = np.unravel_index(number, unit.shape[:-2]) if unit.shape[2:] else ()
    return np.asarray(unit.section[(*map(int, index), ...)])


class _Unowned:
    """astropy closes a stream that it was given."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.read, self.seek, self.tell = stream.read, stream.seek, stream.tell


def _described(header: Any, sides: list[int], dtype: Any, cards: str, **where: Any) -> SourceImage:
    sides = [*sides, 1][: max(2, len(sides))]
    axes = [_axis(header, number) for number in range(len(sides), 0, -1)]
    shape, metadata = tuple(sides[::-1]), {"fits_header": cards}
    return SourceImage(shape, dtype, axes=axes, metadata=metadata, **where)


def _axis(header: Any, number: int) -> dict[str, Any]:
    axis: dict[str, Any] = {"name": _NAMES[number - 1 : number] or f"axis{number}"}
    try:
        step, unit = header.get(f"CDELT{number}"), header.get(f"CUNIT{number}")
    except fits.VerifyError:
        return axis
    return axis | ({"scale": abs(step), "unit": unit} if isinstance(step, int | float) else {})
