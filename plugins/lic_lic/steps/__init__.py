"""Cheap, reversible steps that take out of a tile what no model should spend time or bits on.

A step is a module with two functions:

``apply(tile, tables) -> tile | None``
    Return the simpler tile, and write to `tables` how to undo that. Where the step would not pay,
    write nothing and return None. The tile that is given stays unchanged.

``read(tables, layout) -> (layout, undo)``
    From the layout before the step, return the one after it, and the function that undoes it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lic_formats.toolkit.jit import Array

Undo: TypeAlias = Callable[[Array], Array]


class Layout(NamedTuple):
    """What a decoder knows about a tile before it has the pixels."""

    height: int
    width: int
    channels: int
    dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.height, self.width, self.channels
