"""Picks the search that predicts a segment best, by trying those of known writers on a sample.

Only an analysis runs this. The corrections hold the chosen search, so the list is free to change.
"""

import math
from collections.abc import Iterator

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
    WEIGHED,
    WEIGHED_TWICE,
)
from lic_formats.archiving.streams.deflate.syntax import LONGEST, SHORTEST, WINDOW
from lic_formats.archiving.streams.deflate.tokens import code_tokens, new_models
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
    *(Search(ZLIB_NG, LAZY, *it, farthest=_FAR, shortest=4) for it in _ZLIB_LAZY[3:5]),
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
    Search(ZLIB_9, WEIGHED, WINDOW, 0, 258, 258),
)
#: For a stream without matches.
NO_SEARCH = Search(ZLIB_8, GREEDY, 0, 0, 0, 0)
#: The first round's sample is this part of the segment, within these bounds.
_SHARE, _LEAST_SAMPLE, _MOST_SAMPLE = 48, 2048, 16384
_FINALISTS, _FINAL_GROWTH = 3, 6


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
    shortest, farthest = int(lengths[first:][is_match].min()), int(distances.max())

    def ranked(searches: list[Search], size: int) -> list[Search]:
        """Try each on the stretch of `size` bytes that has most matches."""
        richest = int(np.bincount((match_starts - starts[first]) // size).argmax())
        start = starts[first] + richest * size
        begin, stop = np.searchsorted(starts, [start, min(start + size, end)])
        oldest = np.searchsorted(starts, starts[begin] - WINDOW, "right").clip(1) - 1
        sample = tokens[oldest:stop], int(begin - oldest), plain[starts[oldest] :]
        sample_end = int(starts[stop] - starts[oldest])
        return sorted(searches, key=lambda it: _bits(it, chains, *sample, sample_end))

    size = min(max(int(end - starts[first]) // _SHARE, _LEAST_SAMPLE), _MOST_SAMPLE)
    finalists = ranked(list(dict.fromkeys(_fitted(shortest, farthest, end))), size)[:_FINALISTS]
    finalists += [it._replace(hashing=ZLIB_9) for it in finalists[:2] if it.hashing == ZLIB_8]
    kept = [current] if current else []
    return ranked(list(dict.fromkeys(kept + finalists)), size * _FINAL_GROWTH)[0]


def _fitted(shortest: int, farthest: int, size: int) -> Iterator[Search]:
    """The known searches that can have made such matches, narrowed to them."""
    if farthest == 1:
        yield Search(ZLIB_8, GREEDY, 1, 0, 0, LONGEST, farthest=1)
    window = max(1 << (farthest + _MARGIN - 1).bit_length(), 512)
    for search in _KNOWN:
        if search.shortest > shortest or search.farthest < farthest:
            continue
        if search.farthest == _FAR and size > 2 * window:
            search = search._replace(farthest=window - _MARGIN)
        if search.parsing == LAZY and shortest >= 6:  # Z_FILTERED, as libpng asks for.
            search = search._replace(shortest=6)
        elif search.hashing == LIBDEFLATE or search.parsing == WEIGHED:
            search = search._replace(shortest=min(shortest, 3 * SHORTEST))
        yield search


def _bits(
    search: Search, chains: Chains, tokens: Array, first: int, plain: Array, end: int
) -> float:
    blocks = np.zeros(1, syntax.BLOCK)
    blocks["kind"] = syntax.DYNAMIC
    coder = arithmetic.encoder(0)
    code_tokens(coder, new_models(), search, chains, blocks, 1, tokens, first, plain, end, True)
    _, width, position, _ = coder.state.tolist()
    return float(8 * position - math.log2(width))
