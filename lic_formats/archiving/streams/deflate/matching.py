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
#: Each plain byte pays for this many steps along a chain, and this many can be saved up.
_STEPS_PER_BYTE, _MOST_STEPS = 16, 1 << 15
_FIRST_STEPS = 1 << 12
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
    chains.state[_STEPS] = min(chains.state[_STEPS] + _STEPS_PER_BYTE * length, _MOST_STEPS)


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


@helper
def _insert(chains: Chains, search: Search, plain: Array, position: Int) -> None:
    """Bring the writer's chains up to `position`, inclusive."""
    for index in range(chains.state[_NEXT], position + 1):
        slot = _hash(_word(plain, index), search.hashing)
        last = at(chains.heads, slot)
        chains.heads[np.uint64(slot)] = index
        chains.links[np.uint64(index & _RING)] = min(index - last, _NO_LINK)
        chains.ordinals[np.uint64(index & _RING)] = at(chains.ordinals, last & _RING) + 1
    chains.state[_NEXT] = max(chains.state[_NEXT], position + 1)


@helper
def _insert_spare(chains: Chains, search: Search, plain: Array, position: Int, end: Int) -> None:
    """Bring the spare chains past the longest match at `position`, many positions at a time."""
    if chains.state[_NEXT_SPARE] < min(position + LONGEST, end):
        stop = min(position + 8 * LONGEST, end)
        for index in range(chains.state[_NEXT_SPARE], stop):
            slot = _spare_hash(_word(plain, index), search.hashing)
            link = min(index - at(chains.spare_heads, slot), _NO_LINK)
            chains.spare_links[np.uint64(index & _RING)] = link
            chains.spare_heads[np.uint64(slot)] = index
        chains.state[_NEXT_SPARE] = stop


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
def _sparser(chains: Chains, position: Int, offset: Int, length: Int) -> Int:
    """Any six bytes of a match lead to it. Take its last six if their next link is longer."""
    tail, links = length - _LONG_HASH, chains.spare_links
    is_sparser = at(links, (position + tail) & _RING) > at(links, (position + offset) & _RING)
    return tail if is_sparser else offset


@routine
def longest_match(
    chains: Chains, search: Search, plain: Array, position: Int, end: Int, beat: Int, depth: Int
) -> tuple[Int, Int]:
    """The nearest of the longest matches that are longer than `beat`, or (0, 0)."""
    limit = min(LONGEST, end - position)
    if limit <= beat or depth == 0:
        return 0, 0
    has_long = _has_long_chains(search)
    _insert(chains, search, plain, position)
    if has_long or search.hashing == LIBDEFLATE:
        _insert_spare(chains, search, plain, position, end)
    # To zlib, the first position means "none", except when it looks only for runs.
    skips_first = search.hashing != LIBDEFLATE and search.farthest > 1
    reach, nice = min(search.farthest, position - skips_first), min(search.nice, limit)
    best, found, distance, steps = beat, 0, 0, chains.state[_STEPS]

    if search.hashing == LIBDEFLATE and best < SHORTEST:
        link = at(chains.spare_links, position & _RING)
        if link <= reach and common_length(plain, position, link, SHORTEST) == SHORTEST:
            best, found = SHORTEST, link
    left, is_over = depth, best == limit
    while not (is_over or (has_long and best >= _LONG_HASH - 1)):
        distance += at(chains.links, (position - distance) & _RING)
        left, steps = left - 1, steps - 1
        is_over = distance > reach or left < 0 or steps < 0
        if not is_over and at(plain, position + best - distance) == at(plain, position + best):
            length = common_length(plain, position, distance, limit)
            steps -= length >> 5
            if length > best:
                best, found, is_over = length, distance, length >= nice

    offset = 0 if is_over else _sparser(chains, position, 0, best + 1)
    passed, distance, left = distance, 0, 4 * depth
    while not is_over:
        distance += at(chains.spare_links, (position + offset - distance) & _RING)
        left, steps = left - 1, steps - 1
        is_over = distance > reach or left < 0 or steps < 0
        if is_over or distance <= passed:
            continue
        if at(plain, position + best - distance) == at(plain, position + best):
            length = common_length(plain, position, distance, limit)
            steps -= length >> 5
            if length > best:
                there = at(chains.ordinals, (position - distance) & _RING)
                if (at(chains.ordinals, position & _RING) - there) & 65535 > depth:
                    break
                best, found, passed, is_over = length, distance, distance, length >= nice
                if not is_over and _sparser(chains, position, offset, best + 1) != offset:
                    offset, distance = best + 1 - _LONG_HASH, 0
    chains.state[_STEPS] = max(steps, 0)
    return (best if found else 0), found


@routine
def next_candidate(
    chains: Chains, search: Search, plain: Array, position: Int, end: Int, length: Int, passed: Int
) -> Int:
    """The distance of the next match of at least `length` bytes after the one `passed`, or 0."""
    _insert(chains, search, plain, position)
    links, offset = chains.links, 0
    is_long = _has_long_chains(search) and length >= _LONG_HASH
    if is_long or (search.hashing == LIBDEFLATE and length == SHORTEST):
        _insert_spare(chains, search, plain, position, end)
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
