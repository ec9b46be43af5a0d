"""A GIF's images, laid over each other as browsers do it. Pillow does it otherwise.

The canvas starts transparent, and the background colour is never drawn. Pages have the modes that
Pillow gives them: the first keeps its indices, and the others are colours.
"""

from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.layout.frame import Palette
from lic_formats.conversion.diagnostics import Diagnostics
from lic_formats.conversion.families.gif import blocks, writing
from lic_formats.conversion.families.gif.blocks import DISPOSE_BACKGROUND, DISPOSE_PREVIOUS, Part
from lic_formats.conversion.families.interface import Family, ReadState
from lic_formats.conversion.families.looping import is_from_gif, loop_of
from lic_formats.conversion.internals import gif_indices
from lic_formats.conversion.pages import Page
from lic_formats.settings import check_decoded_size


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    width, height, parts, metadata = blocks.parse(stream.read(), state.diagnostics)
    check_decoded_size(3 * max(width * height, *(it.width * it.height for it in parts)), None)
    state.expect(len(parts), len(parts) * 3 * width * height)
    canvas = np.tile(_clear(parts[0]), (height, width, 1))
    has_alpha, is_grey = _may_show_canvas(parts, width, height), all(it.is_grey for it in parts)
    channels = [0] if is_grey and not has_alpha else [0, 1, 2, 3][: 3 + has_alpha]
    for number, part in enumerate(parts):
        control, picture = part.control, canvas.copy()
        indices = _drawn(part, picture, state.diagnostics)
        own = metadata | ({} if control.duration is None else {"duration": control.duration})
        if not number and (control.transparency is not None or indices.shape == (height, width)):
            yield _indexed(part, indices, (height, width)).with_metadata(own)
        else:
            yield Page.from_pixels(picture[..., channels], metadata=own)
        if control.disposal == DISPOSE_BACKGROUND:
            canvas[part.area] = _clear(part)
        elif control.disposal != DISPOSE_PREVIOUS:
            canvas = picture


def _clear(part: Part) -> NDArray[np.uint8]:
    """A transparent pixel, which hides the colour of the transparent index."""
    key = part.control.transparency
    colour = b"" if key is None else part.palette[3 * key : 3 * key + 3]
    return np.frombuffer(colour.ljust(4, b"\0"), np.uint8)


def _may_show_canvas(parts: list[Part], width: int, height: int) -> bool:
    """Whether any frame can have a transparent pixel."""
    is_bare = True
    for part in parts:
        is_whole = not (part.left or part.top) and part.width >= width and part.height >= height
        if is_bare and not (is_whole and part.control.transparency is None):
            return True
        if part.control.disposal != DISPOSE_PREVIOUS:
            is_bare = part.control.disposal == DISPOSE_BACKGROUND
    return False


def _drawn(part: Part, picture: NDArray[np.uint8], diagnostics: Diagnostics) -> NDArray[np.uint8]:
    """Draw an image, and return its indices."""
    if not (part.width and part.height):
        return np.zeros((part.height, part.width), np.uint8)
    indices = gif_indices(part.data, (part.width, part.height), part.is_interlaced)
    table = np.full((256, 4), 255, np.uint8)
    table[:, :3] = np.frombuffer(part.palette.ljust(768, b"\0"), np.uint8).reshape(256, 3)
    area = picture[part.area]
    inside = indices[: area.shape[0], : area.shape[1]]
    if inside.shape != indices.shape:
        diagnostics.lose("what a frame has outside the canvas is cut off")
    is_shown = part.control.transparency is None or inside != part.control.transparency
    np.copyto(area.view(np.uint32)[..., 0], table.view(np.uint32)[inside, 0], where=is_shown)
    return indices


def _indexed(part: Part, indices: NDArray[np.uint8], shape: tuple[int, int]) -> Page:
    key = part.control.transparency
    pixels = np.full((*shape, 1), key or 0, np.uint8)
    pixels[(*part.area, 0)] = indices
    metadata = {} if key is None else {"transparency": key}
    if part.is_grey:
        return Page.from_pixels(pixels, metadata=metadata)
    return Page.from_pixels(pixels, "P", palette=Palette("RGB", part.palette), metadata=metadata)


def _compare(source: Page, result: Page, diagnostics: Diagnostics) -> None:
    had, has = (it.frame.metadata.get("loop") for it in (source, result))
    if is_from_gif(source) != is_from_gif(result) and had == has not in (0, None):
        diagnostics.note("the loop count is kept, but browsers play a GIF once more than it says")


FAMILY = Family(
    read,
    writing.WRITERS,
    signatures=(b"GIF87a", b"GIF89a"),
    recognises=is_from_gif,
    compare=_compare,
    loop_count=loop_of,
    has_hidden_colour=False,
)
