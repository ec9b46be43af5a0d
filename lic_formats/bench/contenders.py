"""Our formats and the peers, behind one interface."""

import importlib.util
import io
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from lic_formats import api
from lic_formats.extras import require
from lic_formats.plugin import Format, OptionValue

Array = NDArray[Any]

_WEBP_LARGEST_SIDE = 16383


class Contender(NamedTuple):
    """Both functions take a thread count second. `prepare` is not timed."""

    label: str
    encode: Callable[[Array, int], bytes]
    decode: Callable[[bytes, int], Array]
    is_peer: bool = False
    takes: Callable[[Array], bool] = lambda _: True
    prepare: Callable[[Array], Array] = lambda image: image
    needs_extra: bool = False


def ours(format: Format, options: Mapping[str, OptionValue]) -> Contender:
    return Contender(
        " ".join([format.name, *(f"{name}={value}" for name, value in options.items())]),
        lambda image, threads: api.encode(
            image, format.name, threads=threads, multichannel=image.ndim == 3, **options
        ),
        lambda data, threads: api.decode(data, threads=threads),
    )


def has_extra() -> bool:
    return importlib.util.find_spec("imagecodecs") is not None


def imagecodecs() -> Any:
    return require("imagecodecs", "bench", "this peer")


def _channels(image: Array) -> int:
    return int(image.shape[2]) if image.ndim == 3 else 1


def _is_plain(image: Array, dtypes: str = "u1 u2 i2") -> bool:
    return image.dtype.str[1:] in dtypes.split() and _channels(image) <= 4


def _is_8_bit(image: Array) -> bool:
    return _is_plain(image, "u1")


def _is_grey_or_colour(image: Array) -> bool:
    return _is_plain(image) and _channels(image) != 2


def _unsigned(image: Array) -> Array:
    """Signed samples less their minimum, which is a favour to the peers: it is not stored."""
    if image.dtype.kind == "i":
        return (image.astype(np.int32) - int(image.min())).astype(np.uint16)
    return image


def _as_colour(image: Array) -> Array:
    planes = image.reshape(*image.shape[:2], -1)
    wanted = {1: [0, 0, 0], 2: [0, 0, 0, 1]}.get(_channels(image))
    return np.ascontiguousarray(planes[..., wanted]) if wanted else image


def _as_colour_with_needed_alpha(image: Array) -> Array:
    """WebP drops an alpha that is opaque everywhere."""
    colour = _as_colour(image)
    is_opaque = _channels(colour) == 4 and colour[..., 3].min() == 255
    return np.ascontiguousarray(colour[..., :3]) if is_opaque else colour


def _pillow_encode(format: str, image: Array, _: int, **options: Any) -> bytes:
    stream = io.BytesIO()
    Image.fromarray(image).save(stream, format, **options)
    return stream.getvalue()


def _pillow_decode(data: bytes, _: int) -> Array:
    return np.asarray(Image.open(io.BytesIO(data)))


def _png_takes(image: Array) -> bool:
    return _is_plain(image) and (image.itemsize == 1 or image.ndim == 2 or has_extra())


def _png_encode(image: Array, threads: int) -> bytes:
    if image.itemsize == 2 and image.ndim == 3:  # Pillow has no such mode.
        return bytes(imagecodecs().png_encode(image))
    return _pillow_encode("PNG", image, threads)


def _png_decode(data: bytes, threads: int) -> Array:
    depth, colour_type = data[24:26]
    if depth == 16 and colour_type:
        return np.asarray(imagecodecs().png_decode(data))
    return _pillow_decode(data, threads)


def _webp(label: str, **options: Any) -> Contender:
    return Contender(
        label,
        partial(_pillow_encode, "WEBP", lossless=True, exact=True, **options),
        _pillow_decode,
        is_peer=True,
        takes=lambda image: _is_8_bit(image) and max(image.shape) <= _WEBP_LARGEST_SIDE,
        prepare=_as_colour_with_needed_alpha,
    )


def _extra_peer(
    label: str,
    codec: str,
    *,
    threaded: bool = False,
    takes: Callable[[Array], bool] = _is_plain,
    prepare: Callable[[Array], Array] = _unsigned,
    **options: Any,
) -> Contender:
    def call(direction: str, given: Any, threads: int, **more: Any) -> Any:
        threading = {"numthreads": threads} if threaded else {}
        return getattr(imagecodecs(), f"{codec}_{direction}")(given, **threading, **more)

    encode, decode = partial(call, "encode", **options), partial(call, "decode")
    return Contender(label, encode, decode, True, takes, prepare, needs_extra=True)


def _jpeg_xl(effort: int) -> Contender:
    options: dict[str, Any] = {"lossless": True, "effort": effort, "planar": False}
    return _extra_peer(f"jxl-e{effort}", "jpegxl", threaded=True, **options)


_USUAL = [
    Contender("png", _png_encode, _png_decode, True, _png_takes, _unsigned),
    _webp("webp"),
    _jpeg_xl(7),
    _extra_peer("jpegls", "jpegls", takes=_is_grey_or_colour),
    _extra_peer("jpeg2000", "jpeg2k", threaded=True, reversible=True, planar=False),
    _extra_peer("jpegxr", "jpegxr", level=1.0, takes=_is_grey_or_colour),
    _extra_peer("qoi", "qoi", takes=_is_8_bit, prepare=_as_colour),
]
_ON_REQUEST = [_webp("webp-max", method=6, quality=100), *map(_jpeg_xl, (1, 3, 9))]

PEERS = {peer.label: peer for peer in _USUAL + _ON_REQUEST}
USUAL_PEERS = [peer.label for peer in _USUAL]
