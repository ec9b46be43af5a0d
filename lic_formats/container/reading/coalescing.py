"""Reads payloads that lie near each other in one piece, where each read is a request."""

import bisect
from collections.abc import Iterable
from dataclasses import dataclass

from lic_formats.container.layout.contents import StoredTile
from lic_formats.files import ByteSource

_WIDEST_GAP = 32 << 10
_LONGEST_SPAN = 64 << 20


@dataclass
class _Span:
    start: int
    end: int
    unread: int = 1
    data: bytes | None = None


class CoalescedSource:
    """For one thread. A span is fetched for its first payload, and dropped after its last."""

    def __init__(self, source: ByteSource, tiles: Iterable[StoredTile]) -> None:
        self._source = source
        self._spans: list[_Span] = []
        for start, end in sorted((it.offset, it.offset + it.entry.length) for it in tiles):
            last = self._spans[-1] if self._spans else None
            if last and start <= last.end + _WIDEST_GAP and end - last.start <= _LONGEST_SPAN:
                last.end, last.unread = max(last.end, end), last.unread + 1
            else:
                self._spans.append(_Span(start, end))

    def read(self, offset: int, count: int) -> bytes:
        place = bisect.bisect_right(self._spans, offset, key=lambda it: it.start)
        span = self._spans[place - 1] if place else None
        if span is None or not span.unread or offset + count > span.end:
            return self._source.read(offset, count)
        data = span.data or self._source.read(span.start, span.end - span.start)
        span.unread -= 1
        span.data = data if span.unread else None
        return data[offset - span.start : offset - span.start + count]
