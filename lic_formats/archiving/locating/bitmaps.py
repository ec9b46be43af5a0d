"""BMP and PNM, whose samples follow a header as they are."""

import io
import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

from lic_formats.archiving.locating import interface
from lic_formats.archiving.locating.interface import Dissection, Located
from lic_formats.archiving.recipes.packing import Packing, Region
from lic_formats.archiving.recipes.spans import Span
from lic_formats.container.layout.frame import Frame
from lic_formats.conversion.families import bmp, pnm
from lic_formats.conversion.families.interface import ReadState
from lic_formats.conversion.pages import Page
from lic_formats.errors import FileError

#: The signature, and the lengths that the header after the file's own may have.
BMP_SIGNATURE, BMP_HEADERS = b"BM", (12, 40, 52, 56, 64, 108, 124)

_OS2_HEADER, _RAW, _MASKED = 12, 0, 3
_BGRA_MASKS = 0xFF0000, 0xFF00, 0xFF
_MOST_HEADER_BYTES = 1 << 16


def dissect_bmp(stream: IO[bytes], state: ReadState) -> Dissection:
    start = bytearray(stream.read(_MOST_HEADER_BYTES))
    offset, length = struct.unpack_from("<2I", start, 10)
    sides = struct.Struct("<2H" if length == _OS2_HEADER else "<2i")
    (width, height), bits = sides.unpack_from(start, 18), start[20 + sides.size]
    compression = _RAW if length == _OS2_HEADER else start[30]
    masks = struct.unpack_from("<3I", start, 54) if compression == _MASKED else _BGRA_MASKS
    if compression not in (_RAW, _MASKED) or bits == 16:
        raise interface.unpackable("run-length coded" if bits <= 8 else "of 5 or 6 bits")
    if (size := width * abs(height) * -(-bits // 8)) > interface.MOST_PAGE_BYTES:
        # Two values, so that a fourth byte which is not always the same is kept.
        sides.pack_into(start, 18, 2, 1)
        (page,) = bmp.read(io.BytesIO(start[:offset] + bytes(range(8))), state)
        state.expect(1, size)
        page = interface.enlarged(page, abs(height), width)
    else:
        interface.check_fits_in_memory(state.file_bytes, "what lies beside its picture")
        stream.seek(0)
        (page,) = interface.sealed(bmp.read(stream, state), state)
    region = interface.whole(page.frame)
    if bits > 8:
        places = [(it.bit_length() - 1) // 8 for it in (masks if any(masks) else _BGRA_MASKS)]
        channels = [places.index(it) if it in places else 3 for it in range(bits // 8)]
        region = region._replace(channels=channels)
    region = region._replace(rows=region.rows[::-1] if height > 0 else region.rows)
    packing = Packing(min(bits, 8), padding=-width * bits // 8 % 4)
    return Dissection(stream, iter([_located(stream, page, offset, region, packing)]))


def _located(
    stream: IO[bytes], page: Page, offset: int, region: Region, packing: Packing
) -> Located:
    span = Span(offset, 0, region, packing)
    spans = [span._replace(length=span.plain_bytes(page.frame.dtype))]
    if page.pixels is None:
        return interface.from_spans(stream, page.frame, spans)
    return interface.from_page(page, spans)


class _Netpbm(NamedTuple):
    """An image of binary samples. `last` is the header's field after its width and height."""

    start: int
    offset: int
    kind: bytes
    width: int
    height: int
    last: bytes

    @property
    def bits(self) -> int:
        if self.kind in b"4fF":
            return 1 if self.kind == b"4" else 32
        return 16 if int(self.last) > 255 else 8

    @property
    def channels(self) -> int:
        return 3 if self.kind in b"6F" else 1

    @property
    def end(self) -> int:
        return self.offset + self.height * -(-self.width * self.channels * self.bits // 8)

    @property
    def size(self) -> int:
        return self.height * self.width * self.channels * -(-self.bits // 8)

    def layout(self, frame: Frame) -> tuple[Region, Packing]:
        region = interface.whole(frame)
        if self.bits == 32:
            return region._replace(rows=region.rows[::-1]), Packing(32, float(self.last) > 0)
        maxval = int(self.last) if self.bits == 8 and int(self.last) < 255 else 0
        return region, Packing(self.bits, True, xor=int(self.bits == 1), maxval=maxval)


def dissect_pnm(stream: IO[bytes], state: ReadState) -> Dissection:
    images = list(_netpbm_images(stream))
    if not images:  # Its samples are text.
        interface.check_fits_in_memory(8 * state.file_bytes, "a picture in digits")
        stream.seek(0)
        pages = interface.sealed(pnm.read(stream, state), state)
        return Dissection(stream, (interface.from_page(it, []) for it in pages))
    state.expect(len(images), sum(it.size for it in images))
    pages = interface.sealed((_netpbm_page(stream, it) for it in images), state)
    frames = (
        _located(stream, page, image.offset, *image.layout(page.frame))
        for page, image in zip(pages, images, strict=True)
    )
    return Dissection(stream, frames)


def _netpbm_images(stream: IO[bytes]) -> Iterator[_Netpbm]:
    start, size = 0, stream.seek(0, io.SEEK_END)
    stream.seek(0)
    while header := pnm.HEADER.match(stream.read(_MOST_HEADER_BYTES)):
        kind, width, height, last = (*filter(None, header.groups()), b"")[:4]
        if kind in b"123":
            return
        image = _Netpbm(start, start + header.end(), kind, int(width), int(height), last)
        if not image.offset < image.end <= size:
            raise FileError("the file is truncated, or its header is damaged")
        yield image
        start = stream.seek(image.end)


def _netpbm_page(stream: IO[bytes], image: _Netpbm) -> Page:
    if image.size > interface.MOST_PAGE_BYTES:
        header = b"P%b 1 1 %b" % (image.kind, image.last + b"\n" * bool(image.last))
        stand_in = next(pnm.read(io.BytesIO(header + bytes(12)), ReadState()))
        return interface.enlarged(stand_in, image.height, image.width)
    stream.seek(image.start)
    return next(pnm.read(io.BytesIO(stream.read(image.end - image.start)), ReadState()))
