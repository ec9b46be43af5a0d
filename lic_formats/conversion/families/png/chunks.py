"""A PNG's chunks, the samples in them, and the chunks that say what metadata says."""

import contextlib
import io
import re
import struct
import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import PngImagePlugin

from lic_formats.conversion.depths import packed, unstretched
from lic_formats.conversion.diagnostics import Diagnostics
from lic_formats.conversion.exif import EXIF_PREFIX
from lic_formats.conversion.pages import INCIDENTAL_METADATA, PROVENANCE, Page
from lic_formats.errors import FileError

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB, INDEXED, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
CHANNELS = {GREY: 1, RGB: 3, INDEXED: 1, GREY_ALPHA: 2, RGBA: 4}
#: Stands for the image data in a list of chunks.
IMAGE = (b"IDAT", b"")

Chunk = tuple[bytes, bytes]

_LIBPNG_LONGEST_SIDE = 1_000_000
#: The first row and column of each pass, and its steps.
_ADAM7 = (
    *((0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4)),
    *((2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1)),
)
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_NO_TEXTS = frozenset(
    {PROVENANCE, "bbox", "default_image", "icc_profile", "interlace", "transparency"}
)
#: What stands before the zlib stream of a chunk. It starts with a name.
_PACKED_HEADS = {
    b"iCCP": re.compile(rb"([^\0]*)\0\0"),
    b"zTXt": re.compile(rb"([^\0]*)\0\0"),
    b"iTXt": re.compile(rb"([^\0]*)\0\x01\0[^\0]*\0[^\0]*\0"),
}
_ZLIB_LEVELS = 6, 9, 1, 0, 2, 3, 4, 5, 7, 8
_FIXED_POINT = 100_000
_METRES_PER_INCH = 0.0254


class Header(NamedTuple):
    width: int
    height: int
    depth: int
    colour_type: int
    compression: int = 0
    filter: int = 0
    interlace: int = 0

    @property
    def chunk(self) -> Chunk:
        return b"IHDR", struct.pack(">2I5B", *self)


def split(data: bytes, diagnostics: Diagnostics) -> tuple[Header, list[Chunk]]:
    """The header, and the chunks between it and the end."""
    chunks, start, kind = [], len(SIGNATURE), b""
    while start + 12 <= len(data) and kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", data, start)
        body, start = data[start + 8 : start + 8 + length], start + length + 12
        if start > len(data):
            raise FileError("the file is truncated")
        if zlib.crc32(body, zlib.crc32(kind)).to_bytes(4) != data[start - 4 : start]:
            diagnostics.lose(f"its chunk {kind.decode('latin-1')} fails its checksum")
        chunks.append((kind, body))
    if kind == b"IEND":
        diagnostics.lose_trailer(data[start:])
    if not chunks or chunks[0][0] != b"IHDR":
        raise FileError("its header is damaged, or it is not a standard PNG")
    header = Header(*struct.unpack(">2I5B", chunks[0][1]))
    return header, [it for it in chunks[1:] if it[0] != b"IEND"]


def joined(chunks: Iterable[Chunk]) -> bytes:
    return b"".join(
        len(body).to_bytes(4) + kind + body + zlib.crc32(body, zlib.crc32(kind)).to_bytes(4)
        for kind, body in chunks
    )


def by_kind(chunks: Iterable[Chunk]) -> dict[bytes, list[bytes]]:
    bodies: dict[bytes, list[bytes]] = {}
    for kind, body in chunks:
        bodies.setdefault(kind, []).append(body)
    return bodies


def decoded(header: Header, data: bytes) -> NDArray[Any]:
    """Image data as (height, width, channels), each sample with the value that the file has."""
    import imagecodecs

    if header.interlace == 1:
        return _deinterlaced(header, data)
    bare = header._replace(colour_type=GREY) if header.colour_type == INDEXED else header
    file = SIGNATURE + joined([bare.chunk, (b"IDAT", data), (b"IEND", b"")])
    is_narrowed_by_pillow = header.depth > 8 and header.colour_type != GREY
    if max(header[:2]) > _LIBPNG_LONGEST_SIDE and not is_narrowed_by_pillow:
        samples = Page.from_image(PngImagePlugin.PngImageFile(io.BytesIO(file))).expanded().pixels
    else:
        samples = imagecodecs.png_decode(file).reshape(header.height, header.width, -1)
    return unstretched(samples, 2**header.depth - 1) if header.depth < 8 else np.asarray(samples)


