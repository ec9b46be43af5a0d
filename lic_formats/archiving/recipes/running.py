"""Carries out a recipe. It may come from a stranger, so each step is checked and bounded."""

import math
import zlib
from collections.abc import Iterator
from typing import IO, cast

import numpy as np

from lic_formats.archiving.recipes import filters, steps
from lic_formats.archiving.recipes.packing import Filter, lines_of
from lic_formats.archiving.recipes.pictures import Picture
from lic_formats.archiving.recipes.steps import Original, Patch, Samples, SectionReader, Step
from lic_formats.archiving.streams import Method, Replayer
from lic_formats.container.reading.reader import Reader
from lic_formats.errors import DamagedFileError
from lic_formats.toolkit.fields import FieldReader

_MOST_HEADER_BYTES = 128


class Recipe:
    """That of a file which has one. It can be run once."""

    def __init__(self, reader: Reader, threads: int = 1) -> None:
        attachment = reader.attachments[steps.RECIPE]
        attachment.check()
        start = attachment.read(0, _MOST_HEADER_BYTES)
        fields = FieldReader(start, "recipe", DamagedFileError)
        self.original = Original.read(fields)
        lengths = [fields.number() for _ in range(3)]
        offset = len(start) - fields.remaining
        if offset + sum(lengths) != attachment.length:
            raise DamagedFileError("the sections of the recipe do not add up to its length")
        self._content, self._envelope, corrections = (
            SectionReader(attachment.read, offset + sum(lengths[:at]), lengths[at])
            for at in range(3)
        )
        self.picture, self._has_envelope = Picture(reader, threads), bool(lengths[1])
        self._replayer = Replayer(cast("IO[bytes]", corrections))
        self._is_replaying, self._adler = False, 1

    def run(self) -> Iterator[bytes]:
        """The original's bytes. The caller checks them, and stops them at the size it expects."""
        content = self._content_steps()
        return self._wrapped(_Pipe(content)) if self._has_envelope else content

    def _content_steps(self) -> Iterator[bytes]:
        section = self._content
        while (step := section.number()) != Step.END:
            if step == Step.LITERAL:
                yield from section.pieces(section.number(least=1))
            elif step == Step.SAMPLES:
                yield self._samples(Samples.read(section))
            elif step == Step.STREAM:
                method = Method(section.number(most=max(Method)))
                yield from self._replayed(method, self._content_steps())
            elif step == Step.ADLER32:
                yield self._adler.to_bytes(4, "big")
            else:
                raise DamagedFileError(f"the recipe's content has the unknown step {step}")

    def _wrapped(self, content: "_Pipe") -> Iterator[bytes]:
        section = self._envelope
        while (step := section.number()) != Step.END:
            if step == Step.LITERAL:
                yield from section.pieces(section.number(least=1))
            elif step == Step.COPY:
                yield from content.take(section.number(least=1))
            elif step == Step.DEFLATE:
                yield from self._replayed(Method.DEFLATE, content.take(section.number()))
            elif step == Step.PNG_CHUNK:
                start, count = section.sized(), section.number(most=1 << 31)
                if len(start) < 4:
                    raise DamagedFileError("a chunk of the recipe has no type")
                yield (len(start) - 4 + count).to_bytes(4, "big") + start
                crc = zlib.crc32(start)
                for piece in content.take(count):
                    crc = zlib.crc32(piece, crc)
                    yield piece
                yield crc.to_bytes(4, "big")
            else:
                raise DamagedFileError(f"the recipe's envelope has the unknown step {step}")

    def _replayed(self, method: Method, plain: Iterator[bytes]) -> Iterator[bytes]:
        if self._is_replaying:
            raise DamagedFileError("the recipe has a stream inside another")
        self._is_replaying, self._adler, count = True, 1, 0
        for piece in self._replayer.replay(method, self._summed(plain)):
            count += len(piece)
            yield piece
        if not count:
            raise DamagedFileError("a stream of the recipe is empty")
        self._is_replaying = False

    def _summed(self, plain: Iterator[bytes]) -> Iterator[bytes]:
        for piece in plain:
            self._adler = zlib.adler32(piece, self._adler)
            yield piece

    def _samples(self, step: Samples) -> bytes:
        region, packing, has_lead, patch = step
        like = self.picture.frame_like(region.slices)
        if not packing.fits(like.dtype):
            raise DamagedFileError(f"a step of the recipe cannot pack samples of {like.dtype}")
        channels = max(like.channels or 1, len(region.channels))
        size = math.prod(map(len, region[:3])) * channels * like.dtype.itemsize
        if max(size, region.lines * packing.line_bytes(region, like.dtype)) > steps.MOST_STEP_BYTES:
            raise DamagedFileError("a step of the recipe is too large")
        sides = self.picture.slices, like.height, like.width, like.channels or 1
        lines = lines_of(region, packing, self.picture.fetch, sides, like.dtype)
        before, lines = lines[0] if has_lead else None, lines[has_lead:]
        if packing.filter == Filter.PNG:
            kinds = self._content.take(len(lines))
            lines = filters.png_filtered(lines, before, kinds, packing.pixel_bytes(region))
        if patch == Patch.XOR:
            lines = lines.reshape(-1) ^ np.frombuffer(self._content.take(lines.size), np.uint8)
        return lines.tobytes()


class _Pipe:
    """Hands on so many bytes at a time of what comes in pieces."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._held = pieces, memoryview(b"")

    def take(self, count: int) -> Iterator[bytes]:
        while count:
            if not self._held:
                if (following := next(self._pieces, None)) is None:
                    raise DamagedFileError("the recipe's envelope takes more than its content")
                self._held = memoryview(following)
            piece, self._held = self._held[:count], self._held[count:]
            count -= len(piece)
            yield bytes(piece)
