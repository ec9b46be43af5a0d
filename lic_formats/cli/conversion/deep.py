"""Reads the files that Pillow opens, and looks in their headers for what Pillow would drop.

Pillow has no mode for colour of more than 8 bits, and narrows it without a word. It also gives one
image of an icon's many. Such files are read in another way, or the loss is put on record.
"""

import io
import re
import struct
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from lic_formats.cli.conversion.pages import Page
from lic_formats.cli.conversion.remarks import Remarks
from lic_formats.errors import FileError
from lic_formats.extras import require
from lic_formats.settings import check_decoded_size

#: The PNG chunks whose content reaches us.
_READ_CHUNKS = frozenset(
    b"IHDR PLTE IDAT IEND tRNS gAMA cHRM sRGB iCCP pHYs eXIf tEXt zTXt iTXt acTL fcTL fdAT".split()
)
_PNM_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_PNM_HEADER = re.compile(rb"\s*P([2356])" + (_PNM_GAP + rb"(\d+)") * 3 + rb"\s")


def read(image: Image.Image, stream: IO[bytes], remarks: Remarks) -> Iterator[Page]:
    """The pages of an image that Pillow has opened on `stream`."""
    _check_size(image)
    reader = _READERS.get(str(image.format))
    if reader is None:
        return pillow_pages(image)
    position = stream.tell()
    stream.seek(0)
    data = stream.read()
    stream.seek(position)
    return reader(image, data, remarks)


def pillow_pages(image: Image.Image) -> Iterator[Page]:
    for number in range(getattr(image, "n_frames", 1)):
        if number:
            image.seek(number)
        _check_size(image)
        yield Page.from_image(image)


def png_chunks(data: bytes) -> Iterator[tuple[bytes, int, int]]:
    """The kind of each chunk, and where it starts and ends."""
    start, kind = 8, b""
    while start + 12 <= len(data) and kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", data, start)
        yield kind, start, start + length + 12
        start += length + 12


def _check_size(image: Image.Image) -> None:
    check_decoded_size(image.width * image.height * len(image.getbands()), None)


def _deep_page(array: NDArray[Any], image: Image.Image, **more: object) -> Page:
    """Samples from another reader, with the metadata that Pillow finds."""
    return Page.from_array(array, array.ndim == 3, metadata={**image.info, **more})


def _png(image: Image.Image, data: bytes, remarks: Remarks) -> Iterator[Page]:
    if unread := sorted({kind for kind, _, _ in png_chunks(data)} - _READ_CHUNKS):
        remarks.note(f"PNG chunks not kept: {b', '.join(unread).decode('latin-1')}")
    depth, colour_type = data[24:26]
    channels = {2: 3, 4: 2, 6: 4}.get(colour_type)
    if depth < 16 or channels is None:
        yield from pillow_pages(image)
        return
    codecs = require("imagecodecs", "bench", "16-bit PNG with colour or alpha")
    image.load()  # Metadata may follow the pixels.
    if getattr(image, "n_frames", 1) > 1:
        remarks.lose("only the first frame of a 16-bit animation is read")
    # libpng adds alpha for a transparent colour, which the metadata holds already.
    yield _deep_page(codecs.png_decode(data)[..., :channels], image)


