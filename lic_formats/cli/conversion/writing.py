"""Makes files of pages in the formats that are not ours, as faithfully as each allows.

No table says what a format can hold. The pages are offered in one form after another, and the
caller reads each file back until one has lost nothing.
"""

import io
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image, PngImagePlugin

from lic_formats.cli.conversion import gif, tiff
from lic_formats.cli.conversion.comparing import INCIDENTAL_METADATA
from lic_formats.cli.conversion.deep import png_chunks
from lic_formats.cli.conversion.pages import Page, full_scale, with_channels
from lic_formats.cli.conversion.reading import NPY
from lic_formats.errors import UsageError
from lic_formats.extras import MissingExtraError, require

Pages = Sequence[Page]

#: What makes each of Pillow's writers lossless, or comes nearest.
_FAITHFUL: dict[str, dict[str, Any]] = {
    "WEBP": {"lossless": True, "exact": True},
    "JPEG": {"quality": 95, "subsampling": 0},
    "MPO": {"quality": 95, "subsampling": 0},
    "AVIF": {"quality": 100, "subsampling": "4:4:4"},
    "GIF": {"optimize": False},
}
_KEYWORDS = ("icc_profile", "xmp", "dpi", "comment", "transparency", "loop")
_PNG_FIXED_POINT = 100_000
_AFTER_PNG_HEADER = 33


def format_of(extension: str) -> str:
    """The name of the format that an extension, with its dot, asks for."""
    Image.init()
    name = NPY if extension.lower() == ".npy" else Image.EXTENSION.get(extension.lower())
    if name != NPY and name not in Image.SAVE:
        raise UsageError(
            f"no format is written as {extension!r}; take one of `lic formats`, or png, tiff, "
            "webp, npy or another that Pillow writes"
        )
    return str(name)


def attempts(pages: Pages, format_name: str, extension: str) -> Iterator[bytes]:
    """Files of pages that are no stacks, the likeliest to be exact first."""
    failure: Exception | None = None
    for form in _forms(pages, format_name):
        for writer in _WRITERS.get(format_name, [_with_pillow]):
            try:
                data = writer(form, format_name, extension)
            except (MissingExtraError, MemoryError):
                raise
            except Exception as error:  # Each writer has its own way to refuse a mode.
                failure = failure or error
            else:
                yield data
    if failure:
        raise UsageError(f"{format_name} cannot hold {pages[0].kind}: {failure}")


def _forms(pages: Pages, format_name: str) -> Iterator[Pages]:
    """The pages as they are, in ever plainer forms of the same colours, and at last narrowed."""
    expanded = [page.expanded() for page in pages]
    if format_name != NPY or not any(page.frame.palette for page in pages):
        yield pages
    counts = {page.pixels.shape[-1] for page in expanded}
    colour, alpha = max(counts) > 2, bool(counts & {2, 4})
    plain = not any(page.colour_space for page in pages)
    if plain and max(counts) <= 4:
        for wanted in dict.fromkeys([(colour, alpha), (True, alpha)]):
            yield [it.with_pixels(with_channels(it.pixels, *wanted)) for it in expanded]
    if all(_is_16_bit_at_heart(page) for page in pages):
        yield [
            Page(replace(it, mode=None, dtype=np.dtype("u2")), pixels.astype("u2"))
            for it, pixels in pages
        ]
    modes = dict.fromkeys(
        [("RGB" if colour else "L") + "A" * (alpha and plain), "RGB", "L", "P", "1"]
    )
    narrowed = [_narrowed(page) for page in expanded]
    for mode in modes:
        images = [image.convert("RGB" if mode == "P" else mode).convert(mode) for image in narrowed]
        converted = [Page.from_image(image) for image in images]
        yield [
            Page(replace(frame, metadata=_untied(old), tags=old.frame.tags), pixels)
            for (frame, pixels), old in zip(converted, expanded, strict=True)
        ]


