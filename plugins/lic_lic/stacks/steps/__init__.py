"""Cheap, reversible steps on a whole stack. They work as those of `lic_lic.steps` do:

``apply(stack, tables) -> stack | None``
    Return the simpler stack, and write to `tables` how to undo that. Where the step would not pay,
    write nothing and return None.

``read(tables, form) -> (form, undo)``
    From the form before the step, return the one after it, and the function that undoes it.
"""

from typing import Any, NamedTuple

import numpy as np

from lic_lic.steps import Layout


class Form(NamedTuple):
    """What a decoder knows about a stack before it has the pixels."""

    depth: int
    height: int
    width: int
    channels: int
    dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.depth, self.height, self.width, self.channels

    @property
    def tall(self) -> Layout:
        """The slices one above another, as a flat tile."""
        return Layout(self.depth * self.height, self.width, self.channels, self.dtype)
