"""PackBits (TIFF 6.0, section 9): runs and literal strings, each behind a header byte.

Writers differ over runs of two and the ends of rows. So each choice is a flag, in the context of
the run that starts there, and the models learn the writer's rule.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from lic_formats.archiving.streams.coding import COUNT, Contexts, at, code_count, code_flag
from lic_formats.archiving.streams.interface import (
    MOST_CODED,
    USUAL_PLAIN,
    Segment,
    Source,
    StreamError,
    misfit,
)
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.arithmetic import Coder, is_decoding
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.symbols import bit_models

_LONGEST = 128
_NO_OPERATION = 128
_MOST_PACKED = 1 << 19
_LONGEST_ROW = (1 << 31) - 1

_contexts = Contexts()
_SITUATIONS = 4 * 3 * 4
_IS_IDLE = _contexts.take(2)
_IS_RUN = _contexts.take(2 * _SITUATIONS)
_STOPS = _contexts.take(4 * _SITUATIONS)
_FILLS_ROW = _contexts.take(3)
_IS_WHOLE = _contexts.take()
_SHORTFALL = _contexts.take(COUNT)


class PackBits:
    limits: tuple[int, ...] = (_LONGEST_ROW,)

    def __init__(self) -> None:
        self.models = bit_models(_contexts.size)
        self._packed = np.empty(_MOST_PACKED, np.uint8)

    def analyse(self, source: Source, size: int, row_bytes: int) -> Iterator[Segment]:
        row = row_bytes if 0 < row_bytes <= _LONGEST_ROW else _LONGEST_ROW
        room, done, is_last = np.empty(USUAL_PLAIN + _LONGEST, np.uint8), 0, False
        while not is_last:
            data = source.peek_array(_MOST_PACKED)
            used, count = _unpack(data, room, min(size - done, USUAL_PLAIN))
            is_cut = count < min(size - done, USUAL_PLAIN) and data.size < _MOST_PACKED
            is_last = is_cut or done + count >= size
            if count == 0 and not is_last:
                raise StreamError("the PackBits stream has only headers that do nothing")
            self._packed[:used] = data[:used]
            source.skip(used)
            plain, coder = room[:count].tobytes(), arithmetic.encoder(MOST_CODED)
            self._code(coder, plain, row, done)
            yield Segment(plain, (row,), arithmetic.finish(coder), is_last)
            done += count

    def replay(self, segments: Iterable[Segment]) -> Iterator[bytes]:
        done = 0
        for plain, (row,), coded, _ in segments:
            if row == 0 or (used := self._code(arithmetic.decoder(coded), plain, row, done)) < 0:
                raise misfit()
            yield self._packed[:used].tobytes()
            done += len(plain)

    def _code(self, coder: Coder, plain: bytes, row: int, done: int) -> int:
        samples = np.frombuffer(plain, np.uint8)
        return _code_headers(coder, self.models, samples, self._packed, row, row - done % row)


@kernel
def _unpack(packed: Array, plain: Array, wanted: int) -> tuple[int, int]:
    """Unpack whole operations until `wanted` bytes are there. Return the bytes used and made."""
    position = used = count = 0
    while count < wanted and position < packed.size:
        header = at(packed, position)
        position += 1
        if header == _NO_OPERATION:
            continue
        is_run = header > _NO_OPERATION
        length = 257 - header if is_run else header + 1
        used_next = position + (1 if is_run else length)
        if used_next > packed.size:
            break
        for index in range(length):
            plain[count + index] = packed[position if is_run else position + index]
        position = used = used_next
        count += length
    return used, count


@kernel
def _code_headers(
    coder: Coder, models: Array, plain: Array, packed: Array, row: int, row_end: int
) -> int:
    """Code the headers in `packed`, which a decoder fills. Return its size, or -1."""
    position = used = 0
    was_idle = was_run = False
    while position < plain.size:
        if used >= packed.size:
            return -1
        header = 0 if is_decoding(coder) else at(packed, used)
        was_idle = code_flag(coder, models, _IS_IDLE + was_idle, header == _NO_OPERATION)
        if was_idle:
            packed[used] = _NO_OPERATION
            used += 1
            continue
        while row_end <= position:
            row_end += row
        context = _IS_RUN + 2 * _situation(plain, position, row_end - position) + was_run
        run = _run(plain, position, _LONGEST)
        was_run = run > 1 and code_flag(coder, models, context, header > _NO_OPERATION)
        if was_run:
            length = _code_run(coder, models, 257 - header, run, row_end - position)
        else:
            length = _code_string(coder, models, header + 1, plain, position, row, row_end)
        kept = 1 if was_run else length
        if length < 1 + was_run or used + 1 + kept > packed.size:
            return -1
        packed[used] = 257 - length if was_run else length - 1
        for index in range(kept):
            packed[used + 1 + index] = plain[position + index]
        used += 1 + kept
        position += length
    return used


@helper
def _code_run(coder: Coder, models: Array, length: Int, run: Int, row_left: Int) -> Int:
    context = _FILLS_ROW + (0 if row_left > run else 1 if row_left == run else 2)
    if code_flag(coder, models, context, length == min(run, row_left)):
        return min(run, row_left)
    if row_left < run and code_flag(coder, models, _IS_WHOLE, length == run):
        return run
    return run - 1 - code_count(coder, models, _SHORTFALL, run - 1 - length)


@helper
def _code_string(
    coder: Coder, models: Array, length: Int, plain: Array, start: Int, row: Int, row_end: Int
) -> Int:
    """Code a literal string's length, by asking before each further byte whether it stops."""
    longest = min(_LONGEST, plain.size - start)
    for count in range(1, longest):
        position = start + count
        if row_end < position:
            row_end += row
        fullness = max(count - (_LONGEST - 4), 0)
        context = _STOPS + 4 * _situation(plain, position, row_end - position) + fullness
        if code_flag(coder, models, context, count == length):
            return count
    return longest


@helper
def _situation(plain: Array, position: Int, row_left: Int) -> Int:
    """The run that starts here, the one after a run of two, and how near the row's end is."""
    run = _run(plain, position, 4)
    following = _run(plain, position + 2, 3) if run == 2 and position + 2 < plain.size else 1
    return ((run - 1) * 3 + following - 1) * 4 + min(row_left, 3)


@helper
def _run(plain: Array, position: Int, longest: Int) -> Int:
    length, limit = 1, min(longest, plain.size - position)
    while length < limit and at(plain, position + length) == at(plain, position):
        length += 1
    return length
