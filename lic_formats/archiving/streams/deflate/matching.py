"""Finds the match that a writer's hash chains would find, in bounded time.

A *chain* links each position to the last one with the same hash. One set of chains is the
writer's. Walking those to a depth of thousands is slow, so once a match of five bytes is known the
search goes on in chains of six bytes, which are sparser. Each position's ordinal in the writer's
chain tells whether the writer would have got that far.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.archiving.streams.coding import at
from lic_formats.archiving.streams.deflate.syntax import LONGEST, SHORTEST, WINDOW
from lic_formats.toolkit import lanes
from lic_formats.toolkit.jit import Array, Int, helper, routine

# Hashes: zlib's of three bytes at memLevel 8 and 9, and those of four bytes.
ZLIB_8, ZLIB_9, ZLIB_NG, LIBDEFLATE = range(4)
#: Bytes that must be there behind the plain bytes. The first eight are zero.
SLACK = 64

_RING = (1 << 16) - 1
_NO_LINK = 65535
_LONG_HASH = 6
#: Tokens and their bytes pay for the steps along chains, which can be saved up to a limit.
_STEPS_PER_TOKEN, _STEPS_PER_BYTE = 48, 10
_FIRST_STEPS, _MOST_STEPS = 1 << 13, 1 << 18
# The places in `Chains.state`.
_NEXT, _NEXT_SPARE, _STEPS = range(3)


class Search(NamedTuple):
    """How a writer looks for matches. zlib's names are in brackets."""

    hashing: int
    #: How it chooses between a match and the next one: see `prediction`.
    parsing: int
    #: How many candidates it tries (max_chain).
    depth: int
    #: After a match this long, it tries a quarter as many at the next position (good_length).
    good: int
    #: After a match this long, it tries none there (max_lazy).
    lazy: int
    #: It stops at a match this long (nice_length).
    nice: int
    #: The positions within a longer match do not enter its chains (max_insert_length).
    longest_inserted: int = LONGEST
    #: The greatest distance for a match of three bytes (TOO_FAR).
    farthest_triple: int = WINDOW
    farthest: int = WINDOW
    shortest: int = SHORTEST


class _Bounds(NamedTuple):
    """Where one search stops: at which length for certain or content, distance and depth."""

    limit: Int
    nice: Int
    reach: Int
    depth: Int


class Chains(NamedTuple):
    """Links are distances, in rings of 65,536 positions. Heads are positions."""

    heads: Array
    links: Array
    ordinals: Array
    #: The chains of six bytes; for libdeflate, those of three.
    spare_heads: Array
    spare_links: Array
    state: Array


def chains() -> Chains:
    heads, rings = np.zeros((2, 1 << 16), np.int32), np.zeros((3, _RING + 1), np.uint16)
    return Chains(heads[0], rings[0], rings[1], heads[1], rings[2], np.zeros(3, np.int64))


@helper
def reset(chains: Chains) -> None:
    chains.heads[:] = -_NO_LINK
    chains.spare_heads[:] = -_NO_LINK
    chains.state[_NEXT] = chains.state[_NEXT_SPARE] = 0
    chains.state[_STEPS] = _FIRST_STEPS


@helper
def earn(chains: Chains, length: Int) -> None:
    earned = _STEPS_PER_TOKEN + _STEPS_PER_BYTE * length
    chains.state[_STEPS] = min(chains.state[_STEPS] + earned, _MOST_STEPS)


@helper
def _has_long_chains(search: Search) -> bool:
    return search.longest_inserted == LONGEST and search.hashing != LIBDEFLATE


@helper
def _word(plain: Array, position: Int) -> Int:
    word = 0
    for index in range(8):
        word |= at(plain, position + index) << 8 * index
    return word


@helper
def _hash(word: Int, hashing: Int) -> Int:
    if hashing <= ZLIB_9:
        shift = 5 + hashing
        mixed = (word & 255) << 2 * shift ^ (word >> 8 & 255) << shift ^ (word >> 16 & 255)
        return mixed & ((1 << 15 + hashing) - 1)
    return (word * (0x9E3779B1 if hashing == ZLIB_NG else 0x1E35A7BD)) >> 16 & 65535


@helper
def _spare_hash(word: Int, hashing: Int) -> Int:
    if hashing == LIBDEFLATE:
        return ((word & 0xFFFFFF) * 0x1E35A7BD) >> 17 & 32767
    return ((word << 16) * 0x1E3779B97F4A7C15) >> 48 & 65535


