"""Hierarchical prediction of a chroma plane: sections II and III of Kim and Cho (2014).

A sample of an odd row is predicted by the average of the two even rows around it or, along a
strong horizontal edge, by its left neighbour. Its error is coded by how much those two rows
differ there. Odd columns are the odd rows of the transposed plane.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.arithmetic import Coder, check_end, decoder, encoder, exhausted, finish
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.predictors import wrap
from lic_formats.toolkit.symbols import bit_models, code_adaptive_bit, code_residual, number_models

#: The errors of an activity level have three models: for the vertical average when it is whole,
#: when it was rounded up from a half, and for the left neighbour.
_MODELS_PER_LEVEL = 3
_FROM_LEFT: Int = 2
_MEMORY = 1024


class Settings(NamedTuple):
    threshold: int
    contexts: int


def encode_details(plane: Array, bits: int, settings: Settings) -> bytes:
    """Code all of a C-contiguous ``uint16`` plane but its quarter, ``plane[::2, ::2]``."""
    coder = encoder(capacity=8 * plane.size + 64)
    _code_level(coder, np.array(plane[::2].T, order="C"), bits, settings)
    _code_level(coder, plane, bits, settings)
    return finish(coder)


def decode_details(
    stream: bytes, quarter: Array, shape: tuple[int, ...], bits: int, settings: Settings
) -> Array:
    """Grow `quarter` into the whole plane."""
    if int(quarter.max()) >> bits:
        raise PayloadError(f"a chroma plane of {bits} bits holds a sample of more")
    coder, known = decoder(stream), quarter
    for rows in reversed(shape):
        plane = np.zeros((rows, len(known)), np.uint16)
        plane[::2] = known.T
        _code_level(coder, plane, bits, settings)
        known = plane
    check_end(coder)
    return known


def activity_levels(plane: Array, bits: int, contexts: int) -> Array:
    """The level of each activity, such that all levels are about equally common (equation 3)."""
    counts = np.zeros(1 << bits, np.int64)
    _count_activities(plane, counts)
    calmer = np.cumsum(counts) - counts
    levels: Array = contexts * calmer // max(counts.sum(), 1)
    return np.minimum(levels, contexts - 1).astype(np.uint8)


def _code_level(coder: Coder, plane: Array, bits: int, settings: Settings) -> None:
    """Code the odd rows of `plane` from its even ones, with fresh models."""
    _code_odd_rows(
        coder,
        plane,
        activity_levels(plane, bits, settings.contexts),
        number_models(_MODELS_PER_LEVEL * settings.contexts, bits, _MEMORY),
        bit_models(4),
        np.zeros(plane.shape[1], np.uint8),
        bits,
        settings.threshold,
    )


@kernel
def _count_activities(plane: Array, counts: Array) -> None:
    for y in range(2, plane.shape[0], 2):
        above, below = plane[y - 2], plane[y]
        for x in range(plane.shape[1]):
            counts[np.uint64(abs(np.int64(above[x]) - np.int64(below[x])))] += 1


@kernel
def _code_odd_rows(
    coder: Coder,
    plane: Array,
    levels: Array,
    error_models: Array,
    direction_models: Array,
    horizontal: Array,
    bits: int,
    threshold: int,
) -> None:
    """Algorithm 2. `horizontal` holds the direction last found in each column."""
    height, width = plane.shape
    highest = (1 << bits) - 1
    for y in range(1, height, 2):
        above, row, below = plane[y - 1], plane[y], plane[y + 1 if y + 1 < height else y - 1]
        left, horizontal_left = np.int64(above[0]), np.int64(0)
        for x in range(width):
            if exhausted(coder):
                return
            upper, lower, sample = np.int64(above[x]), np.int64(below[x]), np.int64(row[x])
            average, activity = (upper + lower + 1) >> 1, abs(upper - lower)
            guess, model = average, activity & 1
            edges = 2 * np.int64(horizontal[x]) + horizontal_left
            if edges:
                direction = is_horizontal(sample, left, average, threshold)
                if code_adaptive_bit(coder, direction_models, edges, direction):
                    guess, model = left, _FROM_LEFT
            model += _MODELS_PER_LEVEL * np.int64(levels[np.uint64(activity)])
            error = code_residual(coder, error_models, model, wrap(sample - guess, bits))
            sample = (guess + error) & highest
            horizontal_left = is_horizontal(sample, left, average, threshold)
            row[x], horizontal[x], left = sample, horizontal_left, sample


@helper
def is_horizontal(sample: Int, left: Int, average: Int, threshold: Int) -> Int:
    """Algorithm 1: 1 if the left neighbour is clearly the better predictor, else 0."""
    return np.int64(abs(sample - left) + threshold < abs(sample - average))
