"""What each compression method provides. A stream is handled a segment at a time."""

import enum
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from lic_formats.errors import DamagedFileError
from lic_formats.toolkit.jit import Array

#: A segment ends at the first good place after this many plain bytes.
USUAL_PLAIN = 1 << 20
#: No segment has more. zlib's longest block and LZW's longest cycle fit behind USUAL_PLAIN.
MOST_PLAIN = 10 << 20
#: No segment has more bytes of coded corrections.
MOST_CODED = 8 << 20


class Method(enum.IntEnum):
    """How a stream is compressed. Deflate is raw, without zlib's or gzip's wrapper."""

    DEFLATE = 0
    LZW = 1
    PACKBITS = 2


class StreamError(ValueError):
    """The bytes given to an analysis are no stream of that method, or are cut short."""


class Segment(NamedTuple):
    plain: bytes
    #: The numbers that steer the method's prediction.
    settings: tuple[int, ...]
    #: The arithmetic coder's bytes.
    coded: bytes
    is_last: bool


class Source:
    """Chunks of any size, read with a look ahead."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = iter(chunks)
        self._held = memoryview(b"")

    def peek(self, count: int) -> memoryview:
        """The next `count` bytes, or all that are left."""
        if len(self._held) < count:
            pieces: list[bytes | memoryview] = [self._held] if self._held else []
            size = len(self._held)
            for chunk in self._chunks:
                pieces.append(chunk)
                size += len(chunk)
                if size >= count:
                    break
            self._held = memoryview(b"".join(pieces))
        return self._held[:count]

    def peek_array(self, count: int) -> Array:
        return np.frombuffer(self.peek(count), np.uint8)

    def skip(self, count: int) -> None:
        """Pass over bytes that `peek` has shown."""
        self._held = self._held[count:]

    def take(self, count: int) -> bytes:
        taken = bytes(self.peek(count))
        self.skip(count)
        return taken

    def held(self) -> bytes:
        """What was drawn from the chunks, and not passed."""
        return bytes(self._held)


class Scheme(Protocol):
    """A method's two directions. Both change `models` alike; all else lasts for one stream."""

    models: Array
    #: The highest value of each setting.
    limits: tuple[int, ...]

    def analyse(self, source: Source, size: int, row_bytes: int) -> Iterator[Segment]: ...

    def replay(self, segments: Iterable[Segment]) -> Iterator[bytes]: ...


def misfit() -> DamagedFileError:
    return DamagedFileError("the corrections of a compressed stream do not fit its plain bytes")
