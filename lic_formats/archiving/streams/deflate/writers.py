"""Picks the search that predicts a segment best, by trying those of known writers on a sample.

Only an analysis runs this. The corrections hold the chosen search, so the list is free to change.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lic_formats.archiving.streams.deflate import syntax
from lic_formats.archiving.streams.deflate.matching import (
    LIBDEFLATE,
    ZLIB_8,
    ZLIB_9,
    ZLIB_NG,
    Chains,
    Search,
)
from lic_formats.archiving.streams.deflate.prediction import (
    GREEDY,
    LAZY,
    MEDIUM,
    OPTIMAL,
    WEIGHED,
    WEIGHED_TWICE,
)
from lic_formats.archiving.streams.deflate.syntax import LONGEST, SHORTEST, WINDOW
from lic_formats.archiving.streams.deflate.tokens import code_tokens, new_models
from lic_formats.archiving.streams.interface import MOST_CODED
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.jit import Array

#: zlib keeps this much of its window free.
_MARGIN = 262
_FAR = WINDOW - _MARGIN

# Each writer's levels, the likeliest first. The numbers are depth, good, lazy and nice.
_ZLIB_LAZY = (
    (128, 8, 16, 128),
    (4096, 32, 258, 258),
    (32, 8, 16, 32),
    (256, 8, 32, 128),
    (1024, 32, 128, 258),
    (16, 4, 4, 16),
)
#: zlib-ng's levels 7 and 8, and a stand-in for other forks that hash four bytes.
_ZLIB_NG_LAZY = *_ZLIB_LAZY[3:5], _ZLIB_LAZY[0]
_KNOWN = (
    *(Search(ZLIB_8, LAZY, *it, farthest_triple=4096, farthest=_FAR) for it in _ZLIB_LAZY),
    *(
        Search(ZLIB_8, GREEDY, depth, 0, 0, nice, inserted, farthest=_FAR)
        for depth, nice, inserted in ((4, 8, 4), (8, 16, 5), (32, 32, 6))
    ),
    *(
        Search(ZLIB_NG, parsing, depth, 0, 0, nice, inserted, farthest=_FAR, shortest=4)
        for parsing, depth, nice, inserted in (
            (MEDIUM, 128, 128, 257),
            (GREEDY, 1, 258, 0),
            (GREEDY, 4, 8, 4),
            (GREEDY, 6, 16, 97),
            (GREEDY, 24, 32, 193),
            (MEDIUM, 32, 32, 257),
        )
    ),
    *(Search(ZLIB_NG, LAZY, *it, farthest=_FAR, shortest=4) for it in _ZLIB_NG_LAZY),
    Search(ZLIB_8, LAZY, WINDOW, 258, 258, 258, farthest=_FAR),
    *(
        Search(LIBDEFLATE, parsing, depth, 0, nice, nice, farthest_triple=triple)
        for parsing, depth, nice, triple in (
            (WEIGHED, 35, 65, 8192),
            (WEIGHED, 100, 130, 8192),
            (WEIGHED, 16, 30, 8192),
            (WEIGHED_TWICE, 300, 258, 8192),
            (WEIGHED_TWICE, 600, 258, 8192),
            (GREEDY, 2, 32, 0),
            (GREEDY, 6, 10, 4096),
            (GREEDY, 12, 14, 4096),
            (GREEDY, 16, 30, 4096),
        )
    ),
    # Optimisers see every match.
    Search(ZLIB_9, OPTIMAL, WINDOW, 0, 258, 258),
    Search(ZLIB_9, OPTIMAL, 1024, 0, 258, 258),
)
#: For a stream without matches.
NO_SEARCH = Search(ZLIB_8, GREEDY, 0, 0, 0, 0)
#: The first round's sample is this part of the segment, within these bounds.
_SHARE, _LEAST_SAMPLE, _MOST_SAMPLE = 48, 2048, 16384
_FINALISTS, _FINAL_GROWTH = 5, 6
_TELLING_LENGTH = 8


class _Sample(NamedTuple):
    """Some tokens behind their history, as `code_tokens` takes them."""

    tokens: Array
    first: int
    plain: Array
    end: int


def best_search(
    chains: Chains, tokens: Array, first: int, plain: Array, current: Search | None
) -> Search:
    """The search for ``tokens[first:]``. `tokens` cover `plain` from its start."""
    lengths, distances = syntax.length_of(tokens), syntax.distance_of(tokens)
    is_match = distances[first:] > 0
    if not is_match.any():
        return NO_SEARCH
    starts = np.concatenate([[0], np.cumsum(lengths)])
    match_starts, end = starts[first:-1][is_match], int(starts[-1])
    match_lengths = lengths[first:][is_match]
    shortest, farthest = int(match_lengths.min()), int(distances.max())

    def sample(size: int, weights: Array | None = None) -> _Sample:
        """The stretch of `size` bytes whose matches weigh most."""
        richest = int(np.bincount((match_starts - starts[first]) // size, weights).argmax())
        start = starts[first] + richest * size
        begin, stop = np.searchsorted(starts, [start, min(start + size, end)])
        oldest = np.searchsorted(starts, starts[begin] - WINDOW, "right").clip(1) - 1
        sample_end = int(starts[stop] - starts[oldest])
        return _Sample(
            tokens[oldest:stop], int(begin - oldest), plain[starts[oldest] :], sample_end
        )

    size = min(max(int(end - starts[first]) // _SHARE, _LEAST_SAMPLE), _MOST_SAMPLE)
    kept = [current] if current else []
    finalists = _ranked(_fitted(shortest, farthest, end), chains, sample(size))[:_FINALISTS]
    finalists += [it._replace(hashing=ZLIB_9) for it in finalists[:2] if it.hashing == ZLIB_8]
    # A writer's levels differ only where chains are crowded, and there matches are long.
    weights = np.where((match_lengths >= _TELLING_LENGTH) & (match_lengths < LONGEST), 1, 0.001)
    return _ranked([*finalists, *kept], chains, sample(size * _FINAL_GROWTH, weights))[0]


def widened(search: Search, tokens: Array) -> Search:
    """The search, widened to the lengths and distances that `tokens` have."""
    matches = tokens[tokens != syntax.LITERAL]
    if matches.size == 0:
        return search
    shortest, farthest = syntax.length_of(matches).min(), syntax.distance_of(matches).max()
    if farthest > search.farthest:
        search = search._replace(farthest=_FAR if farthest <= _FAR else WINDOW)
    return search._replace(shortest=min(search.shortest, int(shortest)))


def _fitted(shortest: int, farthest: int, size: int) -> Iterator[Search]:
    """The known searches that can have made such matches, narrowed to them."""
    if farthest == 1:
        yield Search(ZLIB_8, GREEDY, 1, 0, 0, LONGEST, farthest=1)
    window = max(1 << (farthest + _MARGIN - 1).bit_length(), 512)
    for search in _KNOWN:
        if search.shortest > shortest or search.farthest < farthest:
            continue
        if search.parsing == LAZY and shortest >= 6:  # Z_FILTERED, as libpng asks for.
            search = search._replace(shortest=6)
        elif search.hashing == LIBDEFLATE or search.parsing == OPTIMAL:
            search = search._replace(shortest=min(shortest, 3 * SHORTEST))
        yield search
        if search.farthest == _FAR and window < min(size, WINDOW):
            yield search._replace(farthest=window - _MARGIN)


def _ranked(searches: Iterable[Search], chains: Chains, sample: _Sample) -> list[Search]:
    """The cheapest first. A trial is given up, and left out, once it is far behind the best."""
    blocks, costs = np.zeros(1, syntax.BLOCK), dict[Search, float]()
    blocks["kind"], room = syntax.DYNAMIC, MOST_CODED
    for search in dict.fromkeys(searches):
        coder = arithmetic.encoder(room)
        if code_tokens(coder, new_models(), search, chains, blocks, 1, *sample, True)[0]:
            _, width, position, _ = coder.state.tolist()
            costs[search] = 8 * position - math.log2(width)
            room = min(room, position + position // 4 + 3)
    return sorted(costs, key=costs.__getitem__)
