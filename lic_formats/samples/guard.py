"""Calls a plugin's codec, and holds it to its contract."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.errors import PayloadError, PluginError, UnsupportedFileError, UsageError
from lic_formats.registry import Installed, describe
from lic_formats.settings import positive


class Native(NamedTuple):
    """What a codec took when a file was written. The file says, as a later one may take more."""

    channels: tuple[int, ...]
    bits: tuple[int, ...]


@dataclass(frozen=True)
class GuardedCodec:
    """One version of a codec, with its options. Planes are always (height, width, channels)."""

    installed: Installed
    version: int
    native: Native
    settings: Mapping[str, object]

    @classmethod
    def for_writing(cls, installed: Installed, settings: Mapping[str, object]) -> "GuardedCodec":
        codec = installed.codec
        native = Native(tuple(sorted(set(codec.channels))), tuple(sorted(set(codec.bits))))
        return cls(installed, codec.version, native, settings)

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
        return cls(installed, version, native, {})

    def __str__(self) -> str:
        return str(self.installed)

    def tile_size(self) -> int:
        size = self.installed.codec.tile_size
        with self._blamed("choose a tile size"):
            return positive("tile_size", size(**self.settings) if callable(size) else size)

    def encode(self, planes: NDArray[Any]) -> bytes:
        own_copy = np.array(planes[..., 0] if planes.shape[2] == 1 else planes, order="C")
        with self._blamed("encode", OverflowError, UsageError):
            payload = self.installed.codec.encode(own_copy, **self.settings)
        if not isinstance(payload, bytes | bytearray | memoryview):
            raise PluginError(f"{self} encoded to {type(payload).__name__}, not to bytes")
        return bytes(payload)

    def decode(self, payload: bytes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
        codec = self.installed.codec
        decoder = (
            codec.decode if self.version == codec.version else codec.old_decoders[self.version]
        )
        wanted = shape[:2] if shape[2] == 1 else shape
        with self._blamed("decode", PayloadError):
            tile = decoder(payload, wanted, dtype)
        if not isinstance(tile, np.ndarray):
            raise PluginError(f"{self} decoded to {type(tile).__name__}, not to an array")
        if (tile.shape, tile.dtype) != (wanted, dtype):
            raise PluginError(
                f"{self} decoded to the wrong shape or dtype: {tile.shape} {tile.dtype} in place "
                f"of {wanted} {dtype}"
            )
        return tile.reshape(shape)

    @contextlib.contextmanager
    def _blamed(self, action: str, *allowed: type[Exception]) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, (MemoryError, *allowed)):
                raise
            raise PluginError(f"{self} failed to {action}: {describe(error)}") from error
