"""Formats that Pillow reads and writes for us, and what it is known to leave out of each."""

import io
import struct
from collections.abc import Callable, Iterator
from typing import IO, Any

from PIL import Image, ImageFile

from lic_formats.conversion.diagnostics import Diagnostics
from lic_formats.conversion.exif import EXIF_PREFIX
from lic_formats.conversion.families.ends import ENDS, TGA_FOOTER
from lic_formats.conversion.families.interface import Family, Pages, ReadState, Target
from lic_formats.conversion.families.looping import duration_of, loop_of
from lic_formats.conversion.internals import open_image
from lic_formats.conversion.pages import Page, slices
from lic_formats.errors import ForeignFileError
from lic_formats.settings import check_decoded_size

#: Formats of which Pillow reads only the header, or which it has another program draw.
NOT_RASTER = frozenset({"BUFR", "EPS", "GRIB", "HDF5", "MPEG", "WMF"})

#: What makes each of Pillow's writers lossless, or comes nearest.
_BEST_QUALITY: dict[str, dict[str, Any]] = {
    "WEBP": {"lossless": True, "exact": True},
    "JPEG": {"quality": 95, "subsampling": 0},
    "MPO": {"quality": 95, "subsampling": 0},
    "AVIF": {"quality": 100, "subsampling": "4:4:4"},
}
_KEYWORDS = ("icc_profile", "xmp", "dpi", "comment", "transparency")
_FORMAT_KEYWORDS = ("id_section", "hotspot", "colorspace")
_TEXTS = ("xmp", "comment", "colorspace")
_WEBP_CHUNKS = frozenset(b"VP8 ,VP8L,VP8X,ALPH,ANIM,ANMF,ICCP,EXIF,XMP ".split(b","))


def opened(stream: IO[bytes], state: ReadState) -> tuple[Image.Image, bytes]:
    """The image, within the limit on its size, and the file's bytes."""
    image = open_image(stream)
    state.format = str(image.format)
    if state.format in NOT_RASTER:
        raise ForeignFileError(f"{state.format} is not a format of plain pixels")
    check_decoded_size(_size(image), None)
    position = stream.tell()
    stream.seek(0)
    data = stream.read()
    stream.seek(position)
    if state.format in ENDS and (end := ENDS[state.format](image, data)) < len(data):
        state.diagnostics.lose_trailer(data[end:])
        if state.format == "PCX":  # Pillow takes the end of the file for the palette.
            image = open_image(io.BytesIO(data[:end]), ("PCX",))
    if ImageFile.LOAD_TRUNCATED_IMAGES:
        state.diagnostics.note(
            "this program has set Pillow's LOAD_TRUNCATED_IMAGES, which may hide damage in it"
        )
    return image, data


def pages_of(image: Image.Image, state: ReadState) -> Iterator[Page]:
    count = getattr(image, "n_frames", 1)
    state.expect(count, count * _size(image))
    for number in range(count):
        if number:
            image.seek(number)
        check_decoded_size(_size(image), None)
        yield Page.from_image(image)


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    image, data = opened(stream, state)
    if look := _INSPECTIONS.get(state.format):
        look(image, data, state.diagnostics)
    else:
        state.diagnostics.note(
            f"it is stored as Pillow shows it; {state.format} may hold more, or other samples"
        )
    if state.format == "PSD":  # Pillow counts its layers as frames.
        yield Page.from_image(image)
    else:
        yield from pages_of(image, state)


def write(pages: Pages, target: Target, **given: Any) -> None:
    """Pillow's writers of animations hold all the frames."""
    remaining = slices(pages)
    first = next(remaining)
    metadata = first.frame.metadata
    keywords = {key: metadata[key] for key in _KEYWORDS + _FORMAT_KEYWORDS if key in metadata}
    keywords = {key: it for key, it in keywords.items() if key in _TEXTS or not isinstance(it, str)}
    if exif := metadata.get("exif") or first.frame.tags:
        keywords["exif"] = EXIF_PREFIX + exif.removeprefix(EXIF_PREFIX)
    if loop_of(first) is not None:
        keywords["loop"] = loop_of(first)
    if target.format == "ICO":
        keywords["sizes"] = [(first.frame.width, first.frame.height)]
    if target.format == "WEBP" and isinstance(metadata.get("background"), tuple):
        keywords["background"] = metadata["background"]
    if target.format in Image.SAVE_ALL and (others := list(remaining)):
        keywords["save_all"], keywords["append_images"] = True, [it.image() for it in others]
        keywords["duration"] = [duration_of(it) or 0 for it in [first, *others]]
    keywords |= _BEST_QUALITY.get(target.format, {}) | given
    chosen = {key: value for key, value in keywords.items() if value is not None}
    first.image().save(target.stream, target.format, **chosen)


