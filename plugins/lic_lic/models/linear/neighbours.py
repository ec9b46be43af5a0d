"""The taps of the two filters: which samples make a prediction, and which errors a context.

The scan keeps each plane's last diagonals in a ring buffer, as lines with an int32 for each row.
That is a *pair* of int16, so that one `multiply_halves` weighs two taps: a sample and the one to
its west in a line of values, and an error's magnitude and what was expected in a line of errors.
"""

import functools
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array

#: A diagonal holds the pixels with the same ``x + SKEW * y``.
SKEW = 2
RING_SIZE = 8
#: How many slices before its own a sample is predicted from.
MAX_REFERENCES = 2
#: By how many diagonals those slices are ahead, so that they are known all round a sample.
LOOKAHEAD = 3
#: The weights of values are in units of ``2**-WEIGHT_BITS``, and so are predictions.
WEIGHT_BITS = 10
#: The weights of errors are in units of ``2**-ERROR_WEIGHT_BITS``.
ERROR_WEIGHT_BITS = 8

VALUES, ERRORS = range(2)
#: The rows of a tap table, which has a column for each pair that a channel's filters read.
LINES, DIAGONALS, ROWS, WEIGHTS = range(4)
#: A tap table has the pairs of errors first, and then those of values.
ERROR_PAIRS, TAP_COLUMNS = 6, 32
#: Its last two weights are that of the median edge detector, and where the pairs end.
MED_WEIGHT, END = TAP_COLUMNS - 2, TAP_COLUMNS - 1
#: Where the neighbours of that detector are among the samples of `value_pairs`.
WEST, NORTH, NORTH_WEST = 0, 5, 6

# Pairs of values, by the rows down and the columns right to the eastern sample of each.
_OWN = ((0, -1), (0, -3), (-1, 1), (-1, -1), (-2, 1))
_EARLIER_CHANNEL = ((0, 0), (-1, 1), (-1, -1), (-2, 1))
_PREVIOUS_SLICE = ((0, 0), (0, 2), (-1, 1), (-1, -1), (1, 1))
_MINOR_PLANE = ((0, 0), (-1, 1))

# Pairs of errors: rows down, columns right, and the weights of the error and of what was expected.
_OWN_ERRORS = ((0, -1, 50, 32), (0, -2, 20, 0), (-1, 0, 50, 0), (-1, 1, 24, 30), (-2, 0, 20, 16))
#: The weight of one more error: the same pixel's in the channel before, or else the north-west's.
_EXTRA_ERROR = 16


class Pair(NamedTuple):
    #: Counted through the channels of this slice, then those of the one before, and so on.
    plane: int
    down: int
    right: int


def coding_order(channels: int) -> tuple[int, ...]:
    """Green comes first."""
    return ((1, 0, 2, 3) if channels >= 3 else (0, 1))[:channels]


@functools.cache
def value_pairs(channel: int, channels: int, references: int) -> tuple[Pair, ...]:
    """The pairs that predict the channel with this place in the coding order."""
    groups = [(channel, _OWN), *((earlier, _EARLIER_CHANNEL) for earlier in range(channel)[:2])]
    if references:
        groups.append((channels + channel, _PREVIOUS_SLICE))
        if channel:
            groups.append((channels + channel - 1, _MINOR_PLANE))
    if references > 1:
        groups.append((2 * channels + channel, _MINOR_PLANE))
    return tuple(Pair(plane, *offset) for plane, offsets in groups for offset in offsets)


@functools.cache
def regressors(channel: int, channels: int, references: int) -> tuple[Array, Array]:
    """What the weights that are sent multiply: which samples, each less which other sample.

    Samples are counted through the `value_pairs`, east before west. The first of each plane is
    subtracted from its others, so no prediction depends on how bright another plane is. Regressor
    0, west less west, stands for MED less west.
    """
    planes = [pair.plane for pair in value_pairs(channel, channels, references) for _ in range(2)]
    bases = np.array([planes.index(plane) for plane in planes])
    samples = np.append(WEST, np.flatnonzero(bases != np.arange(len(planes))))
    return samples, bases[samples]


def tap_table(channel: int, channels: int, references: int, weights: Array) -> Array:
    """Where a channel's taps lie in the ring, and their coefficients by the regressors' weights."""
    columns = _unweighted_taps(channel, channels, references).copy()
    samples, bases = regressors(channel, channels, references)
    coefficients = np.zeros(2 * (TAP_COLUMNS - ERROR_PAIRS), np.int32)
    coefficients[samples] = weights
    coefficients[WEST] += 1 << WEIGHT_BITS
    np.subtract.at(coefficients, bases, weights)
    columns[WEIGHTS, ERROR_PAIRS:] = coefficients[0::2] & 0xFFFF | coefficients[1::2] << 16
    pairs = ERROR_PAIRS + len(value_pairs(channel, channels, references))
    columns[WEIGHTS, MED_WEIGHT:] = weights[0], pairs
    return columns


@functools.cache
def _unweighted_taps(channel: int, channels: int, references: int) -> Array:
    reads = [
        (Pair(channel, down, right), ERRORS, actual | expected << 16)
        for down, right, actual, expected in _OWN_ERRORS
    ]
    reads.append((Pair(channel - 1, 0, 0) if channel else Pair(0, -1, -1), ERRORS, _EXTRA_ERROR))
    reads += [(pair, VALUES, 0) for pair in value_pairs(channel, channels, references)]
    columns = np.zeros((4, TAP_COLUMNS), np.int32)
    for column, ((plane, down, right), kind, weights) in enumerate(reads):
        columns[:, column] = (2 * plane + kind) * RING_SIZE, right + SKEW * down, down, weights
    return columns
