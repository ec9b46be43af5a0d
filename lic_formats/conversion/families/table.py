"""Which family reads a file, and which writes a format."""

from typing import IO

from PIL import Image, UnidentifiedImageError

from lic_formats.container.layout.signature import is_ours
from lic_formats.conversion.families import (
    avif,
    bmp,
    jpeg,
    jpeg2000,
    native,
    npy,
    pillow,
    pnm,
    sgi,
    sources,
)
from lic_formats.conversion.families.gif import reading as gif_reading
from lic_formats.conversion.families.interface import Family
from lic_formats.conversion.families.jpegxl import family as jpegxl
from lic_formats.conversion.families.png import reading as png_reading
from lic_formats.conversion.families.provenance import provenance_of
from lic_formats.conversion.families.tiff import reading as tiff_reading
from lic_formats.conversion.internals import open_image
from lic_formats.conversion.pages import Page
from lic_formats.errors import UsageError
from lic_formats.files import peek

#: By Pillow's names for the formats.
_FAMILIES = {
    "AVIF": avif.FAMILY,
    "BMP": bmp.FAMILY,
    "DIB": bmp.FAMILY,
    "GIF": gif_reading.FAMILY,
    "JPEG": jpeg.FAMILY,
    "JPEG2000": jpeg2000.FAMILY,
    jpegxl.NAME: jpegxl.FAMILY,
    "MPO": jpeg.FAMILY,
    npy.NAME: npy.FAMILY,
    "PNG": png_reading.FAMILY,
    "PPM": pnm.FAMILY,
    "SGI": sgi.FAMILY,
    "TIFF": tiff_reading.FAMILY,
}
#: The extensions that Pillow does not know.
_EXTENSIONS = {".jxl": jpegxl.NAME, ".npy": npy.NAME}
#: The formats that a file without an extension is tried as.
SNIFFED_FORMATS = ("PNG", "JPEG", "GIF", "TIFF", "WEBP")


def family_of(format_name: str) -> Family:
    return _FAMILIES.get(format_name, pillow.FAMILY)


def source_family(page: Page) -> Family:
    """The family that first read a page, even if it has since been in one of our formats."""
    stated = family_of(provenance_of(page).get("format", ""))
    return next((it for it in _FAMILIES.values() if it.recognises(page)), stated)


def is_same_format(one: str, other: str) -> bool:
    """An MPO of one image is a JPEG."""
    return one == other or {one, other} == {"JPEG", "MPO"}


def readable_extensions() -> frozenset[str]:
    """The extensions that mark a file as an image."""
    Image.init()
    formats = {*Image.OPEN, "MPO"} - pillow.NOT_RASTER
    pillows = (it for it, name in Image.EXTENSION.items() if name in formats)
    return frozenset({*_EXTENSIONS, *pillows, *sources.extensions()})


def identify(stream: IO[bytes]) -> tuple[str, Family]:
    """The format of a file, unless it is one of ours, and its family."""
    start = peek(stream, 16)
    if is_ours(start):
        return "", native.FAMILY
    if installed := sources.reader_for(stream):  # First, as a DICOM file may start as a TIFF does.
        return installed.reader.name, sources.FAMILY
    name = next((it for it in _FAMILIES if start.startswith(_FAMILIES[it].signatures)), None)
    if name is None:
        try:
            name = str(open_image(stream).format)
        except UnidentifiedImageError:
            return "", native.FAMILY
        finally:
            stream.seek(0)
    is_pillows_own = name == "PPM" and not start.startswith(pnm.SIGNATURES)
    return name, pillow.FAMILY if is_pillows_own else family_of(name)


def format_of(extension: str) -> str:
    """The name of the format that an extension, with its dot, asks for."""
    Image.init()
    name = _EXTENSIONS.get(extension.lower()) or Image.EXTENSION.get(extension.lower())
    if name not in _EXTENSIONS.values() and name not in Image.SAVE:
        raise UsageError(
            f"no format is written as {extension!r}; take one of `lic formats`, or png, tiff, "
            "webp, jxl, npy or another that Pillow writes"
        )
    return str(name)