def _size(image: Image.Image) -> int:
    return image.width * image.height * len(image.getbands())


def _webp(image: Any, data: bytes, diagnostics: Diagnostics) -> None:
    start, end = 12, 8 + int.from_bytes(data[4:8], "little")
    while start + 8 <= min(end, len(data)):
        kind, length = struct.unpack_from("<4sI", data, start)
        if kind not in _WEBP_CHUNKS:
            diagnostics.note(f"its chunk {kind.decode('latin-1')} is not kept")
        start += 8 + length + length % 2


def _tga(image: Any, data: bytes, diagnostics: Diagnostics) -> None:
    is_grey = data[2] & 7 == 3
    if (data[16] == 16 and not is_grey) or (data[1] and data[7] == 16):
        diagnostics.lose("its 5-bit samples are stretched to 8 bits")
    if data[16] == 32 and not data[17] & 15:
        diagnostics.note("its fourth channel is taken for alpha, which the file does not say")
    if (footer := data.rfind(TGA_FOOTER)) > 0 and any(data[footer - 8 : footer]):
        diagnostics.note(
            "its extension and developer areas (author, gamma, kind of alpha) are not kept"
        )


def _icon(image: Any, data: bytes, diagnostics: Diagnostics) -> None:
    image.info.pop("sizes", None)
    if data[4:6] != b"\1\0":
        diagnostics.lose("only the largest of its images is read")
    first = data[int.from_bytes(data[18:22], "little") :]
    is_png = first.startswith(b"\x89PNG")
    if image.format == "CUR":
        diagnostics.lose("a cursor's mask and hot spot are not read")
    elif is_png and (first[24] != 8 or first[25] == 3 or b"tRNS" in first):
        diagnostics.lose("the depth and the transparent colours of the PNG in it are not read")
    elif is_png and first[37:41] != b"IDAT":
        diagnostics.note("the chunks of the PNG in it are not kept")
    elif not is_png and first[14] != 32:
        diagnostics.note(f"its {first[14]}-bit image and its mask are stored as RGBA")


def _psd(image: Any, data: bytes, diagnostics: Diagnostics) -> None:
    if image.layers or int.from_bytes(data[12:14]) > len(image.getbands()):
        diagnostics.lose("only the flattened picture is read, without layers and extra channels")
    mode = int.from_bytes(data[24:26])
    if mode in (0, 7, 8):
        diagnostics.lose("its bitmap, multichannel or duotone samples are read as plain grey")
    if others := [str(code) for code, *_ in image.resources if code != 1039]:
        diagnostics.note(f"Photoshop's resources are not kept: {', '.join(others)}")


def _dds(image: Any, data: bytes, diagnostics: Diagnostics) -> None:
    mipmaps, masks = struct.unpack_from("<I", data, 28)[0], struct.unpack_from("<4I", data, 92)
    is_array = data[84:88] == b"DX10" and struct.unpack_from("<I", data, 140)[0] > 1
    if mipmaps > 1 or any(data[112:116]) or is_array:
        diagnostics.lose("only its first surface is read")
    kind = str(getattr(image, "pixel_format", None) or "")
    if "BC6" in kind or kind.endswith("S") or any(it.bit_count() not in (0, 8) for it in masks):
        diagnostics.lose("its samples are read as unsigned and of 8 bits")


def _icns(image: Any, data: bytes, diagnostics: Diagnostics) -> None:
    if len(image.info["sizes"]) > 1:
        diagnostics.lose("only the largest of its images is read")


def _qoi(image: Any, data: bytes, diagnostics: Diagnostics) -> None:
    image.info["colorspace"] = "linear" if data[13] else "sRGB"


_INSPECTIONS: dict[str, Callable[[Any, bytes, Diagnostics], None]] = {
    "CUR": _icon,
    "DDS": _dds,
    "ICNS": _icns,
    "ICO": _icon,
    "PCD": lambda _, __, diagnostics: diagnostics.lose("only one of its resolutions is read"),
    "PSD": _psd,
    "QOI": _qoi,
    "TGA": _tga,
    "WEBP": _webp,
}

FAMILY = Family(read, [write])
