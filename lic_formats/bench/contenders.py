"""Our formats and the peers, each with its settings and what it can hold."""

import contextlib
import importlib
import io
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from PIL import Image

from lic_formats import api
from lic_formats.bench.interface import Chunks, Contender, pillow_frames, through_pillow
from lic_formats.bench.subjects import Animation, Array, channels, look_alike
from lic_formats.plugin import Format, OptionValue

THREADS_VARIABLE = "LIC_FORMATS_THREADS"

_WEBP_LARGEST_SIDE = 16383
_INTEGERS = "b1 u1 i1 u2 i2"


def ours(format: Format, options: Mapping[str, OptionValue]) -> Contender:
    def encode(image: object, threads: int) -> bytes:
        return api.encode(image, format.name, threads=threads, **options)

    def decode_frames(data: bytes, threads: int) -> list[Image.Image]:
        with threads_in_pillow(threads):
            return pillow_frames(data, threads)

    label = " ".join([format.name, *(f"{name}={value}" for name, value in options.items())])
    return Contender(
        label,
        encode,
        lambda data, threads: api.decode(data, threads=threads),
        takes_stacks=True,
        for_animations=Contender(
            label, encode, decode_frames, prepare=lambda it: it.frames, is_exact=_same_frames
        ),
        in_pillow=through_pillow(label, format.name, **options),
    )


def _same_frames(found: list[Image.Image], given: list[Image.Image]) -> bool:
    def content(frame: Image.Image) -> tuple[Any, ...]:
        return frame.mode, frame.size, frame.getpalette(None), frame.tobytes()

    return len(found) == len(given) and all(
        content(one) == content(other) for one, other in zip(found, given, strict=True)
    )


@contextlib.contextmanager
def threads_in_pillow(threads: int) -> Iterator[None]:
    """`Image.open` takes no keyword for it."""
    before = os.environ.get(THREADS_VARIABLE)
    os.environ[THREADS_VARIABLE] = str(threads)
    try:
        yield
    finally:
        if before is None:
            del os.environ[THREADS_VARIABLE]
        else:
            os.environ[THREADS_VARIABLE] = before


def _imagecodecs(function: str) -> Any:
    import imagecodecs

    return getattr(imagecodecs, function)


def _is_plain(image: Array, dtypes: str = _INTEGERS) -> bool:
    return image.dtype.str[1:] in dtypes.split()


def _is_8_bit(image: Array) -> bool:
    return _is_plain(image, "u1")


def _is_grey_or_colour(image: Array) -> bool:
    return _is_plain(image) and channels(image) != 2


def _unsigned(image: Array) -> Array:
    """Signed samples less their minimum, which is a favour to the peers: it is not stored."""
    if image.dtype.kind == "i":
        return (image.astype(np.int32) - int(image.min())).astype(f"u{image.itemsize}")
    return image.astype(np.uint8) if image.dtype.kind == "b" else image


def _as_colour(image: Array) -> Array:
    planes = image.reshape(*image.shape[:2], -1)
    wanted = {1: [0, 0, 0], 2: [0, 0, 0, 1]}.get(channels(image))
    return np.ascontiguousarray(planes[..., wanted]) if wanted else image


def _as_colour_with_needed_alpha(image: Array) -> Array:
    """WebP drops an alpha that is opaque everywhere."""
    colour = _as_colour(image)
    is_opaque = channels(colour) == 4 and colour[..., 3].min() == 255
    return np.ascontiguousarray(colour[..., :3]) if is_opaque else colour


def _animated(label: str, format: str, **options: Any) -> Contender:
    def encode(frames: list[Image.Image], _: int) -> bytes:
        stream = io.BytesIO()
        frames[0].save(stream, format, save_all=True, append_images=frames[1:], **options)
        return stream.getvalue()

    def prepare(animation: Animation) -> list[Image.Image]:
        return [frame.convert("RGBA") for frame in animation.frames]

    return Contender(label, encode, pillow_frames, True, prepare=prepare, is_exact=look_alike)


def _png() -> Contender:
    """Pillow's, but for 16-bit colour, for which it has no mode."""
    pillow = through_pillow("png", "PNG")

    def encode(image: Array, threads: int) -> Any:
        is_in_pillow = pillow.takes(image)
        return pillow.encode(image, threads) if is_in_pillow else _imagecodecs("png_encode")(image)

    def decode(data: bytes, threads: int) -> Any:
        depth, colour_type = data[24:26]
        is_in_pillow = depth < 16 or not colour_type
        return pillow.decode(data, threads) if is_in_pillow else _imagecodecs("png_decode")(data)

    ways: dict[str, Any] = {"for_animations": _animated("png", "PNG"), "in_pillow": pillow}
    return Contender("png", encode, decode, True, _is_plain, _unsigned, **ways)


