"""Codes where a segment's blocks end, and their tokens against the predicted ones."""

import numpy as np

from lic_formats.archiving.streams.coding import (
    COUNT,
    Contexts,
    at,
    code_count,
    code_expected,
    code_flag,
    code_frequent_flag,
)
from lic_formats.archiving.streams.deflate import matching, syntax
from lic_formats.archiving.streams.deflate.matching import Chains, Search
from lic_formats.archiving.streams.deflate.prediction import BETTER, VERDICTS, Match, predict
from lic_formats.archiving.streams.deflate.syntax import (
    LITERAL,
    LONGEST,
    SHORTEST,
    STORED,
    distance_of,
    length_of,
)
from lic_formats.toolkit.arithmetic import Coder, exhausted, is_decoding
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine
from lic_formats.toolkit.symbols import bit_length, bit_models

#: After this many tokens as predicted, one flag says so of the next.
_TRUSTED = 128
_MOST_CANDIDATES = 32
_LENGTH_CLASS = np.searchsorted([3, 4, 5, 6, 7, 9, 12, 20, 64, 258], np.arange(259), "right")
_LENGTHS, _DISTANCES = 11, 8

_contexts = Contexts()
# No models: the tokens since the last surprise, and in the last block that did not end a segment.
_STREAK, _BLOCK_TOKENS = _contexts.take(), _contexts.take()
_IS_DYNAMIC = _contexts.take(3)
_IS_STORED = _contexts.take(3)
_ENDS_SEGMENT = _contexts.take(4)
_CLOSES = _contexts.take()
_IS_FINAL = _contexts.take()
_TOKENS = _contexts.take(1 + COUNT)
_AS_PREDICTED = _contexts.take(2)
_IS_MATCH = _contexts.take(_LENGTHS * _DISTANCES * VERDICTS * 2)
_IS_AS_LONG = _contexts.take(_LENGTHS * _DISTANCES * 2)
_IS_SHORTER = _contexts.take(_LENGTHS)
_SHORTER = _contexts.take(_LENGTHS * COUNT)
_LONGER = _contexts.take(_LENGTHS * COUNT)
_IS_AS_FAR = _contexts.take(_LENGTHS * 2)
_IS_CANDIDATE = _contexts.take(3 * 4 * 2 * 2)
_IS_REPEATED = _contexts.take()
_DISTANCE = _contexts.take(COUNT)
CONTEXTS = _contexts.size


def new_models(size: int = CONTEXTS) -> Array:
    models = bit_models(size)
    models[_STREAK] = models[_BLOCK_TOKENS] = 0
    return models


@kernel
def code_tokens(
    coder: Coder,
    models: Array,
    search: Search,
    chains: Chains,
    blocks: Array,
    block_count: int,
    tokens: Array,
    count: int,
    plain: Array,
    end: int,
    is_last: bool,
) -> tuple[int, int]:
    """Code the blocks and tokens that cover `plain` up to `end`, after `count` earlier tokens.

    Return the numbers of blocks and of all tokens. No blocks means wrong corrections, or no room.
    """
    matching.reset(chains)
    position, most = 0, count + syntax.MOST_TOKENS
    for token in tokens[:count]:
        position = _advance(chains, search, plain, position, length_of(token))
    ahead, last_match, previous, kind = Match(-1, 0, 0), 0, LITERAL, syntax.DYNAMIC
    for index in range(blocks.size):
        block, first = blocks[index], count
        if index > 0 or block.opens:
            block.opens, block.kind = 1, _code_kind(coder, models, block.kind, kind)
        kind = block.kind
        context = _ENDS_SEGMENT + 2 * (index == 0) + (position == end)
        ends_segment = code_flag(coder, models, context, index == block_count - 1)
        size = _code_extent(coder, models, block, ends_segment, is_last)
        while position < end if ends_segment else count - first < size:
            if count == most or position == end or exhausted(coder):
                return 0, 0
            token = LITERAL
            if kind != STORED:
                here, rival, ahead = predict(chains, search, plain, position, end, ahead)
                token = 0 if is_decoding(coder) else at(tokens, count) & (syntax.LONG_FORM - 1)
                token = _code_token(
                    coder,
                    models,
                    search,
                    chains,
                    plain,
                    end,
                    token,
                    here,
                    rival,
                    previous,
                    last_match,
                )
                if token == 0:
                    return 0, 0
                previous, last_match = token, last_match if token == LITERAL else token
                matching.earn(chains, length_of(token))
            if is_decoding(coder):
                tokens[np.uint64(count)] = token
            position = _advance(chains, search, plain, position, length_of(token))
            count += 1
        block.tokens = count - first
        if kind == STORED and (block.tokens > syntax.LONGEST_STORED or not block.closes):
            break
        if ends_segment:
            return index + 1, count
    return 0, 0


