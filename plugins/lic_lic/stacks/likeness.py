"""Quick estimates of what a slice says about the next, from a few thousand pixels."""

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic import survey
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
    return np.stack(pair).astype(np.int32)


def best_share(pairs: Array) -> int:
    """How much of the slice before is best taken out of a slice ahead of plain prediction."""
    before, here = pairs
    if before.shape[2] < 2:
        return 0
    if len(before) >= 3:
        before, here = (_less_green(planes) for planes in pairs)
    shares = np.multiply.outer(_SHARES, before) + WHOLE // 2 >> SHARE_BITS
    bits = survey.error_bits(here - shares).reshape(len(_SHARES), -1).sum(axis=1)
    bits[0] *= 1 - _LEAST_SAVING
    return int(_SHARES[bits.argmin()])


def are_related(pairs: Array) -> bool:
    """Whether slices slope the same way, or the opposite way, more often than by chance."""
    before, here = np.sign(np.diff(pairs, axis=3))
    products = before * here
    return bool(abs(products.sum()) > _LEAST_AGREEMENT * np.count_nonzero(products))


def _less_green(planes: Array) -> Array:
    planes = planes.copy()
    planes[0:3:2] -= planes[1]
    return planes
