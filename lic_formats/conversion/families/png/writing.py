"""Pages as a PNG, or as an APNG whose frames each replace what has changed."""

import itertools
import struct
from fractions import Fraction
from typing import Any

from lic_formats.conversion.depths import unstretched
from lic_formats.conversion.families.interface import Pages, Target
from lic_formats.conversion.families.looping import duration_of, loop_of
from lic_formats.conversion.families.png import chunks
from lic_formats.conversion.families.png.animation import FrameControl
from lic_formats.conversion.families.png.chunks import IMAGE, Chunk, Header
from lic_formats.conversion.families.provenance import provenance_of
from lic_formats.conversion.pages import Page, changed_area, slices

_COLOUR_TYPES = {1: chunks.GREY, 2: chunks.GREY_ALPHA, 3: chunks.RGB, 4: chunks.RGBA}
#: The chunks whose content the palette and the metadata hold.
_READ_CHUNKS = frozenset(b"IDAT tRNS gAMA cHRM sRGB iCCP pHYs eXIf tEXt zTXt iTXt".split())
_FULL_RANGE_RGB = b"\0\1"
_LONGEST_DATA = 1 << 30


def write(pages: Pages, target: Target) -> None:
    stream, remaining = target.stream, slices(pages)
    ahead = list(itertools.islice(remaining, 2))
    first, metadata = ahead[0], ahead[0].frame.metadata
    header, own = _header(first), _chunks(first)
    is_animated = len(ahead) > 1 or (
        isinstance(metadata.get("loop"), int) and duration_of(first) is not None
    )
    has_default_image = len(ahead) > 1 and bool(metadata.get("default_image"))
    stream.write(chunks.SIGNATURE + chunks.joined([header.chunk, *own[: own.index(IMAGE)]]))
    counter_at, sequence, before = stream.tell(), itertools.count(), None
    stream.write(chunks.joined([(b"acTL", bytes(8))] * is_animated))
    for number, page in enumerate(itertools.chain(ahead, remaining)):
        if _header(page)[:2] != header[:2] or page.kind != first.kind:
            raise ValueError("its frames differ in size or kind")
        samples, parts = page.pixels, []
        if header.depth in (2, 4) and not page.frame.palette:
            samples = unstretched(samples, 2**header.depth - 1)
        if is_animated and number >= has_default_image:
            control = _control(page, samples, before)
            parts.append((b"fcTL", next(sequence).to_bytes(4) + control.to_bytes()))
            before, samples = samples, samples[control.area]
        data = chunks.encoded(samples, header.depth)
        for piece in (data[at : at + _LONGEST_DATA] for at in range(0, len(data), _LONGEST_DATA)):
            chunk = (b"fdAT", next(sequence).to_bytes(4) + piece) if number else (b"IDAT", piece)
            parts.append(chunk)
        stream.write(chunks.joined(parts))
    stream.write(chunks.joined([*own[own.index(IMAGE) + 1 :], (b"IEND", b"")]))
    if is_animated:
        counts = struct.pack(">2I", number + 1 - has_default_image, loop_of(first) or 0)
        stream.seek(counter_at)
        stream.write(chunks.joined([(b"acTL", counts)]))


def details(page: Page) -> dict[str, Any]:
    read = _READ_CHUNKS | ({b"PLTE"} if page.frame.palette else set())
    carried = chunks.by_kind(_chunks(page) if "chunks" in provenance_of(page, "PNG") else [])
    found = {f"chunk {it.decode('latin-1')}": carried[it] for it in carried if it not in read}
    for _, body in filter(chunks.is_misnamed, _chunks(page) if carried else []):
        found[f"text {body.partition(bytes(1))[0].decode('latin-1')}"] = [body]
    return found | {"bit depth": provenance_of(page, "PNG").get("depth") or usual_depth(page)}


def coding(page: Page) -> bytes:
    """The matrix and the range that its cICP chunk states. Metadata has a place for neither."""
    stated = dict(provenance_of(page, "PNG").get("chunks", ())).get(b"cICP")
    return stated[2:] if isinstance(stated, bytes) else _FULL_RANGE_RGB


def usual_depth(page: Page) -> int:
    if palette := page.frame.palette:
        count = len(palette.colours) // len(palette.mode)
        return next((it for it in (1, 2, 4) if count <= 2**it), 8)
    return 1 if page.frame.dtype.kind == "b" else 8 * page.frame.dtype.itemsize


def usual_delay(page: Page) -> tuple[int, int]:
    duration = duration_of(page) or 0
    seconds = min(Fraction(duration) / 1000, Fraction(0xFFFF))
    return seconds.limit_denominator(int(0xFFFF / max(float(seconds), 1))).as_integer_ratio()


def _header(page: Page) -> Header:
    frame, channels = page.frame, page.pixels.shape[-1]
    if frame.dtype.str[1:] not in ("u1", "u2") and (frame.dtype.kind, channels) != ("b", 1):
        raise ValueError("PNG has unsigned samples of up to 16 bits")
    if page.colour_space or channels > 4 or frame.mode == "PA":
        raise ValueError("PNG has grey, RGB or a palette, and straight alpha")
    depth = provenance_of(page, "PNG").get("depth") or usual_depth(page)
    kind = chunks.INDEXED if frame.palette else _COLOUR_TYPES[channels]
    return Header(frame.width, frame.height, depth, kind)


def _chunks(page: Page) -> list[Chunk]:
    provenance = provenance_of(page, "PNG")
    usual = chunks.chunks_for(page, provenance.get("depth") or usual_depth(page))
    bodies = chunks.by_kind(usual)

    def body(kind: bytes, listed: Any) -> bytes:
        if isinstance(listed, tuple):
            return chunks.filled_in(kind, listed, page.frame.metadata)
        return bodies[kind][listed] if isinstance(listed, int) else bytes(listed)

    own = [(kind, body(kind, it)) for kind, it in provenance.get("chunks", usual)]
    keywords = {None, *map(chunks.keyword, own)}
    added = [it for it in usual if chunks.keyword(it) not in keywords]  # by `update_metadata`
    return [*own[: (at := own.index(IMAGE))], *added, *own[at:]]


def _control(page: Page, samples: Any, before: Any) -> FrameControl:
    whole = page.frame.box.within(page.frame.box)
    rows, columns = whole if before is None else changed_area(samples, before)
    size = columns.stop - columns.start, rows.stop - rows.start
    numerator, denominator = provenance_of(page, "PNG").get("delay") or usual_delay(page)
    return FrameControl(*size, columns.start, rows.start, numerator, denominator)
