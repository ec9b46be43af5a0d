"""CALIC's binary mode, for where the six nearest neighbours hold no more than two values.

The sample is then coded as west's value, the other value, or an escape to the continuous mode.
"""

import numpy as np

from lic_formats.toolkit.arithmetic import Coder
from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.predictors import Neighbours
from lic_formats.toolkit.symbols import bit_models, code_adaptive_bit

ESCAPE = -1

_PATTERNS = 32
#: Two values this close are more likely the grain of a smooth area than a drawing's two colours.
_CLOSE = 2


def binary_models() -> Array:
    """For each pattern, of close and of distant values, the models of two decisions."""
    return bit_models(_PATTERNS * 2 * 2)


@helper
def other_value(near: Neighbours) -> Int:
    """The neighbours' value beside west's: west's again if there is none, ESCAPE if several."""
    west = near.west
    north, north_west, north_east = (
        near.north ^ west,
        near.north_west ^ west,
        near.north_east ^ west,
    )
    west_west, north_north = near.west_west ^ west, near.north_north ^ west
    # With two values, each of these is 0 or their union; so only then is every product 0.
    union = north | north_west | north_east | west_west | north_north
    strays = (
        north * (north ^ union)
        | north_west * (north_west ^ union)
        | north_east * (north_east ^ union)
        | west_west * (west_west ^ union)
        | north_north * (north_north ^ union)
    )
    return ESCAPE if strays else west ^ union


@helper
def pattern(near: Neighbours) -> Int:
    """One bit for each of the five other neighbours, set if it differs from west."""
    return (
        np.int64(near.north != near.west)
        | np.int64(near.north_west != near.west) << 1
        | np.int64(near.north_east != near.west) << 2
        | np.int64(near.west_west != near.west) << 3
        | np.int64(near.north_north != near.west) << 4
    )


@helper
def code_binary(coder: Coder, models: Array, near: Neighbours, other: Int, sample: Int) -> Int:
    """Code `sample` and return it if it is one of the two values. Otherwise code ESCAPE."""
    context = 4 * pattern(near) + 2 * np.int64(abs(other - near.west) > _CLOSE)
    if code_adaptive_bit(coder, models, context, sample == near.west):
        return near.west
    if other != near.west and code_adaptive_bit(coder, models, context + 1, sample == other):
        return other
    return ESCAPE
