"""TIFF's LZW (TIFF 6.0, section 13): codes of 9 to 12 bits, highest bit first.

The prediction is the code of the longest string in the table, or a Clear code where the table is
as full as it ever was. A segment ends behind a Clear code, so it needs no earlier table.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lic_formats.archiving.streams.coding import COUNT, Contexts, at, code_expected, code_flag
from lic_formats.archiving.streams.interface import (
    MOST_CODED,
    MOST_PLAIN,
    USUAL_PLAIN,
    Segment,
    Source,
    StreamError,
    misfit,
)
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.arithmetic import Coder, code_bits, is_decoding
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.symbols import bit_models

_CLEAR, _END, _FIRST_FREE, _TABLE = 256, 257, 258, 4096
#: Our own code, of no bits, that closes a segment's list.
_STOP = _TABLE
_USUAL_CODES, _MOST_CODES = 1 << 18, 1 << 19
_MOST_PACKED = _MOST_CODES * 12 // 8 + 4
_SLOT_BITS = 14
_MORE, _ENDED, _BAD_CODE, _NEVER_CLEARED = range(4)

_contexts = Contexts()
#: No model: how many codes the longest cycle between two Clear codes has had.
_LONGEST_CYCLE = _contexts.take()
_IS_CLEAR = _contexts.take(8)
_IS_LONGEST = _contexts.take()
_IS_END = _contexts.take(2)
_PADDING = _contexts.take(1 + COUNT)


class _Table(NamedTuple):
    #: Where each code's string lies in the plain bytes.
    starts: Array
    lengths: Array
    #: A hash table with linear probing, of ``(prefix << 8 | byte) << 12 | code``, or 0.
    slots: Array
    #: Each code's slot, so that clearing costs no more than filling did.
    homes: Array


class Lzw:
    limits: tuple[int, ...] = ()

    def __init__(self) -> None:
        self.models = bit_models(_contexts.size)
        self.models[_LONGEST_CYCLE] = 0
        sizes = _TABLE, _TABLE, 1 << _SLOT_BITS, _TABLE
        self._table = _Table(*(np.zeros(size, np.uint32) for size in sizes))
        self._codes = np.zeros(_MOST_CODES + 2, np.uint16)
        self._packed = np.empty(_MOST_PACKED, np.uint8)
        self._plain = np.empty(MOST_PLAIN, np.uint8)

    def analyse(self, source: Source, size: int, row_bytes: int) -> Iterator[Segment]:
        bit, status, is_first = 0, _MORE, True
        while status == _MORE:
            data, offset = source.peek_array(_MOST_PACKED), bit
            status, bit, count = _read_codes(data, bit, self._table, self._codes, self._plain, size)
            if status == _BAD_CODE:
                raise StreamError("the LZW stream has a code that is not in its table")
            if status == _NEVER_CLEARED:
                raise StreamError("the LZW stream does not clear its full table")
            is_last = status == _ENDED
            padding = int(data[bit // 8]) & 255 >> bit % 8 if is_last and bit % 8 else 0
            source.skip((bit + 7 * is_last) // 8)
            plain, coder = self._plain[:count].tobytes(), arithmetic.encoder(MOST_CODED)
            self._code(coder, plain, offset, is_first, is_last, padding)
            yield Segment(plain, (), arithmetic.finish(coder), is_last)
            bit, size, is_first = bit % 8, size - count, False

    def replay(self, segments: Iterable[Segment]) -> Iterator[bytes]:
        bit = 0
        for index, (plain, _, coded, is_last) in enumerate(segments):
            bit = self._code(arithmetic.decoder(coded), plain, bit % 8, index == 0, is_last, 0)
            if bit < 0:
                raise misfit()
            yield self._packed[: bit // 8].tobytes()
            self._packed[0] = self._packed[bit // 8]

    def _code(
        self, coder: Coder, plain: bytes, bit: int, is_first: bool, is_last: bool, padding: int
    ) -> int:
        arrays = self.models, np.frombuffer(plain, np.uint8), self._table, self._codes, self._packed
        return _code_codes(coder, *arrays, bit, is_first, is_last, padding)


@helper
def _width(cycle: Int) -> Int:
    """The bits of the code that follows `cycle` codes since a Clear code."""
    free = _FIRST_FREE + cycle
    return 9 + (free >= 512) + (free >= 1024) + (free >= 2048)


@helper
def _length(table: _Table, code: Int) -> Int:
    return 1 if code < _CLEAR else at(table.lengths, code)


@kernel
def _read_codes(
    data: Array, bit: int, table: _Table, codes: Array, plain: Array, wanted: int
) -> tuple[int, int, int]:
    """Decode a segment. Return a status, the next bit, and the number of plain bytes."""
    status, count, size, cycle = _ENDED, 0, 0, 0
    while bit + _width(cycle) <= 8 * data.size:
        if count == _MOST_CODES or size + _TABLE > plain.size:
            return _NEVER_CLEARED, bit, size
        width, window = _width(cycle), 0
        for index in range(bit >> 3, (bit >> 3) + 3):
            window = window << 8 | (at(data, index) if index < data.size else 0)
        code = window >> (24 - width - (bit & 7)) & ((1 << width) - 1)
        if size >= wanted and code != _CLEAR and code != _END:
            break
        if code >= _FIRST_FREE + cycle:
            return _BAD_CODE, bit, size
        codes[count] = code
        count += 1
        bit += width
        if code == _END:
            break
        if code == _CLEAR:
            cycle = 0
            if size < wanted and (size >= USUAL_PLAIN or count >= _USUAL_CODES):
                status = _MORE
                break
            continue
        length = _length(table, code)
        if code < _CLEAR:
            plain[size] = code
        else:
            start = at(table.starts, code)
            for index in range(length):
                plain[np.uint64(size + index)] = at(plain, start + index)
        if _FIRST_FREE + cycle < _TABLE:
            table.starts[_FIRST_FREE + cycle] = size
            table.lengths[_FIRST_FREE + cycle] = length + 1
        size += length
        cycle += 1
    codes[count] = _STOP
    return status, bit, size


@kernel
def _code_codes(
    coder: Coder,
    models: Array,
    plain: Array,
    table: _Table,
    codes: Array,
    packed: Array,
    bit: int,
    is_first: bool,
    is_last: bool,
    padding: int,
) -> int:
    """Code a segment's `codes`, and pack them from `bit` on. Return the next bit, or -1."""
    table.slots[:] = 0
    position = cycle = 0
    for count in range(_MOST_CODES + 1):
        code = 0 if is_decoding(coder) else at(codes, count)
        is_done = position == plain.size
        if cycle == 0:
            situation = 0 if is_first and count == 0 else 1
        else:
            situation = 2 if cycle == at(models, _LONGEST_CYCLE) or (not is_last and is_done) else 3
        if code_flag(coder, models, _IS_CLEAR + 2 * situation + is_done, code == _CLEAR):
            bit = _pack(packed, bit, _CLEAR, _width(cycle))
            models[_LONGEST_CYCLE] = max(at(models, _LONGEST_CYCLE), cycle)
            for entry in range(_FIRST_FREE, min(_FIRST_FREE + cycle, _TABLE)):
                table.slots[at(table.homes, entry)] = 0
            cycle = 0
        elif is_done:
            if code_flag(coder, models, _IS_END + is_last, code == _END):
                bit = _pack(packed, bit, _END, _width(cycle))
            if is_last:
                padding = code_expected(coder, models, _PADDING, padding, 0)
                bit = _pack(packed, bit, padding & ((1 << (-bit & 7)) - 1), -bit & 7)
            return bit
        else:
            longest = _longest_string(table, plain, position)
            is_longest = code_flag(coder, models, _IS_LONGEST, code == longest)
            code = longest if is_longest else code_bits(coder, code, 12)
            if code >= _FIRST_FREE + cycle or code == _CLEAR or code == _END:  # noqa: SIM109
                return -1
            length = _length(table, code)
            position += length
            if position > plain.size:
                return -1
            bit = _pack(packed, bit, code, _width(cycle))
            if _FIRST_FREE + cycle < _TABLE:
                following = at(plain, position) if position < plain.size else 0
                _add(table, code << 8 | following, _FIRST_FREE + cycle, length + 1)
            cycle += 1
    return -1


