"""Which family reads a file, and which writes a format."""

from typing import IO

from PIL import Image, UnidentifiedImageError

from lic_formats.container.layout.signature import is_ours
from lic_formats.conversion.families import (
    avif,
    bmp,
    gif,
    jpeg,
    jpeg2000,
    native,
    npy,
    pillow,
    pnm,
    sgi,
)
from lic_formats.conversion.families.interface import Family
from lic_formats.conversion.families.png import chunks
from lic_formats.conversion.families.png import reading as png_reading
from lic_formats.conversion.families.png import writing as png_writing
from lic_formats.conversion.families.tiff import directories, meaning
from lic_formats.conversion.families.tiff import reading as tiff_reading
from lic_formats.conversion.families.tiff import writing as tiff_writing
from lic_formats.errors import UsageError
from lic_formats.files import peek

#: By Pillow's names for the formats.
_FAMILIES = {
    "AVIF": avif.FAMILY,
    "BMP": bmp.FAMILY,
    "DIB": bmp.FAMILY,
    "GIF": gif.FAMILY,
    "JPEG": jpeg.FAMILY,
    "JPEG2000": jpeg2000.FAMILY,
    "MPO": jpeg.FAMILY,
    npy.NAME: npy.FAMILY,
    "PNG": Family(png_reading.read, [png_writing.write], png_writing.details),
    "PPM": pnm.FAMILY,
    "SGI": sgi.FAMILY,
    "TIFF": Family(tiff_reading.read, [tiff_writing.write], meaning.details),
}
#: The formats that have files which Pillow does not open.
_SIGNATURES = {
    "JPEG2000": jpeg2000.SIGNATURES,
    npy.NAME: npy.SIGNATURES,
    "PNG": (chunks.SIGNATURE,),
    "PPM": pnm.SIGNATURES,
    "TIFF": directories.SIGNATURES,
}


def family_of(format_name: str) -> Family:
    return _FAMILIES.get(format_name, pillow.FAMILY)


def identify(stream: IO[bytes]) -> tuple[str, Family]:
    """The format of a file, unless it is one of ours, and its family."""
    start = peek(stream, 16)
    if is_ours(start):
        return "", native.FAMILY
    name = next((it for it, known in _SIGNATURES.items() if start.startswith(known)), None)
    if name is None:
        try:
            name = str(Image.open(stream).format)
        except UnidentifiedImageError:
            return "", native.FAMILY
        finally:
            stream.seek(0)
    is_pillows_own = name == "PPM" and not start.startswith(pnm.SIGNATURES)
    return name, pillow.FAMILY if is_pillows_own else family_of(name)


def format_of(extension: str) -> str:
    """The name of the format that an extension, with its dot, asks for."""
    Image.init()
    name = npy.NAME if extension.lower() == ".npy" else Image.EXTENSION.get(extension.lower())
    if name != npy.NAME and name not in Image.SAVE:
        raise UsageError(
            f"no format is written as {extension!r}; take one of `lic formats`, or png, tiff, "
            "webp, npy or another that Pillow writes"
        )
    return str(name)
