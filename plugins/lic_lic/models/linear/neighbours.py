"""Which samples a prediction and a context are made of, and where the scan keeps them.

The scan keeps the last `RING` diagonals of each plane, as lines with an int32 for each row. Each
holds two int16, so that one `multiply_halves` weighs two inputs. In a line of values, these are a
sample and the one to its west. In a line of errors, they are the size of a sample's error and the
size that was expected.
"""

import functools
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, helper
from lic_formats.toolkit.lanes import Lanes, maximum, minimum

#: A diagonal holds the pixels with the same ``x + SKEW * y``.
SKEW = 2
RING = 8
#: How many slices before its own a sample is predicted from.
REFERENCES = 2
#: By how many diagonals those slices are ahead, so that they are known all round a sample.
LEAD = 3
#: The weights of values are in units of ``2**-WEIGHT_BITS``, and so are predictions.
WEIGHT_BITS = 10
#: The weights of errors are in units of ``2**-ERROR_WEIGHT_BITS``.
ERROR_WEIGHT_BITS = 8

VALUES, ERRORS = range(2)
#: The rows of a plan, which has a column for each pair that is read.
LINES, DIAGONALS, ROWS, WEIGHTS = range(4)
#: A plan has the pairs of errors first, and then those of values.
ERROR_PAIRS, PLAN_COLUMNS = 6, 32
#: Its last two weights are that of the median edge detector, and where the pairs end.
EDGE_WEIGHT, END = PLAN_COLUMNS - 2, PLAN_COLUMNS - 1
#: Where the neighbours of that detector are among the samples of `value_pairs`.
WEST, NORTH, NORTH_WEST = 0, 5, 6

# Pairs of values, by the rows down and the columns right to the eastern sample of each.
_OWN = ((0, -1), (0, -3), (-1, 1), (-1, -1), (-2, 1))
_EARLIER_CHANNEL = ((0, 0), (-1, 1), (-1, -1), (-2, 1))
_LAST_SLICE = ((0, 0), (0, 2), (-1, 1), (-1, -1), (1, 1))
_BRIEFLY = ((0, 0), (-1, 1))

# Pairs of errors: rows down, columns right, and the weights of the error and of what was expected.
_OWN_ERRORS = ((0, -1, 50, 32), (0, -2, 20, 0), (-1, 0, 50, 0), (-1, 1, 24, 30), (-2, 0, 20, 16))
#: The weight of one more error: the same pixel's in the channel before, or else the north-west's.
_EXTRA_ERROR = 16


class Pair(NamedTuple):
    #: Counted through the channels of this slice, then those of the one before, and so on.
    plane: int
    down: int
    right: int


@helper
def median_edge(north: Lanes, north_west: Lanes) -> Lanes:
    """The predictor of JPEG-LS, with west taken off its inputs and its result."""
    return maximum(minimum(north - north_west, maximum(north, 0)), minimum(north, 0))


def coding_order(channels: int) -> tuple[int, ...]:
    """Green comes first."""
    return ((1, 0, 2, 3) if channels >= 3 else (0, 1))[:channels]


@functools.cache
def value_pairs(channel: int, channels: int, references: int) -> tuple[Pair, ...]:
    """The pairs that predict the channel with this place in the coding order."""
    groups = [(channel, _OWN), *((earlier, _EARLIER_CHANNEL) for earlier in range(channel)[:2])]
    if references:
        groups.append((channels + channel, _LAST_SLICE))
        if channel:
            groups.append((channels + channel - 1, _BRIEFLY))
    if references > 1:
        groups.append((2 * channels + channel, _BRIEFLY))
    return tuple(Pair(plane, *place) for plane, places in groups for place in places)


@functools.cache
def terms(channel: int, channels: int, references: int) -> tuple[Array, Array]:
    """What the weights that are sent multiply: which samples, each less which other sample.

    Samples are counted through the `value_pairs`, east before west. The first of each plane is
    subtracted from its others, so no prediction depends on how bright another plane is. Term 0,
    west less west, stands for the median edge detector's prediction less west.
    """
    planes = [pair.plane for pair in value_pairs(channel, channels, references) for _ in range(2)]
    bases = np.array([planes.index(plane) for plane in planes])
    samples = np.append(WEST, np.flatnonzero(bases != np.arange(len(planes))))
    return samples, bases[samples]


def plan(channel: int, channels: int, references: int, weights: Array) -> Array:
    """What the scan needs to know to predict a channel with the weights of its `terms`."""
    columns = _unweighted_plan(channel, channels, references).copy()
    samples, bases = terms(channel, channels, references)
    halves = np.zeros(2 * (PLAN_COLUMNS - ERROR_PAIRS), np.int32)
    halves[samples] = weights
    halves[WEST] += 1 << WEIGHT_BITS
    np.subtract.at(halves, bases, weights)
    columns[WEIGHTS, ERROR_PAIRS:] = halves[0::2] & 0xFFFF | halves[1::2] << 16
    pairs = ERROR_PAIRS + len(value_pairs(channel, channels, references))
    columns[WEIGHTS, EDGE_WEIGHT:] = weights[0], pairs
    return columns


@functools.cache
def _unweighted_plan(channel: int, channels: int, references: int) -> Array:
    reads = [
        (Pair(channel, down, right), ERRORS, actual | expected << 16)
        for down, right, actual, expected in _OWN_ERRORS
    ]
    reads.append((Pair(channel - 1, 0, 0) if channel else Pair(0, -1, -1), ERRORS, _EXTRA_ERROR))
    reads += [(pair, VALUES, 0) for pair in value_pairs(channel, channels, references)]
    columns = np.zeros((4, PLAN_COLUMNS), np.int32)
    for column, ((plane, down, right), kind, weights) in enumerate(reads):
        columns[:, column] = (2 * plane + kind) * RING, right + SKEW * down, down, weights
    return columns
