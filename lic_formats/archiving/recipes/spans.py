"""A span says that some bytes of a file are certain samples, packed in a certain way."""

import io
import itertools
import zlib
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.archiving.recipes import filters
from lic_formats.archiving.recipes.packing import Filter, Packing, Region, lowest_bits, samples_of
from lic_formats.archiving.recipes.steps import PIECE_BYTES
from lic_formats.archiving.streams import Analyser, Method, StreamError


class Span(NamedTuple):
    """`length` bytes at `offset`, which are compressed by `method` unless that is None.

    It is a claim, and may be wrong. Of a sample only the lowest `significant_bits` count, if given.
    An interlaced picture has the regions of its `later_passes` in the same stream.
    """

    offset: int
    length: int
    region: Region
    packing: Packing
    method: Method | None = None
    significant_bits: int | None = None
    later_passes: tuple[Region, ...] = ()

    @property
    def regions(self) -> tuple[Region, ...]:
        return self.region, *self.later_passes

    def plain_bytes(self, dtype: np.dtype[Any]) -> int:
        return sum(it.lines * self.packing.line_bytes(it, dtype) for it in self.regions)


class Block(NamedTuple):
    """Some lines of a span. Its last bytes have no `region` if they are no whole line of that."""

    region: Region | None
    data: bytes
    #: The same with the line before, if it goes on from one.
    with_lead: Region | None = None
    pass_number: int = 0


def pieces_of(stream: IO[bytes], offset: int, length: int) -> Iterator[bytes]:
    """Others may move the stream between two pieces."""
    for start in range(offset, offset + length, PIECE_BYTES):
        stream.seek(start)
        yield stream.read(min(PIECE_BYTES, offset + length - start))


def blocks_of(stream: IO[bytes], span: Span, dtype: np.dtype[Any], most: int) -> Iterator[Block]:
    """All plain bytes of a span, in blocks of up to `most` lines. It may raise StreamError."""
    pieces, held = _plain(stream, span, dtype), bytearray()
    for number, region, with_lead in _parts(span, most):
        size = region.lines * span.packing.line_bytes(region, dtype)
        while len(held) < size and (piece := next(pieces, None)) is not None:
            held += piece
        if len(held) < size:
            break
        yield Block(region, bytes(held[:size]), with_lead, number)
        del held[:size]
    yield from (Block(None, it) for it in itertools.chain([bytes(held)], pieces) if it)


def _parts(span: Span, most: int) -> Iterator[tuple[int, Region, Region | None]]:
    for number, region in enumerate(span.regions):
        for part, with_lead in region.blocks(most):
            yield number, part, with_lead


def _plain(stream: IO[bytes], span: Span, dtype: np.dtype[Any]) -> Iterator[bytes]:
    size, line = span.plain_bytes(dtype), span.packing.line_bytes(span.region, dtype)
    if span.method is None:
        return pieces_of(stream, span.offset, min(span.length, size))
    pieces = pieces_of(stream, span.offset, span.length)
    if span.method == Method.DEFLATE:
        # A TIFF's last strip may be filled up to the length of the others.
        return _inflated(pieces, 2 * size + PIECE_BYTES)
    return Analyser(_Discarded()).analyse(span.method, pieces, size=size, row_bytes=line)


class _Discarded(io.BytesIO):
    def write(self, data: Any) -> int:
        return len(data)


def _inflated(pieces: Iterator[bytes], most: int) -> Iterator[bytes]:
    inflater, data = zlib.decompressobj(-zlib.MAX_WBITS), b""
    while not inflater.eof:
        data = inflater.unconsumed_tail or next(pieces, b"")
        try:
            plain = inflater.decompress(data, PIECE_BYTES)
        except zlib.error as error:
            raise StreamError(str(error)) from None
        most -= len(plain)
        if most < 0 or not (data or plain or inflater.eof):
            raise StreamError("the stream is cut short, or far too long")
        yield plain


class Unpacker:
    """Turns the blocks of a span, in their order, into samples with the picture's order of axes."""

    def __init__(self, span: Span, dtype: np.dtype[Any]) -> None:
        self._span, self._dtype = span, dtype
        self._before: NDArray[np.uint8] | None = None

    def __call__(self, region: Region, block: Block) -> NDArray[Any]:
        packing, bits = self._span.packing, self._span.significant_bits
        lines = np.frombuffer(block.data, np.uint8).reshape(region.lines, -1)
        if packing.filter == Filter.PNG:
            before = self._before if block.with_lead else None
            lines = filters.png_unfiltered(lines, before, packing.pixel_bytes(region))
            self._before = lines[-1]
        samples = samples_of(lines, region, packing, self._dtype)
        return lowest_bits(samples, bits) if bits else samples
