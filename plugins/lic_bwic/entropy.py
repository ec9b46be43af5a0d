"""The last two stages of BWIC: zero runs and arithmetic coding, of a block's counts and ranks.

A rank is a token, which tells its size to half an octave, and then its lower bits as they are. The
token's context is a quick mean of the tokens before it, which follows a cluster of occurrences, and
a slower mean of the ranks, which remembers the gaps between clusters. After three zeros in a row
comes the number of zeros that follow.
"""

import numpy as np

from lic_bwic.inversions import ALPHABET
from lic_formats.plugin import PayloadError
from lic_formats.toolkit.arithmetic import (
    Coder,
    check_end,
    code_bits,
    decoder,
    encoder,
    exhausted,
    finish,
    is_decoding,
)
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine
from lic_formats.toolkit.symbols import (
    bit_length,
    code_number,
    code_symbol,
    level,
    number_models,
    symbol_models,
)

_NUMBER_BITS = 24
_TOKENS = 32
_PLAIN_RANKS = 4  # ranks below this are their own tokens
_ESCAPE = _TOKENS - 1  # stands for every rank too large for the other tokens
_ZEROS_BEFORE_A_RUN = 3

# Both means are kept in 256ths, and each rank moves them this many 256ths of the way.
_QUICK_WEIGHT, _SLOW_WEIGHT = 60, 36
_FIRST_MEAN = 4 << 8
_OCTAVES = 11  # of the slow mean
_AFTER_A_RUN = _TOKENS  # in place of the quick mean, where the rank cannot be zero
# Shorter blocks round the quick mean to two tokens, because fewer contexts learn sooner.
_LONG_BLOCK = 1 << 18

_RANK_MEMORY, _RUN_MEMORY, _COUNT_MEMORY = 1024, 128, 32


def encode_ranks(counts: Array, ranks: Array) -> bytes:
    # Ranks average less than the alphabet's size, so even noise needs under half of this.
    coder = encoder(capacity=3 * ranks.size + 8 * ALPHABET)
    _code_counts(coder, _count_models(), counts)
    _code_ranks(coder, *_rank_models(), ranks)
    return finish(coder)


def decode_ranks(stream: bytes, length: int) -> tuple[Array, Array]:
    """Return the counts and the ranks of a block of `length` bytes."""
    coder, counts = decoder(stream), np.zeros(ALPHABET, np.int64)
    _code_counts(coder, _count_models(), counts)
    if counts.sum() != length:
        raise PayloadError(f"the byte counts add up to {counts.sum()} in a block of {length}")
    ranks = np.zeros(length, np.uint32)
    if _code_ranks(coder, *_rank_models(), ranks) > length:
        raise PayloadError("a run of zero ranks goes past the end of its block")
    check_end(coder)
    return counts, ranks


def _count_models() -> Array:
    return number_models(2, _NUMBER_BITS, _COUNT_MEMORY)


def _rank_models() -> tuple[Array, Array]:
    return (
        symbol_models((_AFTER_A_RUN + 1) * _OCTAVES, _TOKENS, _RANK_MEMORY),
        number_models(_OCTAVES, _NUMBER_BITS, _RUN_MEMORY),
    )


@kernel
def _code_counts(coder: Coder, models: Array, counts: Array) -> None:
    previous = 0
    for value in range(ALPHABET):
        previous = counts[value] = _code_length(coder, models, min(previous, 1), counts[value])


@kernel
def _code_ranks(coder: Coder, token_models: Array, run_models: Array, ranks: Array) -> Int:
    """Code the ranks, which a decoder passes as zeros, and return how many that covered."""
    quick = slow = _FIRST_MEAN
    quick_shift = 8 if ranks.size >= _LONG_BLOCK else 9
    position = zeros = 0
    while position < ranks.size and not exhausted(coder):
        recent = _AFTER_A_RUN if zeros == _ZEROS_BEFORE_A_RUN else quick >> quick_shift
        context = recent * _OCTAVES + _octave(slow)
        rank = np.int64(ranks[np.uint64(position)])
        token = 0 if is_decoding(coder) else min(level(rank), _ESCAPE)
        token = code_symbol(coder, token_models, context, token)
        rank = ranks[np.uint64(position)] = _code_low_bits(coder, token, rank)
        position += 1

        quick += ((token << 8) - quick) * _QUICK_WEIGHT >> 8
        slow += ((rank << 8) - slow) * _SLOW_WEIGHT >> 8
        zeros = (zeros + 1) * (token == 0)
        if zeros == _ZEROS_BEFORE_A_RUN:
            run = 0 if is_decoding(coder) else _leading_zeros(ranks[position:])
            position += _code_length(coder, run_models, _octave(slow), run)
    return position


@helper
def _code_low_bits(coder: Coder, token: Int, rank: Int) -> Int:
    """Code which of its token's ranks this is, and return it."""
    count = max((token >> 1) - 1, 0)
    first = token if token < _PLAIN_RANKS else (2 + (token & 1)) << count
    if token == _ESCAPE:
        count, first = _NUMBER_BITS, 0
    return first + code_bits(coder, rank - first, count)


@routine
def _code_length(coder: Coder, models: Array, context: Int, length: Int) -> Int:
    return code_number(coder, models, context, length)


@helper
def _octave(mean: Int) -> Int:
    return bit_length(min(mean >> 8, (1 << _OCTAVES - 1) - 1))


@helper
def _leading_zeros(ranks: Array) -> Int:
    count = 0
    while count < ranks.size and ranks[np.uint64(count)] == 0:
        count += 1
    return count