def _deinterlaced(header: Header, data: bytes) -> NDArray[Any]:
    """Each pass is an image of its own. libpng would log a warning for every interlaced file."""
    channels, inflater = CHANNELS[header.colour_type], zlib.decompressobj()
    samples = np.empty((header.height, header.width, channels), "u2" if header.depth > 8 else "u1")
    for top, left, down, across in _ADAM7:
        part = samples[top::down, left::across]
        if part.size:
            height, width = part.shape[:2]
            rows = inflater.decompress(data, height * (1 + -(-part[0].size * header.depth // 8)))
            plain = header._replace(width=width, height=height, interlace=0)
            part[:], data = decoded(plain, zlib.compress(rows, 0)), inflater.unconsumed_tail
    return samples


def encoded(samples: NDArray[Any], depth: int) -> bytes:
    """The image data. Rows of packed samples are filtered as bytes are."""
    import imagecodecs

    if max(samples.shape) > _LIBPNG_LONGEST_SIDE:
        unfiltered = packed(samples.reshape(len(samples), -1), depth)
        return zlib.compress(np.pad(unfiltered, [(0, 0), (1, 0)]).tobytes())
    rows = packed(samples[..., 0], depth) if depth < 8 else samples
    file = imagecodecs.png_encode(rows.astype(rows.dtype.newbyteorder("="), order="C"))
    return b"".join(body for kind, body in split(bytes(file), Diagnostics())[1] if kind == b"IDAT")


def _pillow_info(header: Header, chunks: list[Chunk]) -> dict[Any, Any] | None:
    """Pillow reads the chunks around a pixel that stands in. None if it refuses one of them."""
    pixel = zlib.compress(bytes(1 + -(-CHANNELS[header.colour_type] * header.depth // 8)))
    parts = [(b"IDAT", pixel) if it == IMAGE else it for it in chunks]
    small = header._replace(width=1, height=1, interlace=0)
    file = SIGNATURE + joined([small.chunk, *parts, (b"IEND", b"")])
    try:
        with PngImagePlugin.PngImageFile(io.BytesIO(file)) as image:
            return Page.from_image(image).frame.metadata
    except (OSError, SyntaxError, ValueError, struct.error):
        return None


def keyword(chunk: Chunk) -> str | None:
    """The name of a text chunk."""
    kind, body = chunk
    return body[:80].partition(b"\0")[0].decode("latin-1") if kind in _TEXT_CHUNKS else None


def is_misnamed(chunk: Chunk) -> bool:
    """Whether it is text under a name that would change how the picture is read."""
    return keyword(chunk) in _NO_TEXTS


def metadata_in(header: Header, chunks: list[Chunk]) -> dict[Any, Any]:
    """What Pillow puts in `info`. A chunk that is too long or odd for it is only carried."""
    chunks = [it for it in chunks if not is_misnamed(it)]
    if (metadata := _pillow_info(header, chunks)) is None:
        taken = [
            it for it in chunks if it == IMAGE or _pillow_info(header, [it, IMAGE]) is not None
        ]
        metadata = _pillow_info(header, taken) or {}
    bodies = dict(chunks)
    if header.colour_type == GREY and header.depth < 8 and b"tRNS" in bodies:
        top = 2**header.depth - 1
        metadata["transparency"] = (int.from_bytes(bodies[b"tRNS"][:2]) & top) * 255 // top
    if bodies.get(b"cICP", b"\1\15")[:2] != b"\1\15":  # other than sRGB
        metadata["cicp"] = tuple(bodies[b"cICP"][:2])
    return metadata


def outline(chunk: Chunk, metadata: dict[Any, Any]) -> tuple[bytes, Any]:
    """A chunk whose packed content the metadata holds, as what precedes that, its key and a level.

    The level is the one at which zlib gives the same bytes, if there is one. Other chunks stay.
    """
    kind, body = chunk
    if not (head := _PACKED_HEADS[kind].match(body) if kind in _PACKED_HEADS else None):
        return chunk
    key = "icc_profile" if kind == b"iCCP" else head[1].decode("latin-1")
    content, stream = _content(kind, metadata.get(key)), body[head.end() :]
    inflater = zlib.decompressobj()
    with contextlib.suppress(zlib.error):
        if content and inflater.decompress(stream, len(content) + 1) == content:
            levels = (it for it in _ZLIB_LEVELS if zlib.compress(content, it) == stream)
            level = next(levels, _ZLIB_LEVELS[0])
            return chunk if inflater.unused_data else (kind, (head[0], key, level))
    return chunk


def filled_in(kind: bytes, outlined: tuple[bytes, str, int], metadata: dict[Any, Any]) -> bytes:
    """Undo `outline`."""
    head, key, level = outlined
    return head + zlib.compress(_content(kind, metadata[key]), level)


def _content(kind: bytes, value: Any) -> bytes:
    if isinstance(value, str):
        return value.encode("utf-8" if kind == b"iTXt" else "latin-1", "replace")
    return value if isinstance(value, bytes) else b""


def chunks_for(page: Page, depth: int) -> list[Chunk]:
    """The chunks for a page's palette and metadata, in a valid order, and `IMAGE` last."""
    metadata, chunks = page.frame.metadata, []
    if isinstance(profile := metadata.get("icc_profile"), bytes):
        chunks.append((b"iCCP", b"ICC Profile\0\0" + zlib.compress(profile)))
    for key, kind in ("gamma", b"gAMA"), ("chromaticity", b"cHRM"):
        if isinstance(metadata.get(key), float | tuple):
            numbers = np.rint(np.ravel(metadata[key]) * _FIXED_POINT)
            chunks.append((kind, numbers.astype(">u4").tobytes()))
    if isinstance(metadata.get("srgb"), int):
        chunks.append((b"sRGB", bytes([metadata["srgb"]])))
    if isinstance(metadata.get("cicp"), tuple):
        chunks.append((b"cICP", bytes([*metadata["cicp"], 0, 1])))
    chunks += _text_chunks(metadata) + _colour_chunks(page, depth)
    for key, unit in ("dpi", 1), ("aspect", 0):
        if isinstance(pair := metadata.get(key), tuple) and all(0 < it < 1e8 for it in pair):
            dots = [round(it / _METRES_PER_INCH if unit else it) for it in pair]
            chunks.append((b"pHYs", struct.pack(">2IB", *dots, unit)))
            break
    if isinstance(exif := metadata.get("exif") or page.frame.tags, bytes) and exif:
        chunks.append((b"eXIf", exif.removeprefix(EXIF_PREFIX)))
    return [*chunks, IMAGE]


def _colour_chunks(page: Page, depth: int) -> list[Chunk]:
    key = page.frame.metadata.get("transparency")
    if palette := page.frame.palette:
        table = page.colour_table()[: len(palette.colours) // len(palette.mode)]
        alpha = table[:, 3:].tobytes().rstrip(b"\xff")
        return [(b"PLTE", table[:, :3].tobytes()), *[(b"tRNS", alpha)] * bool(alpha)]
    if isinstance(key, int | tuple) and np.size(key) == page.pixels.shape[-1] in (1, 3):
        stored = np.array(key) * (2**depth - 1) // 255 if depth < 8 else np.array(key)
        return [(b"tRNS", stored.astype(">u2").tobytes())]
    return []


def _text_chunks(metadata: dict[Any, Any]) -> list[Chunk]:
    info = PngImagePlugin.PngInfo()
    for key, value in metadata.items():
        if key == "xmp" and isinstance(value, bytes):
            info.add_itxt("XML:com.adobe.xmp", value)
        elif key == "comment" and isinstance(value, bytes):
            info.add_text(key, value.decode(errors="replace"))
        elif isinstance(value, str) and _is_keyword(key) and key not in INCIDENTAL_METADATA:
            info.add_text(key, value.encode(errors="replace").decode())
    return [(kind, body) for kind, body, *_ in info.chunks]


def _is_keyword(key: object) -> bool:
    return isinstance(key, str) and 0 < len(key) < 80 and all(" " <= it <= "\xff" for it in key)
