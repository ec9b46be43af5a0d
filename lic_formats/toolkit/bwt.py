"""The Burrows-Wheeler transform of a block of bytes, and its inverse.

The transform sorts the block's rotations and keeps their last column, which gathers the bytes
that stand before similar text. The index is the row of that column that holds the block's first
byte; where equal rotations tie, it is the first of them. There is no end marker.

>>> column, index = transform(np.frombuffer(b"MISSISSIPPI", np.uint8))
>>> column.tobytes(), index
(b'PSSMIPISSII', 3)
>>> inverse(column, index).tobytes()
b'MISSISSIPPI'

Both directions take about six bytes of memory for each byte, release the GIL, start no threads,
and work in a forked child.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from lic_formats.errors import PayloadError, UsageError
from lic_formats.toolkit.jit import Array, Int, helper, kernel

__all__ = ["LONGEST_BLOCK", "inverse", "transform"]

#: The most bytes in a block: the inverse packs a row and a byte into 32 bits.
LONGEST_BLOCK = 1 << 24


def transform(block: Array) -> tuple[Array, int]:
    """Return the last column of a 1-D ``uint8`` array's sorted rotations, and the index."""
    # Only here, since its import turns the GIL of a free-threaded Python back on.
    from pydivsufsort import divsufsort

    block = _checked(block)
    # The least rotation is some copies of one word, whose suffixes sort as its rotations do.
    start, period = _least_rotation(block)
    word = np.roll(block[:period], -start)
    with _one_thread():
        # Given an array, pydivsufsort would leave a ctypes type behind for every new length.
        suffixes = divsufsort(word.tobytes())
    column = np.empty_like(word)
    row = _last_column(word, suffixes, (1 - start) % period, column)
    copies = block.size // period
    return (column.repeat(copies) if copies > 1 else column), row * copies


def inverse(column: Array, index: int) -> Array:
    """Return the block that `transform` turned into `column` and `index`.

    Raises PayloadError if `index` is not a row. Any other input gives some block of its length.
    """
    column = _checked(column)
    if not 0 <= index < column.size:
        raise PayloadError(f"the BWT index {index} lies outside a block of {column.size} bytes")
    block = np.empty_like(column)
    _follow_links(
        column, int(index), np.zeros(256, np.int64), np.empty(block.size, np.uint32), block
    )
    return block


def _checked(block: Array) -> Array:
    if block.dtype != np.uint8 or block.ndim != 1 or not 1 <= block.size <= LONGEST_BLOCK:
        raise UsageError(
            f"a block is a 1-D uint8 array of 1 to {LONGEST_BLOCK} bytes, "
            f"not {block.dtype} of shape {block.shape}"
        )
    return np.require(block, requirements=["C", "W"])


@contextmanager
def _one_thread() -> Iterator[None]:
    """Keep libdivsufsort on the calling thread, where it was built with OpenMP.

    Otherwise every caller starts a thread for each core, and a child forked afterwards waits for
    ever on threads that it did not inherit. OpenMP keeps this setting for each thread apart.
    """
    from pydivsufsort.dll import libdivsufsort

    if not hasattr(libdivsufsort, "omp_set_num_threads"):
        yield
        return
    before = libdivsufsort.omp_get_max_threads()
    libdivsufsort.omp_set_num_threads(1)
    try:
        yield
    finally:
        libdivsufsort.omp_set_num_threads(before)


@kernel
def _least_rotation(block: Array) -> tuple[Int, Int]:
    """Where the least rotation first starts, and the shortest shift that changes nothing."""
    size = block.size
    best, rival, matched = 0, 1, 0
    while rival < size and matched < size:
        ours, theirs = _around(block, best + matched), _around(block, rival + matched)
        if ours == theirs:
            matched += 1
            continue
        # No rotation that starts within the loser's matched stretch can be the least.
        if ours < theirs:
            rival += matched + 1
            while rival < size and block[np.uint64(rival)] > block[np.uint64(best)]:
                rival += 1
        else:
            best = max(rival, best + matched + 1)
            rival = best + 1
        matched = 0
    return best, (rival - best if matched == size else size)


@helper
def _around(block: Array, position: Int) -> Int:
    return block[np.uint64(position - block.size if position >= block.size else position)]


@kernel
def _last_column(word: Array, suffixes: Array, wanted: Int, column: Array) -> Int:
    """Fill `column` with the byte before each suffix, and return the row of suffix `wanted`."""
    found = 0
    for row in range(word.size):
        column[row] = word[suffixes[row] - 1]
        if suffixes[row] == wanted:
            found = row
    return found


@kernel
def _follow_links(column: Array, index: Int, next_row: Array, links: Array, block: Array) -> None:
    """Link each row to the row of its rotation by one, then walk the links from `index`."""
    for row in range(column.size):
        next_row[column[row]] += 1
    total = 0
    for byte in range(256):
        next_row[byte], total = total, total + next_row[byte]
    # Equal bytes keep their order between the last column and the first.
    for row in range(column.size):
        byte = column[row]
        links[np.uint64(next_row[byte])] = row << 8 | byte
        next_row[byte] += 1
    link = np.uint32(index << 8 | column[index])
    for position in range(block.size):
        block[position] = link & 255
        link = links[np.uint32(link >> 8)]
