"""The boxes of which JPEG 2000, JPEG XL and AVIF files are made."""

import re
from collections.abc import Iterable, Iterator

Box = tuple[bytes, bytes]

_KIND = re.compile(rb"[ -~\xa9]{4}")
_SAMPLE_BOXES = (b"jp2c", b"jxlc", b"jxlp", b"mdat")


def split(data: bytes) -> Iterator[Box]:
    """The kind and the body of each."""
    return ((kind, data[start:end]) for kind, start, end in _places(data))


def trailer(data: bytes) -> bytes:
    """What follows the last box."""
    return data[max((end for _, _, end in _places(data)), default=0) :]


def _places(data: bytes) -> Iterator[tuple[bytes, int, int]]:
    """Up to the first bytes that are no box. One of coded samples may be cut short."""
    at = 0
    while _KIND.fullmatch(kind := data[at + 4 : at + 8]):
        length, head = int.from_bytes(data[at : at + 4]), 8
        if length == 1:
            length, head = int.from_bytes(data[at + 8 : at + 16]), 16
        end = at + length if length else len(data)
        if end < at + head or (end > len(data) and kind not in _SAMPLE_BOXES):
            return
        yield kind, at + head, end
        at = end


def joined(boxes: Iterable[Box]) -> bytes:
    return b"".join((len(body) + 8).to_bytes(4) + kind + body for kind, body in boxes)
