"""Lossless JPEG 2000 of one plane, through Pillow.

A plane is a bare codestream whose headers follow from its shape and depth alone. A decoder builds
them too and compares, so OpenJPEG never parses a size, tiling or marker that a file chose: all
that it gets from the file is packet data.

A ribbon, less than 16 samples across and more than 4096 long, would cost OpenJPEG up to 100 bytes
of memory a sample. It is laid on its long side and cut into lengths of 1024, the last filled up
with its final column, and these are stacked.
"""

import io
import struct
from typing import Any

import numpy as np
from PIL import Image, Jpeg2KImagePlugin, features

from lic_formats import PluginError, UnsupportedFileError
from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array

# The markers of ITU-T T.800, annex A.
_START = b"\xff\x4f"
_IMAGE_SIZE = b"\xff\x51"
_CODING_STYLE = b"\xff\x52"
_QUANTISATION = b"\xff\x5c"
_COMMENT = b"\xff\x64"
_START_OF_TILE = b"\xff\x90"
_START_OF_DATA = b"\xff\x93"
_END = b"\xff\xd9"

_MOST_LEVELS = 5
_BLOCK_BITS = 6
_GUARD_BITS = 2
_TILE_HEADER_BYTES = 14

_RIBBON_ACROSS, _RIBBON_ALONG = 16, 4096
_CUT_LENGTH = 1024


def encode(plane: Array) -> bytes:
    """Return the codestream of a ``uint8`` or ``uint16`` plane."""
    if not _is_ribbon(plane.shape):
        return _encode_as_it_is(plane)
    ribbon = plane.T if plane.shape[0] > plane.shape[1] else plane
    filled = np.pad(ribbon, ((0, 0), (0, -ribbon.shape[1] % _CUT_LENGTH)), "edge")
    lengths = filled.reshape(len(ribbon), -1, _CUT_LENGTH).swapaxes(0, 1)
    return _encode_as_it_is(lengths.reshape(-1, _CUT_LENGTH))


def decode(stream: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    """Return the plane of this shape and dtype that `stream` holds."""
    if not _is_ribbon(shape):
        return _decode_as_it_is(stream, shape, dtype)
    across, along = sorted(shape)
    stacked = _decode_as_it_is(stream, (-(-along // _CUT_LENGTH) * across, _CUT_LENGTH), dtype)
    ribbon = stacked.reshape(-1, across, _CUT_LENGTH).swapaxes(0, 1).reshape(across, -1)[:, :along]
    return np.ascontiguousarray(ribbon.T if shape[0] > shape[1] else ribbon)


def _is_ribbon(shape: tuple[int, ...]) -> bool:
    return min(shape) < _RIBBON_ACROSS and max(shape) > _RIBBON_ALONG


def _encode_as_it_is(plane: Array) -> bytes:
    _require_openjpeg()
    written = io.BytesIO()
    Image.fromarray(plane).save(
        written,
        Jpeg2KImagePlugin.Jpeg2KImageFile.format,
        no_jp2=True,
        irreversible=False,
        num_resolutions=_levels(plane.shape) + 1,
        codeblock_size=(1 << _BLOCK_BITS, 1 << _BLOCK_BITS),
    )
    stream = _without_comments(written.getvalue())
    if not _is_expected(stream, plane.shape, plane.dtype):
        raise PluginError("this Pillow writes JPEG 2000 headers that the format does not allow")
    return stream


def _decode_as_it_is(stream: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    if not _is_expected(stream, shape, np.dtype(dtype)):
        raise PayloadError(
            f"the embedded JPEG 2000 stream is not that of a whole {shape[1]}x{shape[0]} plane "
            f"of {np.dtype(dtype)}"
        )
    _require_openjpeg()
    try:
        return np.array(_read(stream), dtype)
    except (OSError, SyntaxError, ValueError) as error:
        raise PayloadError(f"the embedded JPEG 2000 stream is damaged: {error}") from error


def _read(stream: bytes) -> Image.Image:
    """Run Pillow's decoder ourselves.

    `Image.open` would apply MAX_IMAGE_PIXELS, and `load` hides errors if LOAD_TRUNCATED_IMAGES is
    set. Both belong to the application, and neither is about a plane inside a tile.
    """
    source = io.BytesIO(stream)
    header = Jpeg2KImagePlugin.Jpeg2KImageFile(source)
    name, extents, offset, arguments = header.tile[0]
    image = Image.new(header.mode, header.size)
    decoder: Any = Image._getdecoder(image.mode, name, arguments)
    try:
        source.seek(offset)
        decoder.setimage(image.im, extents)
        decoder.setfd(source)
        _, status = decoder.decode(b"")
    finally:
        decoder.cleanup()
    if status < 0:
        raise OSError("OpenJPEG cannot read its packets")
    return image


def _require_openjpeg() -> None:
    if not features.check_codec("jpg_2000"):
        raise UnsupportedFileError("this format needs a Pillow that was built with OpenJPEG")


def _levels(shape: tuple[int, ...]) -> int:
    """How often the wavelet halves a plane. OpenJPEG stops where a side would vanish."""
    return min(_MOST_LEVELS, min(map(int, shape)).bit_length() - 1)


def _is_expected(stream: bytes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    """Whether `stream` is the expected main header, one tile-part that fills it, and the end."""
    header = _main_header(shape, 8 * dtype.itemsize)
    tile_bytes = len(stream) - len(header) - len(_END)
    if not _TILE_HEADER_BYTES < tile_bytes < 2**32:
        return False
    only_tile = _segment(_START_OF_TILE, struct.pack(">HIBB", 0, tile_bytes, 0, 1))
    return stream.startswith(header + only_tile + _START_OF_DATA) and stream.endswith(_END)


def _main_header(shape: tuple[int, ...], bits: int) -> bytes:
    height, width = shape
    levels = _levels(shape)
    area = struct.pack(">4I", width, height, 0, 0)  # of the image, and again of its one tile
    unsigned_component = struct.pack(">H3B", 1, bits - 1, 1, 1)
    one_layer = struct.pack(">BBHB", 0, 0, 1, 0)
    reversible_wavelet = bytes([levels, _BLOCK_BITS - 2, _BLOCK_BITS - 2, 0, 1])
    band_bits = [bits] + [bits + 1, bits + 1, bits + 2] * levels
    return (
        _START
        + _segment(_IMAGE_SIZE, bytes(2) + area + area + unsigned_component)
        + _segment(_CODING_STYLE, one_layer + reversible_wavelet)
        + _segment(_QUANTISATION, bytes([_GUARD_BITS << 5, *(band << 3 for band in band_bits)]))
    )


def _segment(marker: bytes, content: bytes) -> bytes:
    return marker + (len(content) + 2).to_bytes(2) + content


def _without_comments(stream: bytes) -> bytes:
    """Drop OpenJPEG's note of its version, which would make our bytes depend on it."""
    kept = _START
    position = len(_START)
    while position < len(stream) and not stream.startswith(_START_OF_TILE, position):
        end = position + 2 + int.from_bytes(stream[position + 2 : position + 4])
        if not stream.startswith(_COMMENT, position):
            kept += stream[position:end]
        position = end
    return kept + stream[position:]
