"""The boxes of which JPEG 2000 and AVIF files are made."""

from collections.abc import Iterable, Iterator

Box = tuple[bytes, bytes]


def split(data: bytes) -> Iterator[Box]:
    """The kind and the body of each."""
    at = 0
    while at + 8 <= len(data):
        length, head = int.from_bytes(data[at : at + 4]), 8
        if length == 1:
            length, head = int.from_bytes(data[at + 8 : at + 16]), 16
        end = at + length if length >= head else len(data)
        yield data[at + 4 : at + 8], data[at + head : end]
        at = end


def joined(boxes: Iterable[Box]) -> bytes:
    return b"".join((len(body) + 8).to_bytes(4) + kind + body for kind, body in boxes)
