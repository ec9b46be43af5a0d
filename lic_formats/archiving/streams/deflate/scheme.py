"""A Deflate stream's analysis and replay, segment by segment."""

from collections.abc import Iterable, Iterator

import numpy as np

from lic_formats.archiving.streams.deflate import headers, matching, reading, syntax, writing
from lic_formats.archiving.streams.deflate.matching import SLACK, Search
from lic_formats.archiving.streams.deflate.prediction import OPTIMAL
from lic_formats.archiving.streams.deflate.syntax import LONGEST, MOST_PACKED, WINDOW
from lic_formats.archiving.streams.deflate.tokens import code_tokens, new_models
from lic_formats.archiving.streams.deflate.writers import best_search, widened
from lic_formats.archiving.streams.interface import (
    MOST_CODED,
    MOST_PLAIN,
    Segment,
    Source,
    StreamError,
    misfit,
)
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.arithmetic import Coder

#: The search is chosen anew once it has cost this many bytes, and then ever more seldom.
_FIRST_PATIENCE, _BACKING_OFF = 16.0, 4
#: It costs nothing while its corrections stay below this part of the stream.
_TOLERATED = 1 / 500


class Deflate:
    """Its arrays hold a segment behind its *history*: the tokens of the window before it."""

    limits: tuple[int, ...] = Search(
        hashing=matching.LIBDEFLATE,
        parsing=OPTIMAL,
        depth=WINDOW,
        good=LONGEST,
        lazy=LONGEST,
        nice=LONGEST,
        shortest=LONGEST,
    )

    def __init__(self) -> None:
        self.models = new_models(headers.CONTEXTS)
        self._chains, self._room = matching.chains(), headers.room()
        self._tables = reading.tables()
        self._blocks = np.zeros(syntax.MOST_BLOCKS, syntax.BLOCK)
        self._tokens = np.empty(WINDOW + syntax.MOST_TOKENS, np.int32)
        self._plain = np.empty(WINDOW + LONGEST + MOST_PLAIN + SLACK, np.uint8)
        self._packed = np.empty(MOST_PACKED, np.uint8)
        self._scratch = np.zeros(writing.SCRATCH, np.int64)
        self._search: Search | None = None
        self._waste, self._patience = 0.0, _FIRST_PATIENCE

    def analyse(self, source: Source, size: int, row_bytes: int) -> Iterator[Segment]:
        bit = first = start = 0
        self._blocks["opens"][0] = 1
        while True:
            data, fresh = source.peek_array(MOST_PACKED), self._tokens[first:]
            bit, blocks, count, end = reading.read_segment(
                data, bit % 8, self._tables, self._blocks, fresh, self._plain, start
            )
            size -= end - start
            if bit < 0 or size < 0:
                fault = reading.FAULTS.get(bit, "holds more bytes than it should")
                raise StreamError(f"the Deflate stream {fault}")
            source.skip(bit // 8)
            last = self._blocks[blocks - 1]
            is_last = bool(last["is_final"] and last["closes"])
            search = self._choose(first, first + count)
            coder = arithmetic.encoder(MOST_CODED)
            self._code(coder, search, blocks, first, start, end, is_last)
            coded = arithmetic.finish(coder)
            self._waste += max(len(coded) - 2 - bit / 8 * _TOLERATED, 0)
            yield Segment(self._plain[start:end].tobytes(), search, coded, is_last)
            if is_last:
                return
            first, start = self._keep_history(blocks, first + count, end)

    def replay(self, segments: Iterable[Segment]) -> Iterator[bytes]:
        bit = first = start = self._packed[0] = 0
        self._blocks["opens"][0] = 1
        for plain, settings, coded, is_last in segments:
            end = start + len(plain)
            self._plain[start:end] = np.frombuffer(plain, np.uint8)
            coder = arithmetic.decoder(coded)
            blocks, count = self._code(coder, Search(*settings), 0, first, start, end, is_last)
            segment = self._blocks[:blocks], self._tokens[first:], self._plain[start:]
            bit = writing.write_segment(self._packed, bit % 8, self._scratch, *segment)
            yield self._packed[: bit // 8].tobytes()
            if not is_last:
                self._packed[0] = self._packed[bit // 8]
                first, start = self._keep_history(blocks, count, end)

    def _choose(self, first: int, count: int) -> Search:
        if self._search is None or self._waste > self._patience:
            self._patience = max(self._patience, _BACKING_OFF * self._waste)
            tokens, self._waste = self._tokens[:count], 0.0
            self._search = best_search(self._chains, tokens, first, self._plain, self._search)
        self._search = widened(self._search, self._tokens[first:count])
        return self._search

    def _code(
        self,
        coder: Coder,
        search: Search,
        blocks: int,
        first: int,
        start: int,
        end: int,
        is_last: bool,
    ) -> tuple[int, int]:
        """Code a segment in either direction. Return the numbers of its blocks and all tokens."""
        models, tokens, plain = self.models, self._tokens, self._plain
        plain[end : end + SLACK] = 0
        blocks, count = code_tokens(
            coder,
            models,
            search,
            self._chains,
            self._blocks,
            blocks,
            tokens,
            first,
            plain,
            end,
            is_last,
        )
        segment = self._blocks[:blocks], tokens[first:], plain[start:]
        if blocks == 0 or not headers.code_headers(coder, models, self._room, *segment):
            raise misfit()
        return blocks, count

    def _keep_history(self, blocks: int, count: int, end: int) -> tuple[int, int]:
        """Move what the next segment needs to the front. Return its first token and byte."""
        self._blocks[0] = self._blocks[blocks - 1]
        self._blocks["opens"][0] = self._blocks["closes"][0]
        latest = self._tokens[max(count - WINDOW, 0) : count][::-1]
        covered = np.cumsum(syntax.length_of(latest))
        kept = min(int(np.searchsorted(covered, WINDOW)) + 1, covered.size)
        size = int(covered[kept - 1]) if kept else 0
        self._tokens[:kept] = self._tokens[count - kept : count]
        self._plain[:size] = self._plain[end - size : end]
        return kept, size
