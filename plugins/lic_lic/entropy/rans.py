"""Residuals to words and back, by range asymmetric numeral systems (Duda, 2013).

Each lane of a batch has a state of 31 bits. After each step, the lanes whose state has fallen below
15 bits take the stream's next words of 16, in lane order. A batch has three steps: its symbols, the
tokens of those that were escapes, and its raw bits. The encoder does all that backwards.

A residual below 16 is its own token. Each octave above has four tokens, and raw low bits.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.errors import PayloadError
from lic_formats.toolkit.fields import FieldReader
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import (
    Lanes,
    bit_mask,
    broadcast,
    concatenate,
    convert,
    count_ones,
    first_half,
    gather,
    load,
    permute,
    reinterpret,
    second_half,
    select,
    store,
)

BATCH = 32
LANE_NUMBERS = np.arange(BATCH, dtype=np.int32)
TOKEN_BITS = 6
TOKENS = 1 << TOKEN_BITS
#: The symbol that stands for every token that has no frequency of its own.
ESCAPE = TOKENS
SLOT_BITS = 10
#: What the frequencies of a context's symbols add up to.
SLOTS = 1 << SLOT_BITS
#: Where the fields of a decoder's entry start. Below them is the slot's rank within its symbol.
#: An encoder's rule has the symbol's first slot there.
FREQUENCY, SYMBOL = SLOT_BITS, 2 * SLOT_BITS + 1
#: The context of lanes outside the tile, whose one symbol takes no bits.
IDLE = 0

LOWEST_STATE = 1 << 15
_STATE_BITS, _WORD_BITS = 31, 16
#: The most words that a batch reads or writes, with room for a vector that reaches beyond them.
BATCH_WORDS = 4 * BATCH
_PLAIN_RESIDUALS = 16

# Words move between a stream and eight lanes at a time. For each mask of the lanes that take part,
# these tell which word each lane takes, and which lanes go to the end of the vector.
_GROUP = 8
_MASKS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_SPREADING = (_MASKS.cumsum(axis=1) - _MASKS).astype(np.int32)
_PACKING = _MASKS.argsort(axis=1, kind="stable").astype(np.int32)


class Stream(NamedTuple):
    """What a decoder reads from."""

    states: Array
    words: Array
    entries: Array  # [context, slot]


def to_bytes(keys: Array, batches: Array, rules: Array, lanes: int, room: int) -> bytes:
    """The states and words of the `keyed` samples. Raises OverflowError beyond about `room` bytes.

    `batches` says how many keys each batch has, and `rules` how each context codes each token.
    """
    states, words = np.empty(BATCH, np.int32), np.empty(room // 2 + 2 * BATCH_WORDS, np.int32)
    start = _write(keys, int(batches.sum()), batches, rules, states, words)
    if start < 0:
        raise OverflowError("the payload outgrew its samples")
    return states[:lanes].astype("<i4").tobytes() + words[start:].astype("<u2").data


def from_bytes(fields: FieldReader, lanes: int, entries: Array) -> Stream:
    """Start reading the rest of a payload."""
    states = np.full(BATCH, LOWEST_STATE, np.int32)
    states[:lanes] = np.frombuffer(fields.take(4 * lanes), "<i4")
    if states.min() < LOWEST_STATE:
        raise PayloadError("a coder's state in the payload is out of range")
    if fields.remaining % 2:
        raise PayloadError("the payload ends in the middle of a word")
    words = np.zeros(fields.remaining // 2 + BATCH_WORDS, np.uint16)
    words[:-BATCH_WORDS] = np.frombuffer(fields.rest(), "<u2")
    return Stream(states, words, entries)


def check_end(stream: Stream, position: int) -> None:
    """Raise PayloadError unless all words are read and the states are the encoder's first."""
    if position != stream.words.size - BATCH_WORDS or stream.states.max() != LOWEST_STATE:
        raise PayloadError("the payload does not end with its last pixel")


@helper
def float_bits(values: Lanes) -> Lanes:
    """The bits of a float32 are a logarithm: the biased exponent, then fractions of an octave."""
    return reinterpret(convert(values, np.float32), np.int32)


@helper
def keyed(contexts: Lanes, residuals: Lanes) -> Lanes:
    """What the encoder notes of each sample: its context, its token, and in 16 bits itself."""
    octaves = (float_bits(residuals) >> 21) - (4 * (127 + 4) - _PLAIN_RESIDUALS)
    tokens = select(residuals < _PLAIN_RESIDUALS, residuals, octaves)
    return (contexts << TOKEN_BITS | tokens) << 16 | residuals


@helper
def _raw_counts(tokens: Lanes) -> Lanes:
    return select(tokens < _PLAIN_RESIDUALS, 0, (tokens >> 2) - 2)


