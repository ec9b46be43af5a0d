"""The forms in which pages are tried on a format that is not ours, the most faithful first.

No table says what a format can hold. The caller writes one candidate after another, and reads each
back until one has lost nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lic_formats.conversion import pages as kinds
from lic_formats.conversion.families.interface import Pages
from lic_formats.conversion.families.provenance import detached
from lic_formats.conversion.pages import SAMPLE_METADATA, Page, full_scale, slices, with_channels

#: The 8-bit modes for what the entry "photometric" says, by the number of channels that they take.
_COLOUR_MODES = {kinds.CMYK: ("CMYK", 4), kinds.YCBCR: ("YCbCr", 3), kinds.LAB: ("LAB", 3)}


@dataclass(frozen=True)
class _Candidate:
    pages: Pages
    change: Callable[[Page], Page]

    def __iter__(self) -> Iterator[Page]:
        return map(self.change, slices(self.pages))


def candidates(pages: Pages) -> Iterator[Pages]:
    """The pages as they are, in ever plainer forms of the same colours, and at last narrowed."""
    yield pages
    counts, is_plain, is_16_bit = set[int](), True, True
    for page in map(Page.expanded, slices(pages)):
        counts.add(page.pixels.shape[-1])
        is_plain = is_plain and not page.colour_space
        is_16_bit = is_16_bit and _fits_uint16(page)
    colour, alpha = max(counts) > 2, is_plain and bool(counts & {2, 4})
    if is_plain and max(counts) <= 4:
        for wanted in dict.fromkeys([(colour, alpha), (True, alpha)]):
            yield _Candidate(pages, partial(_widened, *wanted))
    if is_16_bit:
        yield _Candidate(pages, lambda it: it.with_pixels(it.pixels.astype(np.uint16)))
    for mode in dict.fromkeys([("RGB" if colour else "L") + "A" * alpha, "RGB", "L", "P", "1"]):
        yield _Candidate(pages, partial(_in_mode, mode))


def _widened(colour: bool, alpha: bool, page: Page) -> Page:
    page = page.expanded()
    return page.with_pixels(with_channels(page.pixels, colour, alpha))


def _fits_uint16(page: Page) -> bool:
    dtype = page.frame.dtype
    if dtype.kind not in "iu" or dtype.name in ("uint8", "uint16"):
        return False
    return bool(page.pixels.min() >= 0 and page.pixels.max() <= 0xFFFF)


def _in_mode(mode: str, page: Page) -> Page:
    """The picture in one of Pillow's plain modes, with the metadata that stays true of that."""
    page = page.expanded()
    image = _narrowed(page).image()
    image = image.convert({"La": "LA", "RGBa": "RGBA"}.get(image.mode, image.mode))
    frame, pixels = Page.from_image(image.convert("RGB" if mode == "P" else mode).convert(mode))
    old = detached(page, SAMPLE_METADATA | ({"icc_profile"} if page.colour_space else set())).frame
    return Page(replace(frame, metadata=old.metadata, tags=old.tags), pixels)


def _narrowed(page: Page) -> Page:
    """At most four channels of 8 bits. Unsigned samples keep their scale; others are stretched."""
    metadata, channels = page.semantics, page.pixels.shape[-1]
    mode, count = page.frame.mode if page.pixels.dtype == np.uint8 else None, channels
    if metadata.get("photometric") in _COLOUR_MODES:
        mode, count = _COLOUR_MODES[metadata["photometric"]]
    elif metadata.get("premultiplied") and channels in (2, 4):
        mode = "La" if channels == 2 else "RGBa"
    elif channels > 4 or "extra_samples" in metadata:
        mode, count = None, 3 if channels > 2 else 1
    pixels = page.pixels[..., :count]
    if pixels.dtype != np.uint8:
        values = np.nan_to_num(pixels.real.astype(np.float64), posinf=0, neginf=0)
        low, high = float(values.min()), float(values.max())
        if pixels.dtype.kind == "u":
            low, high = 0, page.max_value or full_scale(pixels.dtype)
        pixels = np.rint((values - low) / ((high - low) or 1) * 255).clip(0, 255).astype(np.uint8)
    if metadata.get("photometric") == kinds.WHITE_IS_ZERO:
        pixels = ~pixels
    return Page.from_pixels(pixels, mode)
