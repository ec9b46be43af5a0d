"""A PNG's frames as pages."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.layout.frame import Palette
from lic_formats.conversion.depths import stretched
from lic_formats.conversion.diagnostics import Diagnostics
from lic_formats.conversion.families.interface import Family, ReadState
from lic_formats.conversion.families.png import animation, chunks, writing
from lic_formats.conversion.families.png.chunks import IMAGE, Chunk, Header
from lic_formats.conversion.families.provenance import with_provenance
from lic_formats.conversion.pages import Page, with_channels
from lic_formats.errors import FileError
from lic_formats.settings import check_decoded_size

_FRAME_CHUNKS = (b"IDAT", b"acTL", b"fcTL", b"fdAT")
#: These hold offsets or checksums of the image data, which is packed anew.
_PACKING_CHUNKS = (b"iDOT", b"dSIG", b"caBX")
#: These are laid out by the colour type.
_SAMPLE_CHUNKS = (b"PLTE", b"tRNS", b"bKGD", b"sBIT", b"hIST")


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    diagnostics = state.diagnostics
    header, everything = chunks.split(stream.read(), diagnostics)
    pixel_bytes = chunks.CHANNELS[header.colour_type] * -(-header.depth // 8)
    size = header.width * header.height * pixel_bytes
    check_decoded_size(size, None)
    parts = animation.frames_of(everything, header.width, header.height)
    state.expect(len(parts), len(parts) * size)
    carried = _carried(everything, diagnostics)
    metadata = chunks.metadata_in(header, carried)
    if (control := dict(everything).get(b"acTL")) is not None:
        metadata["loop"], stated = int.from_bytes(control[4:]), int.from_bytes(control[:4])
        if stated != (found := sum(bool(it.control) for it in parts)):
            diagnostics.lose(f"it has {found} of the {stated} frames that it states")
        if found and not parts[0].control:
            metadata["default_image"] = True
    is_indexed = header.colour_type == chunks.INDEXED
    if is_indexed and b"PLTE" not in dict(carried):
        raise FileError("its palette is missing")
    palette = Palette("RGB", dict(carried)[b"PLTE"]) if is_indexed else None
    compositor = _Compositor(header, parts, palette, metadata)
    if not compositor.as_stored:
        diagnostics.note(
            "its frames are stored with alpha, as they are shown, not as indices or keys"
        )
        carried = [it for it in carried if it[0] not in _SAMPLE_CHUNKS]
    for number, (page, part) in enumerate(zip(compositor, parts, strict=True)):
        delay = part.control and (part.control.numerator, part.control.denominator)
        if delay:
            page = page.with_metadata({"duration": 1000 * delay[0] / (delay[1] or 100)})
        depth = header.depth if compositor.as_stored else None
        yield _with_provenance(page, depth, carried, delay, number)


def _carried(everything: list[Chunk], diagnostics: Diagnostics) -> list[Chunk]:
    carried: list[Chunk] = []
    for kind, body in everything:
        name = kind.decode("latin-1")
        if kind == b"IDAT" and IMAGE not in carried:
            carried.append(IMAGE)
        elif kind in _PACKING_CHUNKS:
            diagnostics.note(
                f"its chunk {name} is true of this file's bytes alone, and is not kept"
            )
        elif kind not in _FRAME_CHUNKS:
            if name[0].isupper() and kind != b"PLTE":
                raise FileError(f"its chunk {name} is needed to read it, and is unknown")
            carried.append((kind, body))
    return carried


class _Compositor:
    """Turns a file's image data into the pages that it shows.

    Indices and keyed colours cannot be mixed, and may have no way to be transparent. An animation
    that needs either is not `as_stored`, but has colours with alpha.
    """

    def __init__(
        self,
        header: Header,
        parts: list[animation.FrameData],
        palette: Palette | None,
        metadata: dict[Any, Any],
    ) -> None:
        self._header, self._parts, self._palette, self._metadata = header, parts, palette, metadata
        self._channels, self.as_stored = chunks.CHANNELS[header.colour_type], True
        if controls := [it.control for it in parts if it.control]:
            pixels = self._probe_pixels()
            alphas = self._alpha(pixels)[0, :, 0]
            blends = any(it.blends for it in controls[1:])
            mixes = palette and blends and ((alphas > 0) & (alphas < 255)).any()
            is_bare = alphas.min() and animation.exposes_canvas(controls, *header[:2])
            self.as_stored = not (mixes or is_bare)
            self._like = self._page(pixels)
            self._clear = (
                pixels[0, alphas.argmin()] if self.as_stored else 0 * self._on_canvas(pixels)[0, 0]
            )

    def __iter__(self) -> Iterator[Page]:
        if not self._parts[0].control:
            yield self._result(self._decoded(self._parts[0]))
        if self._parts[-1].control:
            shape = self._header.height, self._header.width, len(self._clear)
            frames = ((it.control, self._decoded(it)) for it in self._parts if it.control)
            blank = np.broadcast_to(self._clear, shape)
            yield from map(self._result, animation.composited(blank, frames, self._over))

    def _probe_pixels(self) -> NDArray[Any]:
        """A row with every alpha that an index can have, and with a transparent pixel if any is."""
        if self._channels == 1 and self._header.depth <= 8:
            return np.arange(2**self._header.depth, dtype=np.uint8).reshape(1, -1, 1)
        key = np.broadcast_to(self._metadata.get("transparency", 0), (1, 1, self._channels))
        return key.astype(np.uint16 if self._header.depth > 8 else np.uint8)

    def _page(self, samples: NDArray[Any]) -> Page:
        if (depth := self._header.depth) < 8 and not self._palette:
            samples = samples != 0 if depth == 1 else stretched(samples, 2**depth - 1)
        mode = "P" if self._palette else None
        return Page.from_pixels(samples, mode, palette=self._palette, metadata=self._metadata)

    def _alpha(self, samples: NDArray[Any]) -> NDArray[Any]:
        return _with_alpha(self._page(samples)).array[..., -1:]

    def _on_canvas(self, samples: NDArray[Any]) -> NDArray[Any]:
        return samples if self.as_stored else _with_alpha(self._page(samples)).array

    def _decoded(self, part: animation.FrameData) -> NDArray[Any]:
        width, height = (part.control or self._header)[:2]
        header = self._header._replace(width=width, height=height)
        return self._on_canvas(chunks.decoded(header, b"".join(part.data)))

    def _over(self, above: NDArray[Any], beneath: NDArray[Any]) -> NDArray[Any]:
        if self.as_stored and self._channels in (1, 3):
            return np.where(self._alpha(above) == 0, beneath, above)
        return animation.blended(above, beneath)

    def _result(self, canvas: NDArray[Any]) -> Page:
        return self._page(canvas) if self.as_stored else self._like.with_pixels(canvas)


def _with_alpha(page: Page) -> Page:
    return page.with_pixels(with_channels(page.expanded().pixels, colour=False, alpha=True))


def _with_provenance(
    page: Page, depth: int | None, carried: list[Chunk], delay: tuple[int, int] | None, number: int
) -> Page:
    """Only what the writer would not arrive at by itself.

    A number in place of a chunk's body picks among the writer's own chunks of that kind, and a
    tuple is an outline.
    """
    entries: dict[str, Any] = {}
    if depth not in (None, writing.usual_depth(page)):
        entries["depth"] = depth
        entries["adapted"] = None if page.frame.palette else f"stretched from {depth} bits to 8"
    if delay and delay != writing.usual_delay(page):
        entries["delay"] = delay
    usual = carried if number else chunks.chunks_for(page, depth or writing.usual_depth(page))
    if carried != usual:
        places = {
            (kind, body): at
            for kind, bodies in chunks.by_kind(usual).items()
            for at, body in enumerate(bodies)
        }
        entries["chunks"] = [
            (it[0], places[it]) if it in places else chunks.outline(it, page.frame.metadata)
            for it in carried
        ]
    return with_provenance(page, "PNG", **entries) if entries else page


def _compare(source: Page, result: Page, diagnostics: Diagnostics) -> None:
    if writing.coding(source) != writing.coding(result):
        diagnostics.lose("the narrow range or the matrix that its cICP chunk states is not kept")


FAMILY = Family(read, [writing.write], writing.details, (chunks.SIGNATURE,), compare=_compare)
