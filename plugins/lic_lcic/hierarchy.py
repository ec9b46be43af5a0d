"""Hierarchical prediction of a chroma plane: sections II and III of Kim and Cho (2014).

A sample of an odd row is predicted by the average of the two even rows around it or, along a
strong horizontal edge, by its left neighbour. Its error is coded by how much those two rows
differ there. Odd columns are the odd rows of the transposed plane.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, exhausted
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.predictors import wrap
from lic_formats.toolkit.symbols import bit_models, code_adaptive_bit, code_residual, number_models

#: The errors of an activity level have three models: for the vertical average when it is whole,
#: when it was rounded up from a half, and for the left neighbour.
_MODELS_PER_LEVEL = 3
_FROM_LEFT = 2


class Settings(NamedTuple):
    bits: int
    threshold: int
    contexts: int


def quarter_of(plane: Array) -> Array:
    """A view of the samples that the hierarchy starts from, and does not code."""
    return plane[::2, ::2]


def code_details(coder: Coder, plane: Array, settings: Settings) -> None:
    """Code all of a ``uint16`` plane but its quarter. A decoder fills it in."""
    for image in (plane[::2].T, plane):
        if len(image) > 1:
            rows = np.ascontiguousarray(image)
            _code_odd_rows(
                coder,
                rows,
                activity_levels(rows[::2], settings),
                number_models(_MODELS_PER_LEVEL * settings.contexts, settings.bits),
                bit_models(4),
                np.zeros(rows.shape[1], np.uint8),
                settings,
            )
            image[1::2] = rows[1::2]


def activity_levels(even_rows: Array, settings: Settings) -> Array:
    """The level of each activity, such that all levels are about equally common (equation 3)."""
    activities = np.abs(np.subtract(even_rows[1:], even_rows[:-1], dtype=np.int32))
    counts = np.bincount(activities.ravel(), minlength=1 << settings.bits)
    calmer = np.cumsum(counts) - counts
    levels: Array = (settings.contexts * calmer // (activities.size + 1)).astype(np.uint8)
    return levels


@kernel
def _code_odd_rows(
    coder: Coder,
    plane: Array,
    levels: Array,
    error_models: Array,
    direction_models: Array,
    horizontal: Array,
    settings: Settings,
) -> None:
    """Algorithm 2. `horizontal` holds the direction last found in each column."""
    height, width = plane.shape
    highest = (1 << settings.bits) - 1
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
                direction = is_horizontal(sample, left, average, settings.threshold)
                if code_adaptive_bit(coder, direction_models, edges, direction):
                    guess, model = left, _FROM_LEFT
            model += _MODELS_PER_LEVEL * np.int64(levels[activity])
            error = code_residual(coder, error_models, model, wrap(sample - guess, settings.bits))
            sample = (guess + error) & highest
            horizontal_left = is_horizontal(sample, left, average, settings.threshold)
            row[x], horizontal[x], left = sample, horizontal_left, sample


@helper
def is_horizontal(sample: Int, left: Int, average: Int, threshold: Int) -> Int:
    """Algorithm 1: 1 if the left neighbour is clearly the better predictor, else 0."""
    return np.int64(abs(sample - left) + threshold < abs(sample - average))
