"""Which kind a file is, by its first bytes."""

from typing import IO

from numpy.lib.format import MAGIC_PREFIX

from lic_formats.archiving.locating import arrays, bitmaps, png, tiff
from lic_formats.archiving.locating.interface import Dissect
from lic_formats.conversion import ifd
from lic_formats.conversion.families import pnm, sources
from lic_formats.conversion.families.png.chunks import SIGNATURE as PNG_SIGNATURE
from lic_formats.files import peek

JPEG, OTHER = "JPEG", "other"

_KINDS: dict[str, tuple[tuple[bytes, ...], Dissect | None]] = {
    JPEG: ((b"\xff\xd8\xff",), None),
    "NPY": ((MAGIC_PREFIX,), arrays.dissect_npy),
    "PNG": ((PNG_SIGNATURE,), png.dissect),
    "PNM": (pnm.SIGNATURES, bitmaps.dissect_pnm),
    "TIFF": (ifd.SIGNATURES, tiff.dissect),
}


def identify(stream: IO[bytes]) -> tuple[str, Dissect | None]:
    """The stream is left at its start."""
    if installed := sources.reader_for(stream):
        return installed.reader.name, arrays.dissect_described
    start = peek(stream, 18)
    if (
        start[:2] == bitmaps.BMP_SIGNATURE
        and int.from_bytes(start[14:], "little") in bitmaps.BMP_HEADERS
    ):
        return "BMP", bitmaps.dissect_bmp
    found = (
        (kind, it) for kind, (signatures, it) in _KINDS.items() if start.startswith(signatures)
    )
    return next(found, (OTHER, None))