def _webp(label: str, **options: Any) -> Contender:
    def takes(image: Array) -> bool:
        return _is_8_bit(image) and max(image.shape) <= _WEBP_LARGEST_SIDE

    pillow = replace(
        through_pillow(label, "WEBP", lossless=True, exact=True, **options),
        is_peer=True,
        takes=takes,
        prepare=_as_colour_with_needed_alpha,
    )
    animated = _animated(label, "WEBP", lossless=True, minimize_size=True, **options)
    return replace(pillow, for_animations=animated, in_pillow=pillow)


def _source_gif() -> Contender:
    animated = Contender(
        "source-gif",
        lambda animation, _: animation.source,
        pillow_frames,
        is_peer=True,
        takes=lambda animation: animation.source.startswith(b"GIF8"),
        is_exact=lambda frames, animation: look_alike(frames, animation.frames),
        encodes=False,
    )
    return replace(animated, takes=lambda _: False, for_animations=animated)


def _image_codec(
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
        return _imagecodecs(f"{codec}_{direction}")(given, **threading, **more)

    encode, decode = partial(call, "encode", **options), partial(call, "decode")
    return Contender(label, encode, decode, True, takes, prepare)


def _jpeg_xl(effort: int) -> Contender:
    options: dict[str, Any] = {"lossless": True, "effort": effort, "planar": False}
    takes = partial(_is_plain, dtypes=f"{_INTEGERS} f2 f4")
    return _image_codec(f"jxl-e{effort}", "jpegxl", threaded=True, takes=takes, **options)


def _blosc(label: str, shuffle: int) -> Contender:
    def encode(array: Array, threads: int) -> Chunks:
        how = {"compressor": "zstd", "shuffle": shuffle, "typesize": array.itemsize}
        data = _imagecodecs("blosc_encode")(array, 5, numthreads=threads, **how)
        return Chunks([data], array.shape, array.dtype)

    def decode(data: Chunks, threads: int) -> Array:
        samples = _imagecodecs("blosc_decode")(*data.pieces, numthreads=threads)
        return np.ndarray(data.shape, data.dtype, samples)

    # Blosc counts the bytes of a buffer, and of its header, in a C int.
    return Contender(
        label, encode, decode, True, lambda it: it.nbytes < 2**31 - 16, takes_stacks=True
    )


def _general(label: str, module: str, **options: int) -> Contender:
    """A compressor of any bytes from Python's own library, on the raw samples."""

    def encode(array: Array, _: int) -> Chunks:
        data = importlib.import_module(module).compress(array.tobytes(), **options)
        return Chunks([data], array.shape, array.dtype)

    def decode(data: Chunks, _: int) -> Array:
        samples = importlib.import_module(module).decompress(*data.pieces)
        return np.ndarray(data.shape, data.dtype, samples)

    return Contender(label, encode, decode, True, takes_stacks=True)


def _pcodec() -> Contender:
    def encode(array: Array, _: int) -> Chunks:
        return Chunks([_imagecodecs("pcodec_encode")(array, level=12)], array.shape, array.dtype)

    def decode(data: Chunks, _: int) -> Any:
        return _imagecodecs("pcodec_decode")(*data.pieces, shape=data.shape, dtype=data.dtype)

    def takes(array: Array) -> bool:
        is_wide = _is_plain(array, "u2 i2 u4 i4 u8 i8 f2 f4 f8")
        return is_wide and bool(_imagecodecs("PCODEC").available)

    return Contender("pcodec", encode, decode, True, takes, takes_stacks=True)


_USUAL = [
    _png(),
    _webp("webp"),
    _jpeg_xl(7),
    _image_codec("jpegls", "jpegls", takes=_is_grey_or_colour),
    _image_codec("jpeg2000", "jpeg2k", threaded=True, reversible=True, planar=False),
    _image_codec("jpegxr", "jpegxr", level=1.0, takes=_is_grey_or_colour),
    _image_codec("qoi", "qoi", takes=_is_8_bit, prepare=_as_colour),
    _blosc("blosc-zstd", shuffle=1),
    _pcodec(),
    _source_gif(),
]
_ON_REQUEST = [
    _webp("webp-max", method=6, quality=100),
    *map(_jpeg_xl, (1, 3, 9)),
    _blosc("blosc-zstd-unshuffled", shuffle=0),
    _general("gzip", "gzip", compresslevel=6),
    _general("bzip2", "bz2", compresslevel=9),
    _general("xz", "lzma", preset=6),
]

PEERS = {peer.label: peer for peer in _USUAL + _ON_REQUEST}
USUAL_PEERS = [peer.label for peer in _USUAL]
