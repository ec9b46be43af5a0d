"""Quick estimates of what a slice says about the next, from a few thousand pixels."""

import numpy as np

from lic_formats.toolkit.jit import Array, Int, kernel
from lic_lic import survey
from lic_lic.estimates import plane_cost, take_out_green
from lic_lic.stacks.steps.tall import tall

#: Shares of the slice before are in units of one over this.
SHARE_BITS = 3
WHOLE = 1 << SHARE_BITS
_SHARES = np.array([0, 2, 4, 6, 7, 8], np.int32)
#: A share must save this much of the bits. Differences hide flat areas and repeats from a model.
_LEAST_SAVING = 0.01
#: Three times what chance gives.
_LEAST_AGREEMENT = 0.05


def sample(stack: Array) -> Array:
    """Like `survey.sample`, behind a first axis: strips, and the same strips in the next slice."""
    pair = survey.sample(tall(stack[:-1])), survey.sample(tall(stack[1:]))
    return np.stack(pair)


def best_share(pairs: Array) -> int:
    """How much of the slice before is best taken out of a slice ahead of plain prediction."""
    return int(_best_share(pairs.copy(), np.empty_like(pairs[0, 0])))


@kernel
def _best_share(pairs: Array, left: Array) -> Int:
    before, here = pairs[0], pairs[1]
    take_out_green(before)
    take_out_green(here)
    best, least = 0, np.inf
    for share in _SHARES:
        cost = 0.0
        for channel in range(len(here)):
            for at in range(left.size):
                taken = share * before[channel].flat[at] + WHOLE // 2 >> SHARE_BITS
                left.flat[at] = here[channel].flat[at] - taken
            cost += plane_cost(left, left.shape[-1])
        if share == 0:
            cost *= 1 - _LEAST_SAVING
        if cost < least:
            best, least = share, cost
    return best


def are_related(pairs: Array) -> bool:
    """Whether slices slope the same way, or the opposite way, more often than by chance."""
    before, here = np.sign(np.diff(pairs, axis=3))
    products = before * here
    return bool(abs(products.sum()) > _LEAST_AGREEMENT * np.count_nonzero(products))