def _is_16_bit_at_heart(page: Page) -> bool:
    dtype = page.frame.dtype
    if dtype.kind not in "iu" or dtype in (np.uint8, np.uint16):
        return False
    return bool(page.pixels.min() >= 0 and page.pixels.max() <= 0xFFFF)


def _narrowed(page: Page) -> Image.Image:
    """At most four channels of 8 bits. Unsigned samples keep their scale; others are stretched."""
    pixels = page.pixels if page.pixels.shape[-1] <= 4 else page.pixels[..., :3]
    if pixels.dtype != np.uint8:
        values = np.nan_to_num(pixels.real.astype(np.float64), posinf=0, neginf=0)
        low, high = float(values.min()), float(values.max())
        if pixels.dtype.kind == "u":
            metadata = page.frame.metadata
            stated = 2 ** metadata["bits"] - 1 if "bits" in metadata else metadata.get("maxval")
            low, high = 0, stated or full_scale(pixels.dtype)
        pixels = np.rint((values - low) / ((high - low) or 1) * 255).clip(0, 255).astype(np.uint8)
    return page.with_pixels(pixels, page.colour_space).image()


def _untied(page: Page) -> dict[Any, Any]:
    """The metadata that stays true when the samples become 8-bit grey or RGB."""
    tied = {"transparency", "bits", "maxval", "photometric", "premultiplied", "colormap"}
    if page.colour_space or "photometric" in page.frame.metadata:
        tied.add("icc_profile")
    return {key: value for key, value in page.frame.metadata.items() if key not in tied}


def _keywords(page: Page, format_name: str) -> dict[str, Any]:
    metadata = page.frame.metadata
    keywords = {key: metadata[key] for key in _KEYWORDS if key in metadata}
    exif = metadata.get("exif") or (page.exif().tobytes() if page.exif() else None)
    if exif:
        keywords["exif"] = exif if exif.startswith(b"Exif\0\0") else b"Exif\0\0" + exif
    if format_name == "PNG":
        keywords["pnginfo"] = _png_info(metadata)
    if format_name == "ICO":
        keywords["sizes"] = [(page.frame.width, page.frame.height)]
    return keywords | _FAITHFUL.get(format_name, {})


def _png_info(metadata: dict[Any, Any]) -> PngImagePlugin.PngInfo:
    info = PngImagePlugin.PngInfo()
    for key, value in metadata.items():
        if key in ("gamma", "chromaticity") and isinstance(value, float | tuple):
            numbers = [round(it * _PNG_FIXED_POINT) for it in np.ravel(value)]
            info.add(
                b"gAMA" if key == "gamma" else b"cHRM", struct.pack(f">{len(numbers)}I", *numbers)
            )
        elif key == "srgb" and isinstance(value, int):
            info.add(b"sRGB", bytes([value]))
        elif key == "xmp" and isinstance(value, bytes):
            info.add_itxt("XML:com.adobe.xmp", value)
        elif key == "comment" and isinstance(value, bytes):
            info.add_text(key, value.decode(errors="replace"))
        elif isinstance(value, str) and _is_png_keyword(key) and key not in INCIDENTAL_METADATA:
            info.add_text(key, value)
    return info


def _is_png_keyword(key: object) -> bool:
    return isinstance(key, str) and 0 < len(key) < 80 and all(" " <= it <= "\xff" for it in key)


def _with_pillow(pages: Pages, format_name: str, extension: str) -> bytes:
    keywords = _keywords(pages[0], format_name)
    if format_name == "JPEG2000":
        keywords["no_jp2"] = _is_bare_codestream(extension)
    if format_name == "PNG" and pages[0].frame.pillow_mode == "I":
        raise ValueError("PNG has no signed or 32-bit samples")
    if len(pages) > 1 and format_name in Image.SAVE_ALL:
        keywords |= _animation(pages, format_name)
    stream = io.BytesIO()
    pages[0].image().save(stream, format_name, **keywords)
    return stream.getvalue()