@routine
def _insert(chains: Chains, search: Search, plain: Array, position: Int) -> None:
    """Bring the writer's chains up to `position`, inclusive."""
    for index in range(chains.state[_NEXT], position + 1):
        slot = _hash(_word(plain, index), search.hashing)
        last = at(chains.heads, slot)
        chains.heads[np.uint64(slot)] = index
        chains.links[np.uint64(index & _RING)] = min(index - last, _NO_LINK)
        chains.ordinals[np.uint64(index & _RING)] = at(chains.ordinals, last & _RING) + 1
    chains.state[_NEXT] = max(chains.state[_NEXT], position + 1)


@routine
def _insert_spare(chains: Chains, search: Search, plain: Array, stop: Int) -> None:
    for index in range(chains.state[_NEXT_SPARE], stop):
        slot = _spare_hash(_word(plain, index), search.hashing)
        link = min(index - at(chains.spare_heads, slot), _NO_LINK)
        chains.spare_links[np.uint64(index & _RING)] = link
        chains.spare_heads[np.uint64(slot)] = index
    chains.state[_NEXT_SPARE] = stop


@helper
def _prepare(chains: Chains, search: Search, plain: Array, position: Int, end: Int) -> None:
    """Make the links that a search at `position` needs, and many more if none will be left out."""
    stop = min(position + 8 * LONGEST, end)
    if chains.state[_NEXT] <= position:
        _insert(chains, search, plain, stop - 1 if search.longest_inserted == LONGEST else position)
    has_spare = search.longest_inserted == LONGEST or search.hashing == LIBDEFLATE
    if has_spare and chains.state[_NEXT_SPARE] < min(position + LONGEST, end):
        _insert_spare(chains, search, plain, stop)


@routine
def pass_over(chains: Chains, search: Search, plain: Array, position: Int, length: Int) -> None:
    """Leave a long match's inside out of the writer's chains. zlib-ng keeps its last position."""
    _insert(chains, search, plain, position)
    keeps_last = search.hashing == ZLIB_NG and search.longest_inserted > 0
    after = position + length - keeps_last
    for index in range(chains.state[_NEXT], after):
        chains.links[np.uint64(index & _RING)] = _NO_LINK
    chains.state[_NEXT] = max(chains.state[_NEXT], after)


@helper
def common_length(plain: Array, position: Int, distance: Int, limit: Int) -> Int:
    length = 0
    while length < limit:
        here = lanes.load(plain, position + length, 32)
        unequal = lanes.bit_mask(here != lanes.load(plain, position + length - distance, 32))
        if unequal:
            return min(length + lanes.first_one(unequal), limit)
        length += 32
    return limit


@helper
def _two_links(chains: Chains, position: Int) -> Int:
    """The shorter of a spare chain's next two links: a guess at how sparse the chain is."""
    link = at(chains.spare_links, position & _RING)
    return link if link > WINDOW else min(link, at(chains.spare_links, (position - link) & _RING))


@helper
def _sparser(chains: Chains, position: Int, offset: Int, length: Int) -> Int:
    """Any six bytes of a match lead to it. Take its last six, if their chain seems sparser."""
    tail = length - _LONG_HASH
    is_sparser = _two_links(chains, position + tail) > _two_links(chains, position + offset)
    return tail if is_sparser else offset


@helper
def _run_at(plain: Array, position: Int, limit: Int) -> Int:
    return 1 + common_length(plain, position + 1, 1, limit - 1)


@helper
def _run_before(plain: Array, position: Int, limit: Int) -> Int:
    """How many bytes before `position` are like the one there."""
    count = 0
    while count + 8 <= limit and _word(plain, position - count - 8) == _word(
        plain, position - count - 7
    ):
        count += 8
    while count < limit and at(plain, position - count - 1) == at(plain, position):
        count += 1
    return count


@helper
def _chain_gap(chains: Chains, position: Int, distance: Int) -> Int:
    """Which candidate the match at `distance` is in the writer's chain, counted from 1."""
    there = at(chains.ordinals, (position - distance) & _RING)
    return (at(chains.ordinals, position & _RING) - there) & 65535


