"""An arithmetic (range) coder that runs in either direction.

Every ``code_*`` step takes a value and returns one. An encoder writes the value and returns it;
a decoder ignores it and returns what it reads. So a model is written once, and one compiled kernel
both encodes and decodes.

>>> coder = encoder(capacity=16)
>>> [int(code_bit(coder, bit, 50_000)) for bit in (1, 1, 0)], int(code_bits(coder, 300, 9))
([1, 1, 0], 300)
>>> coder = decoder(finish(coder))
>>> [int(code_bit(coder, 0, 50_000)) for _ in range(3)], int(code_bits(coder, 0, 9))
([1, 1, 0], 300)

The coder holds 56 bits of its interval and moves three bytes at a time, whenever fewer than 32 are
left. It ends on the shortest bytes that lie in the interval; a decoder reads zeros past them.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.errors import PayloadError
from lic_formats.toolkit.jit import Array, Int, helper

__all__ = [
    "CERTAIN",
    "Coder",
    "check_end",
    "code_bit",
    "code_bits",
    "code_share",
    "decoder",
    "encoder",
    "exhausted",
    "finish",
    "is_decoding",
    "peek_share",
]

PROBABILITY_BITS = 16
#: The probability 1. `code_bit` takes 1 to CERTAIN - 1.
CERTAIN = 1 << PROBABILITY_BITS

_WINDOW_BYTES = 7
_WINDOW = 1 << 8 * _WINDOW_BYTES
_NARROWEST = 1 << 32

# The coder's state. An encoder keeps the interval's low end in _LOW, and a decoder how far the
# coded number lies above it.
_LOW, _WIDTH, _POSITION, _DECODING = range(4)


class Coder(NamedTuple):
    """An encoder or a decoder, to pass into a kernel."""

    state: Array
    data: Array


def encoder(capacity: int) -> Coder:
    """Start writing at most `capacity` bytes. Memory that is not reached costs nothing."""
    return Coder(np.array([0, _WINDOW, 0, 0], np.int64), np.empty(capacity + 3, np.uint8))


def decoder(payload: bytes) -> Coder:
    """Start reading `payload`."""
    first = int.from_bytes(payload[:_WINDOW_BYTES].ljust(_WINDOW_BYTES, b"\0"))
    state = np.array([first, _WINDOW, _WINDOW_BYTES, 1], np.int64)
    return Coder(state, np.frombuffer(bytearray(payload), np.uint8))


def finish(coder: Coder) -> bytes:
    """Return all that an encoder wrote. Raises OverflowError if that outgrew its capacity.

    The core answers an encoder's OverflowError by storing the tile raw.
    """
    low, width, position, _ = coder.state.tolist()
    if position > coder.data.size:
        raise OverflowError(f"the payload outgrew its {coder.data.size - 3} bytes")
    for kept in range(_WINDOW_BYTES):
        step = _WINDOW >> 8 * kept
        last = -(-low // step)
        if last * step < low + width:
            break
    if last * step >= _WINDOW:
        _carry(coder.data, position)
    return coder.data[:position].tobytes() + int(last % 256**kept).to_bytes(kept)


def check_end(coder: Coder) -> None:
    """Raise PayloadError unless a decoder has used its payload exactly."""
    _, _, position, decoding = coder.state.tolist()
    if position > coder.data.size + decoding * _WINDOW_BYTES:
        raise PayloadError("the payload ends before its last pixel")
    if position < coder.data.size:
        raise PayloadError("the payload goes on after its last pixel")


@helper
def is_decoding(coder: Coder) -> bool:
    return bool(coder.state[_DECODING] != 0)


@helper
def exhausted(coder: Coder) -> bool:
    """Whether the input or the room has run out. Ask once a row, and stop if so."""
    return bool(coder.state[_POSITION] > coder.data.size + coder.state[_DECODING] * _WINDOW_BYTES)


@helper
def code_bit(coder: Coder, bit: Int, chance_of_one: Int) -> Int:
    """Code 0 or 1, where 1 has the probability `chance_of_one` / CERTAIN."""
    state = coder.state
    low, width = state[_LOW], state[_WIDTH]
    split = (width >> PROBABILITY_BITS) * np.int64(chance_of_one)
    if is_decoding(coder):
        coded = np.int64(low < split)
        low -= split & (coded - 1)
    else:
        coded = np.int64(bit)
        low += split & (coded - 1)
    # Masks in place of a branch on the bit, which no processor could predict.
    _settle(coder, low, split + ((width - 2 * split) & (coded - 1)))
    return coded


@helper
def code_bits(coder: Coder, value: Int, count: Int) -> Int:
    """Code `count` equally likely bits, at most 24."""
    coded = peek_share(coder, count) if is_decoding(coder) else np.int64(value)
    code_share(coder, coded, 1, count)
    return coded


@helper
def peek_share(coder: Coder, total_bits: Int) -> Int:
    """Tell a decoder which of 2**`total_bits` equal parts the next symbol's share includes."""
    # Unsigned, because Python's rounding of a signed quotient takes many more instructions.
    part = np.int64(np.uint64(coder.state[_LOW]) // np.uint64(coder.state[_WIDTH] >> total_bits))
    return min(part, (1 << total_bits) - 1)


@helper
def code_share(coder: Coder, start: Int, size: Int, total_bits: Int) -> None:
    """Code the symbol that owns `size` (at least 1) of 2**`total_bits` parts, from `start` on."""
    state = coder.state
    part = state[_WIDTH] >> total_bits
    width = part * np.int64(size)
    if is_decoding(coder):
        # Only bytes that no encoder wrote can lie outside; the bound keeps the state in range.
        low = min(state[_LOW] - part * np.int64(start), width - 1)
    else:
        low = state[_LOW] + part * np.int64(start)
    _settle(coder, low, width)


@helper
def _settle(coder: Coder, low: Int, width: Int) -> None:
    """Store the new interval, after moving three bytes if it has become narrow."""
    state, data = coder
    if width < _NARROWEST:
        position = state[_POSITION]
        if is_decoding(coder):
            for index in range(position, position + 3):
                low = (low << 8) | (np.int64(data[index]) if index < data.size else 0)
        else:
            if position + 3 <= data.size:
                if low >= _WINDOW:
                    _carry(data, position)
                for index in range(3):
                    data[position + index] = (low >> (48 - 8 * index)) & 255
            low = (low & (_NARROWEST - 1)) << 24
        width <<= 24
        state[_POSITION] = position + 3
    state[_LOW] = low
    state[_WIDTH] = width


@helper
def _carry(data: Array, end: Int) -> None:
    """Add one to the number that ``data[:end]`` spells."""
    index = end - 1
    while index > 0 and data[index] == 255:
        data[index] = 0
        index -= 1
    data[index] += 1
