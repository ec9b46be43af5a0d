"""Makes a recipe from spans.

Spans come with their frames, and each is compared with the frame's samples there and then. Its
steps wait in a scratch file. At the end they are put in the order of the source, and all that lies
between them becomes literal bytes.
"""

import array
import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.archiving.recipes import filters, steps
from lic_formats.archiving.recipes.packing import Fetch, Filter, Region, lines_of, word_bytes
from lic_formats.archiving.recipes.spans import Block, Span, Unpacker, blocks_of, pieces_of
from lic_formats.archiving.recipes.steps import Original, Patch, Samples, SectionWriter, Step
from lic_formats.archiving.streams import Analyser, Method, StreamError
from lic_formats.container.layout.frame import Frame
from lic_formats.toolkit.fields import number, sized

_PLAIN = 255


class _Claim(NamedTuple):
    """A span whose steps are in the scratch file."""

    offset: int
    length: int
    method: int
    #: What the span should unpack to, and what it did.
    expected_bytes: int
    line_bytes: int
    plain_bytes: int
    plain_crc: int
    steps_start: int
    steps_length: int


def lines_per_block(span: Span, frame: Frame) -> int:
    """0 if even one line is too much for a step."""
    region, dtype = span.regions[-1], frame.dtype
    pixels = math.prod(len(region[axis]) for axis in region.order[2:] if axis < 3)
    size = max(span.packing.line_bytes(region, dtype), pixels * frame.pixel_bytes)
    return max(steps.PIECE_BYTES // size, 1) if 2 * size <= steps.MOST_STEP_BYTES else 0


class RecipeWriter:
    """`content` is what spans lie in: the source, or what that holds inside an envelope."""

    def __init__(
        self, content: IO[bytes], scratch: Callable[[], IO[bytes]], on_progress: Callable[[], None]
    ) -> None:
        self._content, self._on_progress = content, on_progress
        self._size = content.seek(0, 2)
        self._waiting, self._claims = scratch(), array.array("Q")
        self._sections = [SectionWriter(scratch()) for _ in range(3)]
        self._corrections = scratch()
        self._analyser = Analyser(self._corrections)

    def add(self, spans: Iterable[Span], frame: Frame, first: int, fetch: Fetch | None) -> None:
        """Take the spans of a frame, whose slices count from `first` in the file.

        `fetch` gives its samples. Without it, they are those that the spans unpack to.
        """
        for span in spans:
            most = lines_per_block(span, frame)
            if not (most and span.packing.fits(frame.dtype) and 0 <= span.offset < self._size):
                continue
            span = span._replace(length=min(span.length, self._size - span.offset))
            matcher, start = _Matcher(span, frame, first, fetch), self._waiting.tell()
            try:
                for encoded in matcher.steps(self._content, most):
                    self._waiting.write(encoded)
                    self._on_progress()
            except StreamError:
                continue
            line = span.packing.line_bytes(span.region, frame.dtype)
            if matcher.plain_bytes:
                place = span.offset, span.length, _PLAIN if span.method is None else span.method
                plain = span.plain_bytes(frame.dtype), line, matcher.plain_bytes, matcher.plain_crc
                self._claims.extend(_Claim(*place, *plain, start, self._waiting.tell() - start))

    def literal(self, data: bytes) -> None:
        """This and the next three add a step to the envelope."""
        self._sections[1].write(steps.literal(data))

    def copy(self, count: int) -> None:
        if count:
            self._sections[1].write(number(Step.COPY) + number(count))

    def png_chunk(self, start: bytes, count: int) -> None:
        self._sections[1].write(number(Step.PNG_CHUNK) + sized(start) + number(count))

    def deflate(self, stream: IO[bytes], offset: int) -> int:
        """Returns where the Deflate stream that starts at `offset` ends."""
        pieces = _Counted(pieces_of(stream, offset, stream.seek(0, 2) - offset))
        count = 0
        for plain in self._analyser.analyse(Method.DEFLATE, pieces):
            count += len(plain)
            self._on_progress()
        self._sections[1].write(number(Step.DEFLATE) + number(count))
        return offset + pieces.count - len(self._analyser.unused)

    def finish(self, original: Original, has_envelope: bool) -> Iterator[bytes]:
        content, envelope, corrections = self._sections
        self._write_content(content)
        if has_envelope:
            envelope.write(number(Step.END))
        for piece in pieces_of(self._corrections, 0, self._corrections.seek(0, 2)):
            corrections.write(piece)
        lengths = [it.finish() for it in self._sections]
        yield original.to_bytes() + b"".join(map(number, lengths))
        for section, length in zip(self._sections, lengths, strict=True):
            yield from pieces_of(section.output, 0, length)

    def _write_content(self, section: SectionWriter) -> None:
        claims = np.array(self._claims, np.uint64).reshape(-1, len(_Claim._fields))
        position = 0
        for row in np.argsort(claims[:, 0], kind="stable"):
            claim = _Claim(*claims[row].tolist())
            if claim.offset < position:  # Equal tiles may share their bytes.
                continue
            if claim.method == _PLAIN:
                before, after, end = b"", b"", claim.offset + claim.plain_bytes
            elif analysed := self._analysed(claim):
                before, (after, end) = number(Step.STREAM) + number(claim.method), analysed
            else:
                continue
            self._write_literal(section, position, claim.offset)
            section.write(before)
            for piece in pieces_of(self._waiting, claim.steps_start, claim.steps_length):
                section.write(piece)
            section.write(after)
            position = end
        self._write_literal(section, position, self._size)
        section.write(number(Step.END))

    def _write_literal(self, section: SectionWriter, start: int, end: int) -> None:
        for piece in pieces_of(self._content, start, end - start):
            section.write(steps.literal(piece))
            self._on_progress()

    def _analysed(self, claim: _Claim) -> tuple[bytes, int] | None:
        """The steps that end a stream and where it ends, unless it cannot be replayed."""
        method, mark = Method(claim.method), self._analyser.mark()
        pieces = _Counted(pieces_of(self._content, claim.offset, claim.length))
        size = claim.plain_bytes if method == Method.DEFLATE else claim.expected_bytes
        count, crc, adler = 0, 0, 1
        try:
            for it in self._analyser.analyse(method, pieces, size=size, row_bytes=claim.line_bytes):
                count, crc, adler = count + len(it), zlib.crc32(it, crc), zlib.adler32(it, adler)
                self._on_progress()
        except StreamError:
            return None
        if (count, crc) != (claim.plain_bytes, claim.plain_crc):
            self._analyser.rewind(mark)
            return None
        if method != Method.DEFLATE:
            return number(Step.END), claim.offset + claim.length
        end = self._content.seek(claim.offset + pieces.count - len(self._analyser.unused))
        if self._content.read(4) == adler.to_bytes(4, "big"):
            return number(Step.END) + number(Step.ADLER32), end + 4
        return number(Step.END), end


class _Counted(Iterator[bytes]):
    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self.count = pieces, 0

    def __next__(self) -> bytes:
        piece = next(self._pieces)
        self.count += len(piece)
        return piece


class _Matcher:
    """Finds the steps that give the plain bytes of a span, whatever those are."""

    def __init__(self, span: Span, frame: Frame, first: int, fetch: Fetch | None) -> None:
        self._span, self._frame, self._first, self._fetch = span, frame, first, fetch
        self._sides = frame.slices, frame.height, frame.width, frame.channels or 1
        self._unpack = Unpacker(span, frame.dtype)
        self._before: NDArray[np.uint8] | None = None
        self.plain_bytes = self.plain_crc = 0

    def steps(self, content: IO[bytes], most: int) -> Iterator[bytes]:
        span = self._span
        if self._is_exact():
            self.plain_bytes = span.length
            for region, _ in span.region.blocks(most):
                yield Samples(self._in_file(region), span.packing).to_bytes()
            return
        for block in blocks_of(content, span, self._frame.dtype, most):
            self.plain_bytes += len(block.data)
            self.plain_crc = zlib.crc32(block.data, self.plain_crc)
            yield self._matched(block.region, block) if block.region else steps.literal(block.data)

    def _is_exact(self) -> bool:
        """Whether each bit of the span is one of a sample, so that there is nothing to compare."""
        span, dtype = self._span, self._frame.dtype
        _, rising, channels = span.region.inside(self._sides)
        count = math.prod(map(len, rising)) * len(channels)
        return (
            (self._fetch, span.method, span.significant_bits) == (None, None, None)
            and (span.packing.bits, span.packing.maxval) == (8 * word_bytes(dtype), 0)
            and (span.packing.padding, span.packing.filter) == (0, Filter.NONE)
            and dtype.kind != "b"
            and count == math.prod(span.region.shape)
            and span.length == count * dtype.itemsize
        )

    def _matched(self, region: Region, block: Block) -> bytes:
        packing, actual = self._span.packing, np.frombuffer(block.data, np.uint8)
        fetch = self._fetch or self._own_samples(region, block)
        lines = lines_of(region, packing, fetch, self._sides, self._frame.dtype)
        kinds, lead = b"", None
        if packing.filter == Filter.PNG:
            kinds, lead = block.data[:: lines.shape[1] + 1], block.with_lead
            before, self._before = self._before if lead else None, lines[-1]
            lines = filters.png_filtered(lines, before, kinds, packing.pixel_bytes(region))
        difference = lines.reshape(-1) ^ actual
        if (wrong := np.count_nonzero(difference)) > np.count_nonzero(actual):
            return steps.literal(block.data)
        patch = Patch.XOR if wrong else Patch.NONE
        step = Samples(self._in_file(lead or region), packing, bool(lead), patch)
        return step.to_bytes() + kinds + (difference.tobytes() if wrong else b"")

    def _own_samples(self, region: Region, block: Block) -> Fetch:
        index, rising, channels = region.inside(self._sides)
        samples: NDArray[Any] = np.zeros((*map(len, rising), self._sides[3]), self._frame.dtype)
        samples[..., channels] = self._unpack(region, block)[index]
        return lambda *_: samples

    def _in_file(self, region: Region) -> Region:
        own, first = region.slices, self._first
        return region._replace(slices=range(first + own.start, first + own.stop, own.step))