def _pnm(image: Image.Image, data: bytes, remarks: Remarks) -> Iterator[Page]:
    """Pillow stretches samples to its own range, and stops after the first image of a file."""
    header = _PNM_HEADER.match(data)
    if header is None:  # Bilevel or float.
        row = {b"P4": -(-image.width // 8), b"Pf": 4 * image.width}.get(data[:2])
        if row and len(data[image.tile[0][2] + row * image.height :].strip()):  # type: ignore[attr-defined]
            remarks.lose("only the first image of the file is read")
        yield from pillow_pages(image)
    while header:
        kind, width, height, maxval = map(int, header.groups())
        shape = (height, width, 3) if kind in (3, 6) else (height, width)
        count, dtype = int(np.prod(shape)), np.dtype(">u2" if maxval > 255 else "u1")
        if kind in (2, 3):
            *tokens, rest = re.sub(rb"#.*", b"", data[header.end() :] + b" .").split(None, count)
            samples, data, end = np.array([*map(int, tokens)], dtype), rest[:-1], 0
        else:
            end = header.end() + count * dtype.itemsize
            samples = np.frombuffer(memoryview(data)[header.end() : end], dtype)
        if samples.size != count:
            raise FileError("the file is truncated")
        if maxval > 255:
            scale = {} if maxval == 65535 else {"maxval": maxval}
            yield _deep_page(samples.astype(np.uint16).reshape(shape), image, **scale)
        else:
            binary = b"P%d %d %d %d\n" % (len(shape) + 3, width, height, maxval)
            yield Page.from_image(Image.open(io.BytesIO(binary + samples.tobytes())))
        header = _PNM_HEADER.match(data, end)
        if header is None and data[end:].strip():
            remarks.lose("what follows the image in the file is not read")


def _jpeg2000(image: Image.Image, data: bytes, remarks: Remarks) -> Iterator[Page]:
    components = data.index(b"\xff\x4f\xff\x51") + 40
    count = int.from_bytes(data[components : components + 2])
    # For each component: its bits less one, and 128 more if it is signed.
    depths = set(data[components + 2 : components + 2 + 3 * count : 3])
    if max(depths) < 8 or (count == 1 and depths == {15}):
        yield from pillow_pages(image)
    else:
        codecs = require("imagecodecs", "bench", "deep or signed JPEG 2000")
        yield _deep_page(codecs.jpeg2k_decode(data), image, **_bits(max(depths) % 128 + 1))


def _avif(image: Image.Image, data: bytes, remarks: Remarks) -> Iterator[Page]:
    flags = [data[it.end() + 1] for it in re.finditer(rb"av1C\x81", data)]
    if not any(it & 0x40 for it in flags):
        yield from pillow_pages(image)
        return
    codecs = require("imagecodecs", "bench", "AVIF of more than 8 bits")
    bits = _bits(12 if any(it & 0x20 for it in flags) else 10)
    for number in range(getattr(image, "n_frames", 1)):
        yield _deep_page(codecs.avif_decode(data, index=number), image, **bits)


def _bits(count: int) -> dict[str, int]:
    """Metadata for samples that do not fill their type."""
    return {"bits": count} if count % 8 else {}


def _sgi(image: Image.Image, data: bytes, remarks: Remarks) -> Iterator[Page]:
    compressed, sample_bytes = data[2:4]
    if sample_bytes == 2 and not compressed:
        shape = (len(image.getbands()), image.height, image.width)
        planes = np.frombuffer(data, ">u2", int(np.prod(shape)), 512).reshape(shape)[:, ::-1]
        samples = np.moveaxis(planes, 0, -1) if len(planes) > 1 else planes[0]
        yield _deep_page(samples.astype(np.uint16), image)
        return
    if sample_bytes == 2:
        remarks.lose("compressed 16-bit SGI is read as 8-bit")
    yield from pillow_pages(image)


def _first_image(loss: str, applies: Callable[[Any, bytes], object]) -> "_Reader":
    def reader(image: Image.Image, data: bytes, remarks: Remarks) -> Iterator[Page]:
        if applies(image, data):
            remarks.lose(loss)
        yield Page.from_image(image)

    return reader


def _dds_holds_more(image: Any, data: bytes) -> bool:
    mipmaps, masks = struct.unpack_from("<I", data, 28)[0], struct.unpack_from("<4I", data, 92)
    is_cube_or_volume = any(data[112:116])
    is_array = data[84:88] == b"DX10" and struct.unpack_from("<I", data, 140)[0] > 1
    is_deep = "BC6" in str(getattr(image, "pixel_format", "")) or any(
        it.bit_count() > 8 for it in masks
    )
    return mipmaps > 1 or is_cube_or_volume or is_array or is_deep


def _fits_holds_more(image: Any, data: bytes) -> bool:
    is_plane = re.search(rb"NAXIS   = +2 ", data[:2880])
    return image.mode != "L" or not is_plane or b"XTENSION= '" in data


_Reader = Callable[[Image.Image, bytes, Remarks], Iterator[Page]]
_LARGEST_ONLY = "only the largest of its images is read"
_READERS: dict[str, _Reader] = {
    "PNG": _png,
    "PPM": _pnm,
    "JPEG2000": _jpeg2000,
    "AVIF": _avif,
    "SGI": _sgi,
    "ICO": _first_image(_LARGEST_ONLY, lambda _, data: data[4:6] != b"\1\0"),
    "CUR": _first_image(_LARGEST_ONLY, lambda _, data: data[4:6] != b"\1\0"),
    "ICNS": _first_image(_LARGEST_ONLY, lambda image, _: len(image.info["sizes"]) > 1),
    "PCD": _first_image("only one of its resolutions is read", lambda *_: True),
    "PSD": _first_image(
        "only the flattened picture is read, without layers and extra channels",
        lambda image, data: image.layers or int.from_bytes(data[12:14]) > len(image.getbands()),
    ),
    "DDS": _first_image("only the first surface is read, at 8 bits", _dds_holds_more),
    "FITS": _first_image(
        "only the first plane is read, without its sign, scale or double precision",
        _fits_holds_more,
    ),
}
