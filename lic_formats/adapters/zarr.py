"""The Zarr 3 array-to-bytes codec named ``lic``. Zarr finds it through an entry point."""

import asyncio
from dataclasses import dataclass
from typing import Any, Self

from lic_formats.adapters.chunks import checked_configuration, decode_chunk, encode_chunk, viewed_as
from lic_formats.errors import UsageError
from lic_formats.images.arrays import check_dtype

try:
    from zarr.abc.codec import ArrayBytesCodec
except ImportError as error:
    raise ImportError("the Zarr codec needs zarr 3.1 or later: pip install 'zarr>=3.1'") from error

__all__ = ["LicCodec"]


@dataclass(frozen=True)
class LicCodec(ArrayBytesCodec):
    """Takes `format` and that format's options, all optional."""

    is_fixed_size = False

    _configuration: tuple[tuple[str, Any], ...]

    def __init__(self, **configuration: Any) -> None:
        checked = tuple(sorted(checked_configuration(configuration).items()))
        object.__setattr__(self, "_configuration", checked)

    def __repr__(self) -> str:
        return f"LicCodec({', '.join(f'{key}={value!r}' for key, value in self._configuration)})"

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(**(data.get("configuration") or {}))

    def to_dict(self) -> dict[str, Any]:
        return {"name": "lic", "configuration": dict(self._configuration)}

    def evolve_from_array_spec(self, array_spec: Any) -> Self:
        check_dtype(array_spec.dtype.to_native_dtype())
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("the size depends on the content")

    async def _encode_single(self, chunk_data: Any, chunk_spec: Any) -> Any:
        given, dtype = chunk_data.as_numpy_array(), chunk_spec.dtype.to_native_dtype()
        chunk = viewed_as(given, chunk_spec.shape, dtype)
        if chunk is None:
            raise UsageError(
                f"a filter gives {given.shape} {given.dtype.name} and declares {chunk_spec.shape} "
                f"{dtype.name}, so the chunk could not be read back"
            )
        data = await asyncio.to_thread(encode_chunk, chunk, dict(self._configuration))
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk_data: Any, chunk_spec: Any) -> Any:
        dtype = chunk_spec.dtype.to_native_dtype()
        data = chunk_data.to_bytes()
        chunk = await asyncio.to_thread(decode_chunk, data, chunk_spec.shape, dtype)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)
