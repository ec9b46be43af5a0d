"""A PNG's frames as pages."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.frame import Palette
from lic_formats.conversion.depths import stretched
from lic_formats.conversion.families.interface import Reading
from lic_formats.conversion.families.png import animation, chunks, writing
from lic_formats.conversion.families.png.chunks import IMAGE, Chunk, Header
from lic_formats.conversion.pages import RECORD, Page, with_channels
from lic_formats.conversion.records import with_record
from lic_formats.conversion.remarks import Remarks
from lic_formats.errors import FileError
from lic_formats.settings import check_decoded_size

_FRAME_CHUNKS = (b"IDAT", b"acTL", b"fcTL", b"fdAT")
#: These hold offsets or checksums of the image data, which is packed anew.
_PACKING_CHUNKS = (b"iDOT", b"dSIG", b"caBX")
#: These are laid out by the colour type.
_SAMPLE_CHUNKS = (b"PLTE", b"tRNS", b"bKGD", b"sBIT", b"hIST")


def read(stream: IO[bytes], reading: Reading) -> Iterator[Page]:
    remarks = reading.remarks
    header, everything = chunks.split(stream.read(), remarks)
    size = (
        header.width * header.height * chunks.CHANNELS[header.colour_type] * -(-header.depth // 8)
    )
    check_decoded_size(size, None)
    parts = animation.parts_of(everything, header.width, header.height)
    reading.expect(len(parts), len(parts) * size)
    carried = _carried(everything, remarks)
    metadata = chunks.metadata_in(header, carried)
    if (control := dict(everything).get(b"acTL")) is not None:
        metadata["loop"], stated = int.from_bytes(control[4:]), int.from_bytes(control[:4])
        if stated != (found := sum(bool(it.control) for it in parts)):
            remarks.lose(f"it has {found} of the {stated} frames that it states")
        if found and not parts[0].control:
            metadata["default_image"] = True
    for number, (page, is_stored) in enumerate(_pages(header, parts, carried, metadata, remarks)):
        delay = None
        if timing := parts[number].control:
            delay = timing.numerator, timing.denominator
            page = page.with_metadata({"duration": 1000 * delay[0] / (delay[1] or 100)})
        kept = carried if is_stored else [it for it in carried if it[0] not in _SAMPLE_CHUNKS]
        yield _with_record(page, header.depth if is_stored else None, kept, delay, number)


def _carried(everything: list[Chunk], remarks: Remarks) -> list[Chunk]:
    carried: list[Chunk] = []
    for kind, body in everything:
        name = kind.decode("latin-1")
        if kind == b"IDAT" and IMAGE not in carried:
            carried.append(IMAGE)
        elif kind in _PACKING_CHUNKS:
            remarks.note(f"its chunk {name} is true of this file's bytes alone, and is not kept")
        elif kind not in _FRAME_CHUNKS:
            if name[0].isupper() and kind != b"PLTE":
                raise FileError(f"its chunk {name} is needed to read it, and is unknown")
            carried.append((kind, body))
    return carried


def _pages(
    header: Header,
    parts: list[animation.Part],
    carried: list[Chunk],
    metadata: dict[Any, Any],
    remarks: Remarks,
) -> Iterator[tuple[Page, bool]]:
    """Each frame as it is shown, and whether its samples are of the file's own kind."""
    is_indexed = header.colour_type == chunks.INDEXED
    palette = Palette("RGB", dict(carried)[b"PLTE"]) if is_indexed else None

    def page_of(samples: NDArray[Any]) -> Page:
        if header.depth < 8 and not is_indexed:
            samples = samples != 0 if header.depth == 1 else stretched(samples, 2**header.depth - 1)
        return Page.from_pixels(samples, palette and "P", palette=palette, metadata=metadata)

    def samples_of(part: animation.Part) -> NDArray[Any]:
        width, height = (part.control or header)[:2]
        return chunks.decoded(header._replace(width=width, height=height), b"".join(part.data))

    controls = [it.control for it in parts if it.control]
    if not controls:
        yield page_of(samples_of(parts[0])), True
        return

    def alpha_of(samples: NDArray[Any]) -> NDArray[Any]:
        return _with_alpha(page_of(samples)).pixels[..., -1]  # type: ignore[no-any-return]

    channels, dtype = chunks.CHANNELS[header.colour_type], "u2" if header.depth > 8 else "u1"
    if is_indexed or (header.depth < 16 and channels == 1):
        choices = np.arange(2**header.depth, dtype=dtype).reshape(1, -1, 1)
    else:
        choices = np.array(
            np.broadcast_to(metadata.get("transparency", 0), (1, 1, channels)), dtype
        )
    alphas = alpha_of(choices)[0]
    clear = choices[0, alphas.argmin()]
    blends = any(it.blends for it in controls[1:])
    # Indices and keyed colours cannot be mixed, and may have no way to be transparent.
    is_stored = not (
        (blends and is_indexed and ((alphas > 0) & (alphas < 255)).any())
        or (alphas.min() and animation.bares_canvas(controls, header.width, header.height))
    )
    if not is_stored:
        remarks.note(
            "its frames are stored with alpha, as they are shown, and not as indices or keys"
        )

    def over(above: NDArray[Any], beneath: NDArray[Any]) -> NDArray[Any]:
        if is_stored and channels in (1, 3):
            return np.where(alpha_of(above)[..., np.newaxis] == 0, beneath, above)
        return animation.blended(above, beneath)

    def paint(part: animation.Part) -> NDArray[Any]:
        return samples_of(part) if is_stored else _with_alpha(page_of(samples_of(part))).array

    def result(samples: NDArray[Any]) -> tuple[Page, bool]:
        return (page_of(samples) if is_stored else page_of(choices).with_pixels(samples)), is_stored

    if not parts[0].control:
        yield result(paint(parts[0]))
    if not is_stored:
        clear = np.zeros_like(_with_alpha(page_of(choices)).pixels[0, 0])
    blank = np.broadcast_to(clear, (header.height, header.width, len(clear)))
    frames = ((it.control, paint(it)) for it in parts if it.control)
    yield from map(result, animation.drawn(blank, frames, over))


def _with_alpha(page: Page) -> Page:
    return page.with_pixels(with_channels(page.expanded().pixels, colour=False, alpha=True))


def _with_record(
    page: Page, depth: int | None, carried: list[Chunk], delay: tuple[int, int] | None, number: int
) -> Page:
    """Only what the writer would not arrive at by itself.

    A number in place of a chunk's body picks among the writer's own chunks of that kind.
    """
    entries: dict[str, Any] = {}
    if depth not in (None, writing.usual_depth(page)):
        entries["depth"] = depth
        entries["adapted"] = None if page.frame.palette else f"stretched from {depth} bits to 8"
    if delay and delay != writing.usual_delay(page):
        entries["delay"] = delay
    usual = carried if number else chunks.chunks_for(page, depth or writing.usual_depth(page))
    if carried != usual:
        # Another zlib may pack a profile otherwise.
        places = {
            (kind, body): at
            for kind, bodies in chunks.by_kind(usual).items()
            for at, body in enumerate(bodies)
            if kind != b"iCCP"
        }
        entries["chunks"] = [(kind, places.get((kind, body), body)) for kind, body in carried]
    return with_record(page, "PNG", **entries) if entries else page.with_metadata({}, [RECORD])
