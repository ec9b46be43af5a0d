"""The token that a writer would choose, given the matches that it finds."""

from typing import NamedTuple

import numpy as np

from lic_formats.archiving.streams.coding import at
from lic_formats.archiving.streams.deflate.matching import Chains, Search, longest_match, pass_over
from lic_formats.archiving.streams.deflate.syntax import SHORTEST
from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.symbols import bit_length

#: Takes each match.
GREEDY = 0
#: zlib's: puts a match off for a longer one at the next position.
LAZY = 1
#: zlib-ng's "medium": drops a match if the one behind it reaches back over all but one byte of it.
MEDIUM = 2
#: libdeflate's: puts a match off by length and distance, looking one or two positions on.
WEIGHED, WEIGHED_TWICE = 3, 4
#: An optimiser's, which we cannot follow: how the next position's match weighs is the best hint.
OPTIMAL = 5

#: The look ahead's verdict goes from nothing found, over matches that lose, to those that win.
NO_RIVAL, BETTER, VERDICTS = 0, 4, 8
#: The least gain of each verdict, in bits at four to a byte of length.
_GAINS = np.array([-3, -1, 1, 3, 6, 10, 20])
_LONGEST_STRETCHED, _MOST_STRETCHES = 256, 4


class Match(NamedTuple):
    position: Int
    #: 0 if there is no match.
    length: Int
    distance: Int


@helper
def predict(
    chains: Chains, search: Search, plain: Array, position: Int, end: Int, ahead: Match
) -> tuple[Match, Int, Match]:
    """The match at `position`, how it compares with a later one, and that one.

    `ahead` is the later match of the last call. A match is predicted unless there is a BETTER one.
    """
    if ahead.position == position + 1 and search.parsing == WEIGHED_TWICE:
        return Match(position, 0, 0), BETTER, ahead
    here = ahead if ahead.position == position else _find(chains, search, plain, position, end)
    nothing = Match(-1, 0, 0)
    if here.length == 0 or search.parsing == GREEDY:
        return here, NO_RIVAL, nothing
    if search.parsing == MEDIUM:
        return _stretch(chains, search, plain, end, here)
    if here.length >= search.lazy:
        return here, NO_RIVAL, nothing
    if search.parsing == LAZY:
        depth = search.depth >> 2 if here.length >= search.good else search.depth
        length, distance = longest_match(
            chains, search, plain, position + 1, end, here.length, depth
        )
        if length == 0:
            return here, NO_RIVAL, nothing
        return here, BETTER + (length > here.length + 1), Match(position + 1, length, distance)
    if search.parsing == OPTIMAL:
        later = _find(chains, search, plain, position + 1, end)
        return here, _verdict(here, later, 0), later
    rival = NO_RIVAL
    for step in range(1, 3 if search.parsing == WEIGHED_TWICE else 2):
        length, distance = longest_match(
            chains, search, plain, position + step, end, here.length - 1, search.depth >> step
        )
        later = Match(position + step, length, distance)
        rival = max(rival, _verdict(here, later, 4 * (step - 1)))
        if rival >= BETTER:
            return here, rival, later
    return here, rival, nothing


@helper
def _verdict(here: Match, later: Match, handicap: Int) -> Int:
    nearer = bit_length(here.distance) - bit_length(later.distance)
    gain, verdict = 4 * (later.length - here.length) + nearer - handicap, NO_RIVAL
    for least in _GAINS:
        verdict += gain >= least
    return verdict if later.length else NO_RIVAL


@helper
def _find(chains: Chains, search: Search, plain: Array, position: Int, end: Int) -> Match:
    beat = max(search.shortest, SHORTEST) - 1
    length, distance = longest_match(chains, search, plain, position, end, beat, search.depth)
    if length == SHORTEST and distance > search.farthest_triple:
        return Match(position, 0, 0)
    return Match(position, length, distance)


@helper
def _stretch(
    chains: Chains, search: Search, plain: Array, end: Int, here: Match
) -> tuple[Match, Int, Match]:
    for _ in range(_MOST_STRETCHES):
        if here.length > search.longest_inserted:
            pass_over(chains, search, plain, here.position, here.length)
        behind = _find(chains, search, plain, here.position + here.length, end)
        start, length, distance = behind
        while (
            0 < length < _LONGEST_STRETCHED
            and start > max(here.position, distance + 1)
            and at(plain, start - 1) == at(plain, start - 1 - distance)
        ):
            start, length = start - 1, length + 1
        if start > here.position + 1:
            return here, NO_RIVAL, behind
        if start > here.position:
            return here, BETTER, Match(start, length, distance)
        here = Match(start, length, distance)
    return here, NO_RIVAL, Match(-1, 0, 0)
