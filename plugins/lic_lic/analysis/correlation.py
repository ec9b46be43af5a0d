"""Quick estimates of what a slice says about the next, from a few thousand pixels."""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, kernel
from lic_lic.analysis import sampling
from lic_lic.analysis.estimates import plane_cost, subtract_green

#: Weights of the slice before are in units of one over this.
WEIGHT_BITS = 3
WHOLE = 1 << WEIGHT_BITS
_WEIGHTS = np.array([0, 2, 4, 6, 7, 8], np.int32)
#: A weight must save this much of the bits. Differences hide flat areas and repeats from a model.
_LEAST_SAVING = 0.01
#: Three times what chance gives.
_LEAST_AGREEMENT = 0.05


def sample(stack: Array) -> Array:
    """Like `sampling.sample`, behind a first axis: strips, and the same ones in the next slice."""
    pair = sampling.sample(stack[:-1]), sampling.sample(stack[1:])
    return np.stack(pair)


def best_weight(pairs: Array) -> int:
    """The weight with which the slice before best predicts a slice, ahead of plain prediction."""
    return int(_best_weight(pairs.copy(), np.empty_like(pairs[0, 0])))


@kernel
def _best_weight(pairs: Array, left: Array) -> Int:
    before, here = pairs[0], pairs[1]
    subtract_green(before)
    subtract_green(here)
    best, least = 0, np.inf
    for weight in _WEIGHTS:
        cost = 0.0
        for channel in range(len(here)):
            for at in range(left.size):
                taken = weight * before[channel].flat[at] + WHOLE // 2 >> WEIGHT_BITS
                left.flat[at] = here[channel].flat[at] - taken
            cost += plane_cost(left, left.shape[-1])
        if weight == 0:
            cost *= 1 - _LEAST_SAVING
        if cost < least:
            best, least = weight, cost
    return best


def are_correlated(pairs: Array) -> bool:
    """Whether slices slope the same way, or the opposite way, more often than by chance."""
    before, here = np.sign(np.diff(pairs, axis=3))
    products = before * here
    return bool(abs(products.sum()) > _LEAST_AGREEMENT * np.count_nonzero(products))