def _animation(pages: Pages, format_name: str) -> dict[str, Any]:
    has_poster = format_name == "PNG" and bool(pages[0].frame.metadata.get("default_image"))
    shown = pages[has_poster:]
    keywords = {
        "save_all": True,
        "append_images": [page.image() for page in pages[1:]],
        "duration": [page.frame.metadata.get("duration", 0) for page in shown],
        "default_image": has_poster,
    }
    if format_name == "PNG":
        # Pillow merges equal frames, unless they are disposed of differently. Going back to the
        # previous frame changes nothing there.
        disposals = [PngImagePlugin.Disposal.OP_NONE] * len(shown)
        for number in range(1, len(shown)):
            is_repeat = np.array_equal(shown[number].pixels, shown[number - 1].pixels)
            if is_repeat and not disposals[number - 1]:
                disposals[number] = PngImagePlugin.Disposal.OP_PREVIOUS
        keywords["disposal"] = disposals
    return keywords


def _is_bare_codestream(extension: str) -> bool:
    return extension.lower() in (".j2k", ".j2c", ".jpc")


def _is_deep_colour(page: Page) -> bool:
    return page.frame.dtype.str[1:] == "u2" and 2 <= page.pixels.shape[-1] <= 4


def _png(pages: Pages, format_name: str, extension: str) -> bytes:
    page = pages[0]
    if not _is_deep_colour(page):
        return _with_pillow(pages, format_name, extension)
    codecs = require("imagecodecs", "bench", "16-bit PNG with colour or alpha")
    data = bytes(codecs.png_encode(np.ascontiguousarray(page.pixels, np.uint16)))
    # Pillow writes the metadata, around a pixel that stands in for the image.
    stand_in = replace(page.frame, height=1, width=1, dtype=np.dtype("u1"))
    donor = _with_pillow([Page(stand_in, page.pixels[:1, :1].astype("u1"))], "PNG", extension)
    chunks = [donor[start:end] for kind, start, end in png_chunks(donor) if kind[:1].islower()]
    return b"".join([data[:_AFTER_PNG_HEADER], *chunks, data[_AFTER_PNG_HEADER:]])


def _pnm(pages: Pages, format_name: str, extension: str) -> bytes:
    parts = []
    for page in pages:
        height, width, channels = page.pixels.shape
        if page.frame.dtype.str[1:] == "u2" and channels in (1, 3):
            maxval = page.frame.metadata.get("maxval", 65535)
            header = b"P%d\n%d %d\n%d\n" % (5 if channels == 1 else 6, width, height, maxval)
            parts.append(header + page.pixels.astype(">u2").tobytes())
        else:
            parts.append(_with_pillow([page], format_name, extension))
    return b"".join(parts)


def _jpeg2000(pages: Pages, format_name: str, extension: str) -> bytes:
    page = pages[0]
    if not (_is_deep_colour(page) or page.frame.dtype.str[1:] in ("i1", "i2")):
        return _with_pillow(pages, format_name, extension)
    codecs = require("imagecodecs", "bench", "deep or signed JPEG 2000")
    array = np.ascontiguousarray(page.array, page.frame.dtype.newbyteorder("="))
    wrapper = "j2k" if _is_bare_codestream(extension) else "jp2"
    return bytes(codecs.jpeg2k_encode(array, reversible=True, planar=False, codecformat=wrapper))


def _npy(pages: Pages, *_: str) -> bytes:
    if len({(page.pixels.shape, page.pixels.dtype) for page in pages}) > 1:
        raise ValueError("its frames differ in size or kind")
    return npy_file(pages[0].array if len(pages) == 1 else np.stack([it.array for it in pages]))


def npy_file(array: Any) -> bytes:
    stream = io.BytesIO()
    np.save(stream, array.view(np.uint8) != 0 if array.dtype.kind == "b" else array)
    return stream.getvalue()


_WRITERS: dict[str, list[Callable[[Pages, str, str], bytes]]] = {
    "PNG": [_png],
    "PPM": [_pnm],
    "JPEG2000": [_jpeg2000],
    "TIFF": [lambda pages, *_: tiff.write(pages)],
    "GIF": [_with_pillow, lambda pages, *_: gif.write(pages)],
    NPY: [_npy],
}
