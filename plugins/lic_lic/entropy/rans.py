"""Interleaved rANS (Duda, 2013; Giesen, 2014) with static tables, a state in each vector lane.

A *batch* is the residuals that one vector codes. It has three steps: its symbols, the tokens of
those that were escapes, and its raw bits. After each, the states that have fallen below 2**15 take
the next 16-bit words, in lane order. The encoder does all that backwards.

Tokens are JPEG XL's hybrid integers: below 16 direct, then four to the octave with raw low bits.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.plugin import PayloadError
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
from lic_lic.primitives.vectors import EXPONENT_BIAS, MANTISSA_BITS

BATCH = 32
LANE_NUMBERS = np.arange(BATCH, dtype=np.int32)
TOKEN_BITS = 6
TOKENS = 1 << TOKEN_BITS
#: The symbol that stands for every token that has no frequency of its own.
ESCAPE = TOKENS
SLOT_BITS = 10
#: What the frequencies of a context's symbols add up to.
SLOTS = 1 << SLOT_BITS
#: Where the fields of a table's entry start. Below them, a decoding table has the slot's offset
#: within its symbol, and an encoding table the symbol's cumulative frequency.
FREQUENCY, SYMBOL = SLOT_BITS, 2 * SLOT_BITS + 1
#: The context of lanes outside the tile, whose one symbol takes no bits.
IDLE_CONTEXT = 0

_LOWEST_STATE, _STATE_BITS, _WORD_BITS = 1 << 15, 31, 16
#: The most words that a batch reads or writes, with room for a vector that reaches beyond them.
BATCH_WORDS = 4 * BATCH
_DIRECT_TOKENS = 16

# Words move between a stream and eight lanes at a time. For each mask of the lanes that take part,
# these tell which word each lane takes, and which lanes go to the end of the vector.
_GROUP = 8
_MASKS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_EXPAND = (_MASKS.cumsum(axis=1) - _MASKS).astype(np.int32)
_COMPRESS = _MASKS.argsort(axis=1, kind="stable").astype(np.int32)


class Decoder(NamedTuple):
    states: Array
    words: Array
    table: Array  # [context, slot]


def encode(packed: Array, batch_sizes: Array, table: Array, lanes: int, capacity: int) -> bytes:
    """Code what `tokenize` packed. Raises OverflowError beyond about `capacity` bytes."""
    states, words = np.empty(BATCH, np.int32), np.empty(capacity // 2 + 2 * BATCH_WORDS, np.int32)
    start = _encode(packed, int(batch_sizes.sum()), batch_sizes, table, states, words)
    if start < 0:
        raise OverflowError("the payload outgrew its samples")
    return states[:lanes].astype("<i4").tobytes() + words[start:].astype("<u2").data


def new_decoder(fields: FieldReader, lanes: int, table: Array) -> Decoder:
    """Start reading the rest of a payload."""
    states = np.full(BATCH, _LOWEST_STATE, np.int32)
    states[:lanes] = np.frombuffer(fields.take(4 * lanes), "<i4")
    if states.min() < _LOWEST_STATE:
        raise PayloadError("a rANS state in the payload is out of range")
    if fields.remaining % 2:
        raise PayloadError("the payload ends in the middle of a word")
    words = np.zeros(fields.remaining // 2 + BATCH_WORDS, np.uint16)
    words[:-BATCH_WORDS] = np.frombuffer(fields.rest(), "<u2")
    return Decoder(states, words, table)


def check_end(decoder: Decoder, position: int) -> None:
    """Raise PayloadError unless all words are read and the states are the encoder's first."""
    if position != decoder.words.size - BATCH_WORDS or decoder.states.max() != _LOWEST_STATE:
        raise PayloadError("the payload does not end with its last pixel")


@helper
def float_bits(values: Lanes) -> Lanes:
    """The bits of a float32 are a logarithm: the biased exponent, then fractions of an octave."""
    return reinterpret(convert(values, np.float32), np.int32)


@helper
def tokenize(contexts: Lanes, residuals: Lanes) -> Lanes:
    """Pack each sample's context, token and 16-bit residual into an int32, for `encode`."""
    quarter_octaves = (float_bits(residuals) >> MANTISSA_BITS - 2) - 4 * EXPONENT_BIAS
    tokens = select(residuals < _DIRECT_TOKENS, residuals, quarter_octaves)
    return (contexts << TOKEN_BITS | tokens) << 16 | residuals


@helper
def _raw_bit_counts(tokens: Lanes) -> Lanes:
    return select(tokens < _DIRECT_TOKENS, 0, (tokens >> 2) - 2)


