"""One tile to its payload and back, with its checksums. Tiles are (depth, height, width, channels).

A flat tile of 8- or 16-bit samples is coded alike in every container version. So it can be coded
before the writer knows which version the file will need.
"""

import functools
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.layout.contents import TileEntry, needs_version_2
from lic_formats.container.layout.saved_options import read_options
from lic_formats.errors import DamagedFileError, FallbackWarning, FileError, LicError, PluginError
from lic_formats.registry import Installed, describe
from lic_formats.samples.guard import GuardedCodec
from lic_formats.samples.tile import decode_tile, encode_tile
from lic_formats.thread_state import in_default_state
from lic_formats.threads import gets_signals, interruptibly
from lic_formats.toolkit._checksums import crc32

#: The slowest codec takes a fraction of a second for a tile that is smaller.
_LONG_BYTES = 1 << 16
#: Whatever the program has told `np.seterr`.
_with_numpys_defaults = np.errstate(all="warn", under="ignore")


def takes_long(size: int, installed: Installed, settings: Mapping[str, object]) -> bool:
    """Whether coding a tile of so many bytes may keep Ctrl-C waiting."""
    if size < _LONG_BYTES:
        return False
    quick = installed.codec.quick
    return not (quick(**settings) if callable(quick) else quick)


def raw_payload(tile: NDArray[Any], crc: int | None = None) -> tuple[TileEntry, bytes]:
    crc = crc32(tile) if crc is None else crc
    return TileEntry(tile.nbytes, True, crc, crc), tile.tobytes()


@in_default_state
@_with_numpys_defaults
def encode_payload(
    tile: NDArray[Any], codec: GuardedCodec, verify: bool
) -> tuple[TileEntry, bytes]:
    """If the encoder fails, the tile is stored raw, with a warning."""
    pixel_crc, as_block = crc32(tile), needs_version_2(len(tile), tile.dtype)
    try:
        if as_block:
            from lic_formats.samples.block import encode_block

            payload = encode_block(tile, codec)
        else:
            payload = encode_tile(tile[0], codec)
    except OverflowError:
        payload = None
    except Exception as error:
        if _is_refusal(error):
            raise
        fault = error if isinstance(error, PluginError) else f"{codec} failed: {describe(error)}"
        warnings.warn(f"a tile is stored uncompressed, since {fault}", FallbackWarning, 1)
        payload = None
    if payload is None or len(payload) >= tile.nbytes:
        return raw_payload(tile, pixel_crc)
    if verify:
        try:
            again = _decode_samples(payload, tile.shape, tile.dtype, codec, as_block)
        except FileError as error:
            raise PluginError(f"{codec} cannot decode what it encoded: {error}") from error
        if not are_equal(again, tile):
            raise PluginError(f"{codec} decodes what it encoded to wrong pixels")
    return TileEntry(len(payload), False, crc32(payload), pixel_crc), payload


def _is_refusal(error: Exception) -> bool:
    """Whether the call or the installation is at fault, and not the encoder with these samples."""
    cause = error.__cause__ if isinstance(error, PluginError) else error
    return isinstance(cause, LicError | ImportError | MemoryError)


def decode_payload(
    payload: bytes,
    entry: TileEntry,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    codec: GuardedCodec,
    container_version: int,
    saved_options: bytes = b"",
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
    size, installed = math.prod(shape) * dtype.itemsize, codec.installed
    if (
        size >= _LONG_BYTES
        and gets_signals()
        and takes_long(size, installed, _settings(installed, saved_options))
    ):
        tile = interruptibly(lambda: _decode_samples(payload, shape, dtype, codec, as_block))
    else:
        tile = _decode_samples(payload, shape, dtype, codec, as_block)
    if crc32(tile) != entry.pixel_crc:
        raise PluginError(f"{codec} decoded it to wrong pixels, which fail their checksum")
    return tile


def are_equal(one: NDArray[Any], other: NDArray[Any]) -> bool:
    """Whether two arrays in C order have the same bytes. As floats, 0.0 would equal -0.0."""
    return np.array_equal(one.reshape(-1).view(np.uint8), other.reshape(-1).view(np.uint8))


@functools.lru_cache
def _settings(installed: Installed, saved_options: bytes) -> Mapping[str, object]:
    return installed.format.settings(read_options(installed.format, saved_options))


@in_default_state
@_with_numpys_defaults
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
