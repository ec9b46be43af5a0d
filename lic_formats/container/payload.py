"""One tile to its payload and back, with its checksums. Tiles are (depth, height, width, channels).

A flat tile of 8- or 16-bit samples is coded alike in every container version. So it can be coded
before the writer knows which version the file will need.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.layout.contents import TileEntry
from lic_formats.errors import DamagedFileError, FileError, PluginError
from lic_formats.samples.guard import GuardedCodec
from lic_formats.samples.tile import decode_tile, encode_tile
from lic_formats.thread_state import in_default_state
from lic_formats.toolkit._checksums import crc32

#: Whatever the program has told `np.seterr`.
_with_numpys_defaults = np.errstate(all="warn", under="ignore")


def needs_version_2(depth: int, dtype: np.dtype[Any]) -> bool:
    return depth > 1 or dtype.itemsize > 2


@in_default_state
@_with_numpys_defaults
def encode_payload(
    tile: NDArray[Any], codec: GuardedCodec, verify: bool
) -> tuple[TileEntry, bytes]:
    pixel_crc, as_block = crc32(tile), needs_version_2(len(tile), tile.dtype)
    try:
        if as_block:
            from lic_formats.samples.block import encode_block

            payload = encode_block(tile, codec)
        else:
            payload = encode_tile(tile[0], codec)
    except OverflowError:
        payload = None
    if payload is None or len(payload) >= tile.nbytes:
        return TileEntry(tile.nbytes, True, pixel_crc, pixel_crc), tile.tobytes()
    if verify:
        try:
            again = _decode_samples(payload, tile.shape, tile.dtype, codec, as_block)
        except FileError as error:
            raise PluginError(f"{codec} cannot decode what it encoded: {error}") from error
        if not are_equal(again, tile):
            raise PluginError(f"{codec} decodes what it encoded to wrong pixels")
    return TileEntry(len(payload), False, crc32(payload), pixel_crc), payload


@in_default_state
@_with_numpys_defaults
def decode_payload(
    payload: bytes,
    entry: TileEntry,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    codec: GuardedCodec,
    container_version: int,
) -> NDArray[Any]:
    if len(payload) < entry.length:
        raise DamagedFileError("the file is truncated before the tile's end")
    if crc32(payload) != entry.payload_crc:
        raise DamagedFileError("it is damaged, and fails its checksum")
    if entry.is_raw:
        size = math.prod(shape) * dtype.itemsize
        if len(payload) != size or entry.pixel_crc != entry.payload_crc:
            raise DamagedFileError("it is damaged, and is not the raw tile that the index claims")
        return np.frombuffer(payload, dtype).reshape(shape)
    as_block = container_version > 1 and needs_version_2(shape[0], dtype)
    tile = _decode_samples(payload, shape, dtype, codec, as_block)
    if crc32(tile) != entry.pixel_crc:
        raise PluginError(f"{codec} decoded it to wrong pixels, which fail their checksum")
    return tile


def are_equal(one: NDArray[Any], other: NDArray[Any]) -> bool:
    """Whether two arrays in C order have the same bytes. As floats, 0.0 would equal -0.0."""
    return np.array_equal(one.reshape(-1).view(np.uint8), other.reshape(-1).view(np.uint8))


def _decode_samples(
    payload: bytes,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    codec: GuardedCodec,
    as_block: bool,
) -> NDArray[Any]:
    if not as_block:
        return decode_tile(payload, shape[1:], dtype, codec)[np.newaxis]
    from lic_formats.samples.block import decode_block

    return np.ascontiguousarray(decode_block(payload, shape, dtype, codec))