@helper
def read_batch(stream: Stream, position: Int, contexts: Lanes) -> tuple[Lanes, Int]:
    """Decode a residual in each lane. Returns them, and the position of the next word."""
    states = load(stream.states, 0, BATCH)
    slots = reinterpret(contexts << SLOT_BITS | states & SLOTS - 1, np.uint32)
    entries = gather(stream.entries, 0, slots)
    states = (entries >> FREQUENCY & 2 * SLOTS - 1) * (states >> SLOT_BITS) + (entries & SLOTS - 1)
    states, position = _refilled(states, stream.words, position)
    tokens = entries >> SYMBOL
    if bit_mask(tokens >= _PLAIN_RESIDUALS):
        escaped = tokens == ESCAPE
        if bit_mask(escaped):
            tokens = select(escaped, states & TOKENS - 1, tokens)
            states = select(escaped, states >> TOKEN_BITS, states)
            states, position = _refilled(states, stream.words, position)
        counts = _raw_counts(tokens)
        leading, rest = select(tokens < _PLAIN_RESIDUALS, tokens, tokens & 3 | 4), states >> counts
        tokens = states + (leading - rest << counts)
        states, position = _refilled(rest, stream.words, position)
    store(stream.states, 0, states)
    return tokens, position


@helper
def _refilled(states: Lanes, words: Array, position: Int) -> tuple[Lanes, Int]:
    low = states < LOWEST_STATE
    mask = bit_mask(low)
    first, position = _spread(words, position, mask & 255)
    second, position = _spread(words, position, mask >> _GROUP & 255)
    third, position = _spread(words, position, mask >> 2 * _GROUP & 255)
    fourth, position = _spread(words, position, mask >> 3 * _GROUP)
    taken = concatenate(concatenate(first, second), concatenate(third, fourth))
    return select(low, states << _WORD_BITS | taken, states), position


@helper
def _spread(words: Array, position: Int, mask: Int) -> tuple[Lanes, Int]:
    following = convert(load(words, position, _GROUP), np.int32)
    return permute(following, load(_SPREADING, mask * _GROUP, _GROUP)), position + count_ones(mask)


@kernel
def _write(keys: Array, end: Int, batches: Array, rules: Array, states: Array, words: Array) -> Int:
    """Code the keys before `end` into the end of `words`. Returns where they start, or -1."""
    position, state = np.int64(words.size), broadcast(np.int32(LOWEST_STATE), BATCH)
    for batch in range(batches.size - 1, -1, -1):
        if position < BATCH_WORDS:
            return -1
        count = np.int64(batches[np.uint64(batch)])
        end -= count
        key = select(load(LANE_NUMBERS, 0, BATCH) < count, load(keys, end, BATCH), IDLE)
        rule = gather(rules, 0, reinterpret(key, np.uint32) >> 16)
        tokens, escaped = key >> 16 & TOKENS - 1, rule >= ESCAPE << SYMBOL
        if bit_mask(tokens >= _PLAIN_RESIDUALS):
            state, position = _put_bits(state, words, position, key, _raw_counts(tokens))
        if bit_mask(escaped):
            counts = convert(escaped, np.int32) * TOKEN_BITS
            state, position = _put_bits(state, words, position, tokens, counts)
        state, position = _put_symbols(state, words, position, rule)
    store(states, 0, state)
    return position


@helper
def _put_bits(
    states: Lanes, words: Array, position: Int, bits: Lanes, counts: Lanes
) -> tuple[Lanes, Int]:
    states, position = _drained(states, words, position, states >> _STATE_BITS - counts > 0)
    return bits + (states - (bits >> counts) << counts), position


@helper
def _put_symbols(states: Lanes, words: Array, position: Int, rules: Lanes) -> tuple[Lanes, Int]:
    frequencies = rules >> FREQUENCY & 2 * SLOTS - 1
    inverses = 1 / convert(frequencies, np.float32)
    full = states >> _STATE_BITS - SLOT_BITS >= frequencies
    states, position = _drained(states, words, position, full)
    # Quotients are below 2**21, so three roundings move one by under a half: this is at most 1 low.
    quotients = convert(convert(states, np.float32) * inverses - 0.5, np.int32)
    others = SLOTS - frequencies
    short = states - quotients * frequencies >= frequencies
    return states + (rules & SLOTS - 1) + quotients * others + select(short, others, 0), position


@helper
def _drained(states: Lanes, words: Array, position: Int, full: Lanes) -> tuple[Lanes, Int]:
    """Move a word out of each full state. `words` are int32, whose upper halves do not count."""
    mask, lower, upper = bit_mask(full), first_half(states), second_half(states)
    position = _pack(words, position, second_half(upper), mask >> 3 * _GROUP)
    position = _pack(words, position, first_half(upper), mask >> 2 * _GROUP & 255)
    position = _pack(words, position, second_half(lower), mask >> _GROUP & 255)
    position = _pack(words, position, first_half(lower), mask & 255)
    return select(full, states >> _WORD_BITS, states), position


@helper
def _pack(words: Array, position: Int, states: Lanes, mask: Int) -> Int:
    store(words, position - _GROUP, permute(states, load(_PACKING, mask * _GROUP, _GROUP)))
    return position - count_ones(mask)
