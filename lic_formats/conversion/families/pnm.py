"""PBM, PGM, PPM and PFM, with their maximum value, their comments and every image of a file."""

import math
import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.conversion.depths import packed, stretched, unstretched
from lic_formats.conversion.families.interface import Family, Pages, ReadState, Target, note_if_dark
from lic_formats.conversion.families.provenance import provenance_of, with_provenance
from lic_formats.conversion.pages import Page, slices
from lic_formats.errors import FileError

SIGNATURES = tuple(b"P%c%c" % (kind, gap) for kind in b"123456fF" for gap in b" \t\r\n#")

_FIELD = rb"(?:\s|#[^\r\n]*[\r\n])+([-+.\deE]+)"
HEADER = re.compile(
    rb"\s*P(?:([14])" + _FIELD * 2 + rb"|([2356fF])" + _FIELD * 3 + rb")(?:#[^\r\n]*)?\s"
)
_COMMENT = re.compile(rb"#([^\r\n]*)")
_LAST_COMMENTS = re.compile(rb"(?:\s*#[^\r\n]*)*")
_SAMPLE = re.compile(rb"#[^\r\n]*|(\d+)")
_BIT = re.compile(rb"#[^\r\n]*|([01])")


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    data, pages, end = stream.read(), [], 0
    while header := HEADER.match(data, end):
        page, end = _image(data, header)
        pages.append(page)
        note_if_dark(page, state.diagnostics)
    if not pages:
        raise FileError("its header is damaged")
    state.diagnostics.lose_trailer(data[end:])
    state.expect(len(pages), sum(it.pixels.nbytes for it in pages))
    return iter(pages)


def _image(data: bytes, header: re.Match[bytes]) -> tuple[Page, int]:
    """A page, and where it ends."""
    kind, width, height, last = (*filter(None, header.groups()), b"1")[:4]
    shape = int(height), int(width), 3 if kind in b"36F" else 1
    comments = _COMMENT.findall(header[0])
    metadata: dict[str, Any] = {"comment": b"\n".join(comments)} if comments else {}
    if min(shape) < 1 or not (kind in b"fF" or 0 < int(last) < 1 << 16):
        raise FileError("its header is damaged")
    if kind in b"fF":
        dtype = "<f4" if float(last) < 0 else ">f4"
        samples, end = _binary(data, header.end(), shape, dtype)
        metadata["scale"] = abs(float(last))
        return Page.from_pixels(samples[::-1].astype("=f4"), metadata=metadata), end
    maxval = int(last)
    if kind == b"4":
        rows, end = _binary(data, header.end(), (shape[0], -(-shape[1] // 8)), "u1")
        samples = np.unpackbits(rows, axis=1, count=shape[1])[..., np.newaxis]
    elif kind in b"56":
        samples, end = _binary(data, header.end(), shape, ">u2" if maxval > 255 else "u1")
    else:
        samples, end = _plain(data, header.end(), shape, _BIT if kind == b"1" else _SAMPLE)
        end = _LAST_COMMENTS.match(data, end).end()  # type: ignore[union-attr]
        if comments := _COMMENT.findall(data, header.start(), end):
            metadata["comment"] = b"\n".join(comments)
    if samples.max() > maxval:
        raise FileError(f"it has samples above its stated maximum of {maxval}")
    if kind in b"14":
        return Page.from_pixels(samples == 0, metadata=metadata), end
    if maxval > 255:
        metadata |= {"maxval": maxval} if maxval < 0xFFFF else {}
        return Page.from_pixels(samples.astype(np.uint16), metadata=metadata), end
    page = Page.from_pixels(stretched(samples, maxval), metadata=metadata)
    if maxval < 255:
        adapted = f"stretched from {maxval} to 255"
        page = with_provenance(page, "PPM", maxval=maxval, adapted=adapted)
    return page, end


def _binary(data: bytes, at: int, shape: tuple[int, ...], dtype: str) -> tuple[NDArray[Any], int]:
    end = at + math.prod(shape) * np.dtype(dtype).itemsize
    if end > len(data):
        raise FileError("the file is truncated")
    return np.frombuffer(memoryview(data)[at:end], dtype).reshape(shape), end


def _plain(
    data: bytes, at: int, shape: tuple[int, ...], token: re.Pattern[bytes]
) -> tuple[NDArray[Any], int]:
    values, count = [], math.prod(shape)
    for found in token.finditer(data, at):
        if data[at : found.start()].strip():
            break
        at = found.end()
        values += [int(found[1])] if found[1] else []
        if len(values) == count:
            return np.array(values).reshape(shape), at
    raise FileError("the file is truncated, or holds text that is no sample")


def write(pages: Pages, target: Target) -> None:
    for page in slices(pages):
        pixels, metadata, kind = page.pixels, page.frame.metadata, page.frame.dtype.str[1:]
        height, width, channels = pixels.shape
        if page.frame.palette or page.colour_space or channels not in (1, 3):
            raise ValueError("it holds grey or RGB")
        if kind == "f4":
            letter, last = b"fF"[channels > 1], b"-%r\n" % float(metadata.get("scale", 1))
            body = pixels[::-1].astype("<f4")
        elif kind == "b1" and channels == 1:
            letter, last, body = ord("4"), b"", packed(pixels[..., 0].view(np.uint8) == 0, 1)
        elif kind in ("u1", "u2"):
            letter, last = b"56"[channels > 1], b"%d\n" % _maxval(page)
            is_wide = _maxval(page) > 255
            body = unstretched(pixels, _maxval(page)) if kind == "u1" else pixels
            body = body.astype(">u2" if is_wide else "u1")
        else:
            raise ValueError("it holds unsigned samples of up to 16 bits, or 32-bit floats")
        comment = metadata.get("comment") if kind != "f4" else None
        comment = comment.encode() if isinstance(comment, str) else comment
        lines = [] if comment is None else re.split(rb"[\r\n]", comment)
        comments = b"".join(b"#%b\n" % it for it in lines)
        target.stream.write(b"P%c\n%b%d %d\n%b" % (letter, comments, width, height, last))
        target.stream.write(body.tobytes())


def _maxval(page: Page) -> int:
    if page.frame.dtype.itemsize > 1:
        return page.max_value or 0xFFFF
    return int(provenance_of(page, "PPM").get("maxval", 255))


FAMILY = Family(read, [write], lambda page: {"maximum value": _maxval(page)}, SIGNATURES)