@helper
def _slot(table: _Table, key: Int) -> Int:
    """Where a string is in the hash table, or would be."""
    slot = (key * 0x9E3779B1 >> (32 - _SLOT_BITS)) & ((1 << _SLOT_BITS) - 1)
    while at(table.slots, slot) != 0 and at(table.slots, slot) >> 12 != key:
        slot = (slot + 1) & ((1 << _SLOT_BITS) - 1)
    return slot


@helper
def _add(table: _Table, key: Int, code: Int, length: Int) -> None:
    """Of two codes for one string, the later is found."""
    slot = _slot(table, key)
    table.slots[slot] = key << 12 | code
    table.homes[code] = slot
    table.lengths[code] = length


@helper
def _longest_string(table: _Table, plain: Array, position: Int) -> Int:
    code = at(plain, position)
    for index in range(position + 1, plain.size):
        entry = at(table.slots, _slot(table, code << 8 | at(plain, index)))
        if entry == 0:
            break
        code = entry & (_TABLE - 1)
    return code


@helper
def _pack(packed: Array, bit: Int, code: Int, width: Int) -> Int:
    kept = at(packed, bit >> 3) & (0xFF00 >> (bit & 7))
    window = kept << 16 | code << (24 - width - (bit & 7))
    for index in range(3):
        packed[np.uint64((bit >> 3) + index)] = window >> (16 - 8 * index) & 255
    return bit + width
