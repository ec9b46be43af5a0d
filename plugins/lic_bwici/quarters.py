"""A quarter-size chroma plane, in whichever of JPEG 2000 and BWIC is smaller.

The first byte names the method: 0 for a JPEG 2000 codestream, or 1 to 4 for BWIC along one of
`SCANS`. BWIC codes bytes, so it gets a sized stream of the samples' low bytes and, if the plane
has 16 bits, another of their high bytes.
"""

from typing import Any

import numpy as np

from lic_bwic import pipeline as bwic
from lic_bwici import SCANS
from lic_bwici.scans import scanned, unscanned
from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array
from lic_lcic import jpeg2000

_METHODS = ("jpeg2000", *SCANS)


def encode(plane: Array, *, choice: str, samplings: int, scan: str) -> bytes:
    scans = SCANS if scan == "best" else (scan,)
    methods = {"jpeg2000": ("jpeg2000",), "bwic": scans}.get(choice, ("jpeg2000", *scans))
    if choice == "sampled":
        # Section 4: the quarter of an image's even pixels is the even pixels of its quarter.
        step = 1 << samplings
        sample = np.ascontiguousarray(plane[::step, ::step])
        methods = (min(methods, key=lambda method: len(_encode_by(method, sample))),)
    return min((_encode_by(method, plane) for method in methods), key=len)


def decode(stream: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    reader = FieldReader(stream)
    method = _METHODS[reader.number(len(_METHODS) - 1, "the chroma's method")]
    if method == "jpeg2000":
        return jpeg2000.decode(reader.rest(), shape, dtype)
    byte_streams = [reader.sized() for _ in range(np.dtype(dtype).itemsize)]
    if reader.remaining:
        raise PayloadError("a chroma plane goes on after its last sample")
    count = shape[0] * shape[1]
    samples = bwic.decompress(byte_streams[0], count).astype(dtype)
    for high_bytes in byte_streams[1:]:
        samples |= bwic.decompress(high_bytes, count).astype(dtype) << 8
    return unscanned(samples, shape, method)


def _encode_by(method: str, plane: Array) -> bytes:
    name = number(_METHODS.index(method))
    if method == "jpeg2000":
        return name + jpeg2000.encode(plane)
    samples = scanned(plane, method)
    byte_planes = [(samples >> 8 * place).astype(np.uint8) for place in range(plane.itemsize)]
    return name + b"".join(sized(bwic.compress(values)) for values in byte_planes)
