"""The graphics model at effort "best": rare shortcuts and all contexts."""

from typing import Any

from lic_formats.toolkit.jit import Array
from lic_lic.models.context_mixing import payload
from lic_lic.models.context_mixing.effort import Effort

EFFORT = Effort(
    shortcut_risk=0.001,
    habit_risk=0.002,
    still_risk=0.01,
    offers=8,
    offer_groups=4,
    predictions=8,
    contexts=16,
    regressor_groups=3,
    refits=12,
    hurries=False,
    table_bits=22,
)


def encode(tile: Array) -> bytes:
    """Code a (height, width, channels) tile. Raises OverflowError if that would expand it."""
    return payload.encode(tile, EFFORT)


def decode(data: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    return payload.decode(data, shape, dtype, EFFORT)