@helper
def decode_batch(decoder: Decoder, position: Int, contexts: Lanes) -> tuple[Lanes, Int]:
    """Decode a residual in each lane. Returns them, and the position of the next word."""
    states = load(decoder.states, 0, BATCH)
    slots = reinterpret(contexts << SLOT_BITS | states & SLOTS - 1, np.uint32)
    entries = gather(decoder.table, 0, slots)
    states = (entries >> FREQUENCY & 2 * SLOTS - 1) * (states >> SLOT_BITS) + (entries & SLOTS - 1)
    states, position = _renormalise(states, decoder.words, position)
    tokens = entries >> SYMBOL
    if bit_mask(tokens >= _DIRECT_TOKENS):
        escaped = tokens == ESCAPE
        if bit_mask(escaped):
            tokens = select(escaped, states & TOKENS - 1, tokens)
            states = select(escaped, states >> TOKEN_BITS, states)
            states, position = _renormalise(states, decoder.words, position)
        counts = _raw_bit_counts(tokens)
        leading, rest = select(tokens < _DIRECT_TOKENS, tokens, tokens & 3 | 4), states >> counts
        tokens = states + (leading - rest << counts)
        states, position = _renormalise(rest, decoder.words, position)
    store(decoder.states, 0, states)
    return tokens, position


@helper
def _renormalise(states: Lanes, words: Array, position: Int) -> tuple[Lanes, Int]:
    low = states < _LOWEST_STATE
    mask = bit_mask(low)
    first, position = _expand(words, position, mask & 255)
    second, position = _expand(words, position, mask >> _GROUP & 255)
    third, position = _expand(words, position, mask >> 2 * _GROUP & 255)
    fourth, position = _expand(words, position, mask >> 3 * _GROUP)
    taken = concatenate(concatenate(first, second), concatenate(third, fourth))
    return select(low, states << _WORD_BITS | taken, states), position


@helper
def _expand(words: Array, position: Int, mask: Int) -> tuple[Lanes, Int]:
    following = convert(load(words, position, _GROUP), np.int32)
    return permute(following, load(_EXPAND, mask * _GROUP, _GROUP)), position + count_ones(mask)


@kernel
def _encode(
    packed: Array, end: Int, batch_sizes: Array, table: Array, states: Array, words: Array
) -> Int:
    """Code the samples before `end` into the end of `words`. Returns where they start, or -1."""
    position, state = np.int64(words.size), broadcast(np.int32(_LOWEST_STATE), BATCH)
    for batch in range(batch_sizes.size - 1, -1, -1):
        if position < BATCH_WORDS:
            return -1
        count = np.int64(batch_sizes[np.uint64(batch)])
        end -= count
        present = load(LANE_NUMBERS, 0, BATCH) < count
        sample = select(present, load(packed, end, BATCH), IDLE_CONTEXT)
        entries = gather(table, 0, reinterpret(sample, np.uint32) >> 16)
        tokens, escaped = sample >> 16 & TOKENS - 1, entries >= ESCAPE << SYMBOL
        if bit_mask(tokens >= _DIRECT_TOKENS):
            state, position = _put_bits(state, words, position, sample, _raw_bit_counts(tokens))
        if bit_mask(escaped):
            counts = convert(escaped, np.int32) * TOKEN_BITS
            state, position = _put_bits(state, words, position, tokens, counts)
        state, position = _put_symbols(state, words, position, entries)
    store(states, 0, state)
    return position


@helper
def _put_bits(
    states: Lanes, words: Array, position: Int, bits: Lanes, counts: Lanes
) -> tuple[Lanes, Int]:
    states, position = _emit_words(states, words, position, states >> _STATE_BITS - counts > 0)
    return bits + (states - (bits >> counts) << counts), position


@helper
def _put_symbols(states: Lanes, words: Array, position: Int, entry: Lanes) -> tuple[Lanes, Int]:
    frequencies = entry >> FREQUENCY & 2 * SLOTS - 1
    inverses = 1 / convert(frequencies, np.float32)
    full = states >> _STATE_BITS - SLOT_BITS >= frequencies
    states, position = _emit_words(states, words, position, full)
    # Quotients are below 2**21, so three roundings move one by under a half: this is at most 1 low.
    quotients = convert(convert(states, np.float32) * inverses - 0.5, np.int32)
    others = SLOTS - frequencies
    short = states - quotients * frequencies >= frequencies
    return states + (entry & SLOTS - 1) + quotients * others + select(short, others, 0), position


@helper
def _emit_words(states: Lanes, words: Array, position: Int, full: Lanes) -> tuple[Lanes, Int]:
    """Move a word out of each full state. `words` are int32, whose upper halves do not count."""
    mask, lower, upper = bit_mask(full), first_half(states), second_half(states)
    position = _compress(words, position, second_half(upper), mask >> 3 * _GROUP)
    position = _compress(words, position, first_half(upper), mask >> 2 * _GROUP & 255)
    position = _compress(words, position, second_half(lower), mask >> _GROUP & 255)
    position = _compress(words, position, first_half(lower), mask & 255)
    return select(full, states >> _WORD_BITS, states), position


@helper
def _compress(words: Array, position: Int, states: Lanes, mask: Int) -> Int:
    store(words, position - _GROUP, permute(states, load(_COMPRESS, mask * _GROUP, _GROUP)))
    return position - count_ones(mask)
