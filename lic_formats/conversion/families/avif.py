"""AVIF, as the RGB or grey that it decodes to, at its own depth."""

from collections import defaultdict
from collections.abc import Iterator
from typing import IO

import numpy as np

from lic_formats.conversion.diagnostics import Diagnostics
from lic_formats.conversion.families import boxes, pillow
from lic_formats.conversion.families.interface import Family, Pages, ReadState, Target, note_if_dark
from lic_formats.conversion.pages import Page, slices

#: The primaries and the transfers that are sRGB's, near it, or not stated.
_PLAIN_PRIMARIES, _PLAIN_TRANSFERS = (1, 2), (1, 2, 6, 13)
_METADATA_ITEMS = (b"Exif", b"mime", b"uri ")
_READ_PROPERTIES = frozenset(b"ispe pixi av1C colr auxC irot imir free".split())


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    image, data = pillow.opened(stream, state)
    meta = dict(boxes.split(dict(boxes.split(data)).get(b"meta", b"")[4:]))
    properties = list(boxes.split(dict(boxes.split(meta.get(b"iprp", b""))).get(b"ipco", b"")))
    _inspect(meta, properties, state.diagnostics)
    _inspect_items(meta, state.diagnostics)
    _inspect_file(data, state.diagnostics)
    for kind, body in properties:
        if kind == b"colr" and body.startswith(b"nclx"):
            primaries, transfer = int.from_bytes(body[4:6]), int.from_bytes(body[6:8])
            if primaries not in _PLAIN_PRIMARIES or transfer not in _PLAIN_TRANSFERS:
                image.info["cicp"] = primaries, transfer
    if getattr(image, "n_frames", 1) > 1:
        state.diagnostics.note("how often it plays is not kept")
    flags = [body[2] for kind, body in properties if kind == b"av1C"]
    flags = flags or [data[data.index(b"av1C") + 6]]  # A sequence need not have a still.
    if not any(it & 0x40 for it in flags):
        yield from pillow.pages_of(image, state)
        return
    import imagecodecs

    bits = 12 if any(it & 0x20 for it in flags) else 10
    for number, narrow in enumerate(pillow.pages_of(image, state)):
        samples = np.atleast_3d(imagecodecs.avif_decode(data, index=number))
        page = Page.from_pixels(samples, metadata={**narrow.frame.metadata, "bits": bits})
        note_if_dark(page, state.diagnostics)
        yield page


def _inspect(
    meta: dict[bytes, bytes], properties: list[boxes.Box], diagnostics: Diagnostics
) -> None:
    if b"tmap" in meta.get(b"iinf", b""):
        diagnostics.lose("its gain map is not read")
    references = [kind for kind, _ in boxes.split(meta.get(b"iref", b"")[4:])]
    if b"thmb" in references:
        diagnostics.note("its thumbnail is not kept")
    if b"prem" in references:
        diagnostics.lose("its premultiplied alpha is read as straight")
    for kind, body in properties:
        if kind == b"auxC" and b"alpha" not in body and b"auxid:1" not in body:
            diagnostics.lose("its depth map or other auxiliary image is not read")
        elif kind not in _READ_PROPERTIES:
            diagnostics.note(f"its property {kind.decode('latin-1')} is not kept")


def _inspect_items(meta: dict[bytes, bytes], diagnostics: Diagnostics) -> None:
    """Name the items that are no part of the primary image, nor its alpha or thumbnail."""
    if not {b"pitm", b"iinf"} <= meta.keys():
        return
    references = meta.get(b"iref", b"\0")
    size, parts = 4 if references[0] else 2, defaultdict(list)
    for kind, body in boxes.split(references[4:]):
        owner = int.from_bytes(body[:size])
        for at in range(size + 2, len(body), size):
            other = int.from_bytes(body[at : at + size])
            if kind == b"dimg":
                parts[owner].append(other)
            elif kind in (b"auxl", b"thmb"):
                parts[other].append(owner)
    reached, waiting = set(), [int.from_bytes(meta[b"pitm"][4:])]
    while waiting:
        reached.add(item := waiting.pop())
        waiting += parts.pop(item, [])
    for _, entry in boxes.split(meta[b"iinf"][8 if meta[b"iinf"][0] else 6 :]):
        size = 4 if entry[0] > 2 else 2
        item, kind = int.from_bytes(entry[4 : 4 + size]), entry[6 + size : 10 + size]
        if kind in _METADATA_ITEMS:
            if kind != b"Exif" and b"application/rdf+xml" not in entry:
                diagnostics.note(f"its item {item}, of the kind {kind.decode()!r}, is not kept")
        elif item not in reached and kind != b"tmap":
            diagnostics.lose("only the first of its images is read")


def _inspect_file(data: bytes, diagnostics: Diagnostics) -> None:
    diagnostics.lose_trailer(boxes.trailer(data))
    for kind, body in boxes.split(data):
        if kind == b"moov":
            tracks = [dict(boxes.split(it)) for name, it in boxes.split(body) if name == b"trak"]
            if sum(b"auxl" not in it.get(b"tref", b"") for it in tracks) > 1:
                diagnostics.lose("only the first of its tracks is read")
        elif kind not in (b"ftyp", b"meta", b"mdat", b"free", b"skip"):
            diagnostics.lose(f"its box {kind.decode('latin-1')} is not read")


def _write_losslessly(pages: Pages, target: Target) -> None:
    """Pillow keeps metadata and frames, but goes through YCbCr. This is the other way round."""
    import imagecodecs

    page = next(slices(pages))
    bits = (page.max_value or 255).bit_length()
    if page.frame.palette or page.colour_space or page.frame.dtype != ("u2" if bits > 8 else "u1"):
        raise ValueError("AVIF holds grey or RGB of 8, 10 or 12 bits")
    cicp = page.frame.metadata.get("cicp", ())
    colours = dict(zip(("primaries", "transfer"), cicp, strict=False))
    array = page.array.copy(order="C")
    target.stream.write(imagecodecs.avif_encode(array, 100, bitspersample=bits, **colours))


FAMILY = Family(read, [pillow.write, _write_losslessly])
