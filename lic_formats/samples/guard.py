"""Calls a plugin's codec, and holds it to its contract."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.errors import PayloadError, PluginError, UnsupportedFileError, UsageError
from lic_formats.registry import Installed, describe
from lic_formats.settings import positive

#: The flag in a block's first byte that the first releases do not know.
EXCEPTIONS = 4


def has_exceptions(payload: bytes) -> bool:
    """Whether a block's payload ends in a list of exceptions, which its file must announce."""
    return bool(payload[0] & EXCEPTIONS)


class Native(NamedTuple):
    """What a codec took when a file was written. The file says, as a later one may take more."""

    channels: tuple[int, ...]
    bits: tuple[int, ...]
    #: Whether it got several slices at once.
    deep: bool = False


class GuardedCodec(NamedTuple):
    """One version of a codec, with its options.

    Planes are (height, width, channels) or, if `native.deep`, (depth, height, width, channels).
    """

    installed: Installed
    version: int
    native: Native
    settings: Mapping[str, object]

    @classmethod
    def for_writing(
        cls, installed: Installed, settings: Mapping[str, object], deep: bool = False
    ) -> "GuardedCodec":
        """The earliest version that these settings allow, or the newest if tiles are `deep`."""
        codec = installed.codec
        channels, bits = tuple(sorted(set(codec.channels))), tuple(sorted(set(codec.bits)))
        version = codec.version if deep else _least_version(installed, settings)
        return cls(installed, version, Native(channels, bits, deep and codec.deep), settings)

    @classmethod
    def for_reading(cls, installed: Installed, version: int, native: Native) -> "GuardedCodec":
        codec = installed.codec
        if version != codec.version and version not in codec.old_decoders:
            advice = "; a newer release wrote it, so upgrade" if version > codec.version else ""
            raise UnsupportedFileError(
                f"the file has version {version} of its format, which {installed} does not read"
                + advice
            )
        if not (
            set(native.channels) <= set(codec.channels) and set(native.bits) <= set(codec.bits)
        ):
            raise UnsupportedFileError(f"the file needs channels or depths that {installed} lacks")
        if native.deep and not codec.deep:
            raise UnsupportedFileError(f"the file has deep tiles, which {installed} does not read")
        return cls(installed, version, native, {})

    def __str__(self) -> str:
        return str(self.installed)

    def tile_size(self) -> int:
        size = self.installed.codec.tile_size
        try:
            return positive("tile_size", size(**self.settings) if callable(size) else size)
        except Exception as error:
            raise _fault(self.installed, "choose a tile size", error) from error

    def encode(self, planes: NDArray[Any]) -> bytes:
        codec = self.installed.codec
        tile = np.array(planes, order="C", copy=codec.overwrites or None)
        tile = tile.reshape(_codec_shape(planes.shape))
        tile.setflags(write=codec.overwrites)
        try:
            payload = codec.encode(tile, **self.settings)
        except (MemoryError, OverflowError, UsageError):
            raise
        except Exception as error:
            raise _fault(self.installed, "encode", error) from error
        if not isinstance(payload, bytes | bytearray | memoryview):
            raise PluginError(f"{self} encoded to {type(payload).__name__}, not to bytes")
        return bytes(payload)

    def decode(self, payload: bytes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
        codec = self.installed.codec
        decoder = (
            codec.decode if self.version == codec.version else codec.old_decoders[self.version]
        )
        wanted = _codec_shape(shape)
        try:
            tile = decoder(payload, wanted, dtype)
        except (MemoryError, PayloadError):
            raise
        except Exception as error:
            raise _fault(self.installed, "decode", error) from error
        if not isinstance(tile, np.ndarray):
            raise PluginError(f"{self} decoded to {type(tile).__name__}, not to an array")
        if (tile.shape, tile.dtype) != (wanted, dtype):
            raise PluginError(
                f"{self} decoded to the wrong shape or dtype: {tile.shape} {tile.dtype} in place "
                f"of {wanted} {dtype}"
            )
        return tile.reshape(shape)


def _codec_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A lone slice has no axis of depth, and then a lone channel has no axis either."""
    if len(shape) == 4 and shape[0] > 1:
        return shape
    return shape[-3:-1] if shape[-1] == 1 else shape[-3:]


def _least_version(installed: Installed, settings: Mapping[str, object]) -> int:
    codec = installed.codec
    if codec.least_version is None:
        return codec.version
    try:
        version = codec.least_version(**installed.format.settings(settings))
    except Exception as error:
        raise _fault(installed, "choose a version", error) from error
    if version != codec.version and version not in codec.old_decoders:
        raise PluginError(f"{installed} would write version {version!r}, but has no decoder for it")
    return version


def _fault(installed: Installed, action: str, error: Exception) -> PluginError:
    return PluginError(f"{installed} failed to {action}: {describe(error)}")
