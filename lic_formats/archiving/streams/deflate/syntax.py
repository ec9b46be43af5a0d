"""A segment of a Deflate stream in arrays, and the tables of RFC 1951."""

import numpy as np

from lic_formats.archiving.streams.coding import at
from lic_formats.toolkit.jit import Array, Int, helper, routine

WINDOW = 1 << 15
SHORTEST, LONGEST = 3, 258
LONGEST_STORED = 65535
STORED, FIXED, DYNAMIC = range(3)

# A token is ``length << 16 | distance``. A literal, and a stored byte, has length 1 and distance 0.
LITERAL = 1 << 16
#: Marks a length of 258 that is written as symbol 284 with 31 extra, and not as symbol 285.
LONG_FORM = 1 << 25

MOST_TOKENS = 1 << 18
MOST_BLOCKS = 256
#: No segment is longer: a token takes up to 6 bytes, and a block's header and end under 600.
MOST_PACKED = 6 * MOST_TOKENS + 600 * MOST_BLOCKS + 16

END_OF_BLOCK = 256
#: One array serves two alphabets: literals and lengths, and from here on distances.
DISTANCES, SYMBOLS = 288, 320
#: A header spells the code lengths in an alphabet of its own, whose last three symbols repeat.
REPEAT, FEW_ZEROS, MANY_ZEROS, RUN_SYMBOLS = 16, 17, 18, 19
RUN_ORDER = np.array([16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15])
RUN_EXTRA_BITS = np.array([0] * 16 + [2, 3, 7])
RUN_BASES = np.array([1] * 16 + [3, 3, 11])

#: A block, or as much of it as lies in one segment.
BLOCK = np.dtype(
    [
        ("kind", "i8"),
        ("is_final", "i8"),
        ("opens", "i8"),  # Its header is in this segment.
        ("closes", "i8"),  # Its end is.
        ("tokens", "i8"),
        ("padding", "i8"),  # Behind a stored block's first three bits, or a final block's end.
        ("literal_codes", "i8"),  # HLIT + 257
        ("distance_codes", "i8"),  # HDIST + 1
        ("run_codes", "i8"),  # HCLEN + 4
        ("lengths", "u1", SYMBOLS),
        ("runs", "u2", SYMBOLS),  # ``extra << 5 | symbol``, at the place where the run starts
        ("run_lengths", "u1", RUN_SYMBOLS),
    ],
    align=True,
)

LENGTH_EXTRA_BITS = np.array([max(index // 4 - 1, 0) for index in range(28)] + [0])
LENGTH_BASES = np.append(SHORTEST + np.cumsum([0, *(1 << LENGTH_EXTRA_BITS[:27])]), LONGEST)
DISTANCE_EXTRA_BITS = np.array([max(index // 2 - 1, 0) for index in range(30)])
DISTANCE_BASES = 1 + np.cumsum([0, *(1 << DISTANCE_EXTRA_BITS[:-1])])
FIXED_LENGTHS = np.repeat(np.array([8, 9, 7, 8, 5], np.uint8), [144, 112, 24, 8, 32])

_LENGTH_INDEXES = np.searchsorted(LENGTH_BASES, np.arange(LONGEST + 1), "right") - 1
_DISTANCE_INDEXES = np.searchsorted(DISTANCE_BASES, np.arange(1, 257), "right") - 1


@helper
def length_of(token: Int) -> Int:
    return token >> 16 & 511


@helper
def distance_of(token: Int) -> Int:
    return token & 65535


@helper
def length_index(token: Int) -> Int:
    """A match's length symbol, less 257."""
    return at(_LENGTH_INDEXES, length_of(token)) - (token >= LONG_FORM)


@helper
def distance_index(distance: Int) -> Int:
    if distance <= 256:
        return at(_DISTANCE_INDEXES, distance - 1)
    return at(_DISTANCE_INDEXES, (distance - 1) >> 7) + 14


@helper
def symbol_at(block: Int, place: Int) -> Int:
    """Whose length a header gives at `place`: it leaves out the last symbols of each alphabet."""
    return place if place < block.literal_codes else place - block.literal_codes + DISTANCES


@helper
def run_size(run: Int) -> Int:
    return at(RUN_BASES, run & 31) + (run >> 5)


@routine
def assign_codes(lengths: Array, codes: Array, firsts: Array) -> bool:
    """Give each symbol its canonical code, first bit lowest. Return whether the codes suffice."""
    firsts[:16] = 0
    for length in lengths:
        firsts[length] += 1
    code = 0
    for length in range(1, 16):
        count = at(firsts, length)
        firsts[length] = 2 * code
        code = 2 * code + count
    for symbol in range(lengths.size):
        length = at(lengths, symbol)
        forward, backward = at(firsts, length), 0
        firsts[length] += 1
        for place in range(length):
            backward = backward << 1 | (forward >> place & 1)
        codes[symbol] = backward
    return code <= 1 << 15