@helper
def _advance(chains: Chains, search: Search, plain: Array, position: Int, length: Int) -> Int:
    if length > 1 and length > search.longest_inserted:
        matching.pass_over(chains, search, plain, position, length)
    return position + length


@helper
def _code_kind(coder: Coder, models: Array, kind: Int, before: Int) -> Int:
    if code_flag(coder, models, _IS_DYNAMIC + before, kind == syntax.DYNAMIC):
        return syntax.DYNAMIC
    return STORED if code_flag(coder, models, _IS_STORED + before, kind == STORED) else syntax.FIXED


@helper
def _code_extent(coder: Coder, models: Array, block: Int, ends_segment: bool, is_last: bool) -> Int:
    """Code how a block ends. Return its number of tokens, unless the segment's end tells that."""
    if not ends_segment:
        block.closes, block.is_final = 1, 0
        size = code_expected(coder, models, _TOKENS, block.tokens, at(models, _BLOCK_TOKENS))
        if size:
            models[_BLOCK_TOKENS] = size
        return size
    block.closes = is_last or code_flag(coder, models, _CLOSES, block.closes != 0)
    if block.closes:
        block.is_final = is_last
    else:
        block.is_final = code_flag(coder, models, _IS_FINAL, block.is_final != 0)
    return 0


@helper
def _code_token(
    coder: Coder,
    models: Array,
    search: Search,
    chains: Chains,
    plain: Array,
    end: Int,
    token: Int,
    here: Match,
    rival: Int,
    previous: Int,
    last_match: Int,
) -> Int:
    """Return the token, or 0 if it cannot be."""
    expects_match = here.length > 0 and rival < BETTER
    expected = here.length << 16 | here.distance if expects_match else LITERAL
    streak, context = at(models, _STREAK), _AS_PREDICTED + (here.length > 0)
    if streak >= _TRUSTED and code_frequent_flag(coder, models, context, token == expected):
        return expected
    situation = at(_LENGTH_CLASS, here.length) * _DISTANCES + bit_length(here.distance >> 1) // 2
    context = _IS_MATCH + (situation * VERDICTS + rival) * 2 + (previous == LITERAL)
    if code_flag(coder, models, context, token != LITERAL):
        length = _code_length(coder, models, length_of(token), here, situation * 2 + (rival > 0))
        if not SHORTEST <= length <= min(LONGEST, end - here.position):
            return 0
        distance = _code_distance(
            coder, models, search, chains, plain, end, length, distance_of(token), here, last_match
        )
        if not 0 < distance <= min(syntax.WINDOW, here.position):
            return 0
        token = length << 16 | distance
    else:
        token = LITERAL
    models[_STREAK] = streak + (here.length > 0) if token == expected else 0
    return token


@helper
def _code_length(coder: Coder, models: Array, length: Int, here: Match, situation: Int) -> Int:
    if here.length and code_flag(coder, models, _IS_AS_LONG + situation, length == here.length):
        return here.length
    kind = at(_LENGTH_CLASS, here.length)
    if here.length > SHORTEST and code_flag(
        coder, models, _IS_SHORTER + kind, length < here.length
    ):
        shortfall = here.length - 1 - length
        return here.length - 1 - code_count(coder, models, _SHORTER + kind * COUNT, shortfall)
    least = max(here.length + 1, SHORTEST)
    return least + code_count(coder, models, _LONGER + kind * COUNT, length - least)


@routine
def _code_distance(
    coder: Coder,
    models: Array,
    search: Search,
    chains: Chains,
    plain: Array,
    end: Int,
    length: Int,
    distance: Int,
    here: Match,
    last_match: Int,
) -> Int:
    """Ask of each match of that length, from the nearest on, whether it is the one."""
    last, refused = distance_of(last_match), 0
    if length == here.length:
        context = _IS_AS_FAR + 2 * at(_LENGTH_CLASS, length) + (here.distance == last)
        if code_flag(coder, models, context, distance == here.distance):
            return here.distance
        refused = here.distance
    relation = 0 if length == here.length else 1 if length < here.length else 2
    candidate = 0
    for rank in range(_MOST_CANDIDATES):
        candidate = matching.next_candidate(
            chains, search, plain, here.position, end, length, candidate
        )
        if candidate == 0:
            break
        if candidate != refused:
            limit = min(length + 1, end - here.position)
            goes_on = matching.common_length(plain, here.position, candidate, limit) > length
            context = ((relation * 4 + min(rank, 3)) * 2 + goes_on) * 2 + (candidate == last)
            if code_flag(coder, models, _IS_CANDIDATE + context, distance == candidate):
                return candidate
    if code_flag(coder, models, _IS_REPEATED, distance == last):
        return last
    return 1 + code_count(coder, models, _DISTANCE, distance - 1)
