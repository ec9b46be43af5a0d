"""Which rows differ from the previous slice: one adaptive flag for each row after slice 0.

Its context is the row above, four rows of the previous slice and one of the slice before that.
"""

import numpy as np

from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.arithmetic import Coder, exhausted
from lic_formats.toolkit.jit import Array, kernel
from lic_formats.toolkit.symbols import bit_models, code_adaptive_bit

_CONTEXTS = 1 << 6
_MAX_BYTES = 3  # of one decision


def encode(changed: Array) -> bytes:
    coder = arithmetic.encoder(_MAX_BYTES * changed.size)
    _code_flags(coder, changed.reshape(-1).copy(), changed.shape[1], bit_models(_CONTEXTS))
    return arithmetic.finish(coder)


def decode(data: bytes, depth: int, height: int) -> Array:
    coder, changed = arithmetic.decoder(data), np.ones(depth * height, np.bool_)
    _code_flags(coder, changed, height, bit_models(_CONTEXTS))
    arithmetic.check_end(coder)
    return changed.reshape(depth, height)


def latest_versions(changed: Array) -> Array:
    """For each slice and row, which of the changed rows it shows."""
    numbers = np.where(changed, changed.cumsum().reshape(changed.shape) - 1, 0)
    latest: Array = np.maximum.accumulate(numbers, axis=0)
    return latest


@kernel
def _code_flags(coder: Coder, flags: Array, height: int, models: Array) -> None:
    for row in range(height, flags.size):
        if exhausted(coder):
            return
        before = row - height
        context = np.int64(flags[row - 1]) | np.int64(flags[before]) << 1
        context |= np.int64(flags[max(before - 1, 0)]) << 2
        context |= np.int64(flags[min(before + 1, row - 1)]) << 3
        context |= np.int64(flags[min(before + 4, row - 1)]) << 4
        context |= np.int64(flags[max(before - height, 0)]) << 5
        flags[row] = code_adaptive_bit(coder, models, context, flags[row], 1023)