@routine
def longest_match(
    chains: Chains, search: Search, plain: Array, position: Int, end: Int, beat: Int, depth: Int
) -> tuple[Int, Int]:
    """The nearest of the longest matches that are longer than `beat`, or (0, 0)."""
    limit = min(LONGEST, end - position)
    if limit <= beat or depth == 0:
        return 0, 0
    has_long = _has_long_chains(search)
    _prepare(chains, search, plain, position, end)
    # To zlib, the first position means "none", except when it looks only for runs.
    skips_first = search.hashing != LIBDEFLATE and search.farthest > 1
    reach, nice = min(search.farthest, position - skips_first), min(search.nice, limit)
    best, found, distance = beat, 0, 0
    if search.hashing == LIBDEFLATE and best < SHORTEST:
        link = at(chains.spare_links, position & _RING)
        if link <= reach and common_length(plain, position, link, SHORTEST) == SHORTEST:
            best, found = SHORTEST, link
    steps = allowed = min(depth, chains.state[_STEPS])
    is_over = best == limit
    while not (is_over or (has_long and best >= _LONG_HASH - 1)):
        distance += at(chains.links, (position - distance) & _RING)
        is_over = distance > reach or steps == 0
        if not is_over:
            steps -= 1
            if at(plain, position + best - distance) == at(plain, position + best):
                length = common_length(plain, position, distance, limit)
                if length > best:
                    best, found, is_over = length, distance, length >= nice
    chains.state[_STEPS] -= allowed - steps
    if not is_over:
        bounds = _Bounds(limit, nice, reach, depth)
        best, found = _search_long_chains(chains, plain, position, bounds, best, found, distance)
    return (best if found else 0), found


@helper
def _search_long_chains(
    chains: Chains, plain: Array, position: Int, bounds: _Bounds, best: Int, found: Int, passed: Int
) -> tuple[Int, Int]:
    """Better a match of `best` bytes, with one beyond the distance `passed`."""
    limit, nice, reach, depth = bounds
    if at(chains.spare_links, position & _RING) > reach:
        return best, found
    steps = allowed = min(4 * depth, chains.state[_STEPS])
    offset, distance = _sparser(chains, position, 0, best + 1), 0
    run = _run_at(plain, position, limit)
    while steps > 0:
        steps -= 1
        distance += at(chains.spare_links, (position + offset - distance) & _RING)
        if distance > reach:
            break
        if offset == 0 and run >= _LONG_HASH:
            # Of an earlier run, only the place that has as much of it ahead as we have can be best.
            ahead = common_length(plain, position, distance, run)
            if ahead >= _LONG_HASH:
                room = min(reach - distance, depth - _chain_gap(chains, position, distance))
                if room < 0:
                    break
                is_past = (
                    ahead == run <= best and plain[position - distance + run] == plain[position]
                )
                if not is_past:
                    room = min(room, max(min(run, max(nice, best + 1)) - ahead, 0))
                skipped = _run_before(plain, position - distance, room)
                distance, steps = distance + skipped, steps - (skipped >> 4)
        if distance > passed and at(plain, position + best - distance) == at(
            plain, position + best
        ):
            length = common_length(plain, position, distance, limit)
            if length > best:
                if _chain_gap(chains, position, distance) > depth:
                    break
                best, found = length, distance
                if best >= nice:
                    break
                if _sparser(chains, position, offset, best + 1) != offset:
                    offset, passed, distance = best + 1 - _LONG_HASH, distance, 0
        passed = max(passed, distance)
    chains.state[_STEPS] = max(chains.state[_STEPS] - allowed + steps, 0)
    return best, found


@routine
def next_candidate(
    chains: Chains, search: Search, plain: Array, position: Int, end: Int, length: Int, passed: Int
) -> Int:
    """The distance of the next match of at least `length` bytes after the one `passed`, or 0."""
    _prepare(chains, search, plain, position, end)
    links, offset = chains.links, 0
    is_long = _has_long_chains(search) and length >= _LONG_HASH
    if is_long or (search.hashing == LIBDEFLATE and length == SHORTEST):
        links, offset = chains.spare_links, _sparser(chains, position, 0, length) if is_long else 0
    distance, last = passed, position + length - 1
    while chains.state[_STEPS] > 0:
        chains.state[_STEPS] -= 1
        distance += at(links, (position + offset - distance) & _RING)
        if distance > min(WINDOW, position):
            break
        if at(plain, last - distance) == at(plain, last):
            common = common_length(plain, position, distance, length)
            chains.state[_STEPS] -= common >> 5
            if common == length:
                return distance
    return 0
