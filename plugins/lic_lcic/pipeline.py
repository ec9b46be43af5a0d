"""The steps that LCIC and BWIC_I share. They differ only in the two plane coders they give it.

Colour becomes luminance and two chroma planes. Each chroma plane is split into even and odd rows,
and its even rows into even and odd columns. The quarter that is left goes to a plane coder, and
the odd columns and odd rows are predicted from it. Grey and alpha go to the luminance coder.

A *number* is LEB128, and *sized* bytes stand behind their length as a number.

=============== ========================================================================
sized           luminance, or grey
sized           alpha, if there are 2 or 4 channels; the rest is there if there are 3 or 4
number          orientation of the chroma, 0 to 7
number, number  `threshold`, and `contexts` - 1
twice:          for Cu, then Cv
  number          the plane's lowest value, which is taken off all its samples
  number          the bits that they then need, less 8
  sized           the quarter: 8 bits deep if those will do, else 16
  sized           arithmetic code of the odd columns of the even rows, then the odd rows
=============== ========================================================================
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array
from lic_lcic import HIGHEST_THRESHOLD, MOST_CONTEXTS, colour
from lic_lcic.hierarchy import Settings, decode_details, encode_details
from lic_lcic.orientation import ORIENTATIONS, best_orientation, oriented

#: Takes a C-contiguous ``uint8`` or ``uint16`` plane.
PlaneEncoder: TypeAlias = Callable[[Array], bytes]
PlaneDecoder: TypeAlias = Callable[[bytes, tuple[int, ...], Any], Array]

CHANNELS = (1, 2, 3, 4)
BITS = (8, 16)


def encode(
    tile: Array,
    encode_luminance: PlaneEncoder,
    encode_quarter: PlaneEncoder,
    *,
    threshold: int,
    contexts: int,
    orient: bool,
) -> bytes:
    pixels = np.atleast_3d(tile)
    if pixels.shape[2] < 3:
        greys, chroma_part = list(np.moveaxis(pixels, 2, 0)), b""
    else:
        planes = colour.split(pixels[..., :3])
        greys = [planes[0], *np.moveaxis(pixels[..., 3:], 2, 0)]
        settings = Settings(threshold, contexts)
        chroma_part = _encode_chroma(planes[1:], encode_quarter, settings, orient)
    streams = [encode_luminance(np.ascontiguousarray(grey, tile.dtype)) for grey in greys]
    return b"".join(map(sized, streams)) + chroma_part


def decode(
    payload: bytes,
    shape: tuple[int, ...],
    dtype: Any,
    decode_luminance: PlaneDecoder,
    decode_quarter: PlaneDecoder,
) -> Array:
    dtype = np.dtype(dtype)
    channels = shape[2] if len(shape) == 3 else 1
    reader = FieldReader(payload)
    streams = [reader.sized() for _ in range(1 if channels % 2 else 2)]
    greys = [decode_luminance(stream, shape[:2], dtype) for stream in streams]
    if channels < 3:
        _check_end(reader)
        return np.dstack(greys).reshape(shape)
    planes = np.zeros((3, *shape[:2]), np.uint16)
    _decode_chroma(reader, planes[1:], decode_quarter, colour.chroma_bits(dtype))
    planes[0] = greys[0]
    pixels = colour.join(planes, dtype)
    return pixels if channels == 3 else np.dstack([pixels, greys[1]])


def _encode_chroma(
    chroma: Array, encode_quarter: PlaneEncoder, settings: Settings, orient: bool
) -> bytes:
    orientation = best_orientation(chroma) if orient else 0
    fields = [number(orientation), number(settings.threshold), number(settings.contexts - 1)]
    for view in oriented(chroma, orientation):
        plane = np.array(view, order="C")
        lowest = plane.min()
        plane -= lowest
        bits = max(int(plane.max()).bit_length(), 8)
        quarter = encode_quarter(np.ascontiguousarray(plane[::2, ::2], _dtype_for(bits)))
        details = encode_details(plane, bits, settings)
        fields += [number(lowest), number(bits - 8), sized(quarter), sized(details)]
    return b"".join(fields)


def _decode_chroma(
    reader: FieldReader, chroma: Array, decode_quarter: PlaneDecoder, most_bits: int
) -> None:
    """Read to the end of the payload, and fill in `chroma`."""
    orientation = reader.number(ORIENTATIONS - 1, "the orientation")
    settings = Settings(
        threshold=reader.number(HIGHEST_THRESHOLD, "the threshold"),
        contexts=reader.number(MOST_CONTEXTS - 1, "the last context") + 1,
    )
    for view in oriented(chroma, orientation):
        lowest = reader.number(name="the lowest chroma")
        bits = reader.number(most_bits - 8, "the chroma's depth beyond 8 bits") + 8
        quarter = decode_quarter(reader.sized(), view[::2, ::2].shape, _dtype_for(bits))
        plane = decode_details(reader.sized(), quarter, view.shape, bits, settings)
        if (lowest + int(plane.max())) >> most_bits:
            raise PayloadError(f"the payload holds chroma of more than {most_bits} bits")
        plane += lowest
        view[:] = plane
    _check_end(reader)


def _check_end(reader: FieldReader) -> None:
    if reader.remaining:
        raise PayloadError("the payload goes on after its last plane")


def _dtype_for(bits: int) -> np.dtype[Any]:
    return np.dtype(np.uint8 if bits <= 8 else np.uint16)
