"""The models, each of which turns a tile into bytes and back.

A *flat* tile is two-dimensional. A *deep* one, or *stack*, is several slices or frames.

A model of flat tiles is a module with ``encode(tile) -> bytes`` and ``decode(payload, shape, dtype)
-> tile``. A tile is C-contiguous, ``uint8`` or ``uint16``, and of shape (height, width, 1 to 4
channels). `encode` leaves it unchanged, and may raise OverflowError if the payload would outgrow
it. A model of deep tiles has ``encode_stack`` and ``decode_stack``, which are the same for (depth,
height, width, channels).

A *front end* only prepares a deep tile for other models. Its ``encode_stack`` also takes
`BackEnds`, and its ``decode_stack`` a `FlatDecoder`.
"""

import enum
import functools
import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

from lic_formats.toolkit.jit import Array

FlatDecoder: TypeAlias = Callable[[bytes, tuple[int, ...], Any], Array]


class Model(enum.StrEnum):
    """Each has the name of its module as its value."""

    STORED = "stored"
    # For continuous tone, from the fastest to the strongest:
    MED = "med"
    LINEAR = "linear"
    CASCADE = "cascade"
    WLS = "wls"
    # For graphics, in the same order:
    COLOUR_CACHE = "colour_cache"
    LZ2D = "lz2d"
    QUICK_MIXING = "context_mixing.quick"
    THOROUGH_MIXING = "context_mixing.thorough"
    # For sparse and tiny tiles, of either kind:
    LOCO = "loco"
    PIECEWISE_LOCO = "loco.piecewise"
    # The front ends:
    INTRA = "intra"
    FRAME_DIFFERENCE = "frame_difference"
    REPLENISHMENT = "replenishment"

    @functools.cached_property
    def module(self) -> ModuleType:
        """Imported on first use, so that no one waits for a model that no tile needs."""
        return importlib.import_module(f"{__name__}.{self}")


FRONT_ENDS = frozenset({Model.INTRA, Model.FRAME_DIFFERENCE, Model.REPLENISHMENT})


class RowModel(enum.IntEnum):
    """What codes the changed rows for `replenishment`, by the number that its payload gives it."""

    #: The rows as one flat tile, which serves for any stack.
    FLAT = 0
    PIECEWISE_CONSTANT = 1
    PIECEWISE_CONSTANT_MIXED = 2
    QUICK_MIXING = 3
    THOROUGH_MIXING = 4


class BackEnds(NamedTuple):
    """What a front end hands its work on to."""

    encode_flat: Callable[[Array], bytes]
    row_model: RowModel
