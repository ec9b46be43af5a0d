"""The graphics model at effort "balanced": frequent shortcuts and few contexts."""

from typing import Any

from lic_formats.toolkit.jit import Array
from lic_lic.models.context_mixing import payload
from lic_lic.models.context_mixing.effort import Effort

EFFORT = Effort(
    shortcut_risk=0.04,
    habit_risk=0.15,
    still_risk=0.2,
    offers=4,
    offer_groups=2,
    predictions=4,
    contexts=4,
    regressor_groups=2,
    refits=2,
    hurries=True,
    table_bits=18,
)


def encode(tile: Array) -> bytes:
    """Code a (height, width, channels) tile. Raises OverflowError if that would expand it."""
    return payload.encode(tile, EFFORT)


def decode(data: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    return payload.decode(data, shape, dtype, EFFORT)
