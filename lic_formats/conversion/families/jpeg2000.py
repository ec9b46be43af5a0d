"""JPEG 2000 at its own depth and sign, with the boxes around its codestream whole."""

import struct
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from lic_formats.conversion.depths import stretched, unstretched
from lic_formats.conversion.families import boxes, pillow
from lic_formats.conversion.families.interface import Family, Pages, ReadState, Target, note_if_dark
from lic_formats.conversion.families.provenance import provenance_of, with_provenance
from lic_formats.conversion.pages import CMYK, YCBCR, Page, slices
from lic_formats.settings import check_decoded_size

_CODESTREAM = b"\xff\x4f\xff\x51"
_SIGNATURES = (_CODESTREAM, b"\0\0\0\x0cjP  \r\n\x87\n")

_COMMENT, _FIRST_TILE, _END = b"\xff\x64", b"\xff\x90", b"\xff\xd9"
_SPACES = {12: CMYK, 16: None, 17: None, 18: YCBCR}
_COMPONENTS_AT = 42


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    import imagecodecs

    data, diagnostics = stream.read(), state.diagnostics
    outer = [] if data.startswith(_CODESTREAM) else list(boxes.split(data))
    first, *others = [body for kind, body in outer if kind == b"jp2c"] or [data]
    if others:
        diagnostics.lose("only the first of its codestreams is read")
    diagnostics.lose_trailer(
        first[_codestream_end(first) :] + (boxes.trailer(data) if outer else b"")
    )
    right, bottom, left, top, count = struct.unpack_from(">4I16xH", first, 8)
    # For each component: its bits less one, 128 more if it is signed, and its two steps.
    kinds = set(struct.iter_unpack("3B", first[_COMPONENTS_AT : _COMPONENTS_AT + 3 * count]))
    bits = max(it[0] % 128 for it in kinds) + 1
    check_decoded_size((right - left) * (bottom - top) * count * -(-bits // 8), None)
    header = dict(reversed(list(boxes.split(dict(outer).get(b"jp2h", b"")))))
    metadata = _metadata(header, first)
    if cause := _unsupported_feature(header, kinds):
        diagnostics.lose(f"it is read as the colours that it shows, since {cause}")
        stream.seek(0)
        yield Page.from_image(pillow.opened(stream, state)[0])
        return
    samples = imagecodecs.jpeg2k_decode(first, planar=False)
    samples = samples.reshape(bottom - top, right - left, count)
    is_stretched = bits < 8 and samples.dtype.kind == "u"
    if is_stretched:
        samples = stretched(samples, 2**bits - 1)
    elif bits != 8 * samples.itemsize:
        metadata["bits"] = bits
    mode = {(CMYK, 4): "CMYK", (YCBCR, 3): "YCbCr"}.get((metadata.get("photometric", 0), count))
    if mode := mode if samples.dtype == np.uint8 else None:
        del metadata["photometric"]
    page = Page.from_pixels(samples, mode, metadata=metadata)
    note_if_dark(page, diagnostics)
    if left or top:
        diagnostics.note("its offset on the reference grid is not kept")
    around = [_outline(*it, metadata.get("icc_profile")) for it in outer if not others]
    depth = {"bits": bits, "adapted": f"stretched from {bits} bits to 8"} if is_stretched else {}
    yield with_provenance(page, "JPEG2000", boxes=around or None, **depth)


def _outline(kind: bytes, body: bytes, profile: bytes | None) -> tuple[bytes, Any]:
    """A box without what the page holds. Of the header, the parts around the profile remain."""
    if kind == b"jp2h" and profile:
        return kind, body.split(profile, 1)
    return kind, b"" if kind == b"jp2c" else body


def _unsupported_feature(header: dict[bytes, bytes], kinds: set[tuple[int, ...]]) -> str | None:
    if b"pclr" in header:
        return "it has a palette"
    if len(kinds) > 1 or min(kinds)[1:] != (1, 1):
        return "its components differ in depth, or are subsampled"
    colour = header.get(b"colr", b"")
    if colour[:1] == b"\1" and int.from_bytes(colour[3:7]) not in {0, *_SPACES}:
        return "its colour space is a rare one"
    roles = struct.iter_unpack(">3H", header.get(b"cdef", b"")[2:])
    if any(role == 2 or (role == 0 and colour != at + 1) for at, role, colour in roles):
        return "its channels are premultiplied or out of order"
    return None


def _metadata(header: dict[bytes, bytes], codestream: bytes) -> dict[str, Any]:
    found: dict[str, Any] = {}
    colour = header.get(b"colr", b"")
    if colour[:1] in (b"\2", b"\3"):
        found["icc_profile"] = colour[3:]
    elif photometric := _SPACES.get(int.from_bytes(colour[3:7])):
        found["photometric"] = photometric
    if capture := dict(boxes.split(header.get(b"res ", b""))).get(b"resc"):
        down, down_under, across, across_under, *powers = struct.unpack(">4H2b", capture)
        if down_under and across_under:
            per_metre = across / across_under * 10 ** powers[1], down / down_under * 10 ** powers[0]
            found["dpi"] = tuple(it * 0.0254 for it in per_metre)
    if comments := [it[6:] for it in _main_header(codestream) if it.startswith(_COMMENT)]:
        found["comment"] = b"\n".join(comments)
    return found


def _main_header(codestream: bytes) -> Iterator[bytes]:
    at = 2
    while at < len(codestream) and not codestream.startswith(_FIRST_TILE, at):
        end = at + 2 + int.from_bytes(codestream[at + 2 : at + 4])
        yield codestream[at:end]
        at = end


def _codestream_end(codestream: bytes) -> int:
    """The last part of a tile may leave out its length. Coded data cannot look like the end."""
    at = 2 + sum(map(len, _main_header(codestream)))
    while codestream.startswith(_FIRST_TILE, at) and (
        length := int.from_bytes(codestream[at + 6 : at + 10])
    ):
        at += length
    end = codestream.find(_END, at)
    return len(codestream) if end < 0 else end + len(_END)


def write(pages: Pages, target: Target) -> None:
    import imagecodecs

    page = next(slices(pages))
    provenance, metadata = provenance_of(page, "JPEG2000"), page.frame.metadata
    is_bare = target.extension.lower() in (".j2k", ".j2c", ".jpc")
    if page.frame.dtype.kind not in "iu" or page.frame.palette:
        raise ValueError("JPEG 2000 holds integer samples")
    if page.frame.dtype.itemsize > 2 and "bits" not in metadata:
        raise ValueError("JPEG 2000 is written with up to 16 bits")
    bits = provenance.get("bits") or (page.max_value or 0).bit_length() or None
    samples = page.pixels
    if "bits" in provenance:
        samples = unstretched(samples, 2 ** provenance["bits"] - 1)
    array = samples.astype(samples.dtype.newbyteorder("="), order="C")
    own = imagecodecs.jpeg2k_encode(
        array if array.shape[-1] > 1 else array[..., 0],
        reversible=True,
        planar=False,
        codecformat="jp2",
        bitspersample=bits,
        colorspace={"CMYK": "CMYK", "YCbCr": "SYCC"}.get(page.colour_space or ""),
    )
    outer = list(boxes.split(bytes(own)))
    codestream = _commented(dict(outer)[b"jp2c"], metadata.get("comment"))
    kept = provenance.get("boxes", outer)
    whole = [
        (kind, metadata["icc_profile"].join(it) if isinstance(it, list) else it)
        for kind, it in kept
    ]
    around = [(kind, codestream if kind == b"jp2c" else it) for kind, it in whole]
    target.stream.write(codestream if is_bare else boxes.joined(around))


def _commented(codestream: bytes, comment: Any) -> bytes:
    """With this comment in place of the encoder's."""
    segments = list(_main_header(codestream))
    kept = [it for it in segments if not it.startswith(_COMMENT)]
    text = comment.encode() if isinstance(comment, str) else comment
    if isinstance(text, bytes) and 0 < len(text) < 0xFFF0:
        kept.append(_COMMENT + struct.pack(">2H", len(text) + 4, 1) + text)
    return b"".join([codestream[:2], *kept, codestream[2 + sum(map(len, segments)) :]])


def details(page: Page) -> dict[str, Any]:
    provenance = provenance_of(page, "JPEG2000")
    plain = (b"jP  ", b"ftyp", b"jp2h", b"jp2c")
    others = [(kind, it) for kind, it in provenance.get("boxes", ()) if kind not in plain]
    found = {f"box {kind.decode('latin-1').strip()}": it for kind, it in others}
    return found | ({"bit depth": provenance["bits"]} if "bits" in provenance else {})


FAMILY = Family(read, [write], details, _SIGNATURES)
