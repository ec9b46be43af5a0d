"""Pages as a GIF. Pillow's own writer may round colours and merge frames."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import GifImagePlugin, Image

from lic_formats.conversion.families import pillow
from lic_formats.conversion.families.gif.blocks import DISPOSE_BACKGROUND, DISPOSE_NONE
from lic_formats.conversion.families.interface import Pages, Target
from lic_formats.conversion.families.looping import duration_of, is_from_gif, loop_of
from lic_formats.conversion.pages import Page, changed_area, slices, with_channels

_LONGEST_BLOCK = 255


def _loop(page: Page) -> Any:
    """A GIF plays once if it states no count."""
    loop = loop_of(page) if "loop" in page.frame.metadata else None
    return None if loop == 1 and not is_from_gif(page) else loop


def _write_with_pillow(pages: Pages, target: Target) -> None:
    first = next(slices(pages))
    given = {"optimize": False, "loop": _loop(first)}
    if is_from_gif(first):
        given |= {key: first.frame.metadata.get(key) for key in ("background", "comment")}
    if duration_of(first) is not None and sum(1 for _ in slices(pages)) == 1:
        given["duration"] = duration_of(first)
    pillow.write(pages, target, **given)


def _write_with_own_palette(pages: Pages, target: Target) -> None:
    """Pillow would renumber the palette of an animation."""
    first = next(slices(pages))
    if not (is_from_gif(first) and first.frame.palette):
        raise ValueError("it did not come from a GIF")
    _write_exactly(pages, target, first.frame.palette.colours)


def _write_exactly(pages: Pages, target: Target, palette: bytes = b"") -> None:
    """Raises ValueError where a frame needs more than 256 colours. `palette` is the first's."""
    is_opaque = all(_colours(page)[..., 3].all() for page in slices(pages))
    before = None
    for page in slices(pages):
        frame, corner, metadata = _colours(page), (0, 0), page.frame.metadata
        if before is None:
            target.stream.write(_header(page, palette))
        if before is None and palette:
            image = page.image()
            keywords = {key: metadata[key] for key in metadata.keys() & {"transparency"}}
        elif is_opaque and before is not None:  # Only what changes counts against the palette.
            rows, columns = changed_area(frame, before)
            part, corner = frame[rows, columns], (columns.start, rows.start)
            image, keywords = _indexed(part, (part == before[rows, columns]).all(axis=-1), False)
        else:
            image, keywords = _indexed(frame, frame[..., 3] == 0, must_hide=not is_opaque)
        timing = {
            "duration": duration_of(page) or 0,
            "disposal": DISPOSE_NONE if is_opaque else DISPOSE_BACKGROUND,
        }
        target.stream.writelines(GifImagePlugin.getdata(image, corner, **timing, **keywords))
        before = frame
    target.stream.write(b";")


def _colours(page: Page) -> NDArray[Any]:
    if page.frame.dtype.str[1:] not in ("u1", "b1") or page.colour_space:
        raise ValueError("GIF holds 8-bit colours")
    return with_channels(page.expanded().pixels, colour=True, alpha=True)


def _header(page: Page, palette: bytes) -> bytes:
    bits = max(1, (len(palette) // 3 - 1).bit_length())
    table = (0xF0 + bits - 1, page.frame.metadata.get("background", 0)) if palette else (0, 0)
    header = b"GIF89a" + struct.pack("<2H2Bx", page.frame.width, page.frame.height, *table)
    header += palette and palette.ljust(3 << bits, b"\0")
    if (loop := _loop(page)) is not None:
        header += b"!\xff\x0bNETSCAPE2.0\3\1" + struct.pack("<Hx", loop)
    if comment := page.frame.metadata.get("comment"):
        text = comment.encode() if isinstance(comment, str) else comment
        blocks = [text[at : at + _LONGEST_BLOCK] for at in range(0, len(text), _LONGEST_BLOCK)]
        header += b"!\xfe" + b"".join(bytes([len(it)]) + it for it in blocks) + b"\0"
    return header


def _indexed(
    colours: NDArray[Any], hidden: NDArray[Any], must_hide: bool
) -> tuple[Image.Image, dict[str, Any]]:
    """A palette image whose last entry, if it has room for one, is transparent."""
    codes = colours[..., :3].astype(np.uint32) @ np.array([1, 1 << 8, 1 << 16], np.uint32)
    used = np.unique(codes[~hidden])
    keywords: dict[str, Any] = {"include_color_table": True}
    indices = np.searchsorted(used, codes)
    if len(used) < 256 and (must_hide or hidden.any()):
        keywords["transparency"] = indices[hidden] = len(used)
        used = np.append(used, codes[hidden][:1] if hidden.any() else 0)
    elif len(used) > 256 or (hidden.any() and (must_hide or not np.isin(codes, used).all())):
        raise ValueError("a frame has more than 256 colours")
    image = Image.fromarray(indices.astype(np.uint8))
    image.putpalette(used.astype("<u4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes())
    return image, keywords


WRITERS = _write_with_own_palette, _write_with_pillow, _write_exactly
