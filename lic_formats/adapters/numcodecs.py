"""The numcodecs codec ``lic``, for Zarr 2 arrays. numcodecs finds it through an entry point."""

from typing import Any

from lic_formats import api
from lic_formats.adapters.chunks import checked_configuration, encode_chunk

try:
    from numcodecs.abc import Codec
    from numcodecs.compat import ensure_bytes, ensure_ndarray, ndarray_copy
except ImportError as error:
    raise ImportError("the Zarr codec needs numcodecs: pip install numcodecs") from error

__all__ = ["LicCodec"]


class LicCodec(Codec):  # type: ignore[misc]
    """Takes `format` and that format's options, all optional."""

    codec_id = "lic"

    def __init__(self, **configuration: Any) -> None:
        # numcodecs takes a codec's public attributes as its configuration.
        for name, value in checked_configuration(configuration).items():
            setattr(self, name, value)

    def encode(self, buf: Any) -> bytes:
        chunk = ensure_ndarray(buf)
        if not chunk.size:  # No image is empty, so nothing stands for nothing.
            return b""
        # What must come back is the chunk's memory, in whichever order it is.
        is_fortran = chunk.flags.f_contiguous and not chunk.flags.c_contiguous
        return encode_chunk(chunk.T if is_fortran else chunk, vars(self))

    def decode(self, buf: Any, out: Any = None) -> Any:
        data = ensure_bytes(buf)
        return ndarray_copy(api.decode(data).reshape(-1) if data else data, out)
