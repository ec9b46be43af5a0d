"""The corrections of a file's streams, as one record for each segment."""

import contextlib
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import IO, NamedTuple

from lic_formats.archiving.streams.deflate.scheme import Deflate
from lic_formats.archiving.streams.interface import (
    MOST_CODED,
    MOST_PLAIN,
    USUAL_PLAIN,
    Method,
    Scheme,
    Segment,
    Source,
    misfit,
)
from lic_formats.archiving.streams.lzw import Lzw
from lic_formats.archiving.streams.packbits import PackBits
from lic_formats.errors import DamagedFileError
from lic_formats.toolkit.fields import number, sized
from lic_formats.toolkit.jit import Array

_SCHEMES: dict[Method, Callable[[], Scheme]] = {
    Method.DEFLATE: Deflate,
    Method.LZW: Lzw,
    Method.PACKBITS: PackBits,
}
# The low bits of a record's first number.
_IS_LAST, _HAS_SETTINGS, _HAS_TRAILER = 1, 2, 4
_FLAG_BITS = 3
#: No code of LZW or PackBits reaches further past a strip's end.
_MOST_SURPLUS = 4096
_ANY_SIZE = 1 << 62


class Mark(NamedTuple):
    """A place between two streams, with all that the streams before it have taught."""

    position: int
    models: dict[Method, Array]
    settings: dict[Method, tuple[int, ...]]


class _Records:
    def __init__(self, corrections: IO[bytes]) -> None:
        self._corrections = corrections
        self._schemes: dict[Method, Scheme] = {}
        self._settings: dict[Method, tuple[int, ...]] = {}

    def _scheme(self, method: Method) -> Scheme:
        if method not in self._schemes:
            self._schemes[method] = _SCHEMES[method]()
        return self._schemes[method]


class Analyser(_Records):
    """Analyses streams one after another, and appends to `corrections`, which must be seekable."""

    #: What the last Deflate stream's analysis drew from its chunks beyond the stream's end.
    unused = b""

    def analyse(
        self,
        method: Method,
        chunks: Iterable[bytes],
        *,
        size: int | None = None,
        row_bytes: int = 0,
    ) -> Generator[bytes, None, None]:
        """Yield a stream's plain bytes. If this raises or is closed early, it leaves no trace.

        Deflate stops after its final block, and more than `size` plain bytes are a StreamError.
        LZW and PackBits take all of `chunks`, and keep what follows `size` plain bytes in the
        corrections. `row_bytes` says where a writer of PackBits is likely to begin anew.
        """
        scheme, source, self.unused = self._scheme(method), Source(chunks), b""
        left = _ANY_SIZE if size is None else min(max(int(size), 0), _ANY_SIZE)
        start = self.mark()
        try:
            for segment in scheme.analyse(source, left, int(row_bytes)):
                plain, surplus = segment.plain[:left], segment.plain[left:]
                left -= len(plain)
                may_trail = segment.is_last and method != Method.DEFLATE
                has_trailer = may_trail and bool(surplus or source.peek(1))
                self._write(method, segment, has_trailer)
                if has_trailer:
                    self._write_trailer(surplus, source)
                for first in range(0, len(plain), USUAL_PLAIN):
                    yield plain[first : first + USUAL_PLAIN]
        except BaseException:
            # An abandoned generator may be collected after its file was closed.
            with contextlib.suppress(ValueError):
                self.rewind(start)
            raise
        self.unused = source.held()

    def mark(self) -> Mark:
        models = {method: it.models.copy() for method, it in self._schemes.items()}
        return Mark(self._corrections.tell(), models, dict(self._settings))

    def rewind(self, mark: Mark) -> None:
        """Forget every stream since `mark`."""
        self._corrections.seek(mark.position)
        self._corrections.truncate()
        self._settings = dict(mark.settings)
        self._schemes = {method: self._scheme(method) for method in mark.models}
        for method, models in mark.models.items():
            self._schemes[method].models[:] = models

    def _write(self, method: Method, segment: Segment, has_trailer: bool) -> None:
        has_settings = segment.settings != self._settings.get(method, ())
        self._settings[method] = segment.settings
        flags = (
            _IS_LAST * segment.is_last | _HAS_SETTINGS * has_settings | _HAS_TRAILER * has_trailer
        )
        numbers = [len(segment.coded) << _FLAG_BITS | flags]
        if has_settings:
            numbers += segment.settings
        if not segment.is_last:
            numbers.append(len(segment.plain))
        self._corrections.write(b"".join(map(number, numbers)) + segment.coded)

    def _write_trailer(self, surplus: bytes, source: Source) -> None:
        self._corrections.write(sized(surplus))
        while piece := source.take(USUAL_PLAIN):
            self._corrections.write(sized(piece))
        self._corrections.write(sized(b""))


class Replayer(_Records):
    """Replays streams in the order of their analysis. It reads `corrections` straight through."""

    _has_trailer = False

    def replay(self, method: Method, plain: Iterable[bytes]) -> Iterator[bytes]:
        """Yield the compressed bytes of the stream whose plain bytes are all of `plain`.

        Wrong corrections raise DamagedFileError or give wrong bytes: the caller has the checksum.
        """
        yield from self._scheme(method).replay(self._segments(method, Source(plain)))
        while self._has_trailer and (piece := self._read(self._number(USUAL_PLAIN))):
            yield piece

    def _segments(self, method: Method, source: Source) -> Iterator[Segment]:
        limits, is_last = self._scheme(method).limits, False
        while not is_last:
            head = self._number(((MOST_CODED + 1) << _FLAG_BITS) - 1)
            is_last, self._has_trailer = bool(head & _IS_LAST), bool(head & _HAS_TRAILER)
            if head & _HAS_SETTINGS:
                self._settings[method] = tuple(map(self._number, limits))
            settings = self._settings.get(method, ())
            size = MOST_PLAIN + 1 if is_last else self._number(MOST_PLAIN)
            coded, plain = self._read(head >> _FLAG_BITS), source.take(size)
            if self._has_trailer:
                plain += self._read(self._number(_MOST_SURPLUS))
            fits = len(plain) < size if is_last else len(plain) == size and not self._has_trailer
            if not fits or len(settings) != len(limits):
                raise misfit()
            yield Segment(plain, settings, coded, is_last)

    def _number(self, highest: int) -> int:
        value = 0
        for shift in range(0, 35, 7):
            (byte,) = self._read(1)
            value |= (byte & 127) << shift
            if byte < 128 and value <= highest:
                return value
            if byte < 128:
                break
        raise DamagedFileError(f"a number in a stream's corrections is above {highest}")

    def _read(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            if not (more := self._corrections.read(count - len(data))):
                raise DamagedFileError("the corrections of a compressed stream are cut short")
            data += more
        return data
