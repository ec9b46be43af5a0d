"""Cheap, reversible transforms that take out of a tile what no model should spend time or bits on.

They play the part of WebP's transforms and of JPEG XL's modular ones. Each is a module with:

``apply(tile, tables) -> tile | None``
    Return the simpler tile, and write to `tables` how to undo that. Where the transform would not
    pay, write nothing and return None. The tile that is given stays unchanged.

``read(tables, spec) -> (spec, inverse)``
    From the `TileSpec` before the transform, return the one after it, and the inverse transform.
"""

import enum
import functools
import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lic_formats.toolkit.jit import Array

Inverse: TypeAlias = Callable[[Array], Array]


class Transform(enum.StrEnum):
    """Each is named as its module is."""

    REPEATED_LINES = enum.auto()
    REDUNDANT_CHANNELS = enum.auto()
    HISTOGRAM_PACKING = enum.auto()
    # Of flat tiles only:
    BIT_PACKING = enum.auto()
    # Of deep tiles only:
    TRANSPOSITION = enum.auto()
    REPEATED_SLICES = enum.auto()
    SLICE_HISTOGRAM_PACKING = enum.auto()

    @functools.cached_property
    def module(self) -> ModuleType:
        return importlib.import_module(f"{__name__}.{self}")


class TileSpec(NamedTuple):
    """What a decoder knows about a tile before it has the pixels."""

    #: No axis for a flat tile, and one for a deep one.
    depth: tuple[int, ...]
    height: int
    width: int
    channels: int
    dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.depth, self.height, self.width, self.channels
