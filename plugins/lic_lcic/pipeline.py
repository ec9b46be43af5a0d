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
  number          the quarter's lowest value
  number          1 if what lies above that needs 16 bits, 0 if 8 will do
  sized           the quarter less its lowest value
the rest        arithmetic code: odd columns, then odd rows, of Cu and then of Cv
=============== ========================================================================
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array
from lic_lcic import MOST_CONTEXTS, colour
from lic_lcic.hierarchy import Settings, code_details, quarter_of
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
        settings = Settings(colour.chroma_bits(tile.dtype), threshold, contexts)
        orientation = best_orientation(planes[1:]) if orient else 0
        chroma_part = _encode_chroma(planes[1:], orientation, settings, encode_quarter)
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
    if channels < 3 and reader.remaining:
        raise PayloadError("the payload goes on after its last plane")
    greys = [decode_luminance(stream, shape[:2], dtype) for stream in streams]
    if channels < 3:
        return np.dstack(greys).reshape(shape)
    planes = np.zeros((3, *shape[:2]), np.uint16)
    _decode_chroma(reader, planes[1:], colour.chroma_bits(dtype), decode_quarter)
    planes[0] = greys[0]
    pixels = colour.join(planes, dtype)
    return pixels if channels == 3 else np.dstack([pixels, greys[1]])


def _encode_chroma(
    chroma: Array, orientation: int, settings: Settings, encode_quarter: PlaneEncoder
) -> bytes:
    fields = [number(orientation), number(settings.threshold), number(settings.contexts - 1)]
    coder = arithmetic.encoder(capacity=4 * chroma.size + 64)
    for plane in oriented(chroma, orientation):
        lowest = quarter_of(plane).min()
        above = quarter_of(plane) - lowest
        wide = int(above.max() > 255)
        stream = encode_quarter(np.ascontiguousarray(above, np.uint16 if wide else np.uint8))
        fields += [number(lowest), number(wide), sized(stream)]
        code_details(coder, plane, settings)
    return b"".join(fields) + arithmetic.finish(coder)


def _decode_chroma(
    reader: FieldReader, chroma: Array, bits: int, decode_quarter: PlaneDecoder
) -> None:
    highest = (1 << bits) - 1
    planes = oriented(chroma, reader.number(ORIENTATIONS - 1, "the orientation"))
    threshold = reader.number(65535, "the threshold")
    contexts = reader.number(MOST_CONTEXTS - 1, "the last context") + 1
    for quarter in map(quarter_of, planes):
        lowest = reader.number(highest, "the lowest chroma")
        wide = reader.number(1, "the chroma's depth")
        above = decode_quarter(reader.sized(), quarter.shape, np.uint16 if wide else np.uint8)
        if lowest + int(above.max()) > highest:
            raise PayloadError(f"the payload holds chroma of more than {bits} bits")
        quarter[:] = above + np.uint16(lowest)
    coder = arithmetic.decoder(reader.rest())
    for plane in planes:
        code_details(coder, plane, Settings(bits, threshold, contexts))
    arithmetic.check_end(coder)
